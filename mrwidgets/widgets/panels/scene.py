"""What a page must be told of one kind of problem: its plots, its own controls, and its figures."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...analysis.curves import Curves
from ...linalg.arrays import Array
from ...lti.statespace import StateSpace, full_order
from ...reduction.core.measures import ErrorCurve, ErrorMeasure
from ...reduction.core.options import Focus, Weight
from ...reduction.core.result import Reduction, known_error, measure_of, workings
from ..controls.focus import as_intervals
from ..parts import rounded_up
from ..plots.bars import ValueBars
from ..plots.charts import View, draw_weights
from ..plots.plot import Plot
from ..session.resolve import Outcome, nearest_order
from ..session.session import Pin, Session
from ..style import PINNED, Pen
from .export import ExportPanel
from .stage import Stage, Work


class Frame(NamedTuple):
    """All that one drawing needs. A scene adds to `jobs` what is to be done afterwards, by name."""

    stage: Stage
    view: View
    outcome: Outcome
    pins: list[Pin]
    jobs: dict[str, Work]

    def pinned(self) -> list[tuple[str, Outcome, Pen, str]]:
        return [(f"pin {k}", pin.outcome, PINNED[k], pin.label) for k, pin in enumerate(self.pins)]


class Figures(NamedTuple):
    """The `facts` are plain phrases, and `table` is HTML."""

    facts: list[str]
    table: str = ""


class Scene(ABC):
    """`shown` is the model whose channels are plotted, and `tabs` gives each tab's hint."""

    shown: StateSpace
    tabs: dict[str, str]
    unit = "rad/s"

    def __init__(self, session: Session) -> None:
        self._session = session
        self._error_curve: tuple[ErrorMeasure, Curves, ErrorCurve] | None = None

    def tools(self) -> list[Any]:
        """Controls for the top bar."""
        return []

    def side_panels(self) -> list[Any]:
        return []

    def export_panel(self, changed: Callable[[], None]) -> ExportPanel:
        return ExportPanel()

    def tabs_for(self, outcome: Outcome) -> list[str]:
        return list(self.tabs)

    def lead_tab(self, outcome: Outcome) -> str:
        """The tab that shows what these settings are about."""
        return next(iter(self.tabs))

    @abstractmethod
    def draw(self, frame: Frame) -> list[Any]:
        """The panels of the stage's tab."""

    @abstractmethod
    def figures(self, outcome: Outcome, exact: bool) -> Figures:
        """Unless `exact`, peaks may be read off a grid."""

    def _bars(self, frame: Frame) -> Plot:
        bars = frame.stage.plot("bars", lambda: ValueBars(self._pick_order))
        assert isinstance(bars, ValueBars)
        bars.draw(frame.outcome.reducer, frame.outcome.result.order)
        return bars

    def _pick_order(self, order: int) -> None:
        if outcome := self._session.state.outcome:
            self._session.choose_order(nearest_order(outcome.reducer, order))

    def _grid_error(self, result: Reduction, full: Curves, reduced: Curves) -> tuple[Array, float]:
        """The method's own error at each frequency of the full model's grid, and the largest that counts."""
        measure, known = measure_of(result), self._error_curve
        if known is None or known[0] is not measure or known[1] is not full:
            known = self._error_curve = measure, full, measure.curve(full.w, full.response)
        with np.errstate(invalid="ignore"):
            error = known[2](reduced.comparable_response, workings(result).approximation.part)
        return error, float(error[measure.within(full.w) & np.isfinite(error)].max(initial=0.0))

    def _draw_weights(self, frame: Frame, plot: Plot, w: Array) -> None:
        method, options = frame.outcome.method, frame.outcome.options
        weights = {each.name: options[each.name] for each in method.options_of(Weight) if each.name in options}
        draw_weights(plot, weights, w, frame.view, plot.top - 4)

    def _draw_focus(self, frame: Frame, plot: Plot, domain: str) -> None:
        """Shade the band or window that is in use, and let a drag choose another."""
        outcome, unit = frame.outcome, frame.view.per_radian if domain == "frequency" else 1.0
        for option in outcome.method.options_of(Focus):
            if option.domain == domain and option.applies(outcome.problem.subject, outcome.options):
                plot.shade_intervals(as_intervals(outcome.options.get(option.name)) * unit, option.label.lower())
                plot.brush(partial(self._dragged, option, unit))
                return
        plot.brush(None)

    def _dragged(self, option: Focus, unit: float, low: float, high: float) -> None:
        self._session.set_option(option, tuple(float(f"{max(end, 0):.4g}") / unit for end in (low, high)))


def states_fact(result: Reduction) -> str:
    return f"{full_order(workings(result).original)} → {result.order} states"


def error_fact(outcome: Outcome, estimate: Callable[[], float], exact: bool) -> tuple[float, str]:
    """The error, and a phrase that marks it as approximate while it is only read off a grid."""
    result = outcome.result
    measure = measure_of(result)
    known = exact or known_error(result) is not None or not measure.is_peak
    error = result.error if known else estimate()
    name = measure.label
    if outcome.options.get("scale"):
        name = "scaled error" if measure.emphasis.is_plain else f"scaled {name}"
    return error, f"{name} {'' if known else '≈ '}{rounded_up(error)}"
