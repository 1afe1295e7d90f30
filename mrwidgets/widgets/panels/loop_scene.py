"""The plots and figures of the controller explorer."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import ipywidgets
import numpy as np

from ...analysis.curves import Curves, crossover, decibels, loop_frequencies
from ...analysis.family import Loops
from ...analysis.generalised import generalised_loop
from ...analysis.loop import Loop, effort_path, worst_margins
from ...analysis.specification import Specification
from ...lazy import lazy
from ...linalg.arrays import Array, peak_gains
from ...lti.statespace import StateSpace, factorization, full_order, model_from, realization
from ...reduction.core.options import Requirement
from ...reduction.core.result import loops_of
from ...reduction.core.verdict import worst_member
from ...systems.axis import resonance_points
from ..controls.specification import SpecificationControl
from ..parts import button, figure_text, html_table, with_unit
from ..plots import charts, nichols
from ..plots.charts import Trace, View
from ..plots.plot import Plot
from ..session.firmware import suggested_sample_time
from ..session.loop_survey import LoopSurvey, tuned_outcomes
from ..session.problems import LoopProblem
from ..session.resolve import Outcome
from ..session.searches import tune
from ..session.session import Session
from ..session.settings import has_window
from ..style import ERROR, FULL, MEMBER, REDUCED, WORST_MEMBER
from .details import details
from .export import ExportPanel
from .loop_export import LoopExport, margin_texts
from .map_view import MapView
from .scene import Figures, Frame, Scene, error_fact, states_fact

# Beyond this multiple of the crossover a delay would turn the phase so far that the margin could not be seen.
_PHASE_MATTERS = 20
# In half-widths of a resonance.
_OUTLINE = (-4.0, -2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0, 4.0)


class LoopCurves(NamedTuple):
    """`performance` is the generalised plant's closed loop, if there is one."""

    opened: Curves
    closed: Curves
    effort: Curves
    controller: Curves
    performance: Curves | None


class LoopScene(Scene):
    """The full and the reduced curves are the nominal plant's. Other plants are drawn with Kr alone."""

    tabs = {  # noqa: RUF012
        "Loop": "The method's values, the closed loop, and the loop's gain and phase",
        "Nichols": "The loop's gain against its phase, with the margins marked",
        "Closed loop": "Its gain, step and poles, and the control effort",
        "Controller": "The controller's own response, poles, zeros and coefficients",
        "Map": "Every method at every order, judged by its loop",
    }

    def __init__(self, session: Session, problem: LoopProblem, survey: LoopSurvey) -> None:
        super().__init__(session)
        self._problem, self._survey, self._family = problem, survey, problem.family
        loop = self._family.full[self._family.nominal]
        self.shown = loop.closed_loop
        w = loop_frequencies(loop, problem.specification.constraints)
        # A reduced controller's loop often rings for longer than the full one's takes to settle.
        t = Curves(loop.closed_loop, w=w).t
        models = self._models(self._family.nominal, problem.subject, loop)
        self._full = LoopCurves(*(each and Curves(each, w=w, t=np.r_[t, t[-1] + t[1:]]) for each in models))
        self._full = self._full._replace(controller=Curves(problem.subject, w=w))
        self._reduced: WeakKeyDictionary[StateSpace, list[LoopCurves]] = WeakKeyDictionary()
        usual = self._family.default_max_error(Specification()) if problem.loop.tuner.options_of(Requirement) else None
        self.specification = SpecificationControl(self._specify, usual and float(f"{usual:.3g}"))
        self._map: MapView | None = None
        self._mapped: tuple[Any, ...] = ()
        self._details: Any = None

    def _models(self, member: int, controller: StateSpace, loop: Loop) -> list[Any]:
        """Those of LoopCurves."""
        plants, dt = self._family.generalised, loop.closed_loop.dt
        weighted = generalised_loop(plants[member], controller) if plants else None
        return [loop.open_loop, loop.closed_loop, model_from(effort_path(loop), None, dt=dt), controller, weighted]

    def export_panel(self, changed: Callable[[], None]) -> ExportPanel:
        return LoopExport(self._problem, suggested_sample_time(crossover(self._full.opened)), changed)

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
            self._problem.specification = make()
            session.rejudge()

    def lead_tab(self, outcome: Outcome) -> str:
        if has_window(outcome.method, outcome.options):
            return "Controller"
        return "Closed loop" if "freq_intervals" in outcome.options else "Loop"

    def _members(self, outcome: Outcome) -> list[LoopCurves]:
        model = outcome.result.model
        if model not in self._reduced:
            # A value that held its own key would never be let go.
            own, members, w = model_from(realization(model), None, dt=model.dt), [], self._full.opened.w
            for k, loop in enumerate(loops_of(outcome.result)):
                grid = None
                if k != self._family.nominal:
                    peaks = resonance_points(factorization(self._family.plants[k]).poles, model.dt, _OUTLINE)
                    grid = np.union1d(w, peaks[(peaks > w[0]) & (peaks < w[-1])])
                pairs = zip(self._models(k, own, loop), self._full, strict=True)
                members.append(LoopCurves(*(each and Curves(each, full, w=grid) for each, full in pairs)))
            self._reduced[model] = members
        return self._reduced[model]

    def _curves(self, outcome: Outcome) -> LoopCurves:
        return self._members(outcome)[self._family.nominal]

    def _traces(self, frame: Frame, which: str) -> list[Trace]:
        """The full, the reduced, the pins, and then the other plants."""
        traces = [
            Trace("full", getattr(self._full, which), FULL, "full"),
            Trace("reduced", getattr(self._curves(frame.outcome), which), REDUCED, "reduced"),
            *(Trace(key, getattr(self._curves(pin), which), pen, label) for key, pin, pen, label in frame.pinned()),
        ]
        if len(self._family) == 1 or which == "controller":
            return traces
        members, worst = self._members(frame.outcome), worst_member(frame.outcome.result.verdict)
        others = [(k, each) for k, each in enumerate(members) if k != self._family.nominal]
        traces += [Trace(f"plant {k}", getattr(each, which), MEMBER, "other plants") for k, each in others]
        return [*traces, Trace("worst", getattr(members[worst], which), WORST_MEMBER, self._family.names[worst])]

    def draw(self, frame: Frame) -> list[Any]:
        tab, is_generalised = frame.stage.tab, bool(self._family.generalised)
        self._map, self._details = self._map if tab == "Map" else None, self._details if tab == "Controller" else None
        self.specification.show(self._problem.specification)
        own = self._impulse if has_window(frame.outcome.method, frame.outcome.options) else self._controller_gain
        panels: dict[str, list[Callable[[Frame], Any]]] = {
            "Loop": [self._bars, self._performance if is_generalised else self._step, self._loop_gain, self._phase],
            "Nichols": [self._nichols, self._loop_gain, self._phase],
            "Closed loop": [self._poles, self._step, self._closed_gain, self._effort],
            "Controller": [own, self._root_list, self._loop_gain, self._step],
            "Map": [self._map_panel, self._loop_gain, self._step],
        }
        return [draw(frame) for draw in panels[tab]]

    def _nichols(self, frame: Frame) -> Plot:
        plot, family, w = frame.stage.plot("nichols", nichols.nichols_plot), self._family, self._full.opened.w
        loops = loops_of(frame.outcome.result)
        nichols.draw_frame(plot, self._problem.specification)
        nichols.draw_loops(plot, "full", [family.full[family.nominal]], w, FULL, "full")
        nichols.draw_loops(plot, "reduced", [loops[family.nominal]], w, REDUCED, "reduced")
        for key, pin, pen, label in frame.pinned():
            nichols.draw_loops(plot, key, [loops_of(pin.result)[family.nominal]], w, pen, label)
        if len(family) > 1:
            others = [loop for k, loop in enumerate(loops) if k != family.nominal]
            nichols.draw_loops(plot, "others", others, w, MEMBER, "other plants")
            worst = int(np.argmin([np.nan_to_num(abs(worst_margins([loop])[1]), nan=-1.0) for loop in loops]))
            nichols.draw_loops(
                plot, "worst", [loops[worst]], w, WORST_MEMBER, f"{family.names[worst]}, least phase margin"
            )
        nichols.draw_margins(plot, *worst_margins(loops))
        is_one_loop = family.plants[0].shape == (1, 1)
        return plot.finish("Nichols chart" if is_one_loop else "Nichols chart, cut at each input and output")

    def _effort(self, frame: Frame) -> Plot:
        view = replace(frame.view, channel=None)
        plot = frame.stage.frequency_plot("effort", "Gain (dB)", view)
        charts.draw_magnitude(plot, self._traces(frame, "effort"), view)
        return plot.finish("Control effort, K S")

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
        for key, curves, pen, _ in traces[2 : 2 + len(frame.pins)]:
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
        title = charts.draw_phase(
            plot, self._traces(frame, "opened"), frame.view, _PHASE_MATTERS * crossover(self._full.opened)
        )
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
        problem, outcome = self._problem, frame.outcome
        tuned = tuned_outcomes(self._session.state, problem)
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
            self._session.restore(tuned_outcomes(self._session.state, self._problem)[order])
        else:
            self._session.request(
                method=method, options={chosen.variants.name: kind} if chosen.variants else {}, order=order
            )

    def figures(self, outcome: Outcome, exact: bool) -> Figures:
        family, result, curves = self._family, outcome.result, self._curves(outcome)
        loops, several = loops_of(result), family.plants[0].shape != (1, 1)
        if exact or not result.loop_stable or len(family) > 1:
            figure = figure_text(self._problem.loop.figure(result), 4 if family.generalised else 3)
            sensitivity = figure_text(_worst(each.sensitivity_peak for each in loops)) if several else ""
        else:
            peak = curves.performance.peak if curves.performance else float(self._gap(curves.closed).max())
            identity = np.eye(self.shown.shape[0])
            figure = f"≈ {figure_text(peak)}"
            sensitivity = f"≈ {figure_text(float(peak_gains(identity - curves.closed.response).max()))}"
        name = "γ" if family.generalised else "peak of T - Tr"
        worst = ", worst" if len(family) > 1 else ""
        rows = {
            f"full, {full_order(family.controller)}{worst}": self._full_figures | {name: self._full_figure},
            f"reduced, {result.order}{worst}": _loop_figures(loops, sensitivity) | {name: figure},
        }
        error = error_fact(
            outcome, lambda: self._grid_error(result, self._full.controller, curves.controller)[1], exact
        )[1]
        return Figures([states_fact(result), error], html_table(rows))

    @lazy
    def _full_figures(self) -> dict[str, str]:
        loops, several = self._family.full, self._family.plants[0].shape != (1, 1)
        return _loop_figures(loops, figure_text(_worst(each.sensitivity_peak for each in loops)) if several else "")

    @lazy
    def _full_figure(self) -> str:
        family = self._family
        return figure_text(
            max(family.full_peaks if family.generalised else family.figures(family.controller, family.full)), 4
        )


def _worst(figures: Iterable[float]) -> float:
    """NaN if any is, as for an unstable loop."""
    return float(np.max(list(figures)))


def _loop_figures(loops: Loops, sensitivity: str) -> dict[str, str]:
    """With several channels the margins take long, and the `sensitivity` stands in their place."""
    margins = {"sensitivity peak": sensitivity} if sensitivity else margin_texts(worst_margins(loops))
    unit = " samples" if loops[0].open_loop.dt is True else " s"
    overshoot, settling = (_worst(getattr(each, name) for each in loops) for name in ("overshoot", "settling_time"))
    return margins | {"overshoot": with_unit(overshoot, "%"), "settling": with_unit(settling, unit)}
