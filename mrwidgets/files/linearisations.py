"""What simulators write when they linearise: Dymola's dslin.mat, and OpenFAST's .lin."""

import itertools
import re
from typing import Any

import numpy as np

from ..errors import ModelError
from ..limits import require_size
from . import market
from .remarks import remark
from .text import plain_typography
from .variables import Variables, readable, size_text, strings


def from_dymola(variables: Variables) -> Variables:
    """Its variables as those of a plain model. Any others are left as they are."""
    if not variables.keys() >= {"ABCD", "nx"}:
        return variables
    whole, n = np.atleast_2d(readable(variables["ABCD"])), int(np.ravel(readable(variables["nx"]))[0])
    if not 0 <= n < min(whole.shape):
        raise ModelError(f"ABCD is {size_text(whole)}, which leaves no input or no output beside nx = {n} states.")
    names, count = strings(variables.get("xuyName")) or [], sum(whole.shape) - n
    if len(names) != count:
        # Some versions write the names down the columns.
        names = ["".join(letters) for letters in itertools.zip_longest(*names, fillvalue=" ")]
    names = [name.partition("\0")[0].strip() for name in names]
    signals = {"InputName": names[n : whole.shape[1]], "OutputName": names[whole.shape[1] :]}
    return {"A": whole[:n, :n], "B": whole[:n, n:], "C": whole[n:, :n], "D": whole[n:, n:], **signals}


def is_openfast(text: str) -> bool:
    return text.lstrip().startswith("Linearized model") or "Linearized state matrices" in text[:2_000_000]


def _table(text: str, title: str) -> list[tuple[bool, str]]:
    """Whether each row is in the rotating frame, and its description."""
    section = re.search(rf"(?ms)^\s*Order of {title}:(.*?)(?=^\s*(?:Order of|Linearized|Jacobian)|\Z)", text)
    rows = re.findall(r"(?m)^\s*\d+\s.*?\s([TF])\s+(?:\d\s+)?(\S.*?)\s*$", section[1]) if section else []
    return [(frame == "T", description) for frame, description in rows]


def parse_openfast(text: str) -> Variables:
    variables: dict[str, Any] = {}
    text = plain_typography(text)
    for match in re.finditer(r"(?m)^[ \t]*([ABCD]):[ \t]*(\d+)[ \t]*x[ \t]*(\d+)[ \t]*$", text):
        name, shape = match[1], (int(match[2]), int(match[3]))
        require_size(name, shape)
        end = re.compile(r"(?m)^[ \t]*\w+:").search(text, match.end())
        matrix = market.numbers(text[: end.start() if end else None], match.end(), shape[1], f"a row of {name}")
        if len(matrix) != shape[0]:
            raise ModelError(f"{name} should have {shape[0]} rows but has {len(matrix)}. Is the file cut off?")
        variables[name] = matrix
    if "C" in variables and "D" not in variables:
        raise ModelError("D is missing. Is the file cut off, or has the linearisation no inputs?")
    if any(rotating for rotating, _ in _table(text, "continuous states")):
        remark("Some states are in the rotating frame, so this model holds at one azimuth only.")
    names = {f"{kind.capitalize()}Name": [name for _, name in _table(text, f"{kind}s")] for kind in ("input", "output")}
    return variables | names
