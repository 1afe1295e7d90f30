"""The explorer for a controller in its loop."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from ..analysis.curves import Curves, decibels, loop_frequencies
from ..analysis.loop import Loop
from ..analysis.specification import Specification
from ..linalg.arrays import Array, peak_gains
from ..lti.model import ModelLike
from ..lti.statespace import StateSpace, made, realization
from ..reduction.controllers.hinfred import generalised_loop
from ..reduction.controllers.tune import lowest_meeting
from ..reduction.core.method import Method, carried_over
from ..reduction.core.options import Options, Requirement, Spectrum
from ..reduction.core.reducer import Reducer, quietly
from ..reduction.core.result import Reduction, loop_of
from ..reduction.loop_map import Cell, ControllerProblem, LoopMap, survey, with_row
from .controls.specification import SpecificationControl
from .explorer import Explorer
from .panels.map_view import MapView
from .panels.verdict import verdict
from .parts import button
from .plots import charts
from .plots.charts import Trace, View
from .session.code import name_argument, reduction_code
from .session.scheduler import Lane
from .style import ERROR, FULL, REDUCED


class SampledLoop(NamedTuple):
    loop: Loop
    opened: Curves
    closed: Curves
    gap: Array
    estimates: dict[str, float]
    performance: Curves | None


class ControllerExplorer(Explorer):
    """Reduce a controller interactively. See `explore_controller`."""

    _optional_plots = ("Phase", "Closed-loop poles", "Controller")
    _details_toggle = "Controller"
    _current: SampledLoop

    def __init__(
        self, given: dict[str, Any], method: str, order: int | None, wanted: Specification, options: Options
    ) -> None:
        self._problem = problem = ControllerProblem(**given)
        super().__init__()
        roles = {"P": "the plant", "K": "the controller", "Kr": "the regulator gain", "Ke": "the estimator gain"}
        self._names = {key: name_argument(value, key, roles[key]) for key, value in given.items() if value is not None}
        w = loop_frequencies(problem.loop, wanted.constraints)
        # A reduced controller's loop often rings for longer than the full one's takes to settle.
        t = Curves(problem.loop.closed_loop, w=w).t
        self._opened = Curves(problem.loop.open_loop, w=w)
        self._closed = Curves(problem.loop.closed_loop, w=w, t=np.r_[t, t[-1] + t[1:]])
        self._controller = Curves(problem.controller, w=w)
        self._spectrum_names = {
            each.name for method in problem.methods.values() for each in method.options_of(Spectrum)
        }
        self._weight: Any = next((options[name] for name in self._spectrum_names if name in options), None)
        self._gamma, self._performance = 0.0, None
        if problem.generalised is not None:
            self._gamma = problem.figure(problem.controller, problem.loop)
            self._performance = Curves(self._performance_loop(problem.controller), w=w)
            whole, (outputs, inputs) = self._names["P"], np.subtract(problem.generalised.shape, problem.plant.shape)
            self._names |= {"generalised": whole, "P": (f"mr.minreal(-{whole[0]}[{outputs}:, {inputs}:])", whole[1])}
        self._mapper = Lane()
        self._mapped: tuple[Any, LoopMap, dict[Cell, Loop]] | None = None
        self._map_wanted: tuple[Any, ...] = ()
        self._tuned: dict[int, tuple[Reduction, Options]] = {}
        self._open(problem.controller, problem.loop.closed_loop, problem.methods, [])
        hint = "Optimise a controller of this order in its loop; takes seconds"
        tools = [button("Tune", hint, lambda: self._minimise(problem.tuner))]
        if problem.tuner.options_of(Requirement):
            tools.append(
                button("Lowest order", "Tune each order in turn, until one meets the specification", self._lowest)
            )
        self._specification = SpecificationControl(wanted, self._specify, tools)
        self._map_view = MapView("γ" if problem.generalised else "Peak of T - Tr", self._choose_cell)
        self.children = [*self.children[:2], self._specification, *self.children[2:], self._map_view]
        self._begin(method, order, options)

    def _performance_loop(self, controller: StateSpace) -> StateSpace:
        plant = cast(StateSpace, self._problem.generalised)
        return made(generalised_loop(realization(plant), realization(controller)), None, dt=plant.dt)

    def _specify(self, make: Callable[[], Specification]) -> None:
        with self._lock, self._reporting_errors():
            self._specification.wanted = make()
            self._optimizer.stop()
            self.message = self.message if self._stale else ""
            self._redraw()

    def _requirements(self, method: Method) -> dict[str, Any]:
        wanted = self._specification.wanted
        given = {option.name: getattr(wanted, option.name) for option in method.options_of(Requirement)}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in given.items() if value}

    def _minimise(self, method: Method | None = None) -> None:
        method = method or (self._drawn_method if self._drawn_method.tunes else None)
        if method is None or not method.tunes:
            super()._minimise(method)
        elif self.result is not None:
            self._start_tuning(self.result.order, self._tuning_options())

    def _tuning_options(self) -> Options:
        tuner = self._problem.tuner
        return carried_over(
            self._drawn_method,
            {name: value for name, value in self._drawn_options.items() if name in self._spectrum_names},
            tuner,
        ) | self._requirements(tuner)

    def _lowest(self) -> None:
        self._start_tuning(None, self._tuning_options())

    def _start_tuning(self, order: int | None, options: Options) -> None:
        tuner, before = self._problem.tuner, self.result

        def work() -> None:
            with self._reporting_errors():
                with self._lock:
                    reducer = self._remembered(tuner, options)
                found = lowest_meeting(reducer) if order is None else quietly(reducer, order)
                with self._lock:
                    if self.result is before and self._subject is not None:
                        self._request(method=tuner.name, options=dict(options), order=found.order)

        if not self._optimizer.running:
            self._optimizer.start(work)

    def _with_defaults(self, method: Method, options: dict[str, Any], from_controls: bool) -> dict[str, Any]:
        """Always name the kind, and remember V while a kind that does not use it is chosen."""
        options = ({method.variants.name: method.variants.default} if method.variants else {}) | options
        used = self._spectra(method, options)
        if method.tunes:
            return options or self._requirements(method)
        for name in self._spectrum_names:
            if name in options:
                self._weight = options.pop(name)
            elif from_controls and name in used and name in self._drawn_options:
                self._weight = None
        return options | dict.fromkeys(used if self._weight is not None else (), self._weight)

    def _spectra(self, method: Method, options: Options) -> list[str]:
        return [each.name for each in method.options_of(Spectrum) if each.applies(self._problem.controller, options)]

    def _complete(self, method: Method, options: Options) -> Options:
        return dict.fromkeys(self._spectra(method, options), 1.0) | dict(options)

    def _prepare(self, method: Method, options: Options) -> Reducer:
        return self._problem.reducer(method, self._complete(method, options))

    def _export(self, method: Method, order: int, options: Options) -> str:
        names = dict(self._names)
        if "K" not in names:
            lines = [line for _, preamble in names.values() for line in preamble]
            names["K"] = "K", [*lines, f"K = mr.lqgcomp({', '.join(name for name, _ in self._names.values())})"]
        names |= {"G": names["K"]} | {
            name: (repr(value), []) for name, value in options.items() if name in method.operands
        }
        used = [names[operand] for operand in method.operands]
        preamble = list(dict.fromkeys(line for _, lines in used for line in lines))
        keywords = {
            name: value for name, value in self._complete(method, options).items() if name not in method.operands
        }
        return reduction_code(method, [name for name, _ in used], preamble, order, keywords, "K_reduced")

    def _sampled(self, reducer: Reducer, result: Reduction) -> SampledLoop:
        loop = loop_of(result)
        assert loop is not None
        opened, closed = Curves(loop.open_loop, self._opened), Curves(loop.closed_loop, self._closed)
        gap = peak_gains(self._closed.response - closed.shared_response)
        estimates = {
            "error": self._grid_error(result, self._controller, Curves(result.model, self._controller))[1],
            "distance": float(gap.max()),
            "sensitivity": float(peak_gains(np.eye(loop.closed_loop.shape[0]) - closed.response).max()),
        }
        performance = self._performance and Curves(self._performance_loop(result.model), self._performance)
        if performance:
            estimates |= {"distance": performance.peak, "gamma": self._gamma}
        if self._drawn_method.tunes:
            self._tuned = self._tuned | {result.order: (result, self._drawn_options)}
        return SampledLoop(loop, opened, closed, gap, estimates, performance)

    def _draw_plots(self, result: Reduction) -> None:
        view, current = self._view, self._current
        opened = [Trace("full", self._opened, FULL, "full"), Trace("reduced", current.opened, REDUCED, "reduced")]
        closed = [Trace("full", self._closed, FULL, "full"), Trace("reduced", current.closed, REDUCED, "reduced")]
        opened += self._pinned(lambda pin: pin.opened)
        closed += self._pinned(lambda pin: pin.closed)

        plot = self._frequency_plot("loop", "Gain (dB)")
        charts.draw_magnitude(plot, opened, view)
        charts.draw_constraints(plot, self._specification.wanted.constraints, current.opened, view)
        self._specification.draw(plot, self._opened, view.per_radian)
        plot.finish(charts.titled("Loop gain", self._opened.model, view.channel))

        plot = self._plot("step", lambda: charts.time_plot(self._closed.model))
        charts.draw_time(plot, closed, view, "step", room=0.3)
        plot.finish(charts.titled("Closed-loop step", self._closed.model, view.one_channel(self._closed)))

        plot = self._frequency_plot("closed", "Gain (dB)")
        peak = float(decibels(np.array(self._closed.peak or 1.0)))
        charts.draw_magnitude(plot, closed, view, (round(peak) - 80.0, round(peak) + 15.0))
        plot.line("error", self._closed.w * view.per_radian, decibels(current.gap), ERROR, "T - Tr")
        for (_, pin), (key, _, pen, _) in zip(self._pins, closed[2:], strict=True):
            plot.line(f"{key} error", self._closed.w * view.per_radian, decibels(pin.gap), pen._replace(width=0.7))
        self._draw_weights(plot, self._closed.w)
        self._draw_focus(plot, "frequency")
        plot.finish(charts.titled("Closed-loop gain", self._closed.model, view.channel))

        if self._performance and current.performance:
            plot = self._frequency_plot("performance", "Gain (dB)")
            level = float(decibels(np.array(self._gamma)))
            traces = [
                Trace("full", self._performance, FULL, "full"),
                Trace("reduced", current.performance, REDUCED, "reduced"),
            ]
            charts.draw_magnitude(plot, traces, replace(view, channel=None), (level - 12, level + 12))
            plot.finish("Weighted closed loop, whose peak is γ")
        if self._more["Phase"].value:
            plot = self._frequency_plot("phase", "Phase (degrees)")
            plot.finish("Loop " + charts.draw_phase(plot, opened, view).replace("Phase", "phase", 1))
        if self._has_window:
            plot, reduced = (
                self._plot("impulse", lambda: charts.time_plot(self._model)),
                Curves(result.model, self._controller),
            )
            charts.draw_time(
                plot,
                [Trace("full", self._controller, FULL, "full"), Trace("reduced", reduced, REDUCED, "reduced")],
                View(),
                "impulse",
            )
            self._draw_focus(plot, "time")
            plot.finish("Controller's impulse response")
        if self._more["Closed-loop poles"].value:
            plot = self._plot("roots", charts.root_plot)
            charts.draw_roots(plot, closed, view, zeros=False)
            plot.finish("Closed-loop poles")
        is_plain = self._drawn_method.tunes or self._drawn_options.keys() <= {
            *self._drawn_method.operands,
            *self._spectrum_names,
            "bound",
        }
        self._map_view.mark((result.method, self._drawn_variant, result.order) if is_plain else None)
        wanted = (self._weight, self._specification.wanted, self._tuned)
        if any(new is not old for new, old in itertools.zip_longest(wanted, self._map_wanted, fillvalue=self)):
            self._map_wanted = wanted
            self._map_view.set_pending(True)
            self._in_background(self._mapper, partial(self._survey, *wanted), lambda: self._map_wanted is wanted)

    def _summarize(self, result: Reduction, exact: bool) -> str:
        current = self._current
        return verdict(result, self._problem, current.loop, self._specification.wanted, current.estimates, exact)

    @property
    def map(self) -> LoopMap:
        """The numbers of the map, as `mr.loop_map` gives them, and a row for any tuned results."""
        self._mapper.wait()
        return self._surveyed(self._weight, self._tuned, lambda: None)[0]

    def _surveyed(
        self, weight: Any, tuned: dict[int, tuple[Reduction, Options]], step: Callable[[], None]
    ) -> tuple[LoopMap, dict[Cell, Loop]]:
        mapped, problem = self._mapped, self._problem
        if mapped is None or mapped[0] is not weight:
            mapped = self._mapped = (weight, *survey(problem, weight, None, step))
        loops = {order: cast(Loop, loop_of(result)) for order, (result, _) in tuned.items()}
        errors = {order: problem.figure(tuned[order][0].model, loop) for order, loop in loops.items()}
        cells: dict[Cell, Loop] = {(problem.tuner.name, None, order): loop for order, loop in loops.items()}
        return with_row(mapped[1], problem.tuner.name, errors) if tuned else mapped[1], mapped[2] | cells

    def _survey(
        self, weight: Any, wanted: Specification, tuned: dict[int, tuple[Reduction, Options]], step: Callable[[], None]
    ) -> Callable[[], None]:
        (table, loops), meeting = self._surveyed(weight, tuned, step), set()
        for cell, loop in loops.items() if wanted else ():
            step()
            if not wanted.failures(loop):
                meeting.add(cell)
        return partial(self._map_view.show, table, meeting if wanted else None, self._gamma)

    def _choose_cell(self, method: str, kind: str | None, order: int) -> None:
        variants = self._methods[method].variants
        if self._methods[method].tunes:
            self._start_tuning(order, self._tuned[order][1])
        else:
            self._optimizer.stop()
            self._request(method=method, options={variants.name: kind} if variants else {}, order=order)


def explore_controller(
    P: ModelLike,
    K: ModelLike | None = None,
    *,
    Kr: Any = None,
    Ke: Any = None,
    method: str = "wtbalance",
    order: int | None = None,
    constraints: Any = None,
    gain_margin: float | None = None,
    phase_margin: float | None = None,
    **options: Any,
) -> ControllerExplorer:
    """Open the controller explorer, which judges each reduced controller by the loop that it closes.

    Parameters
    ----------
    P : model
        The plant, or a generalised one as `hinfred` takes it.
    K : model
        The controller, in negative feedback.
    Kr, Ke : array
        The gains of an LQG design, in place of K or beside it. `fracred` needs them.
    method : str
        The reducer to start with.
    order : int
        The order to start at.
    constraints : list of Constraint
        Limits on the loop gain.
    gain_margin, phase_margin : float
        The least margins, as a factor and in degrees.
    **options : any
        The method's keyword arguments, such as `kind` and `weight`.

    Returns
    -------
    widget
        Set its `method`, `order` or `options`, and read `result`, `message`, `code` and `map`.

    Examples
    --------
    >>> disks = mr.examples.four_disk()
    >>> explorer = mr.explore_controller(disks.plant, disks.controller, order=2, kind="input stab")
    >>> explorer.result.loop_stable
    True
    >>> explorer.close()
    """
    return ControllerExplorer(
        {"P": P, "K": K, "Kr": Kr, "Ke": Ke},
        method,
        order,
        Specification.checked(constraints, gain_margin, phase_margin),
        options,
    )
