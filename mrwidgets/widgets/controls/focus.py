"""The control for frequency bands and time windows."""

import math
import re
from functools import partial
from typing import Any

import ipywidgets
import numpy as np

from ...linalg.arrays import Array
from ...reduction.core.options import Focus, corner_spans, time_spans
from ..parts import checkbox, reveal, row, text_box
from .basic import Control, LogSlider, as_numbers


def as_intervals(value: Any) -> Array:
    """An option's intervals as rows of (low, high); no rows if it is off or malformed."""
    numbers = as_numbers(value)
    return numbers.reshape(-1, 2) if numbers.ndim and numbers.shape[-1] == 2 else np.zeros((0, 2))


def parse_intervals(text: str, unit: float = 1.0) -> Any:
    """Read "10 to 22, 40 to inf". Other text is passed on as it is, for the method to refuse by name."""
    try:
        pairs = [
            tuple(float(end) / unit for end in re.split(r"to|(?<![eE])-", part)) for part in re.split("[,;]", text)
        ]
    except ValueError:
        return text
    return pairs[0] if len(pairs) == 1 else pairs


class FocusControl(Control):
    """Two sliders for the first interval, and a box in which to type any number of them."""

    option: Focus

    def _build(self) -> Any:
        self._in_time = self.option.domain == "time"
        spans = time_spans(self.model) if self._in_time else corner_spans(self.model)
        self._intervals = [(0.0 if self._in_time else spans[0].start, spans[1].start)]
        self._switch = checkbox(self.option.label, self.option.hint, self._changed)
        noun = self.option.label.lower()
        self._sliders = [
            LogSlider(label, span, self.live, partial(self._slid, end), f"Where the {noun} {verb}")
            for end, (label, verb, span) in enumerate(zip(("from", "to"), ("starts", "ends"), spans, strict=True))
        ]
        hint = f"Type the ends of any number of {noun}s, such as: 10 to 22, 40 to inf"
        self._text = text_box(f"Typed {noun}", hint, "", 170, self._typed).add_class("mr-unlabelled")
        self._unit, self._factor = ipywidgets.Label("s" if self._in_time else "rad/s"), 1.0
        self._details = row(*self._sliders, self._text, self._unit).add_class("mr-inset")
        return row(self._switch, self._details)

    def _convert(self, unit: str) -> None:
        if not self._in_time:
            self._unit.value, self._factor = unit, self.per_radian
            for slider in self._sliders:
                slider.rescale(self._factor)

    def _display(self, value: Any) -> None:
        self._switch.value = value is not None
        reveal(self._details, value is not None)
        intervals = as_intervals(value)
        if len(intervals):
            self._intervals = [(low, high) for low, high in intervals.tolist()]
            self._text.value = ", ".join(f"{low:.7g} to {high:.7g}" for low, high in intervals * self._factor)
            for slider, end in zip(self._sliders, self._intervals[0], strict=True):
                slider.show(end if 0 < end < math.inf else 10 ** (slider.max if end else slider.min) / self._factor)

    def _slid(self, end: int) -> None:
        low, high = self._intervals[0]
        self._intervals[0] = (low, self._sliders[1].tidy) if end else (self._sliders[0].tidy, high)
        self._changed()

    def _typed(self) -> None:
        self._report(parse_intervals(self._text.value, self._factor) if self._text.value.strip() else None)

    def _read(self) -> Any:
        if not self._switch.value:
            return None
        return self._intervals[0] if len(self._intervals) == 1 else list(self._intervals)
