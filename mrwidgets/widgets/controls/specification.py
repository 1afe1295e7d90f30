"""The controls of a loop's specification: typed margins, and limits that are dragged on the plot of the loop gain."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import ipywidgets
import numpy as np

from ...analysis.constraints import Constraint
from ...analysis.curves import Curves, crossover, decibels
from ...analysis.specification import Specification
from ...linalg.arrays import Array
from ..parts import button, heading, muted, reveal, row, text_box, typed_number
from ..plots.plot import Plot

_INSET = 0.04


class SpecificationControl(ipywidgets.VBox):
    """Gives `changed` a function that makes the new Specification, and that may refuse what was typed."""

    def __init__(self, changed: Callable[[Callable[[], Specification]], None], usual_error: float | None) -> None:
        """`usual_error` is the default limit on T - Tr. Without one there is no such control."""
        self.wanted, self._changed, self._crossover, self._usual_error = Specification(), changed, 1.0, usual_error
        hint = "The least gain margin: a factor, such as 2, or decibels, such as 6 dB"
        self._gain = text_box("Gain margin ×", hint, "none", None, self._typed)
        self._phase = text_box("Phase margin °", "The least phase margin, in degrees", "none", None, self._typed)
        hint = "The largest peak of T - Tr. Without a lower limit, Lowest order fills in a fifth of the peak of T"
        self._error = text_box("Max error", hint, "none", None, self._typed)
        reveal(self._error, usual_error is not None)
        adders = [
            button(
                f"Add {word} limit",
                f"Keep the loop gain {side} a line, which you can then drag",
                partial(self._add, kind),
            )
            for kind, word, side in (("min", "lower", "above"), ("max", "upper", "below"))
        ]
        super().__init__([heading("Specification"), self._gain, self._phase, self._error, row(*adders)])
        self.add_class("mr-column")

    def show(self, wanted: Specification) -> None:
        """A box is rewritten only if its number was changed from elsewhere, so that "6 dB" stays as it was typed."""
        with muted():
            for box, name in ((self._gain, "gain_margin"), (self._phase, "phase_margin"), (self._error, "max_error")):
                if (value := getattr(wanted, name)) != getattr(self.wanted, name):
                    box.value = _as_typed(value, may_be_decibels=box is self._gain)
        self.wanted = wanted
        is_usual = self._usual_error and not wanted.has_lower_limit
        self._error.placeholder = f"{self._usual_error:g} for Lowest" if is_usual else "none"

    def _typed(self) -> None:
        def read() -> Specification:
            boxes = ((self._gain, "dB"), (self._phase, "°"), (self._error, ""))
            gain, phase, error = (typed_number(box.description, box.value, units) for box, units in boxes)
            gain = 10 ** (gain / 20) if gain and "db" in self._gain.value.lower() else gain
            self.wanted = Specification.checked(self.wanted.constraints, gain, phase, error)
            return self.wanted

        self._changed(read)

    def _set_limits(self, constraints: Iterable[Constraint]) -> None:
        wanted = replace(self.wanted, constraints=tuple(constraints))
        # A lower limit takes the place of the default error.
        if wanted.has_lower_limit and wanted.max_error == self._usual_error:
            wanted = replace(wanted, max_error=None)
        self._changed(lambda: wanted)

    def _add(self, kind: str) -> None:
        ratios = np.array([0.03, 0.3] if kind == "min" else [3.0, 30.0])
        self._set_limits([*self.wanted.constraints, _tidy(kind, self._crossover * ratios, 1 / ratios)])

    def draw(self, plot: Plot, full: Curves, per_radian: float) -> None:
        """A handle on each corner, and a cross that removes the limit."""
        self._crossover = crossover(full)
        (left, right), (bottom, top) = plot.home["x"], plot.home["y"]
        box = np.array([np.log(np.array([left, right]) / per_radian), np.array([bottom, top]) * math.log(10) / 20])
        box += _INSET * np.diff(box) * [1, -1]
        self._handles: list[tuple[int, int, Array]] = []
        self._per_radian, middles = per_radian, []
        for k, limit in enumerate(self.wanted.constraints):
            corners = np.log([limit.w, limit.gain]).T
            shown = [_visible(corners, index, box) for index in range(len(corners))]
            self._handles += [(k, index, point) for index, point in enumerate(shown)]
            middles.append((shown[0] + shown[1]) / 2)

        def on_plot(points: list[Array]) -> tuple[Array, Array]:
            w, gain = np.exp(np.reshape(points, (-1, 2))).T
            return w * per_radian, decibels(gain)

        plot.handles("corners", *on_plot([point for *_, point in self._handles]), "circle", dragged=self._dragged)
        plot.handles("removers", *on_plot(middles), "times", clicked=self._removed)

    def _removed(self, index: int) -> None:
        self._set_limits(each for k, each in enumerate(self.wanted.constraints) if k != index)

    def _dragged(self, handle: int, x: float, y: float) -> None:
        k, index, before = self._handles[handle]
        limits = list(self.wanted.constraints)
        corners, point = (
            np.log([limits[k].w, limits[k].gain]).T,
            np.array([math.log(x / self._per_radian), y * math.log(10) / 20]),
        )
        neighbour = corners[index - 1 if index else 1]
        if not np.allclose(before, corners[index]) and abs(point[0] - neighbour[0]) > 0.05:
            # The corner itself is off the plot, so the line swings about its neighbour and keeps its length.
            point = neighbour + (point - neighbour) * (corners[index, 0] - neighbour[0]) / (point[0] - neighbour[0])
        low, high = np.r_[-np.inf, corners[:, 0], np.inf][[index, index + 2]]
        corners[index] = np.clip(point[0], low + 0.05, high - 0.05), np.clip(point[1], -200, 200)
        limits[k] = _tidy(limits[k].kind, *np.exp(corners).T)
        self._set_limits(limits)


def _as_typed(value: float | None, may_be_decibels: bool) -> str:
    if not value:
        return ""
    level = f"{20 * math.log10(value):.12g} dB"
    return min(f"{value:.12g}", level, key=len) if may_be_decibels else f"{value:.12g}"


def _tidy(kind: str, w: Array, gain: Array) -> Constraint:
    return Constraint(kind, *([float(f"{value:.4g}") for value in values] for values in (w, gain)))


def _visible(corners: Array, index: int, box: Array) -> Array:
    """The corner, or the point nearest to it on its line that is inside the box."""
    line = np.linspace(corners[index], corners[index - 1 if index else 1], 400)
    inside = ((line >= box[:, 0]) & (line <= box[:, 1])).all(axis=1)
    return np.asarray(line[inside.argmax()] if inside.any() else np.clip(line[0], box[:, 0], box[:, 1]))
