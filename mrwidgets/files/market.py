"""Matrix Market files."""

import io
import re
from typing import Any

from ..errors import ModelError
from ..limits import require_size
from .text import NUMBER, plain_typography

_ENTRY = re.compile(rf"{NUMBER.pattern}(?:\s+{NUMBER.pattern})*", re.IGNORECASE)


def is_market(text: str) -> bool:
    return text.lstrip()[:14].lower() == "%%matrixmarket"


def parse(text: str) -> Any:
    """SciPy reads the matrix. It stops silently at a decimal comma or a D exponent, so each line is checked first."""
    import scipy.io

    lines = [(number, line.strip()) for number, line in enumerate(plain_typography(text).split("\n"), start=1)]
    (_, banner), *lines = [(number, line) for number, line in lines if line]
    words = banner.lower().split()
    if len(words) != 5 or words[3] not in ("real", "integer", "double"):
        raise ModelError(f"Only real Matrix Market matrices can be read, and this one's header is {banner[:70]!r}.")
    body, sparse = [(number, line) for number, line in lines if line[0] != "%"], words[2] == "coordinate"
    if not body:
        raise ModelError("It is cut off after its header.")
    for index, (number, line) in enumerate(body):
        if not _ENTRY.fullmatch(line) or len(line.split()) != (3 if sparse else 1 if index else 2):
            raise ModelError(f"Line {number} is not a Matrix Market entry: {line[:50]!r}.")
    rows, columns, *declared = map(int, body[0][1].split())
    require_size("The matrix", (rows, columns), sparse=sparse)
    triangle = rows * (rows + (1 if words[4] == "symmetric" else -1)) // 2
    expected = declared[0] if sparse else rows * columns if words[4] == "general" else triangle
    if expected != len(body) - 1:
        raise ModelError(f"It declares {expected} entries but holds {len(body) - 1}. Is it cut off?")
    entries = "\n".join(line for _, line in body).lower().replace("d", "e").replace(" +", " ").replace("\n+", "\n")
    return scipy.io.mmread(
        io.StringIO(f"%%MatrixMarket matrix {words[2]} real {words[4]}\n{entries}\n"), spmatrix=False
    )
