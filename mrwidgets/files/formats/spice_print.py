"""The tables that ngspice prints from an AC analysis. It breaks them into pages, and wide ones into several tables."""

import math
import re

import numpy as np

from ...errors import ModelError
from ...limits import require_samples
from ..contents import Measurements, Response
from ..questions import IN_TIME
from ..remarks import remark
from ..source import Source
from ..text import plain_typography, to_number

_HEADINGS = re.compile(r"(?m)^Index +(frequency|time) +\S.*\n-{10}")
_ROW = re.compile(r"\d+\s+[-+]?\d*\.\d")
_SNIFFED = 20_000


def claims(source: Source) -> bool:
    return bool(_HEADINGS.search(source.text[:_SNIFFED]))


def _row(number: int, line: str, traces: list[str]) -> tuple[int, float, list[complex | None]]:
    """The index, the frequency, and each trace's value, or None for a real one. A comma joins a complex one's parts."""
    index, *cells = re.sub(r",\s*", ",", line).split()
    parts = [[to_number(part) for part in cell.split(",")] for cell in cells]
    numbers = [[each for each in cell if each is not None] for cell in parts]
    if numbers != parts or len(numbers) != 1 + len(traces) or max(map(len, numbers)) > 2:
        raise ModelError(f"Line {number} is not a frequency and {len(traces)} values: {line[:50]!r}. Is it cut off?")
    return int(index), numbers[0][0], [complex(*cell) if len(cell) == 2 else None for cell in numbers[1:]]


def _traces(text: str) -> dict[str, dict[int, tuple[float, complex | None]]]:
    """For each trace, the frequency and the value at each index."""
    found: dict[str, dict[int, tuple[float, complex | None]]] = {}
    traces: list[str] = []
    for number, line in enumerate(text.split("\n"), start=1):
        if line.startswith("Index"):
            traces = line.split()[2:] if line.split()[1:2] == ["frequency"] else []
        elif traces and _ROW.match(line):
            index, hertz, values = _row(number, line, traces)
            for trace, value in zip(traces, values, strict=True):
                if found.setdefault(trace, {}).setdefault(index, (hertz, value)) != (hertz, value):
                    raise ModelError(
                        f"Line {number} has other values for {trace}. They are of a second analysis, or ngspice has "
                        "cut two long names to one. Print each to a file of its own."
                    )
    return found


def read(source: Source) -> Measurements:
    """Each complex trace is an output. A real one, such as a phase, does not say its unit."""
    every = _traces(plain_typography(source.text))
    if not every:
        raise ModelError(IN_TIME if re.search(r"(?m)^Index +time ", source.text) else "Its table has no rows.")
    real = [trace for trace, rows in every.items() if all(value is None for _, value in rows.values())]
    found = {trace: rows for trace, rows in every.items() if trace not in real}
    if not found:
        raise ModelError(f"It has only real traces: {', '.join(real)}. Print complex ones, as with: print v(out)")
    if real:
        remark(f"These real traces were left out: {', '.join(real)}.")
    sweeps = [[hertz for hertz, value in rows.values() if value is not None] for rows in found.values()]
    if any(each != sweeps[0] for each in sweeps) or any(len(rows) != len(sweeps[0]) for rows in found.values()):
        raise ModelError("Its traces do not all have the same frequencies. Is the file cut off?")
    require_samples(len(sweeps[0]), (len(found), 1))
    response = np.array([[value for _, value in rows.values()] for rows in found.values()]).T[:, :, None]
    return Measurements([Response(source.path.stem, 2 * math.pi * np.array(sweeps[0]), response, True, None, [*found])])
