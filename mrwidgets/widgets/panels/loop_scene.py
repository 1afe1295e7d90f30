"""The plots and figures of the controller explorer."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast
from weakref import WeakKeyDictionary

import ipywidgets
import numpy as np

from ...analysis.curves import Curves, decibels, loop_frequencies
from ...analysis.loop import Loop
from ...analysis.specification import Specification
from ...linalg.arrays import Array, peak_gains
from ...lti.statespace import StateSpace, full_order, made, realization
from ...reduction.controllers.hinfred import generalised_loop
from ...reduction.core.options import Requirement
from ...reduction.core.result import loop_of
from ..controls.specification import SpecificationControl
from ..parts import button, figure_text
from ..plots import charts
from ..plots.charts import Trace, View
from ..plots.plot import Plot
from ..session.loop_survey import LoopSurvey, tuned_outcomes
from ..session.problems import LoopProblem
from ..session.resolve import Outcome
from ..session.searches import tune
from ..session.session import Session
from ..session.settings import has_window
from ..style import ERROR, FULL, REDUCED
from .details import details
from .map_view import MapView
from .scene import Figures, Frame, Scene, error_fact, states_fact


class LoopCurves(NamedTuple):
    """`performance` is the generalised plant's closed loop, if there is one."""

    opened: Curves
    closed: Curves
    controller: Curves
    performance: Curves | None


class LoopScene(Scene):
    tabs = {  # noqa: RUF012
        "Loop": "The method's values, the loop gain, and the closed loop's responses",
        "Phase": "The loop's phase, under its gain",
        "Closed-loop poles": "A map of the closed loop's poles",
        "Controller": "The controller's own response, poles, zeros and coefficients",
        "Map": "Every method at every order, judged by its loop",
    }

    def __init__(self, session: Session, problem: LoopProblem, survey: LoopSurvey) -> None:
        super().__init__(session)
        self._problem, self._survey, loop = problem, survey, problem.loop.loop
        self.shown = loop.closed_loop
        w = loop_frequencies(loop, problem.specification.constraints)
        # A reduced controller's loop often rings for longer than the full one's takes to settle.
        t = Curves(loop.closed_loop, w=w).t
        weighted = self._weighted_loop(problem.subject)
        self._full = LoopCurves(
            Curves(loop.open_loop, w=w),
            Curves(loop.closed_loop, w=w, t=np.r_[t, t[-1] + t[1:]]),
            Curves(problem.subject, w=w),
            Curves(weighted, w=w) if weighted else None,
        )
        self._reduced: WeakKeyDictionary[StateSpace, LoopCurves] = WeakKeyDictionary()
        self.specification = SpecificationControl(problem.specification, self._specify)
        self._map: MapView | None = None
        self._mapped: tuple[Any, ...] = ()
        self._details: Any = None

    def _weighted_loop(self, controller: StateSpace) -> StateSpace | None:
        plant = self._problem.loop.generalised
        return plant and made(generalised_loop(realization(plant), realization(controller)), None, dt=plant.dt)

    def tools(self) -> list[Any]:
        tools = [button("Tune", "Optimise a controller of this order in its loop; takes seconds", self._tune)]
        if self._problem.loop.tuner.options_of(Requirement):
            hint = "Tune each order in turn, until one meets the specification"
            tools.append(button("Lowest order", hint, partial(tune, self._session, None)))
        return tools

    def _tune(self) -> None:
        if outcome := self._session.state.outcome:
            tune(self._session, outcome.result.order)

    def side_panels(self) -> list[Any]:
        return [self.specification]

    def _specify(self, make: Callable[[], Specification]) -> None:
        session = self._session
        with session.guarded(), session.changing():
            self.specification.wanted = self._problem.specification = make()
            session.rejudge()

    def lead_tab(self, outcome: Outcome) -> str:
        return "Controller" if has_window(outcome.method, outcome.options) else "Loop"

    def _curves(self, outcome: Outcome) -> LoopCurves:
        model, loop, full = outcome.result.model, cast(Loop, loop_of(outcome.result)), self._full
        if model not in self._reduced:
            weighted = self._weighted_loop(model)
            # A value that held its own key would never be let go.
            own = made(realization(model), None, dt=model.dt)
            self._reduced[model] = LoopCurves(
                Curves(loop.open_loop, full.opened),
                Curves(loop.closed_loop, full.closed),
                Curves(own, full.controller),
                Curves(weighted, full.performance) if weighted else None,
            )
        return self._reduced[model]

    def _traces(self, frame: Frame, which: str) -> list[Trace]:
        return [
            Trace("full", getattr(self._full, which), FULL, "full"),
            Trace("reduced", getattr(self._curves(frame.outcome), which), REDUCED, "reduced"),
            *(Trace(key, getattr(self._curves(pin), which), pen, label) for key, pin, pen, label in frame.pinned()),
        ]

    def draw(self, frame: Frame) -> list[Any]:
        tab, closed = frame.stage.tab, self._performance if self._full.performance else self._closed_gain
        self._map, self._details = self._map if tab == "Map" else None, self._details if tab == "Controller" else None
        windowed = has_window(frame.outcome.method, frame.outcome.options)
        panels: dict[str, list[Callable[[Frame], Any]]] = {
            "Loop": [self._bars, self._step, self._loop_gain, closed],
            "Phase": [self._closed_gain, self._step, self._loop_gain, self._phase],
            "Closed-loop poles": [self._poles, self._step, self._loop_gain, closed],
            "Controller": [
                self._impulse if windowed else self._controller_gain,
                self._root_list,
                self._loop_gain,
                self._step,
            ],
            "Map": [self._map_panel, self._loop_gain, self._step],
        }
        return [draw(frame) for draw in panels[tab]]

    def _loop_gain(self, frame: Frame) -> Plot:
        view, traces = frame.view, self._traces(frame, "opened")
        plot = frame.stage.frequency_plot("loop", "Gain (dB)", view)
        charts.draw_magnitude(plot, traces, view)
        charts.draw_constraints(plot, self._problem.specification.constraints, traces[1].curves, view)
        self.specification.draw(plot, self._full.opened, view.per_radian)
        return plot.finish(charts.titled("Loop gain", self._full.opened.model, view))

    def _step(self, frame: Frame) -> Plot:
        plot = frame.stage.plot("step", lambda: charts.time_plot(self.shown))
        title = charts.draw_time(plot, self._traces(frame, "closed"), frame.view, "step", room=0.3)
        return plot.finish(title.replace("Step response", "Closed-loop step", 1))

    def _gap(self, reduced: Curves) -> Array:
        return peak_gains(self._full.closed.response - reduced.shared_response)

    def _closed_gain(self, frame: Frame) -> Plot:
        view, traces, full = frame.view, self._traces(frame, "closed"), self._full.closed
        plot = frame.stage.frequency_plot("closed", "Gain (dB)", view)
        peak = round(float(decibels(np.array(full.peak or 1.0))))
        charts.draw_magnitude(plot, traces, view, (peak - 80.0, peak + 15.0))
        plot.line("error", full.w * view.per_radian, decibels(self._gap(traces[1].curves)), ERROR, "T - Tr")
        for key, curves, pen, _ in traces[2:]:
            plot.line(f"{key} error", full.w * view.per_radian, decibels(self._gap(curves)), pen._replace(width=0.7))
        self._draw_weights(frame, plot, full.w)
        self._draw_focus(frame, plot, "frequency")
        return plot.finish(charts.titled("Closed-loop gain", full.model, view))

    def _performance(self, frame: Frame) -> Plot:
        plot = frame.stage.frequency_plot("performance", "Gain (dB)", frame.view)
        level, view = float(decibels(np.array(self._problem.full_gamma))), replace(frame.view, channel=None)
        charts.draw_magnitude(plot, self._traces(frame, "performance"), view, (level - 12, level + 12))
        return plot.finish("Weighted closed loop, whose peak is γ")

    def _phase(self, frame: Frame) -> Plot:
        plot = frame.stage.frequency_plot("phase", "Phase (degrees)", frame.view)
        title = charts.draw_phase(plot, self._traces(frame, "opened"), frame.view)
        return plot.finish(title.replace("Phase", "Loop phase", 1))

    def _poles(self, frame: Frame) -> Plot:
        plot = frame.stage.plot("roots", charts.root_plot)
        charts.draw_roots(plot, self._traces(frame, "closed"), frame.view, zeros=False)
        return plot.finish("Closed-loop poles")

    def _controller_gain(self, frame: Frame) -> Plot:
        view = replace(frame.view, channel=None)
        plot = frame.stage.frequency_plot("controller", "Gain (dB)", view)
        charts.draw_magnitude(plot, self._traces(frame, "controller"), view)
        return plot.finish("Controller's gain")

    def _impulse(self, frame: Frame) -> Plot:
        plot = frame.stage.plot("impulse", lambda: charts.time_plot(self._problem.subject))
        charts.draw_time(plot, self._traces(frame, "controller"), View(), "impulse")
        self._draw_focus(frame, plot, "time")
        return plot.finish("Controller's impulse response")

    def _root_list(self, frame: Frame) -> Any:
        model, channel = frame.outcome.result.model, frame.view.channel or (0, 0)
        self._details = self._details or ipywidgets.HTML().add_class("mr-scrolling")
        self._details.value = details(model, channel if np.less(channel, model.shape).all() else (0, 0), frame.view)
        return self._details

    def _map_panel(self, frame: Frame) -> MapView:
        problem, outcome, tuned = self._problem, frame.outcome, tuned_outcomes(self._session.state)
        if self._map is None:
            self._map, self._mapped = MapView("γ" if problem.full_gamma else "Peak of T - Tr", self._choose_cell), ()
        is_plain = outcome.method.tunes or outcome.options.keys() <= {
            *outcome.method.operands,
            *problem.spectrum_names,
            "bound",
        }
        self._map.mark((outcome.method.name, outcome.variant, outcome.result.order) if is_plain else None)
        weight, specification = problem.weight, problem.specification
        wanted = (weight, specification, *(each.result.model for each in tuned.values()))
        if list(map(id, wanted)) != list(map(id, self._mapped)):
            self._mapped, view = wanted, self._map
            view.set_pending(True)

            def work() -> Callable[[], None]:
                table, meeting = self._survey.judged(weight, tuned, specification)
                return partial(view.show, table, meeting, problem.full_gamma)

            frame.jobs["map"] = work
        return self._map

    def _choose_cell(self, method: str, kind: str | None, order: int) -> None:
        chosen = self._problem.methods[method]
        if chosen.tunes:
            self._session.restore(tuned_outcomes(self._session.state)[order])
        else:
            self._session.request(
                method=method, options={chosen.variants.name: kind} if chosen.variants else {}, order=order
            )

    def figures(self, outcome: Outcome, exact: bool) -> Figures:
        problem, result, curves = self._problem.loop, outcome.result, self._curves(outcome)
        full, reduced = problem.loop, cast(Loop, loop_of(result))
        several = full.open_loop.shape != (1, 1)
        if exact or not reduced.stable:
            figure = figure_text(problem.figure(result.model, reduced), 4 if problem.generalised else 3)
            sensitivity = figure_text(reduced.sensitivity_peak) if several else ""
        else:
            peak = curves.performance.peak if curves.performance else float(self._gap(curves.closed).max())
            identity = np.eye(full.closed_loop.shape[0])
            figure = f"≈ {figure_text(peak)}"
            sensitivity = f"≈ {figure_text(float(peak_gains(identity - curves.closed.response).max()))}"
        name, best = ("γ", figure_text(self._problem.full_gamma, 4)) if problem.generalised else ("peak of T - Tr", "0")
        before = _loop_figures(full, figure_text(full.sensitivity_peak) if several else "") | {name: best}
        after = _loop_figures(reduced, sensitivity) | {name: figure}
        rows = [
            ("th", "", list(before)),
            ("td", f"full, {full_order(problem.controller)}", list(before.values())),
            ("td", f"reduced, {result.order}", list(after.values())),
        ]
        table = "".join(
            f"<tr><th>{head}</th>{''.join(f'<{tag}>{cell}</{tag}>' for cell in cells)}</tr>"
            for tag, head, cells in rows
        )
        error = error_fact(
            outcome, lambda: self._grid_error(result, self._full.controller, curves.controller)[1], exact
        )[1]
        return Figures([states_fact(result), error], f'<table class="mr-table">{table}</table>')


def _with_unit(value: float, unit: str) -> str:
    return figure_text(value) + (unit if math.isfinite(value) else "")


def _loop_figures(loop: Loop, sensitivity: str) -> dict[str, str]:
    if loop.open_loop.shape == (1, 1):
        margins = {
            "gain margin": _with_unit(20 * math.log10(loop.gain_margin), f" dB (×{figure_text(loop.gain_margin)})"),
            "phase margin": _with_unit(loop.phase_margin, "°"),
        }
    else:
        margins = {"sensitivity peak": sensitivity}
    unit = " samples" if loop.open_loop.dt is True else " s"
    return margins | {"overshoot": _with_unit(loop.overshoot, "%"), "settling": _with_unit(loop.settling_time, unit)}
