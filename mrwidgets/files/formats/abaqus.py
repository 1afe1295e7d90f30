"""The matrices that Abaqus exports: rows of "row column value", or of "node, freedom, node, freedom, value"."""

import re

import numpy as np

from ...limits import require_size
from ...linalg.arrays import Array
from ..contents import Matrix
from ..remarks import remark
from ..source import Source
from ..text import plain_typography
from . import entries

_NUMBER = r"[-+]?[\d.]+(?:[eEdD][-+]?\d+)?"
_BY_INDEX, _BY_NODE = 3, 5
_LINES = {
    _BY_INDEX: re.compile(rf"\s*\d+[ ,\t]+\d+[ ,\t]+{_NUMBER}\s*"),
    _BY_NODE: re.compile(rf"\s*(?:-?\d+[ ,\t]+){{4}}{_NUMBER}\s*"),
}
# Some dozens of lines, all of which must have the form.
_SNIFFED = 3000


def _entry_lines(text: str) -> list[str]:
    """The first few, less one that the cut may have broken."""
    lines = text[:_SNIFFED].split("\n")[:-1] or [text]
    return [line for line in lines if line.strip() and not line.startswith("*")]


def _width(text: str) -> int:
    """The count of numbers in a row, or 0 if the rows have neither form."""
    lines = _entry_lines(text)
    return next((width for width, form in _LINES.items() if lines and all(map(form.fullmatch, lines))), 0)


def _table(text: str, width: int) -> Array:
    body = re.sub(r"(?m)^\*.*", "", plain_typography(text)).replace(",", " ")
    return entries.numbers(body, 0, width, "an entry of an Abaqus matrix")


def claims(source: Source) -> bool:
    """A dense table can look the same. So it takes Abaqus's ending, or a telling name and no square table."""
    if not (width := _width(source.text)):
        return False
    if ".mtx" in source.name:
        return True
    is_short = len(_entry_lines(source.text)) <= width
    return bool(re.search("(?i)mass|stif", source.path.stem)) and not (
        is_short and len(_table(source.text, width)) == width
    )


def _freedoms_of_stiffness(source: Source) -> Array:
    """A lumped mass may lack some freedoms, which the stiffness beside it names."""
    path = source.path.with_name(re.sub("MASS|DMPV|DMPS", "STIF", source.path.name))
    stiffness = source.contents_of(path) if path != source.path and path.is_file() else None
    if isinstance(stiffness, Matrix) and stiffness.freedoms is not None:
        return stiffness.freedoms
    return np.zeros((0, 2))


def _by_index(table: Array, source: Source) -> tuple[Array, Array]:
    """The entries and the freedoms, which are numbered in the order of their nodes. A last zero sets the size."""
    named = np.vstack([table[:, :4].reshape(-1, 2), _freedoms_of_stiffness(source)])
    # Some elements add internal nodes, with negative numbers. They come last, so that the user's own start at 0.
    keys, places = np.unique(np.column_stack([named[:, 0] < 0, np.abs(named)]), axis=0, return_inverse=True)
    freedoms = np.column_stack([np.where(keys[:, 0], -keys[:, 1], keys[:, 1]), keys[:, 2]])
    if internal := int(keys[:, 0].sum()):
        remark(f"The last {internal} of its {len(keys)} freedoms are those of Abaqus's internal nodes.")
    indexed = np.column_stack([places[: 2 * len(table)].reshape(-1, 2) + 1, table[:, 4]])
    return np.vstack([indexed, [len(freedoms), len(freedoms), 0.0]]), freedoms


def read(source: Source) -> Matrix:
    table, freedoms = _table(source.text, _width(source.text)), None
    if table.shape[1] == _BY_NODE:
        table, freedoms = _by_index(table, source)
    n, sides = int(table[:, :2].max()), np.sign(table[:, 0] - table[:, 1])
    require_size("The matrix", (n, n), sparse=True)
    # A file with one triangle means a symmetric matrix.
    is_triangle = sides.min() >= 0 or sides.max() <= 0
    matrix = entries.from_triplets(table, (n, n), 1 if is_triangle else 0)
    return Matrix(matrix if freedoms is None else entries.with_freedoms(matrix, freedoms), freedoms)
