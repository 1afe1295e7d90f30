"""The explorer for a controller in its loop."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..analysis.constraints import checked_constraints
from ..analysis.curves import Curves, decibels, loop_frequencies
from ..analysis.loop import Loop
from ..linalg.arrays import Array, peak_gains
from ..lti.model import ModelLike
from ..reduction.core.method import Method
from ..reduction.core.options import Options, Spectrum
from ..reduction.core.reducer import Reducer
from ..reduction.core.result import Reduction, loop_of
from ..reduction.loop_map import ControllerProblem, LoopMap, survey
from .explorer import Explorer
from .panels.map_view import MapView
from .panels.verdict import verdict
from .plots import charts
from .plots.charts import Trace
from .session.code import name_argument, reduction_code
from .session.scheduler import Lane
from .style import ERROR, FULL, REDUCED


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
        w = loop_frequencies(problem.loop, self._constraints)
        # A reduced controller's loop often rings for longer than the full one's takes to settle.
        t = Curves(problem.loop.closed_loop, w=w).t
        self._opened = Curves(problem.loop.open_loop, w=w)
        self._closed = Curves(problem.loop.closed_loop, w=w, t=np.r_[t, t[-1] + t[1:]])
        self._controller = Curves(problem.controller, w=w)
        self._spectrum_names = {
            each.name for method in problem.methods.values() for each in method.options_of(Spectrum)
        }
        self._weight: Any = next((options[name] for name in self._spectrum_names if name in options), None)
        self._mapper = Lane()
        self._mapped: tuple[Any, LoopMap] | None = None
        self._map_wanted: tuple[Any] | None = None
        self._open(problem.controller, problem.loop.closed_loop, problem.methods, [])
        self._map_view = MapView(self._choose_cell)
        self.children = [*self.children, self._map_view]
        self._begin(method, order, options)

    def _with_defaults(self, method: Method, options: dict[str, Any], from_controls: bool) -> dict[str, Any]:
        """Always name the kind, and remember V while a kind that does not use it is chosen."""
        options = ({method.variants.name: method.variants.default} if method.variants else {}) | options
        used = self._spectra(method, options)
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
        is_plain = self._drawn_options.keys() <= {*self._drawn_method.operands, *self._spectrum_names, "bound"}
        self._map_view.mark((result.method, self._drawn_variant, result.order) if is_plain else None)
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
        variants = self._methods[method].variants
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
    **options: Any,
) -> ControllerExplorer:
    """Open the controller explorer, which judges each reduced controller by the loop that it closes.

    Parameters
    ----------
    P : model
        The plant.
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
    return ControllerExplorer({"P": P, "K": K, "Kr": Kr, "Ke": Ke}, method, order, constraints, options)
