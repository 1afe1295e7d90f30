"""A control for each kind of option."""

import math
from collections.abc import Callable
from typing import Any

import ipywidgets
import numpy as np

from ...linalg.arrays import Array
from ...lti.statespace import StateSpace
from ...reduction.core.options import Choice, Option, Scale, ScalePair, Span
from ..parts import checkbox, dropdown, explained, is_muted, muted, reveal, row

# Up to this many states a new factorisation is quick enough to follow the mouse.
_LIVE_ORDER = 150

Report = Callable[[Any], None]


def _alike(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-5)


class LogSlider(ipywidgets.FloatLogSlider):
    """A slider over a Span that widens to show a value beyond it."""

    min: float
    max: float

    def __init__(self, label: str, span: Span, live: bool, action: Callable[[], Any], hint: str) -> None:
        low, high = math.log10(span.low), math.log10(span.high)
        # With a step, the browser would round each value that it is shown, and report that back as a move.
        super().__init__(min=low, max=high, value=span.start, step=None, readout_format=".3g", description=label)
        self.continuous_update = live
        explained(self, hint)
        self._shown, self._factor = span.start, 1.0
        self.observe(lambda change: is_muted() or _alike(change.old, change.new) or action(), "value")

    @property
    def tidy(self) -> float:
        """The value that was shown, or the handle's position to four digits."""
        return (
            self._shown if _alike(self._shown * self._factor, self.value) else float(f"{self.value:.4g}") / self._factor
        )

    def rescale(self, factor: float) -> None:
        """Show the value times a factor, as for another unit. What is read and shown stays in the first."""
        ratio, value, self._factor = factor / self._factor, self.tidy, factor
        low, high = self.min + math.log10(ratio), self.max + math.log10(ratio)
        with self.hold_trait_notifications():
            self.min, self.max, self.value, self._shown = low, high, value * factor, value

    def show(self, value: Any) -> None:
        if isinstance(value, int | float) and 0 < value < math.inf and value != self.tidy:
            place = math.log10(value * self._factor)
            self.min, self.max = min(self.min, place), max(self.max, place)
            self._shown = float(value)
            self.value = value * self._factor


class Control:
    """Shows an option's value, and reports the user's changes to it."""

    widget: Any
    per_radian = 1.0

    def __init__(self, option: Option, model: StateSpace, report: Report) -> None:
        self.option, self.model, self._report = option, model, report
        self.live = model.order <= _LIVE_ORDER
        self.widget = self._build()

    def show(self, value: Any) -> None:
        """Move to a value without reporting it. A value that cannot be shown has its message elsewhere."""
        with muted():
            self._display(self.option.default if value is None else value)

    def show_in(self, unit: str, per_radian: float) -> None:
        """Show any frequencies in another unit."""
        if per_radian != self.per_radian:
            self.per_radian = per_radian
            with muted():
                self._convert(unit)

    def _convert(self, unit: str) -> None:
        return

    def _changed(self) -> None:
        self._report(self._read())

    def _build(self) -> Any:
        raise NotImplementedError

    def _display(self, value: Any) -> None:
        raise NotImplementedError

    def _read(self) -> Any:
        return self.widget.value


class FlagControl(Control):
    def _build(self) -> Any:
        return checkbox(self.option.label, self.option.hint, self._changed)

    def _display(self, value: Any) -> None:
        self.widget.value = value is True or (isinstance(value, int) and value == 1)


class ChoiceControl(Control):
    option: Choice

    def _build(self) -> Any:
        words = [word or "auto" for word in self.option.choices]
        return dropdown(self.option.label, self.option.hint, words, self._changed)

    def _display(self, value: Any) -> None:
        word = value.lower() if isinstance(value, str) else None
        if word in self.option.choices:
            self.widget.index = self.option.choices.index(word)

    def _read(self) -> Any:
        return self.option.choices[self.widget.index]


class ScaleControl(Control):
    option: Scale

    def _build(self) -> Any:
        option, optional = self.option, self.option.default is None
        self._switch = checkbox(option.label, option.hint, self._changed)
        label = f"{option.label} value" if optional else option.label
        self._slider = LogSlider(label, option.span(self.model), self.live, self._changed, option.hint)
        if optional:
            self._slider.add_class("mr-unlabelled")
        reveal(self._switch, optional)
        return row(self._switch, self._slider)

    def _display(self, value: Any) -> None:
        self._switch.value = value is not None
        reveal(self._slider, value is not None)
        self._slider.show(value)

    def _read(self) -> Any:
        return self._slider.tidy if self._switch.value else None


class PairControl(Control):
    option: ScalePair

    def _build(self) -> Any:
        option = self.option
        self._switch = checkbox(option.label, option.hint, self._changed)
        labelled = zip(option.names, option.spans(self.model), strict=True)
        self._sliders = [LogSlider(name, span, self.live, self._changed, option.hint) for name, span in labelled]
        self._zero = checkbox(f"{option.names[0]} = 0", option.hint, self._changed)
        return row(self._switch, self._zero, *self._sliders)

    def _display(self, value: Any) -> None:
        pair = as_numbers(value).ravel().tolist()
        self._switch.value = shown = len(pair) == 2
        self._zero.value = shown and pair[0] == 0
        for widget in (self._zero, self._sliders[1]):
            reveal(widget, shown)
        reveal(self._sliders[0], shown and pair[0] != 0)
        for slider, number in zip(self._sliders, pair, strict=False):
            slider.show(number)

    def _read(self) -> Any:
        first, second = (slider.tidy for slider in self._sliders)
        return (0.0 if self._zero.value else first, second) if self._switch.value else None


def as_numbers(value: Any) -> Array:
    """An option's value as an array, which is empty if the value is off or malformed."""
    try:
        return np.zeros(0) if value is None else np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        return np.zeros(0)
