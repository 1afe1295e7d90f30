"""The bar chart of a method's values."""

import math
from collections.abc import Callable
from typing import Any

import bqplot
import ipywidgets
import numpy as np

from ...linalg.arrays import Array
from ...reduction.core.reducer import Reducer, algorithm_of
from ..style import BOUND, DROPPED, KEPT, UNSTABLE
from .picture import Layer
from .plot import HEIGHT, Plot, fill, glyph

# Too many bars cannot be clicked, so the window widens only when the order comes this near to its edge.
_WINDOW, _NEAR_THE_EDGE = 60, 5
# Below this many bars the browser would put ticks between whole numbers.
_FEW_BARS = 8
# In decades: the most that the axis spans, and the room above and below the values.
_DECADES, _ROOM_ABOVE, _ROOM_BELOW = 16, 0.4, 0.3
# A relative bound can be astronomical at low orders. The axis follows it for this many decades above the bars, and it
# is not drawn beyond this multiple of the axis's top.
_DECADES_OF_BOUND, _FAR_OFF_THE_AXIS = 2, 1e3
# The least ratio of the axis's ends, and the multiple of its base at which a tiny value still shows as a bar.
_LEAST_SPAN, _STUB = 100, 1.5


def _value_range(sizes: Array, tallest: float) -> tuple[float, float]:
    """The ends of the log axis, for the bars and the bounds."""
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    low, high = (math.log10(sizes.min()), math.log10(sizes.max())) if len(sizes) else (0.0, 0.0)
    high = min(high, math.log10(tallest) + _DECADES_OF_BOUND) if tallest else high
    top = 10.0 ** (high + _ROOM_ABOVE)
    base = 10.0 ** math.floor(max(low, high - _DECADES) - _ROOM_BELOW)
    return min(base, top / _LEAST_SPAN), top


class ValueBars(Plot):
    """Kept and dropped values, and the error bound at each order. Clicking a bar keeps the states up to it."""

    def __init__(self, pick_order: Callable[[int], None], height: int = HEIGHT) -> None:
        super().__init__("State, or order", "Value", log_y=True, height=height)
        self._pick_order = pick_order
        self._reducer: Reducer | None = None
        self._count = 0

    def _hovered(self, bars: bqplot.Bars, event: dict[str, Any]) -> None:
        """The value itself, since a bar's height is clipped to the plot."""
        k = int(event["data"]["index"])
        bars.tooltip.value = f"state {k + 1}: {self._values[k]:.4g}"

    def _clicked(self, _: Any, event: dict[str, Any]) -> None:
        self._pick_order(int(event["data"]["index"]) + 1)

    def draw(self, reducer: Reducer, order: int) -> None:
        if reducer is not self._reducer:
            self._reducer, self._count = reducer, 0
        useful = min(len(reducer.hsv), int(reducer.orders[-1]) + 2)
        self._count = count = max(self._count, min(useful, _WINDOW * (1 + (order + _NEAR_THE_EDGE) // _WINDOW)))
        values = reducer.hsv[:count]
        bounds = np.zeros(0) if reducer.bounds is None else reducer.bounds[: count + 1]
        tallest = float(values[np.isfinite(values)].max(initial=0.0))
        base, top = _value_range(np.r_[values, bounds], tallest)
        self.limit(x=(0.0, count + 0.75), y=(base, top))
        if count < _FEW_BARS:
            self.axes["x"].tick_values = np.arange(count + 1.0)

        is_new = "bars" not in self.marks
        bars = self.mark("bars", bqplot.Bars, base=base, padding=0.15, stroke=None)
        if is_new:
            bars.on_element_click(self._clicked)
            bars.tooltip = ipywidgets.Label()
            bars.on_hover(self._hovered)
        self._values = values
        fixed = int(reducer.orders[0])
        heights = np.clip(values, (_STUB if tallest else 1.0) * base, top)
        if count == 1:
            # bqplot takes the width of bars from their spacing, so a lone one gets a neighbour with no height.
            heights = np.r_[heights, base]
        with bars.hold_sync():
            bars.base = base
            fill(bars, np.arange(1, len(heights) + 1), heights)
            bars.colors = [UNSTABLE if k < fixed else KEPT if k < order else DROPPED for k in range(len(heights))]
        self.record(Layer("bars", np.asarray(bars.x), np.asarray(bars.y), BOUND, colours=tuple(bars.colors)))
        if fixed:
            self.explain(algorithm_of(reducer).fixed_name, glyph(UNSTABLE))
        self.explain("kept", glyph(KEPT))
        self.explain("dropped", glyph(DROPPED))
        if len(bounds):
            self.line(
                "bound",
                np.arange(len(bounds)),
                np.where((bounds > 0) & (bounds < _FAR_OFF_THE_AXIS * top), bounds, np.nan),
                BOUND,
                "bound",
            )
        name = algorithm_of(reducer).values_name
        self.finish(name[0].upper() + name[1:] + (f" (first {count})" if count < len(reducer.hsv) else ""))
