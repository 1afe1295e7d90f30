"""CalculiX's .sti and .mas: the upper triangle of a stiffness or a mass, as rows of "row column value"."""

from ...errors import ModelError
from ...limits import require_size
from ..contents import Matrix
from ..source import Source
from ..text import plain_typography
from . import entries


def claims(source: Source) -> bool:
    """Nothing in the content tells it from a table of three columns."""
    return source.name.endswith((".sti", ".mas"))


def read(source: Source) -> Matrix:
    table = entries.numbers(plain_typography(source.text), 0, 3, "an entry of a CalculiX matrix")
    if not len(table):
        raise ModelError("It holds no entries.")
    n = int(table[:, :2].max())
    require_size("The matrix", (n, n), sparse=True)
    return Matrix(entries.from_triplets(table, (n, n), 1))
