"""Matrices as delimited text, from spreadsheets and editors."""

import contextlib
import csv
import re
from typing import NamedTuple

import numpy as np

from ..errors import ModelError
from ..limits import MAX_SPARSE_ORDER, require_size
from ..linalg.arrays import Array
from . import tables
from .remarks import remark
from .tables import Layout, NoMatrixError, Reading, Row
from .text import plain_typography, to_number

POINT, COMMA = "point", "comma"

# A spreadsheet's error value starts with # too.
_ERROR_VALUE = r"#(?:[^\s,;|a-z]+[!?]|N[/.]?[A-Z]|#+)(?=\s*(?:[,;|\t]|[-+.]?\d|$))"
_COMMENT_LINE = re.compile(rf"\s*(?:(?!{_ERROR_VALUE}.*\d|#[A-Z/0.]{{2,}}[!?]?(?:[,;|\t]|$))#|%|//|\"?sep=)")
_END_COMMENT = re.compile(rf"(?<=[\s,;])(?:%|//|(?!{_ERROR_VALUE})#)(?=.*[^\W\d_eEdD]).*")
_THOUSANDS = {
    mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}[{sign}][0-9]{{3}}") for mark, sign in ((POINT, "."), (COMMA, ","))
}
# Larger tables are read by NumPy, in the layout of their first lines.
_BULK_CELLS, _SAMPLE_LINES, _MOST_SLOW_CELLS = 100_000, 30, 5_000_000

Lines = list[tuple[int, str]]


class Table(NamedTuple):
    """The readings under one decimal mark. `grouped` is a cell in which that mark may as well group thousands."""

    readings: list[Reading]
    grouped: str | None = None
    shows_mark: bool = False
    first_line: int = 1
    columns: tuple[int, ...] = ()
    width: int = 0


def parse(text: str) -> dict[str, Table]:
    """The table for each decimal mark, POINT or COMMA, under which the text makes sense.

    "1,5" alone is two numbers or one, and only the other files of its set can tell which.
    """
    if text.count("\n") > 2 * MAX_SPARSE_ORDER:
        raise ModelError(f"It is too large: the limit is {MAX_SPARSE_ORDER:,} rows.")
    lines: Lines = []
    comments: Lines = []
    for number, line in enumerate(plain_typography(text).split("\n"), start=1):
        if _COMMENT_LINE.match(line):
            comments.append((number, line.lstrip(" \t#%/")))
        elif line.strip(' \t,;|"'):
            has_comment = '"' not in line and ("%" in line or "#" in line or "//" in line)
            lines.append((number, _END_COMMENT.sub("", line) if has_comment else line))
    found: dict[str, Table] = {}
    errors: dict[str, ModelError] = {}
    for mark in (POINT, COMMA):
        try:
            found[mark] = _table(lines, comments[:1000], mark)
        except ModelError as error:
            errors[mark] = error
    if not found:
        uses_commas = any(re.search(r"[;\t].*\d,\d|\d,\d.*[;\t]", line[:2000]) for _, line in lines[-50:])
        raise errors[COMMA if uses_commas else POINT]
    return found


def _delimiter(lines: Lines, mark: str) -> str:
    # The last line is data, where a title might hold any punctuation.
    last = next((line for _, line in reversed(lines) if re.search(r"\d", line)), "")
    bare = re.sub(r'"[^"]*"', "0", last).strip(" ")
    if mark == COMMA and '"' not in last and not re.search(r"(?<!\d),|,(?!\d)", bare):
        bare = bare.replace(",", "")
    delimiter = next((each for each in ";|\t," if each in bare), " ")
    if delimiter == "\t" and re.search(r"\d[ ,]+[-+.\d]", bare if mark == POINT else bare.replace(",", "")):
        return "," if "," in bare and mark == POINT else " "
    return delimiter


def _rows(lines: Lines, delimiter: str) -> list[Row]:
    rows = []
    for number, line in lines:
        line = " ".join(line.split()) if delimiter == " " else line
        try:
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
        except csv.Error as error:
            raise ModelError(f"Line {number} is not a row of a table: {error}.") from None
        if any(cells):
            rows.append(Row(number, cells))
    return rows


def _width(line: str, delimiter: str) -> int:
    return len(line.split()) if delimiter == " " else line.count(delimiter) + 1


def _table(lines: Lines, comments: Lines, mark: str) -> Table:
    if not lines:
        raise NoMatrixError("It holds no numbers.")
    delimiter = _delimiter(lines, mark)
    require_size("The matrix", (len(lines), _width(lines[-1][1], delimiter)))
    widths = [_width(line, delimiter) for _, line in lines]
    require_size("The table", (len(lines), max(widths)))
    cells = len(lines) * max(widths)

    def number(cell: str) -> float | None:
        return to_number(cell) if mark == POINT else None if "." in cell else to_number(cell.replace(",", "."))

    expected, matrix = f"a real number with a decimal {mark}", None
    if cells > _BULK_CELLS and len(lines) > _SAMPLE_LINES:
        table = tables.layout(_rows(lines[:_SAMPLE_LINES], delimiter))
        tables.values(table, number, expected)
        start = [line for line, _ in lines[:_SAMPLE_LINES]].index(table.rows[0].line)
        if len(set(widths[start:])) == 1 and len(table.columns) >= widths[start] - 1:
            matrix = _in_bulk(lines[start:], delimiter, mark, table)
        if matrix is None and cells > _MOST_SLOW_CELLS:
            raise ModelError(
                f"Past the limit of {_MOST_SLOW_CELLS:,} cells, every row must be equally long and all numbers."
            )
    if matrix is None:
        table = tables.layout(_rows(lines, delimiter))
        matrix = tables.values(table, number, expected)
    skipped = [row for row in _rows(comments, delimiter) if len(row.cells) == len(table.columns)]
    notes = [f"Line {row.line} has numbers, but is a comment." for row in skipped if None not in map(number, row.cells)]
    return _marked(table._replace(notes=(*table.notes, *notes[:3])), matrix, delimiter, mark)


def _in_bulk(lines: Lines, delimiter: str, mark: str, table: Layout) -> Array | None:
    unused = [column for column in range(len(table.rows[0].cells)) if column not in table.columns]
    if any(not table.rows[0].cells[column] for column in unused):
        # A column that starts empty may have numbers further down.
        edges = {line.strip(" ")[-1 if unused[0] else 0] for _, line in lines}
        if edges != {delimiter}:
            return None
    if mark == COMMA and (delimiter == "," or any("." in line for _, line in lines)):
        return None
    spelling = str.maketrans("dD,", "ee." if mark == COMMA else "ee,")
    body = (line.translate(spelling) for _, line in lines)
    with contextlib.suppress(ValueError):
        separator = None if delimiter == " " else delimiter
        return np.loadtxt(body, delimiter=separator, usecols=table.columns, quotechar='"', comments=None, ndmin=2)
    return None


def _marked(table: Layout, matrix: Array, delimiter: str, mark: str) -> Table:
    cells = [row.cells[column] for row in table.rows for column in table.columns]
    marked = [cell for cell in cells if ("." if mark == POINT else ",") in cell]
    grouped = marked[0] if marked and all(map(_THOUSANDS[mark].fullmatch, marked)) else None
    if mark == COMMA and grouped and delimiter in ",\t|":
        raise ModelError(f"The comma in {grouped!r} may mark decimals or thousands. Save the file with decimal points.")
    if mark == COMMA and delimiter == "," and not marked:
        raise ModelError("Commas separate the columns.")
    if mark == POINT and delimiter == ",":
        for row in table.rows:
            for before, cell in zip(row.cells, row.cells[1:], strict=False):
                if re.fullmatch(r"[+-]?\d{1,3},0\d\d(\.\d*)?", f"{before},{cell}"):
                    raise ModelError(f"Line {row.line}: the comma in '{before},{cell}' may mark decimals or thousands.")
    return Table(
        tables.readings(table, matrix),
        grouped,
        bool(marked) and not grouped,
        table.rows[0].line,
        tuple(table.columns),
        len(tables.trimmed(table.rows[0].cells)),
    )


def settle_marks(files: dict[str, dict[str, Table]], square: set[str], alone: bool = False) -> dict[str, list[Reading]]:
    """Choose the decimal mark of each file of a set, or of one file `alone`. Those in `square` must be square."""
    for name in square:
        fitting = {
            mark: table
            for mark, table in files[name].items()
            if any(len(set(each.matrix.shape)) == 1 for each in table.readings)
        }
        files[name] = fitting or files[name]
    certain = [next(iter(options.items())) for options in files.values() if len(options) == 1]
    evidence = {mark for mark, table in certain if not table.grouped} or {mark for mark, _ in certain}
    shown = {mark for mark, table in certain if table.shows_mark}
    chosen = {}
    for name, options in files.items():
        (mark, first), *others = options.items()
        if others and not np.array_equal(first.readings[0].matrix, others[0][1].readings[0].matrix, equal_nan=True):
            if alone:
                remark(
                    f"{name}: its commas were taken to separate columns. If they mark decimals, save it with points."
                )
                evidence = {POINT}
            if len(evidence) != 1:
                raise ModelError(
                    f"{name} is ambiguous: its commas may separate columns or mark decimals. "
                    "Save it with decimal points, or with a space after each separating comma."
                )
            first = options[mark := next(iter(evidence))]
        if first.grouped and shown - {mark}:
            raise ModelError(
                f"{name}: the {mark} in {first.grouped!r} may mark thousands, since other files of the set have a "
                f"decimal {(shown - {mark}).pop()}. Save all with the same mark, and with no thousands separator."
            )
        chosen[name] = first.readings
    return chosen
