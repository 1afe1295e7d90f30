"""The plots and figures of the model explorer."""

import math
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import ipywidgets
import numpy as np

from ...analysis.channels import channel_name
from ...analysis.curves import Curves, decibels, gain_of
from ...analysis.norms import hankelsv
from ...analysis.passivity import stands_for_a_passive_model
from ...lazy import lazy
from ...linalg.arrays import Array
from ...lti.indirect import IndirectModel
from ...lti.measured import came_in_hertz
from ...lti.model import counted
from ...lti.statespace import factorization, realization
from ...reduction.core.method import carried_over
from ...reduction.core.reference import MANY_CHANNELS
from ...reduction.core.result import Reduction, least_error, measure_of, window_error, workings
from ...reduction.core.verdict import active_bands
from ...reduction.ranking import Contest
from ...reduction.table import DEFAULT
from ..parts import figure_text, rounded_up, text_box, typed_number
from ..plots import charts
from ..plots.charts import Trace, View
from ..plots.plot import Plot
from ..session.problems import ModelProblem
from ..session.resolve import Outcome
from ..session.searches import seek
from ..session.session import Session
from ..session.settings import fingerprint, focus_of, has_window
from ..style import ERROR, FULL, RED, REDUCED
from .details import details
from .ports import PortsPanel
from .ranking_view import RankingView
from .scene import Figures, Frame, Scene, error_fact, states_fact
from .source import BandPanel, Opener

# As a share of a plot's width.
_LEAST_STRIPE = 0.015


class ModelScene(Scene):
    """A model with many channels is plotted one channel at a time, since all of them would take seconds."""

    tabs = {  # noqa: RUF012
        "Responses": "The method's values, and the step and frequency responses",
        "Impulse": "The impulse response. Drag across it to fit a window of time",
        "Relative error": "The relative error, and the poles and zeros with the circle of a bilinear map",
        "Poles and zeros": "A map of the poles and zeros, and a list with their damping and the coefficients",
        "Compare methods": "Every method's error, at this order and against order",
    }

    def __init__(self, session: Session, problem: ModelProblem, open_model: Opener) -> None:
        super().__init__(session)
        self.shown = model = problem.subject
        self.unit = "Hz" if came_in_hertz(problem.given) else "rad/s"
        self._whole, self._by_channel = Curves(model), model.D.size > MANY_CHANNELS
        self._channels: dict[tuple[int, int], Curves] = {}
        self._reduced: WeakKeyDictionary[Reduction, Curves] = WeakKeyDictionary()
        adjustable = isinstance(problem.given, IndirectModel) or model.band
        self._band = BandPanel(problem.given, problem.recipe, open_model) if adjustable else None
        self._ports = PortsPanel(problem.given, problem.recipe, open_model) if len(set(model.shape)) == 1 else None
        self._ranking: RankingView | None = None
        self._rules: Hashable = None
        self._ranked: Reduction | None = None
        self._details: Any = None
        self._before_target: Outcome | None = None

    def tools(self) -> list[Any]:
        hint = "Find the lowest order whose true error is this small: a number, or a percentage of the peak"
        self._target = text_box("Target", hint, "1% or 0.05", 140, self._target_typed)
        return [self._target]

    def _target_typed(self) -> None:
        with self._session.guarded():
            text, self._before_target = self._target.value, self._session.state.outcome
            if (number := typed_number("Target", text, "%")) is not None:
                seek(self._session, *((None, number) if "%" in text else (number, None)))

    def side_panels(self) -> list[Any]:
        return [each for each in (self._band, self._ports) if each]

    def tabs_for(self, outcome: Outcome) -> list[str]:
        is_relative = measure_of(outcome.result).is_relative and not self._by_channel
        return [name for name in self.tabs if name != "Relative error" or is_relative]

    def lead_tab(self, outcome: Outcome) -> str:
        if has_window(outcome.method, outcome.options):
            return "Impulse"
        return "Relative error" if "Relative error" in self.tabs_for(outcome) else "Responses"

    def _full(self, view: View) -> Curves:
        if not self._by_channel or view.channel is None:
            return self._whole
        if view.channel not in self._channels:
            self._channels = {view.channel: Curves(self.shown[view.channel])}
        return self._channels[view.channel]

    def _curves(self, result: Reduction, view: View) -> Curves:
        full, curves = self._full(view), self._reduced.get(result)
        if curves is None or curves.reference is not full:
            curves = Curves(result.model if full is self._whole else result.model[view.channel], full)
            measure = measure_of(result)
            if full is self._whole and not measure.emphasis.is_plain:
                with np.errstate(invalid="ignore"):
                    curves.emphasis = np.where(measure.within(full.w), measure.weigher(full.w)(full.response), 0.0)
            self._reduced[result] = curves
        return curves

    def draw(self, frame: Frame) -> list[Any]:
        chosen, stage = frame.view, frame.stage
        # A result that a search found has a note on how. Any other no longer answers the target.
        if not frame.outcome.note and frame.outcome is not self._before_target:
            self._target.value = ""
        if self._band:
            self._band.show_in(chosen.unit, chosen.per_radian)
        if stage.tab != "Poles and zeros":
            self._details = None
        if stage.tab == "Compare methods":
            return [self._compare(frame)]
        self._ranking = self._ranked = None
        full = self._full(chosen)
        traces = [
            Trace("full", full, FULL, "fit" if full.samples else "full"),
            Trace("reduced", self._curves(frame.outcome.result, chosen), REDUCED, "reduced"),
            *(Trace(key, self._curves(pin.result, chosen), pen, label) for key, pin, pen, label in frame.pinned()),
        ]
        if self._by_channel and chosen.channel:
            frame = frame._replace(view=View(None, chosen.scale, channel_name(self.shown, chosen.channel)))
        panels: dict[str, list[Callable[[Frame, list[Trace]], Any]]] = {
            "Responses": [self._values, partial(self._in_time, "step"), self._magnitude, self._phase],
            "Impulse": [
                self._values,
                partial(self._in_time, "step"),
                partial(self._in_time, "impulse"),
                self._magnitude,
            ],
            "Relative error": [self._values, self._roots, self._magnitude, self._relative_error],
            "Poles and zeros": [self._roots, self._root_list, self._magnitude, self._phase],
        }
        return [draw(frame, traces) for draw in panels[stage.tab]]

    def _values(self, frame: Frame, traces: list[Trace]) -> Plot:
        return self._bars(frame)

    def _magnitude(self, frame: Frame, traces: list[Trace]) -> Plot:
        view, full, result = frame.view, traces[0].curves, frame.outcome.result
        plot = frame.stage.frequency_plot("magnitude", "Gain (dB)", view)
        title = charts.draw_magnitude(plot, traces, view)
        for key, curves, pen, _ in traces[1:]:
            w, error = _additive_error(full, curves, view)
            if key == "reduced":
                plot.line("error", w * view.per_radian, decibels(error), ERROR, "error")
            else:
                plot.line(f"{key} error", w * view.per_radian, decibels(error), pen._replace(width=0.7))
        is_additive = measure_of(result).is_additive and not frame.outcome.options.get("scale")
        charts.draw_bound(plot, full.w, view, result.bound if is_additive else None)
        self._draw_weights(frame, plot, full.w)
        self._draw_focus(frame, plot, "frequency")
        _shade_activity(plot, result, view)
        return plot.finish(title)

    def _phase(self, frame: Frame, traces: list[Trace]) -> Plot:
        plot = frame.stage.frequency_plot("phase", "Phase (degrees)", frame.view)
        title = charts.draw_phase(plot, traces, frame.view)
        _shade_activity(plot, frame.outcome.result, frame.view)
        return plot.finish(title)

    def _in_time(self, kind: str, frame: Frame, traces: list[Trace]) -> Plot:
        plot = frame.stage.plot(kind, lambda: charts.time_plot(self.shown))
        title = charts.draw_time(plot, traces, frame.view, kind)
        if kind == "impulse":
            self._draw_focus(frame, plot, "time")
        return plot.finish(title)

    def _roots(self, frame: Frame, traces: list[Trace]) -> Plot:
        method, options = frame.outcome.method, frame.outcome.options
        circles = (each.circle(options[each.name]) for each in method.options if each.circle and each.name in options)
        plot = frame.stage.plot("roots", charts.root_plot)
        return plot.finish(charts.draw_roots(plot, traces, frame.view, circle=next(circles, None)))

    def _root_list(self, frame: Frame, traces: list[Trace]) -> Any:
        self._details = self._details or ipywidgets.HTML().add_class("mr-scrolling")
        self._details.value = details(traces[1].curves.model, frame.view.one_channel(traces[0].curves), frame.view)
        return self._details

    def _relative_error(self, frame: Frame, traces: list[Trace]) -> Plot:
        view, full, result = frame.view, traces[0].curves, frame.outcome.result
        plot = frame.stage.frequency_plot("relative", "Error (dB; 0 is 100%)", view)
        charts.set_frequency_axis(plot, full.w, view)
        plot.limit(y=(-100.0, 40.0))
        error = self._grid_error(result, full, traces[1].curves)[0]
        plot.line("error", full.w * view.per_radian, decibels(error), ERROR._replace(width=1.6), "error")
        charts.draw_bound(plot, full.w, view, result.bound)
        return plot.finish("Relative error")

    def _compare(self, frame: Frame) -> RankingView:
        outcome = frame.outcome
        shared = carried_over(outcome.method, outcome.options, DEFAULT)
        focus, offset = focus_of(DEFAULT, shared), shared.get("offset")
        refine = bool(focus) and (bool(shared.get("refine")) or outcome.method is not DEFAULT)
        if self._ranking is None or fingerprint([focus, offset, refine]) != self._rules:
            self._rules, self._ranked = fingerprint([focus, offset, refine]), None
            self._ranking = RankingView(self._whole, Contest(self.shown, offset, focus, refine), self._session)
        if outcome.result is not self._ranked:
            self._ranked = outcome.result
            self._ranking.set_title(outcome.result.order, pending=True)
            frame.jobs["ranking"] = partial(self._ranking.compute, outcome, with_slow=False)
            frame.jobs["slow ranking"] = partial(self._ranking.compute, outcome, with_slow=True)
        return self._ranking

    @lazy
    def _floors(self) -> Array:
        return np.append(hankelsv(self.shown), 0.0)

    def _estimate(self, result: Reduction) -> float:
        if self._by_channel:
            return least_error(result)
        return self._grid_error(result, self._whole, self._curves(result, View()))[1]

    def _error_facts(self, outcome: Outcome, exact: bool) -> list[str]:
        result = outcome.result
        if in_window := window_error(result):
            share = (
                f" ({rounded_up(100 * in_window[0] / in_window[1])}% of the peak there)"
                if 0 < in_window[1] < math.inf
                else ""
            )
            return [f"error in the window {rounded_up(in_window[0])}{share}"]
        error, phrase = error_fact(outcome, partial(self._estimate, result), exact or bool(self._whole.samples))
        measure = measure_of(result)
        is_whole_band = measure.is_additive and not measure.is_weighted and measure.bands == [self.shown.band]
        is_plain = measure.has_hankel_floor or is_whole_band
        has_peak = not self._by_channel and factorization(self.shown).is_stable and self._whole.peak
        if is_plain and has_peak and math.isfinite(error):
            phrase += f" ({rounded_up(100 * error / self._whole.peak)}% of the peak)"
        return [phrase]

    def figures(self, outcome: Outcome, exact: bool) -> Figures:
        result = outcome.result
        facts = [states_fact(result), *self._error_facts(outcome, exact)]
        if not self._by_channel and (dc_error := self._curves(result, View()).dc_error) is not None:
            facts.append(f"DC error {rounded_up(dc_error, 2)}")
        if result.bound is not None:
            facts.append(f"bound {rounded_up(result.bound)}{' (an estimate)' if result.estimated else ''}")
        is_whole = measure_of(result).has_hankel_floor and not measure_of(result).windows
        if is_whole and 0 < (floor := float(self._floors[result.order])) < math.inf:
            facts.append(f"no order-{result.order} model beats {figure_text(floor)}")
        is_passive = self.shown.ports and stands_for_a_passive_model(self.shown) and result.stable
        facts.append(_stability(result))
        if is_passive and not active_bands(result.verdict):
            facts.append("passive")
        return Figures(facts)


def _shade_activity(plot: Plot, result: Reduction, view: View) -> None:
    """A band that is too narrow to see, or lies off the plot, still gets a stripe, at the edge if need be."""
    left, right = plot.home["x"]
    stripe = (right / left) ** _LEAST_STRIPE
    bands = np.reshape(active_bands(result.verdict), (-1, 2)) * view.per_radian
    lows = np.clip(bands[:, 0], left, right / stripe)
    plot.shade_intervals(np.column_stack([lows, np.maximum(bands[:, 1], lows * stripe)]), "not passive", RED)


def _stability(result: Reduction) -> str:
    if workings(result).approximation.undamped:
        return "undamped"
    if not result.stable:
        return "unstable"
    kept = sum(map(math.isinf, result.hsv[: result.order]))
    return f"{counted(kept, 'pole')} kept exactly, the rest stable" if kept else "stable"


def _additive_error(full: Curves, reduced: Curves, view: View) -> tuple[Array, Array]:
    if samples := full.samples:
        return samples.w, gain_of(samples.errors(realization(reduced.model), reduced.model.dt), view.channel)
    with np.errstate(invalid="ignore"):
        return full.w, gain_of(full.response - reduced.comparable_response, view.channel)
