"""The list of formats, and the reading of each file once."""

from pathlib import Path

from ..errors import ModelError
from ..limits import MAX_FILE_BYTES
from .contents import Contents
from .formats import (
    abaqus,
    ansys,
    calculix,
    delimited,
    foreign,
    foreign_text,
    harwell_boeing,
    jsonfile,
    ltspice,
    market,
    matlab,
    modelica,
    npy,
    npz,
    octave,
    op4,
    openfast,
    punch,
    script,
    spice_print,
    sweeps,
    touchstone,
    universal,
    workbook,
)
from .source import Format, Source, Wanted

FORMATS: list[Format] = [
    universal,
    matlab,
    npz,
    npy,
    workbook,
    ansys,
    op4,
    foreign,
    touchstone,
    jsonfile,
    openfast,
    modelica,
    octave,
    market,
    harwell_boeing,
    punch,
    calculix,
    abaqus,
    ltspice,
    spice_print,
    foreign_text,
    sweeps,
    script,
    delimited,
]
"""The first that claims a file reads it. Binary formats stand before `foreign`, and text before `delimited`."""


def _read(source: Source) -> Contents:
    if source.path.stat().st_size > MAX_FILE_BYTES:
        raise ModelError(f"It is too large: the limit is {MAX_FILE_BYTES // 2**30} GiB.")
    return next(each for each in FORMATS if each.claims(source)).read(source)


class Reader:
    """For one call of `load` or `read`. It remembers what each file held, or why that could not be had."""

    def __init__(self, wanted: Wanted) -> None:
        self._wanted = wanted
        self._known: dict[Path, Contents | ModelError] = {}

    def contents(self, path: Path, wanted: Wanted | None = None) -> Contents:
        if path not in self._known:
            try:
                self._known[path] = _read(Source(path, wanted or self._wanted, self.contents))
            except ModelError as error:
                self._known[path] = error
        known = self._known[path]
        if isinstance(known, ModelError):
            raise known
        return known
