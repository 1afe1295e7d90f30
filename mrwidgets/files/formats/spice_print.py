"""The tables that ngspice prints from an AC analysis. It breaks them into pages, and wide ones into several tables."""

import math
import re

import numpy as np

from ...errors import ModelError
from ...limits import require_samples
from ..contents import Measurements, Response
from ..source import Source
from ..text import plain_typography, to_number

_HEADINGS = re.compile(r"(?m)^Index +frequency +(\S.*)\n-{10}")
_ROW = re.compile(r"\d+\s+[-+]?\d*\.\d")
_SNIFFED = 20_000


def claims(source: Source) -> bool:
    return bool(_HEADINGS.search(source.text[:_SNIFFED]))


def _row(number: int, line: str, traces: list[str]) -> tuple[int, float, list[complex]]:
    """The index, the frequency, and a value of each trace. A comma parts a real from an imaginary part."""
    index, *words = line.replace(",", " ").split()
    numbers = [each for each in map(to_number, words) if each is not None]
    if "," not in line and len(words) == 1 + len(traces):
        raise ModelError(
            f"It is an AC analysis of {', '.join(traces)}, which are real, and it does not say in what unit a phase "
            "is. Print the complex values, as with: print v(out)"
        )
    if not len(numbers) == len(words) == 1 + 2 * len(traces) or line.count(",") != len(traces):
        raise ModelError(f"Line {number} is not a frequency and {len(traces)} complex values: {line[:50]!r}.")
    return int(index), numbers[0], list(map(complex, numbers[1::2], numbers[2::2]))


def read(source: Source) -> Measurements:
    """Each trace is an output."""
    found: dict[str, dict[int, tuple[float, complex]]] = {}
    traces: list[str] = []
    for number, line in enumerate(plain_typography(source.text).split("\n"), start=1):
        if line.startswith("Index"):
            _, abscissa, *names = line.split()
            traces = names if abscissa == "frequency" else []
        elif traces and _ROW.match(line):
            index, hertz, values = _row(number, line, traces)
            for trace, value in zip(traces, values, strict=True):
                if found.setdefault(trace, {}).setdefault(index, (hertz, value)) != (hertz, value):
                    raise ModelError(f"Line {number} starts a second analysis of {trace}. Print each to its own file.")
    sweeps = [[hertz for hertz, _ in rows.values()] for rows in found.values()]
    if not sweeps or any(each != sweeps[0] for each in sweeps):
        raise ModelError("Its traces do not all have the same frequencies. Is the file cut off?")
    require_samples(len(sweeps[0]), (len(found), 1))
    response = np.array([[value for _, value in rows.values()] for rows in found.values()]).T[:, :, None]
    return Measurements([Response(source.path.stem, 2 * math.pi * np.array(sweeps[0]), response, True, None, [*found])])
