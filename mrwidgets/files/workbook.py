"""Excel workbooks, with a sheet for each matrix."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from ..errors import ModelError
from ..limits import MAX_TEXT_BYTES, require_size
from ..quiet import ignored_warnings
from . import naming, tables
from .remarks import third_party_parser
from .tables import NoMatrixError, Reading, Row
from .text import plain_typography, to_number
from .variables import Selector, Unread, Variables

_MOST_CELLS = 10_000_000


def is_workbook(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with third_party_parser(), zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def is_one_sheet(path: Path, variables: Variables) -> bool:
    """Whether the file, and not its sheet, names the matrix."""
    return len(variables) == 1 and is_workbook(path) and not naming.model_names(variables)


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
        cells = tables.trimmed(["" if value is None else plain_typography(str(value)).strip() for value in row])
        if cells:
            count, width = count + 1, max(width, len(cells))
            require_size("The sheet", (count, width))
            if count * width > _MOST_CELLS:
                raise ModelError(f"It is too large: the limit for a sheet is {_MOST_CELLS:,} cells.")
            yield Row(line, cells)


def sheets(
    path: Path, select: Selector, interpret: Callable[[str, list[Row]], list[Reading]] | None = None
) -> dict[str, list[Reading] | Unread]:
    """The readings of each sheet that is not empty."""
    import openpyxl

    with third_party_parser(), zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_TEXT_BYTES:
            raise ModelError(f"It is too large: the limit, once unzipped, is {MAX_TEXT_BYTES // 2**20} MiB.")
    found: dict[str, list[Reading] | Unread] = {}
    with path.open("rb") as first, path.open("rb") as second, ignored_warnings():
        with third_party_parser():
            values = openpyxl.load_workbook(first, read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(second, read_only=True)
        with closing(values), closing(formulas):
            wanted = select(sheet.title.strip() for sheet in values.worksheets)
            for sheet, source in zip(values.worksheets, formulas.worksheets, strict=True):
                name = sheet.title.strip()
                try:
                    with third_party_parser():
                        rows = _rows(sheet, source)
                        listed = list(rows) if name in wanted else [row for row in [next(rows, None)] if row]
                    if listed:
                        found[name] = (interpret or _readings)(name, listed) if name in wanted else Unread()
                except NoMatrixError:
                    found[name] = Unread((0, 0))
                except ModelError as error:
                    found[name] = Unread((), f"Sheet {name}: {error}")
    return found


def _readings(name: str, rows: list[Row]) -> list[Reading]:
    table = tables.layout(rows)
    return tables.readings(table, tables.values(table, to_number, "a number"))


def read(path: Path, select: Selector) -> Variables:
    found = sheets(path, lambda names: select(listed := list(names)) | set(filter(naming.likely_role, listed)))
    options = {name: each for name, each in found.items() if isinstance(each, list)}
    variables: dict[str, Any] = dict(found)
    plain = {name.lower(): name for name in options if name.lower() in (*naming.MATRICES, *naming.SAMPLE_TIMES)}
    for roles in (plain, *(roles for _, roles in naming.affixed_sets(options))):
        matrices = tables.resolve({role: (f"Sheet {name}", options[name]) for role, name in roles.items()})
        variables |= {roles[role]: matrix for role, matrix in matrices.items()}
    for name, each in variables.items():
        if isinstance(each, list):
            variables[name] = tables.choose(f"Sheet {name}", each, lambda shape: True, None).matrix
    return variables


def as_text(path: Path) -> dict[str, str]:
    """Each sheet, with tabs between its cells."""
    texts: dict[str, str] = {}

    def keep(name: str, rows: list[Row]) -> list[Reading]:
        texts[name] = "\n".join("\t".join(" ".join(cell.split()) for cell in row.cells) for row in rows)
        return []

    sheets(path, set, keep)
    return texts
