"""From rows of cells to matrices: what is a heading, a label or a numbering, and what is data."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..errors import ModelError
from ..linalg.arrays import Array
from .remarks import remark

LIKE_A_NUMBER = re.compile(r"[(\[]?[+-]?[.,]?[0-9]|[+-]?(inf|nan)$|#[^\s#]*$|#+$|n/?a$", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d_]{2}")


class NoMatrixError(ModelError):
    """Text, or a sheet, with no numbers in it."""


class Row(NamedTuple):
    line: int
    cells: list[str]


class Layout(NamedTuple):
    """Where the numbers stand. `columns` count from 0, and `notes` say what was passed over."""

    rows: list[Row]
    columns: list[int]
    notes: tuple[str, ...]
    numbered_header: bool
    numbered_rows: bool
    """Whether the first column counts the rows, as pandas' index does, and yet may be data."""


class Reading(NamedTuple):
    """One way to take a table. `habit` says whether a numbered header, and a numbered first column, were dropped."""

    matrix: Array
    notes: tuple[str, ...] = ()
    habit: tuple[bool, bool] = (False, False)
    likely: bool = True


def _is_number(cell: str) -> bool:
    return bool(LIKE_A_NUMBER.match(cell)) and not (_WORD.search(cell) and " " in cell and not cell.startswith("#"))


def _is_text(cell: str) -> bool:
    return bool(cell) and not _is_number(cell)


def trimmed(cells: list[str]) -> list[str]:
    return cells[: max((k + 1 for k, cell in enumerate(cells) if cell), default=0)]


def _counts(cells: list[str]) -> bool:
    """Whether the cells are the whole numbers from 0 or from 1."""
    return bool(cells) and cells[0] in "01" and cells == [str(k + int(cells[0] or 0)) for k in range(len(cells))]


def _is_title(row: Row, last: Row) -> bool:
    """For a row that has both numbers and words. A faulty row of numbers must not pass for a title."""
    cells, model = trimmed(row.cells), trimmed(last.cells)
    numbers, wanted = (sum(map(_is_number, each)) for each in (cells, model))
    words, labels = sum(len(cell.split()) for cell in cells if _is_text(cell)), sum(map(_is_text, model))
    if not _WORD.search(" ".join(filter(_is_text, cells))):
        return False
    if _is_number(cells[0]):
        return numbers < wanted and len(cells) != len(model)
    if _is_text(model[0]):
        return numbers < wanted and len(cells) != len(model) and words > labels
    return words > numbers or (numbers < wanted and len(cells) != len(model)) or numbers == wanted == 1


def _without_headings(rows: list[Row], notes: list[str]) -> tuple[list[str] | None, list[Row]]:
    """The last heading, and the rows below it."""
    last = next((row for row in reversed(rows) if any(map(_is_number, row.cells))), None)
    if last is None:
        raise NoMatrixError("It holds no numbers.")
    header = None
    for index, row in enumerate(rows):
        numbers = sum(map(_is_number, row.cells))
        if numbers and (row is last or not _is_title(row, last)):
            return header, rows[index:]
        words = " ".join(row.cells).split()
        if sum(map(_is_number, words)) >= len(words) / 2 and (numbers or _is_number(words[0])):
            notes.append(f"Line {row.line}, {' '.join(row.cells)[:40]!r}, was taken for a title.")
        header = row.cells
    raise AssertionError


def layout(rows: list[Row]) -> Layout:
    """Pass over titles, a header, empty columns, and labels or row numbers beside the matrix."""
    notes: list[str] = []
    header, rows = _without_headings(rows, notes)
    width = max(len(row.cells) for row in rows)
    rows = [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows]
    used = [column for column in range(width) if any(row.cells[column] for row in rows)]
    corner, *numbers = (rows[0].cells[column] for column in used)
    if len(rows) > 1 and not corner and _counts(numbers) and all(row.cells[used[0]] for row in rows[1:]):
        header, rows = rows[0].cells, rows[1:]
        used = used[_counts([row.cells[used[0]] for row in rows]) :]
    elif header and len(used) > 1 and len(trimmed(header)) == used[-1] + 1:
        unnamed = header[used[0]].lower() in ("", "index", "unnamed: 0")
        used = used[unnamed and _counts([row.cells[used[0]] for row in rows]) :]
    while len(used) > 1 and all(_is_text(row.cells[used[0]]) for row in rows):
        used = used[1:]
    labels: list[str] = []
    while len(used) > 1 and not any(_is_number(row.cells[used[-1]]) for row in rows):
        labels, used = [next(row.cells[used[-1]] for row in rows if row.cells[used[-1]]), *labels], used[:-1]
    if labels:
        notes.append(f"Text after the numbers, such as {' '.join(labels)[:40]!r}, was taken for a label.")
    numbered_header = len(rows) > 1 and header is None and _counts([rows[0].cells[column] for column in used])
    numbered_rows = len(used) > 1 and _counts([row.cells[used[0]] for row in rows])
    return Layout(rows, used, tuple(notes), numbered_header, numbered_rows)


def values(table: Layout, to_number: Callable[[str], float | None], expected: str) -> Array:
    matrix = np.empty((len(table.rows), len(table.columns)))
    for row, numbers in zip(table.rows, matrix, strict=True):
        for index, column in enumerate(table.columns):
            cell = row.cells[column]
            number = to_number(cell)
            if number is None:
                fault = f"{cell[:30]!r} is not {expected}" if cell else "a value is missing"
                raise ModelError(f"Line {row.line}, column {column + 1}: {fault}.")
            numbers[index] = number
    return matrix


def readings(table: Layout, matrix: Array) -> list[Reading]:
    """The table as it stands, and without any first row or column that may be a numbering."""
    found = [Reading(matrix, table.notes)]

    def stands_out(cells: list[str]) -> bool:
        # pandas writes 1.0 in the data, and 1 in a numbering.
        return all(re.search(r"[.,eE]", cell) for cell in cells) and any(re.search(r"[.,]0$", cell) for cell in cells)

    if table.numbered_header:
        likely = stands_out([row.cells[column] for row in table.rows[1:50] for column in table.columns])
        found.append(Reading(matrix[1:], table.notes, (True, False), likely))
    if table.numbered_rows and (np.diff(matrix[:, 0]) == 1).all():
        likely = stands_out([row.cells[column] for row in table.rows[:50] for column in table.columns[1:]])
        found.append(Reading(matrix[:, 1:], table.notes, (False, True), likely))
    return found


def _numbering(reading: Reading) -> str:
    return "first row" if reading.habit[0] else "first column"


def choose(
    name: str, options: list[Reading], fits: Callable[[tuple[int, ...]], bool], habit: tuple[bool, bool] | None
) -> Reading:
    """The reading that fits the model. Failing that, the one in the `habit` of the other tables, or the likeliest."""
    options = [each for each in options if fits(each.matrix.shape)] or options[:1]
    plain, chosen = options[0], next((each for each in options if each.habit == habit and any(habit)), None)
    if chosen is None:
        chosen = next((each for each in options[1:] if each.likely), plain)
        if chosen is not plain:
            remark(f"{name}: its {_numbering(chosen)} was taken for a numbering. If it is data, write it as decimals.")
        elif habit is None and len(options) > 1 and options[1].matrix.shape[options[1].habit[0]] > 2:
            remark(f"{name}: its {_numbering(options[1])} was taken as data. If it is a numbering, delete it.")
    if any(chosen.habit) and chosen.habit != habit and len(options) == 1:
        remark(f"{name}: its {_numbering(chosen)} was taken for a numbering, since the shapes fit only without it.")
    for note in chosen.notes:
        remark(f"{name}: {note}")
    return chosen


def resolve(tables: Mapping[str, tuple[str, list[Reading]]]) -> dict[str, Array]:
    """One reading for each role of a set, from its table's name and readings. The shapes that must fit decide."""
    chosen: dict[str, Array] = {}
    habit: tuple[bool, bool] | None = None

    def fits(role: str, shape: tuple[int, ...]) -> bool:
        n = next((chosen[each].shape[0] for each in "am" if each in chosen), 0)
        if role in ("ts", "dt"):
            return shape == (1, 1)
        if role in ("a", "m") and not n:
            return shape[0] == shape[1]
        if role in ("b", "c", "cp", "cv"):
            return shape[role != "b"] in (n, n if "a" in chosen else 2 * n) or sorted(shape) == [1, n]
        if role == "d" and chosen.keys() >= set("abc"):
            flat = [role for role in "bc" if chosen[role].shape[role == "c"] != n]
            ports = (1 if "c" in flat else chosen["c"].shape[0], 1 if "b" in flat else chosen["b"].shape[1])
            return shape in (ports, ports[::-1] if 1 in ports else ports)
        return role in ("num", "den") or shape == (n, n)

    for role in sorted(tables, key=lambda role: ("ambc".find(role) % 5, role)):
        name, options = tables[role]
        reading = choose(name, options, lambda shape: fits(role, shape), habit)  # noqa: B023
        chosen[role], habit = reading.matrix, habit or reading.habit
    return chosen
