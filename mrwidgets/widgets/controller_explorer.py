"""The explorer for a controller in its loop."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..linalg.arrays import Array, peak_gains
from ..lti.axis import frequency_range, nyquist
from ..lti.constraints import checked_constraints
from ..lti.convert import ModelLike
from ..lti.frequency import frequency_grid
from ..lti.loop import Loop
from ..reduction.loop_map import ControllerProblem, LoopMap, survey
from ..reduction.options import Options
from ..reduction.reducer import Method, Reducer
from ..reduction.result import Reduction
from ..reduction.wtbalance import takes_weight
from . import charts
from .background import Latest
from .charts import Trace
from .curves import Curves, decibels
from .explorer import Explorer
from .export import name_argument, reduction_code
from .map_view import MapView
from .style import ERROR, FULL, REDUCED
from .verdict import verdict


class SampledLoop(NamedTuple):
    loop: Loop
    opened: Curves
    closed: Curves
    gap: Array
    estimates: dict[str, float]


class ControllerExplorer(Explorer):
    """Reduce a controller interactively. See `explore_controller`."""

    _optional_plots = ("Phase", "Closed-loop poles")
    _current: SampledLoop

    def __init__(
        self, given: dict[str, Any], method: str, order: int | None, constraints: Any, options: Options
    ) -> None:
        self._problem = problem = ControllerProblem(**given)
        self._constraints = checked_constraints(constraints)
        super().__init__()
        roles = {"P": "the plant", "K": "the controller", "Kr": "the regulator gain", "Ke": "the estimator gain"}
        self._names = {key: name_argument(value, key, roles[key]) for key, value in given.items() if value is not None}
        w = self._frequencies()
        # A reduced controller's loop often rings for longer than the full one's takes to settle.
        t = Curves(problem.loop.closed_loop, w=w).t
        self._opened = Curves(problem.loop.open_loop, w=w)
        self._closed = Curves(problem.loop.closed_loop, w=w, t=np.r_[t, t[-1] + t[1:]])
        self._controller = Curves(problem.controller, w=w)
        self._weight: Any = options.get("weight")
        self._mapper = Latest()
        self._mapped: tuple[Any, LoopMap] | None = None
        self._map_wanted: tuple[Any] | None = None
        self._open(problem.controller, problem.loop.closed_loop, problem.methods, [])
        self._map_view = MapView(self._choose_cell)
        self.children = [*self.children, self._map_view]
        self._begin(method, order, options)

    def _frequencies(self) -> Array:
        loop, dt = self._problem.loop, self._problem.loop.closed_loop.dt
        opened, closed = loop.open_loop._factored, loop.closed_loop._factored
        low, high = frequency_range(np.r_[opened.poles[~opened.integrators], closed.poles], dt)
        for constraint in self._constraints:
            low, high = min(low, constraint.w[-1] / 3), min(max(high, constraint.w[0] * 3), nyquist(dt))
        return np.union1d(frequency_grid(opened, dt, (low, high)), frequency_grid(closed, dt, (low, high), 60))

    def _with_defaults(self, method: Method, options: dict[str, Any], from_controls: bool) -> dict[str, Any]:
        """Always name the kind, and remember V while a kind that does not use it is chosen."""
        options = {option.name: option.default for option in method.options if option.name == "kind"} | options
        if "weight" in options:
            self._weight = options.pop("weight")
        elif from_controls and takes_weight(options) and "weight" in self._drawn_options:
            self._weight = None
        return options | ({"weight": self._weight} if takes_weight(options) and self._weight is not None else {})

    @staticmethod
    def _complete(options: Options) -> Options:
        return {"weight": 1.0, **options} if takes_weight(options) else options

    def _factor(self, method: Method, options: Options) -> Reducer:
        return self._problem.factor(method, self._complete(options))

    def _export(self, method: Method, order: int, options: Options) -> str:
        names = dict(self._names)
        if "K" not in names:
            lines = [line for _, preamble in names.values() for line in preamble]
            names["K"] = "K", [*lines, f"K = mr.lqgcomp({', '.join(name for name, _ in self._names.values())})"]
        names |= {"G": names["K"], "kind": (repr(options.get("kind")), [])}
        used = [names[operand] for operand in method.operands]
        preamble = list(dict.fromkeys(line for _, lines in used for line in lines))
        keywords = {name: value for name, value in self._complete(options).items() if name != "kind"}
        return reduction_code(method, [name for name, _ in used], preamble, order, keywords, "K_reduced")

    def _sampled(self, reducer: Reducer, result: Reduction) -> SampledLoop:
        loop = result._loop
        assert loop is not None
        opened, closed = Curves(loop.open_loop, self._opened), Curves(loop.closed_loop, self._closed)
        gap = peak_gains(self._closed.response - closed.shared_response)
        estimates = {
            "error": self._grid_error(result, self._controller, Curves(result.model, self._controller))[1],
            "distance": float(gap.max()),
            "sensitivity": float(peak_gains(np.eye(loop.closed_loop.shape[0]) - closed.response).max()),
        }
        return SampledLoop(loop, opened, closed, gap, estimates)

    def _draw_plots(self, result: Reduction) -> None:
        view, current = self._view, self._current
        opened = [Trace("full", self._opened, FULL, "full"), Trace("reduced", current.opened, REDUCED, "reduced")]
        closed = [Trace("full", self._closed, FULL, "full"), Trace("reduced", current.closed, REDUCED, "reduced")]
        opened += self._pinned(lambda pin: pin.opened)
        closed += self._pinned(lambda pin: pin.closed)

        plot = self._plot("loop", lambda: charts.frequency_plot("Gain (dB)"))
        charts.draw_magnitude(plot, opened, view)
        charts.draw_constraints(plot, self._constraints, current.opened, view)
        plot.finish(charts.titled("Loop gain", self._opened.model, view.channel))

        plot = self._plot("step", lambda: charts.time_plot(self._closed.model))
        charts.draw_time(plot, closed, view, "step", room=0.3)
        self._draw_focus(plot, "time")
        plot.finish(charts.titled("Closed-loop step", self._closed.model, view.one_channel(self._closed)))

        plot = self._plot("closed", lambda: charts.frequency_plot("Gain (dB)"))
        peak = float(decibels(np.array(self._closed.peak or 1.0)))
        charts.draw_magnitude(plot, closed, view, (round(peak) - 80.0, round(peak) + 15.0))
        plot.line("error", self._closed.w * view.per_radian, decibels(current.gap), ERROR, "T - Tr")
        self._draw_weights(plot, self._closed.w)
        self._draw_focus(plot, "frequency")
        plot.finish(charts.titled("Closed-loop gain", self._closed.model, view.channel))

        if self._more["Phase"].value:
            plot = self._plot("phase", lambda: charts.frequency_plot("Phase (degrees)"))
            plot.finish("Loop " + charts.draw_phase(plot, opened, view).replace("Phase", "phase", 1))
        if self._more["Closed-loop poles"].value:
            plot = self._plot("roots", charts.root_plot)
            charts.draw_roots(plot, closed, zeros=False)
            plot.finish("Closed-loop poles")
        is_plain = self._drawn_options.keys() <= {"kind", "weight", "bound"}
        self._map_view.mark((result.method, self._drawn_options.get("kind"), result.order) if is_plain else None)
        if self._map_wanted is None or self._map_wanted[0] is not self._weight:
            self._map_wanted = wanted = (self._weight,)
            self._map_view.set_pending(True)
            self._in_background(self._mapper, partial(self._survey, self._weight), lambda: self._map_wanted is wanted)

    def _summarize(self, result: Reduction, exact: bool) -> str:
        current = self._current
        return verdict(result, self._problem.loop, current.loop, current.estimates, exact)

    @property
    def map(self) -> LoopMap:
        """The numbers of the map, as `mr.loop_map` gives them."""
        self._mapper.wait()
        if self._mapped is None or self._mapped[0] is not self._weight:
            return survey(self._problem, self._weight, None, lambda: None)
        return self._mapped[1]

    def _survey(self, weight: Any, step: Callable[[], None]) -> Callable[[], None]:
        table = survey(self._problem, weight, None, step)

        def show() -> None:
            self._mapped = weight, table
            self._map_view.show(table)

        return show

    def _choose_cell(self, method: str, kind: str | None, order: int) -> None:
        self._request(method=method, options={"kind": kind} if kind else {}, order=order)


def explore_controller(
    P: ModelLike,
    K: ModelLike | None = None,
    *,
    Kr: Any = None,
    Ke: Any = None,
    method: str = "wtbalance",
    order: int | None = None,
    constraints: Any = None,
    **options: Any,
) -> ControllerExplorer:
    """Open the controller explorer, which judges each reduced controller by the loop that it closes.

    Give the controller K, or the gains Kr and Ke of an LQG design, which `fracred` needs. `constraints` is a list
    of `Constraint` on the loop gain. `options` are the method's, such as `kind` and `weight`.

    The explorer has the traits of `explore`'s, and `map`, the closed-loop error of each method and order.

    Examples
    --------
    >>> disks = mr.examples.four_disk()
    >>> explorer = mr.explore_controller(disks.plant, disks.controller, order=2, kind="input stab")
    >>> explorer.result.loop_stable
    True
    >>> explorer.close()
    """
    return ControllerExplorer({"P": P, "K": K, "Kr": Kr, "Ke": Ke}, method, order, constraints, options)
