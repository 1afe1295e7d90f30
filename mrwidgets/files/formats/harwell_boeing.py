"""Harwell-Boeing files, as ANSYS's HBMAT writes them as text."""

import re

import numpy as np

from ...errors import ModelError
from ...limits import require_size
from ...linalg.arrays import Array
from ..contents import Matrix
from ..source import Source
from ..text import to_number
from . import entries

# The header has a title, the lines in each section, the type and size, and the Fortran formats.
_HEADER_LINES = 4
_TYPE_AND_SIZE = re.compile(r"(?i)\s*([RCPI])([SUZRH])([AE])\s+(\d+)\s+(\d+)\s+(\d+)\s*\d*\s*")
_SIGNS = {"S": 1, "U": 0, "R": 0, "Z": -1}


def claims(source: Source) -> bool:
    lines = source.text.split("\n", _HEADER_LINES + 1)
    return len(lines) > _HEADER_LINES + 1 and bool(_TYPE_AND_SIZE.fullmatch(lines[2]))


def _section(lines: list[str], width: int, count: int) -> Array:
    cells = [line[k : k + width].strip() for line in lines for k in range(0, len(line.rstrip()), width)]
    # Fortran reads no further than the count, and takes a blank in an exponent for a plus.
    values = [to_number(re.sub(r"(?<=[DEde]) ", "+", cell)) for cell in cells[:count]]
    if len(values) != count or None in values:
        # SciPy writes narrower fields than it declares, with spaces between them.
        values = [to_number(word) for line in lines for word in line.split()]
    if len(values) != count or None in values:
        raise ModelError(f"A Harwell-Boeing section should have {count} numbers. Is the file cut off?")
    return np.array(values)


def read(source: Source) -> Matrix:
    lines = source.text.split("\n")
    field, symmetry, storage, *size = _TYPE_AND_SIZE.findall(lines[2].upper())[0]
    if field not in "RI" or symmetry not in _SIGNS or storage != "A":
        raise ModelError(
            f"Only real, assembled Harwell-Boeing matrices can be read, and this one is {field}{symmetry}{storage}."
        )
    rows, columns, count = map(int, size)
    require_size("The matrix", (rows, columns), sparse=True)
    _, *lengths = (int(word) for word in lines[1].split() or ["0"])
    widths = [int(each) for each in re.findall(r"(?i)\([^)]*?[IEDFG](\d+)", lines[3])]
    if len(lengths) < 3 or len(widths) < 3:
        raise ModelError("Its Harwell-Boeing header is incomplete.")
    # Right-hand sides, which come last and are not read, add a line to the header.
    start, sections = _HEADER_LINES + (1 if sum(lengths[3:]) else 0), []
    for length, width, expected in zip(lengths, widths, (columns + 1, count, count), strict=False):
        sections.append(_section(lines[start : start + length], width, expected))
        start += length
    pointers, row_numbers, values = sections
    per_column = np.diff(pointers).astype(int)
    if per_column.sum() != count or (per_column < 0).any():
        raise ModelError("Its Harwell-Boeing column pointers do not fit its entries.")
    table = np.column_stack([row_numbers, np.repeat(np.arange(1, columns + 1), per_column), values])
    return Matrix(entries.from_triplets(table, (rows, columns), _SIGNS[symmetry]))
