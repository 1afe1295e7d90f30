"""The weight editor, and the shapes that it offers."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import ipywidgets
import numpy as np

from ..lti.bilinear import discretize
from ..lti.convert import tf
from ..lti.statespace import StateSpace
from .controls import Control, LogSlider
from .export import literal, with_recipe
from .focus import corner_spans
from .parts import dropdown, reveal, row

Polynomials = tuple[list[float], list[float]]

_NONE, _OWN = "none", "your model"


class Shape(NamedTuple):
    """A weight's numerator and denominator, from two corners and the gain far from the favoured frequencies."""

    polynomials: Callable[[float, float, float], Polynomials]
    corners: tuple[str, ...]
    has_depth: bool = True


def _squared(*coefficients: float) -> list[float]:
    return [float(each) for each in np.convolve(coefficients, coefficients)]


def _resonant(first: float, second: float, outside: float, inside: float) -> Polynomials:
    centre = first * second
    width = max(abs(second - first), 0.01 * math.sqrt(centre))
    return _squared(outside, inside * width, outside * centre), _squared(1.0, width, centre)


SHAPES = {
    "low-pass": Shape(lambda w, _, floor: (_squared(floor**0.5, w), _squared(1.0, w)), ("corner",)),
    "high-pass": Shape(lambda w, _, floor: (_squared(1.0, floor**0.5 * w), _squared(1.0, w)), ("corner",)),
    "band-pass": Shape(lambda low, high, floor: _resonant(low, high, floor**0.5, 1.0), ("from", "to")),
    "notch": Shape(lambda low, high, floor: _resonant(low, high, 1.0, floor**0.5), ("from", "to")),
    "lead-lag": Shape(lambda zero, pole, _: ([1 / zero, 1.0], [1 / pole, 1.0]), ("zero", "pole"), has_depth=False),
}


def shaped_weight(shape: str, first: float, second: float, depth: float, dt: float) -> StateSpace:
    """The weight with these corners in rad/s and this depth in dB, for a model of sample time dt."""
    if dt:
        # Tustin's map compresses frequencies, so the corners are stretched beforehand.
        first, second = (2 / dt * math.tan(min(corner * dt / 2, 1.55)) for corner in (first, second))
    polynomials = SHAPES[shape].polynomials(first, second, 10 ** (-depth / 20))
    num, den = ([float(f"{coefficient:.12g}") for coefficient in each] for each in polynomials)
    weight, recipe = tf(num, den), f"mr.tf({literal(num)}, {literal(den)})"
    if dt:
        weight, recipe = discretize(weight, float(dt)), f"mr.discretize({recipe}, {float(dt)!r})"
    return with_recipe(weight, recipe)


class WeightEditor(Control):
    """A shape with sliders for its corners and depth, or a model that was given from Python."""

    def _build(self) -> Any:
        self._own: Any = None
        self._made: StateSpace | None = None
        self._shape = dropdown(self.option.label, [_NONE, *SHAPES], self._changed)
        self._shape.tooltip = self.option.hint
        self._corners = [LogSlider("", span, self.live, self._changed, "rad/s") for span in corner_spans(self.model)]
        self._depth = ipywidgets.FloatSlider(40, min=0, max=80, step=1, description="depth (dB)", readout_format=".0f")
        self._depth.continuous_update, self._depth.layout.width = self.live, "230px"
        self._depth.observe(lambda _: self._changed(), "value")
        return row(self._shape, *self._corners, self._depth)

    def _display(self, value: Any) -> None:
        if value is None:
            self._shape.value = _NONE
        elif value is not self._made:
            if self._own is None:
                self._shape.options = [_NONE, _OWN, *SHAPES]
            self._own, self._shape.value = value, _OWN
        shape = SHAPES.get(self._shape.value)
        reveal(self._depth, shape is not None and shape.has_depth)
        labels = shape.corners if shape else ()
        for slider, label in zip(self._corners, (*labels, "", ""), strict=False):
            slider.description = label
            reveal(slider, bool(label))

    def _read(self) -> Any:
        if self._shape.value not in SHAPES:
            return self._own if self._shape.value == _OWN else None
        first, second = (slider.tidy for slider in self._corners)
        self._made = shaped_weight(self._shape.value, first, second, self._depth.value, self.model.dt)
        return self._made
