"""Matrices as delimited text, from spreadsheets and editors."""

import csv
import re
from typing import NamedTuple

import numpy as np

from ..errors import ModelError
from ..linalg.arrays import Array
from .text import plain_typography, to_number

POINT, COMMA = "point", "comma"

_LIKE_A_NUMBER = re.compile(r"[(\[]?[+-]?[.,]?[0-9]|[+-]?(inf|nan)$|#[A-Z/0]+[!?]$|#?N/?A$", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


class Row(NamedTuple):
    line: int
    cells: list[str]


def readings(text: str) -> dict[str, Array]:
    """The matrix for each decimal mark, POINT or COMMA, under which the text makes sense.

    "1,5" alone is two numbers or one, and only the other files of its set can tell which.
    """
    numbered = enumerate(plain_typography(text).split("\n"), start=1)
    lines = [
        (number, line)
        for number, line in numbered
        if line.strip(' \t,;|"') and not re.match(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|//|\"?sep=)", line)
    ]
    found: dict[str, Array] = {}
    errors: dict[str, ModelError] = {}
    for mark in (POINT, COMMA):
        try:
            found[mark] = _matrix(lines, mark)
        except ModelError as error:
            errors[mark] = error
    if not found:
        uses_commas = any(re.search(r"[;\t].*\d,\d|\d,\d.*[;\t]", line) for _, line in lines[-50:])
        raise errors[COMMA if uses_commas else POINT]
    return found


def _split(lines: list[tuple[int, str]], mark: str) -> tuple[list[Row], str]:
    # The last line is data, where a title might hold any punctuation.
    last = next((line for _, line in reversed(lines) if re.search(r"\d", line)), "")
    bare = re.sub(r'"[^"]*"', "0", last).strip(" ")
    if mark == COMMA and '"' not in last and not re.search(r"(?<!\d),|,(?!\d)", bare):
        bare = bare.replace(",", "")
    delimiter = next((each for each in ";|\t," if each in bare), " ")
    if delimiter == "\t" and re.search(r"\d[ ,]+[-+.\d]", bare if mark == POINT else bare.replace(",", "")):
        delimiter = "," if "," in bare and mark == POINT else " "
    rows = []
    for number, line in lines:
        line = " ".join(line.split()) if delimiter == " " else line
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
        if any(cells):
            rows.append(Row(number, cells))
    return rows, delimiter


def _without_headings(rows: list[Row]) -> list[Row]:
    """Drop the titles and the header. A faulty first row of numbers must not pass for one."""

    def numeric(row: Row) -> list[bool]:
        return [bool(_LIKE_A_NUMBER.match(cell)) for cell in row.cells if cell]

    last = numeric(rows[-1])
    for index, row in enumerate(rows):
        marks = numeric(row)
        worded = any(re.search(r"[^\W\d_]{3}", cell) and to_number(cell) is None for cell in row.cells)
        if any(marks) and not (
            worded and (len(marks) != len(last) or sum(marks) < sum(last) / 2) and row is not rows[-1]
        ):
            return rows[index:]
    raise ModelError("It holds no numbers.")


def _without_labels(rows: list[Row]) -> list[Row]:
    """Drop columns that are empty throughout, and a first column of names or of pandas' row numbers."""
    width = max(len(row.cells) for row in rows)
    padded = [row.cells + [""] * (width - len(row.cells)) for row in rows]
    numbering = [str(k) for k in range(max(width, len(rows)))]
    if (
        len(rows) > 1
        and padded[0] == ["", *numbering[: width - 1]]
        and [cells[0] for cells in padded[1:]] == numbering[: len(rows) - 1]
    ):
        return [Row(row.line, row.cells[1:]) for row in rows[1:]]
    used = [column for column in range(width) if any(cells[column] for cells in padded)]
    if len(used) > 1 and all(cells[used[0]] and not _LIKE_A_NUMBER.match(cells[used[0]]) for cells in padded):
        used = used[1:]
    return [Row(row.line, [cells[column] for column in used]) for row, cells in zip(rows, padded, strict=True)]


def _matrix(lines: list[tuple[int, str]], mark: str) -> Array:
    rows, delimiter = _split(lines, mark)
    if not rows:
        raise ModelError("It holds no numbers.")
    rows = _without_labels(_without_headings(rows))
    values = np.empty((len(rows), len(rows[0].cells)))
    for row, numbers in zip(rows, values, strict=True):
        for column, cell in enumerate(row.cells):
            number = to_number(cell) if mark == POINT else None if "." in cell else to_number(cell.replace(",", "."))
            if number is None:
                fault = f"{cell[:30]!r} is not a real number with a decimal {mark}" if cell else "a value is missing"
                raise ModelError(f"Line {row.line}, column {column + 1}: {fault}.")
            numbers[column] = number
    commas = [cell for row in rows for cell in row.cells if "," in cell]
    if commas and delimiter in ",\t|" and all(_THOUSANDS.fullmatch(cell) for cell in commas):
        raise ModelError(
            f"The comma in {commas[0]!r} may mark decimals or thousands. Save the file with decimal points."
        )
    if mark == COMMA and delimiter == "," and not commas:
        raise ModelError("Commas separate the columns.")
    return values


def resolve(files: dict[str, dict[str, Array]], square: set[str]) -> dict[str, Array]:
    """Choose one reading for each file of a set. Those named in `square` must be square."""
    for name in square:
        fitting = {mark: matrix for mark, matrix in files[name].items() if matrix.shape[0] == matrix.shape[1]}
        files[name] = fitting or files[name]
    evidence = {next(iter(options)) for options in files.values() if len(options) == 1}
    chosen = {}
    for name, options in files.items():
        first, *others = options.values()
        if others and not np.array_equal(first, others[0], equal_nan=True):
            if len(evidence) != 1:
                raise ModelError(
                    f"{name} is ambiguous: its commas may separate columns or mark decimals. "
                    "Save it with decimal points, or with a space after each separating comma."
                )
            first = options[next(iter(evidence))]
        chosen[name] = first
    return chosen
