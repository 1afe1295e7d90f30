"""Mass and stiffness matrices as finite-element programs export them."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import FileError, ModelError
from ..limits import require_size
from ..linalg.arrays import Array
from . import market, naming
from .text import plain_typography, read_text, to_number
from .variables import Variables, shape_of


class BareStructureError(FileError):
    """A mass and a stiffness, under these `names` in what `mr.read` gives, and nothing else of a model."""

    def __init__(self, message: str, names: tuple[str, str] = ("M", "K")) -> None:
        super().__init__(message)
        self.names = names


def refuse_bare(variables: Variables) -> None:
    """Raise BareStructureError if there is one pair of a mass and a stiffness."""
    square = [name for name, value in variables.items() if len(set(shape_of(value))) == 1 and shape_of(value)[0] > 1]
    masses, stiffnesses = ([name for name in square if naming.structural_role(name) == role] for role in "MK")
    pairs = [(M, K) for M in masses for K in stiffnesses if shape_of(variables[M]) == shape_of(variables[K])]
    if len(pairs) == 1 or ("M", "K") in pairs:
        M, K = ("M", "K") if ("M", "K") in pairs else pairs[0]
        raise BareStructureError(
            f"It holds a mass and a stiffness of {shape_of(variables[M])[0]:,} freedoms, but a model also needs the "
            f"damping, the forces and the sensors: m = mr.read(path); "
            f"mr.structure(m[{M!r}], m[{K!r}], forces, sensors, damping=...).",
            (M, K),
        )


_NUMBER = r"[-+]?[\d.]+(?:[eEdD][-+]?\d+)?"
_BY_INDEX = re.compile(rf"\s*\d+[ ,\t]+\d+[ ,\t]+{_NUMBER}\s*")
_BY_NODE = re.compile(rf"\s*(?:-?\d+[ ,\t]+){{4}}{_NUMBER}\s*")


def _mirrored(table: Array) -> Any:
    """A file with one triangle means a symmetric matrix."""
    n, sides = int(table[:, :2].max()), np.sign(table[:, 0] - table[:, 1])
    require_size("The matrix", (n, n), sparse=True)
    return market.from_triplets(table, (n, n), int(sides.min() >= 0 or sides.max() <= 0))


def _entries(text: str, width: int) -> Array:
    body = re.sub(r"(?m)^\*.*", "", plain_typography(text)).replace(",", " ")
    return market.numbers(body, 0, width, "an entry of an Abaqus matrix")


def _freedoms_beside(path: Path) -> Array:
    stiffness = path.with_name(re.sub("MASS|DMPV|DMPS", "STIF", path.name))
    if stiffness == path or not stiffness.is_file():
        return np.zeros((0, 2))
    return _entries(read_text(stiffness), 5)[:, :4].reshape(-1, 2)


def abaqus(path: Path, text: str) -> Any | None:
    """Rows of "row column value", or of "node, freedom, node, freedom, value"; None for any other text.

    A dense table can look the same, so it takes Abaqus's ending or a name that says mass or stiffness.
    """
    lines = [line for line in text[:3000].split("\n")[:-1] or [text] if line.strip() and not line.startswith("*")]
    width = next(
        (width for width, form in ((3, _BY_INDEX), (5, _BY_NODE)) if lines and all(map(form.fullmatch, lines))), 0
    )
    if not width or not (".mtx" in path.name.lower() or re.search("(?i)mass|stif", path.stem)):
        return None
    table = _entries(text, width)
    if ".mtx" not in path.name.lower() and len(table) == width:
        return None
    if width == 5:
        # The freedoms are numbered in the order of their nodes. A lumped mass may lack some, so its stiffness helps.
        named = np.vstack([table[:, :4].reshape(-1, 2), _freedoms_beside(path)])
        freedoms, places = np.unique(named, axis=0, return_inverse=True)
        last = [len(freedoms), len(freedoms), 0.0]
        table = np.vstack([np.column_stack([places[: 2 * len(table)].reshape(-1, 2) + 1, table[:, 4]]), last])
    return _mirrored(table)


def harwell_boeing(text: str) -> Any | None:
    """What ANSYS's HBMAT writes as text; None for any other text."""
    lines = text.split("\n", 5)
    kind = re.fullmatch(r"\s*R([SUZ])A\s+(\d+)\s+(\d+)\s+(\d+)\s*\d*\s*", lines[2]) if len(lines) == 6 else None
    if kind is None:
        return None
    rows, columns, count = map(int, kind.groups()[1:])
    require_size("The matrix", (rows, columns), sparse=True)
    cards, widths = [int(word) for word in lines[1].split()], re.findall(r"(?i)\([^)]*?[IEDFG](\d+)", lines[3])
    if len(cards) < 4 or len(widths) < 3:
        raise ModelError("Its Harwell-Boeing header is incomplete.")
    body, parts = text.split("\n")[4 + bool(sum(cards[4:])) :], []
    for length, width, wanted in zip(cards[1:4], map(int, widths), (columns + 1, count, count), strict=False):
        cells = [line[k : k + width].strip() for line in body[:length] for k in range(0, len(line.rstrip()), width)]
        values = [to_number(cell) for cell in cells]
        if len(values) != wanted or None in values:
            raise ModelError(f"A Harwell-Boeing section should have {wanted} numbers. Is the file cut off?")
        parts.append(np.array(values))
        body = body[length:]
    lengths = np.diff(parts[0]).astype(int)
    if lengths.sum() != count or (lengths < 0).any():
        raise ModelError("Its Harwell-Boeing column pointers do not fit its entries.")
    table = np.column_stack([parts[1], np.repeat(np.arange(1, columns + 1), lengths), parts[2]])
    return market.from_triplets(table, (rows, columns), {"S": 1, "U": 0, "Z": -1}[kind[1]])
