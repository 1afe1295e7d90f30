"""Every controller-reduction method at every order, judged by the loop that it closes."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..analysis.loop import Loop, require_stable_loop
from ..analysis.lqg import checked_gains, lqgcomp
from ..errors import ModelError, OptionError, OrderError
from ..linalg.arrays import Array, frozen
from ..lti.model import ModelLike, Operand
from ..lti.statespace import StateSpace, as_model, factorization, working_model
from .controllers.hinfred import gamma_of, measured_part
from .core.method import Method
from .core.options import Options, Spectrum
from .core.reducer import Reducer, quietly, whole_number
from .table import METHODS

_MOST_ORDERS = 16

Cell: TypeAlias = tuple[str, str | None, int]
"""A method, its kind, and an order."""


class ControllerProblem:
    """A plant with its stabilising controller, and the gains that it came from if they are known.

    Of a generalised plant, `plant` is the part that the controller closes, and the figure of merit is γ.
    """

    def __init__(self, P: ModelLike, K: ModelLike | None, Kr: Any, Ke: Any) -> None:
        if (Kr is None) != (Ke is None) or (K is None and Kr is None):
            raise OptionError("Give the controller K, or both gains Kr and Ke, or all three.")
        self.plant = working_model(P)
        self.generalised: StateSpace | None = None
        if K is not None and Kr is None and np.greater(self.plant.shape, as_model(K).shape[::-1]).all():
            self.generalised, self.plant = self.plant, measured_part(self.plant, working_model(K))
        self.operands: dict[str, Any] = {"P": self.plant}
        if Kr is not None:
            self.operands["Kr"], self.operands["Ke"] = checked_gains(self.plant, Kr, Ke)
        self.controller = self.operands["K"] = self.operands["G"] = (
            lqgcomp(P, Kr, Ke) if K is None else working_model(K)
        )
        if self.generalised is not None:
            self.operands["generalised"] = self.generalised
        self.loop = Loop(self.plant, self.controller)
        require_stable_loop(self.loop)
        if K is not None and Kr is not None and not self.loop.distance(Loop(P, lqgcomp(P, Kr, Ke))) < 1e-3:
            raise ModelError("K is not the controller that Kr and Ke define. Give either K or the gains.")

    @property
    def methods(self) -> dict[str, Method]:
        """The methods that apply, those made for controllers first."""
        usable = [method for method in METHODS.values() if set(method.operands) <= {*self.operands, "kind"}]
        usable = [
            each for each in usable if not each.tunes or ("generalised" in each.operands) == bool(self.generalised)
        ]
        return {method.name: method for method in sorted(usable, key=lambda method: "G" in method.operands)}

    @property
    def tuner(self) -> Method:
        return next(method for method in self.methods.values() if method.tunes)

    def figure(self, controller: StateSpace, loop: Loop) -> float:
        """The peak of T - Tr, or γ, for a controller and the loop that it closes."""
        return self.loop.distance(loop) if self.generalised is None else gamma_of(self.generalised, controller)

    def reducer(self, method: Method, options: Options) -> Reducer:
        operands = (self.operands[name] for name in method.operands if name in self.operands)
        return method.reducer(*operands, plant=self.plant, **options)

    def rows(self, weight: Operand | None) -> Iterator[tuple[Method, str | None, dict[str, Any]]]:
        """Each row of the map: its method, its kind, and its options."""
        for method in (each for each in METHODS.values() if each.in_map and each.name in self.methods):
            for kind in method.variants.choices if method.variants else (None,):
                options: dict[str, Any] = {method.variants.name: kind} if method.variants else {}
                spectra = [each.name for each in method.options_of(Spectrum) if each.applies(self.controller, options)]
                if weight is not None or not spectra:
                    yield method, kind, options | dict.fromkeys(spectra, weight)


@dataclass(frozen=True, eq=False, repr=False)
class LoopMap:
    """Closed-loop errors, with a row for each method and a column for each order. It prints as a table.

    Attributes
    ----------
    methods : a (method, kind) pair for each row; kind is None for the unweighted methods
    orders : the order of each column
    error : the peak of T - Tr; inf where the loop is unstable, and NaN where the method cannot reach the order
    """

    methods: tuple[tuple[str, str | None], ...]
    orders: tuple[int, ...]
    error: Array

    @property
    def stable(self) -> Array:
        """Where the loop is stable."""
        return np.asarray(np.isfinite(self.error))

    def __repr__(self) -> str:
        lines = [" " * 22 + "".join(f"{order:>10}" for order in self.orders)]
        for (method, kind), errors in zip(self.methods, self.error, strict=True):
            cells = ("-" if np.isnan(each) else "unstable" if np.isinf(each) else f"{each:.3g}" for each in errors)
            lines.append(f"{method + ' ' + (kind or ''):22}" + "".join(f"{cell:>10}" for cell in cells))
        return "\n".join(lines)


def with_row(table: LoopMap, method: str, errors: dict[int, float]) -> LoopMap:
    """A map with one more row, and a column for any order that it lacked."""
    orders = tuple(sorted({*table.orders, *errors}))
    error = np.full((len(table.methods) + 1, len(orders)), np.nan)
    error[:-1, np.searchsorted(orders, table.orders)] = table.error
    error[-1, np.searchsorted(orders, list(errors))] = list(errors.values())
    return LoopMap((*table.methods, (method, None)), orders, frozen(error))


def survey(
    problem: ControllerProblem, weight: Operand | None, orders: Iterable[int] | None, step: Callable[[], None]
) -> tuple[LoopMap, dict[Cell, Loop]]:
    """A map, and the loop of each cell. `step` is called before each, and may raise to stop the work."""
    rows = list(problem.rows(weight))
    if orders is None:
        n, lowest = problem.controller.order, max(1, int(factorization(problem.controller).unstable().sum()))
        orders = range(1 if "Kr" in problem.operands else lowest, min(n, lowest + _MOST_ORDERS))
    columns = tuple(map(whole_number, orders))
    error = np.full((len(rows), len(columns)), np.nan)
    loops: dict[Cell, Loop] = {}
    for (method, kind, options), errors in zip(rows, error, strict=True):
        reducer = problem.reducer(method, options)
        for column, order in enumerate(columns):
            step()
            try:
                if order in reducer.orders:
                    controller = quietly(reducer, order).model
                    loop = loops[method.name, kind, order] = Loop(problem.plant, controller)
                    errors[column] = problem.figure(controller, loop)
            except OrderError:
                continue
    return LoopMap(tuple((method.name, kind) for method, kind, _ in rows), columns, frozen(error)), loops


def loop_map(
    P: ModelLike,
    K: ModelLike | None = None,
    *,
    Kr: Any = None,
    Ke: Any = None,
    weight: Operand | None = None,
    orders: Iterable[int] | None = None,
) -> LoopMap:
    """The peak of T - Tr for each method and order: the map that the controller explorer shows.

    For a generalised plant, as `hinfred` takes it, the map holds γ.

    Parameters
    ----------
    P : model
        The plant.
    K : model
        The controller, in negative feedback.
    Kr, Ke : array
        The gains of an LQG design, in place of K or beside it. They add rows for `fracred`.
    weight : model
        V, which adds rows for the "spec" kinds of `wtbalance`.
    orders : list of int
        The columns; by default the lowest 16.

    Returns
    -------
    LoopMap
        It prints as a table.

    Examples
    --------
    >>> disks = mr.examples.four_disk()
    >>> mr.loop_map(disks.plant, disks.controller, orders=[2])
                                   2
    balred                       ...
    redschur                   0.746
    ophank                      3.99
    wtbalance match            0.251
    wtbalance input stab       0.241
    wtbalance output stab      0.241
    """
    return survey(ControllerProblem(P, K, Kr, Ke), weight, orders, lambda: None)[0]
