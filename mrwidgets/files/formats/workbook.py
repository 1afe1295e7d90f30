"""Excel workbooks, through openpyxl."""

import itertools
import zipfile
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Any

from ...errors import ModelError
from ...limits import MAX_TEXT_BYTES, require_size
from ...quiet import ignored_warnings
from ..contents import COMMA, POINT, NoMatrixError, Sheets, Table
from ..remarks import third_party_parser
from ..source import Source
from ..text import plain_typography
from ..variables import Unread
from . import cells
from .cells import Row

# Each cell is a Python string, and this many take about a gigabyte.
_MOST_CELLS = 10_000_000


def claims(source: Source) -> bool:
    return "xl/workbook.xml" in source.archived


def _rows(values: Any, formulas: Any) -> Iterator[Row]:
    width = 0
    for sheet in (values, formulas):
        # Stray formatting can make a sheet declare millions of cells.
        sheet.reset_dimensions()
    pairs = zip(values.iter_rows(values_only=True), formulas.iter_rows(values_only=True), strict=True)
    count = 0
    for line, (row, sources) in enumerate(pairs, start=1):
        if any(value is None and source is not None for value, source in zip(row, sources, strict=True)):
            raise ModelError(f"Line {line} has a formula with no stored value. Open the workbook, and save it again.")
        texts = cells.trimmed(["" if value is None else plain_typography(str(value)).strip() for value in row])
        if texts:
            count, width = count + 1, max(width, len(texts))
            require_size("The sheet", (count, width))
            if count * width > _MOST_CELLS:
                raise ModelError(f"It is too large: the limit for a sheet is {_MOST_CELLS:,} cells.")
            yield Row(line, texts)


def _table(rows: list[Row]) -> Table:
    layout = cells.layout(rows)
    headings = [row.cells for row in rows if row.line < layout.rows[0].line][-cells.HEADING_LINES :]
    above = [[[" ".join(each.split()).lstrip(cells.COMMENT_SIGNS) for each in heading]] for heading in headings]
    try:
        return cells.as_table(layout, cells.values(layout, POINT, "a number"), POINT, above)
    except ModelError:
        # An instrument's export that was pasted in stays text if it has decimal commas.
        with suppress(ModelError):
            table = cells.as_table(layout, cells.values(layout, COMMA, "a number"), COMMA, above)
            if table.headings and table.shows_mark:
                return table
        raise


def _sheet(name: str, rows: Iterator[Row], is_wanted: bool) -> Table | Unread | None:
    """None for an empty one."""
    try:
        with third_party_parser():
            listed = list(rows if is_wanted else itertools.islice(rows, 1))
        if not listed:
            return None
        return _table(listed) if is_wanted else Unread()
    except NoMatrixError:
        return Unread((0, 0))
    except ModelError as error:
        return Unread((), f"Sheet {name}: {error}")


def read(source: Source) -> Sheets:
    import openpyxl

    with third_party_parser(), zipfile.ZipFile(source.path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_TEXT_BYTES:
            raise ModelError(f"It is too large: the limit, once unzipped, is {MAX_TEXT_BYTES // 2**20} MiB.")
    # openpyxl gives either the stored values or the formulas, and only both show a formula that has no value.
    with source.path.open("rb") as first, source.path.open("rb") as second, ignored_warnings():
        with third_party_parser():
            values = openpyxl.load_workbook(first, read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(second, read_only=True)
        with closing(values), closing(formulas):
            names = [sheet.title.strip() for sheet in values.worksheets]
            # A sheet has no shape until it is read. Where no name says anything, any of them may be what is sought.
            named = source.wanted.values(names)
            wanted = named | source.wanted.shapes(names) if named else set(names)
            pairs = zip(names, values.worksheets, formulas.worksheets, strict=True)
            found = {name: _sheet(name, _rows(*sheets), name in wanted) for name, *sheets in pairs}
    return Sheets({name: each for name, each in found.items() if each is not None})
