"""Every controller-reduction method at every order, judged by the loop that it closes."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ModelError, OptionError, OrderError
from ..linalg.arrays import Array, frozen
from ..lti.convert import ModelLike, working_model
from ..lti.loop import Loop
from ..lti.lqg import checked_gains, lqgcomp
from . import fracred, wtbalance
from .options import Options
from .reducer import Method, Reducer, whole_number
from .table import METHODS

_UNWEIGHTED = ("balred", "redschur", "ophank")
_MOST_ORDERS = 16


class ControllerProblem:
    """A plant with its stabilising controller, and the gains that it came from if they are known."""

    def __init__(self, P: ModelLike, K: ModelLike | None, Kr: Any, Ke: Any) -> None:
        if (Kr is None) != (Ke is None) or (K is None and Kr is None):
            raise OptionError("Give the controller K, or both gains Kr and Ke, or all three.")
        self.plant = working_model(P)
        self.operands: dict[str, Any] = {"P": self.plant}
        if Kr is not None:
            self.operands["Kr"], self.operands["Ke"] = checked_gains(self.plant, Kr, Ke)
        self.controller = self.operands["K"] = self.operands["G"] = (
            lqgcomp(P, Kr, Ke) if K is None else working_model(K)
        )
        self.loop = Loop(self.plant, self.controller)
        self.loop._require_stable()
        if K is not None and Kr is not None and not self.loop.distance(Loop(P, lqgcomp(P, Kr, Ke))) < 1e-3:
            raise ModelError("K is not the controller that Kr and Ke define. Give either K or the gains.")

    @property
    def methods(self) -> dict[str, Method]:
        """The methods that apply, those made for controllers first."""
        usable = [method for method in METHODS.values() if set(method.operands) <= {*self.operands, "kind"}]
        return {method.name: method for method in sorted(usable, key=lambda method: "P" not in method.operands)}

    def factor(self, method: Method, options: Options) -> Reducer:
        reducer = method.factor(*(self.operands[name] for name in method.operands if name != "kind"), **options)
        reducer._plant = self.plant
        return reducer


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


def survey(
    problem: ControllerProblem, weight: ModelLike | None, orders: Iterable[int] | None, step: Callable[[], None]
) -> LoopMap:
    """Compute a map. `step` is called before each cell, and may raise to stop the work."""
    rows: list[tuple[str, str | None]] = [(name, None) for name in _UNWEIGHTED]
    rows += [("wtbalance", kind) for kind in wtbalance.KINDS if weight is not None or "spec" not in kind]
    rows += [("fracred", kind) for kind in fracred.KINDS if "Kr" in problem.operands]
    if orders is None:
        n, lowest = problem.controller.order, max(1, int(problem.controller._factored.unstable().sum()))
        orders = range(1 if "Kr" in problem.operands else lowest, min(n, lowest + _MOST_ORDERS))
    columns = tuple(map(whole_number, orders))
    error = np.full((len(rows), len(columns)), np.nan)
    for (name, kind), errors in zip(rows, error, strict=True):
        options: dict[str, Any] = {"kind": kind} if kind else {}
        reducer = problem.factor(
            METHODS[name], options | ({"weight": weight} if wtbalance.takes_weight(options) else {})
        )
        for column, order in enumerate(columns):
            step()
            try:
                if order in reducer.orders:
                    errors[column] = problem.loop.distance(Loop(problem.plant, reducer._quietly(order)))
            except OrderError:
                continue
    return LoopMap(tuple(rows), columns, frozen(error))


def loop_map(
    P: ModelLike,
    K: ModelLike | None = None,
    *,
    Kr: Any = None,
    Ke: Any = None,
    weight: ModelLike | None = None,
    orders: Iterable[int] | None = None,
) -> LoopMap:
    """The peak of T - Tr for each method and order: the map that the controller explorer shows.

    `fracred` has rows when Kr and Ke are given, and the "spec" kinds of `wtbalance` when `weight` is.
    By default the columns are the lowest 16 orders.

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
    return survey(ControllerProblem(P, K, Kr, Ke), weight, orders, lambda: None)
