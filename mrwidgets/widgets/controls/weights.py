"""The weight editor."""

from typing import Any

import ipywidgets

from ...analysis.bilinear import discretize
from ...analysis.weights import SHAPES, weight_polynomials
from ...lti.convert import tf
from ...lti.statespace import StateSpace
from ...reduction.core.options import corner_spans
from ..parts import dropdown, explained, on_move, reveal, row
from ..session.code import literal, with_recipe
from .basic import Control, LogSlider

_NONE, _OWN = "none", "your model"


def shaped_weight(shape: str, first: float, second: float, depth: float, dt: float) -> StateSpace:
    """A weight for a model of sample time dt, which exported code can make again."""
    num, den = weight_polynomials(shape, first, second, depth, dt)
    weight, recipe = tf(num, den), f"mr.tf({literal(num)}, {literal(den)})"
    if dt:
        weight, recipe = discretize(weight, float(dt)), f"mr.discretize({recipe}, {float(dt)!r})"
    return with_recipe(weight, recipe)


class WeightEditor(Control):
    """A shape with sliders for its corners and depth, or a model that was given from Python."""

    def _build(self) -> Any:
        self._own: Any = None
        self._made: StateSpace | None = None
        self._shape = dropdown(self.option.label, self.option.hint, [_NONE, *SHAPES], self._changed)
        hint = "A corner frequency of the weight"
        self._corners = [LogSlider("", span, self.live, self._changed, hint) for span in corner_spans(self.model)]
        self._depth = ipywidgets.FloatSlider(40, min=0, max=80, step=1, description="depth (dB)", readout_format=".0f")
        self._depth.continuous_update = self.live
        explained(self._depth, "How far the weight falls below its peak")
        self._unit = ipywidgets.Label("corners in rad/s").add_class("mr-caption")
        return row(self._shape, *self._corners, on_move(self._depth, self._changed), self._unit)

    def _convert(self, unit: str) -> None:
        self._unit.value = f"corners in {unit}"
        for slider in self._corners:
            slider.rescale(self.per_radian)

    def _display(self, value: Any) -> None:
        if value is None:
            self._shape.value = _NONE
        elif value is not self._made:
            if self._own is None:
                self._shape.options = [_NONE, _OWN, *SHAPES]
            self._own, self._shape.value = value, _OWN
        shape = SHAPES.get(self._shape.value)
        reveal(self._depth, shape is not None and shape.has_depth)
        reveal(self._unit, shape is not None)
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
