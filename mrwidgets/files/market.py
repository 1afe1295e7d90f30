"""Matrix Market files. Those that stray from the specification are read as meant, or refused."""

import io
import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import ModelError
from ..limits import require_size
from ..linalg.arrays import Array
from ..quiet import ignored_warnings
from .text import plain_typography, to_number

_BANNER = re.compile(r"matrix\s?market\b(.*)", re.IGNORECASE)
_SIGNS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def is_market(text: str) -> bool:
    return _banner(text) is not None


def _banner(text: str) -> re.Match[str] | None:
    """Some programs write a comment before it."""
    lines = itertools.takewhile(lambda line: not line.strip()[:1].isdigit(), text[:4000].split("\n"))
    return next(
        (match for line in lines if (match := _BANNER.search(line)) and re.search("(?i)coordinate|array", line)), None
    )


def _entries(text: str, start: int, first_line: int) -> Iterator[tuple[int, str]]:
    for number, match in enumerate(re.compile(r"^.*$", re.MULTILINE).finditer(text, start), start=first_line):
        line = match[0].strip()
        if line and line[0] not in "%#" and not _BANNER.search(line):
            yield number, line


def numbers(text: str, start: int, width: int, what: str) -> Array:
    """The lines from the offset `start`, which must each hold `width` numbers."""
    data = io.BytesIO(text[start:].encode().translate(bytes.maketrans(b"dD#", b"ee%")))
    try:
        with ignored_warnings():
            table = np.loadtxt(data, comments="%", ndmin=2)
        if table.size == 0 or table.shape[1] == width:
            return table.reshape(-1, width)
    except ValueError:
        pass
    for number, line in _entries(text, start, text.count("\n", 0, start) + 1):
        if len(line.split()) != width or None in map(to_number, line.split()):
            raise ModelError(f"Line {number} is not {what}: {line[:50]!r}.")
    raise ModelError(f"A line is not {what}.")


def parse(text: str) -> Any:
    text, banner = plain_typography(text), _banner(text)
    words = banner[1].lower().split() if banner else []
    if len(words) != 4 or words[2] not in ("real", "integer", "double") or words[3] not in _SIGNS:
        raise ModelError(f"Only real Matrix Market matrices can be read, and this one is {' '.join(words)[:70]!r}.")
    sparse, sign = words[1] == "coordinate", _SIGNS[words[3]]
    number, line = next(_entries(text, 0, 1), (0, ""))
    if not line:
        raise ModelError("It is cut off after its header.")
    if not re.fullmatch(r"\d+(\.0*)?" + r"\s+\d+(\.0*)?" * (1 + sparse), line):
        raise ModelError(f"Line {number} should give the matrix's size: {line[:50]!r}.")
    rows, columns, *declared = (int(word.partition(".")[0]) for word in line.split())
    require_size("The matrix", (rows, columns), sparse=sparse)
    if sign and rows != columns:
        raise ModelError(f"It is called {words[3]}, but is {rows} x {columns}.")
    start = len("\n".join(text.split("\n", number)[:number]))
    table = numbers(text, min(start + 1, len(text)), 3 if sparse else 1, "a Matrix Market entry")
    expected = declared[0] if sparse else rows * (rows + sign) // 2 if sign else rows * columns
    if not sparse and len(table) == rows * columns:
        return table.reshape(columns, rows).T
    if expected != len(table):
        raise ModelError(f"It declares {expected} entries but holds {len(table)}. Is it cut off?")
    if sparse:
        return from_triplets(table, (rows, columns), sign)
    matrix = np.zeros((rows, rows))
    matrix[np.triu_indices(rows, sign < 0)] = table[:, 0]
    return matrix.T + sign * np.triu(matrix, 1)


def from_triplets(table: Array, shape: tuple[int, int], sign: int) -> Any:
    """Rows of (row, column, value), counted from 1. With a `sign`, one triangle stands for both."""
    import scipy.sparse

    places, data = table[:, :2], table[:, 2]
    faulty = ((places % 1 != 0) | (places < 1) | (places > shape)).any(axis=1)
    if faulty.any():
        row, column = places[faulty][0]
        raise ModelError(f"The entry ({row:g}, {column:g}) has no place in {shape[0]} x {shape[1]}, counted from 1.")
    matrix = scipy.sparse.csr_array((data, tuple(places.T.astype(np.int64) - 1)), shape=shape)
    if not sign:
        return matrix.tocoo()
    lower, upper = scipy.sparse.tril(matrix, -1).tocsr(), sign * scipy.sparse.triu(matrix, 1).T.tocsr()
    twice = (lower != 0).multiply(upper != 0)
    if (abs(lower - upper).multiply(twice) > 1e-12 * abs(lower)).count_nonzero():
        raise ModelError("It is called symmetric, but holds both triangles, and they differ.")
    lower = lower + upper - upper.multiply(twice)
    return scipy.sparse.coo_array(lower + sign * lower.T + scipy.sparse.diags_array(matrix.diagonal()))
