"""The controller of an order that keeps the closed loop nearest, and meets a specification."""

import contextlib
import math
from collections.abc import Sequence
from functools import partial
from typing import Any, cast

import numpy as np

from ...analysis.constraints import Constraint, limit_at
from ...analysis.loop import Loop, require_stable_loop
from ...analysis.specification import Specification
from ...errors import ModelError, OrderError
from ...linalg.arrays import Array
from ...linalg.scaling import SingularMatrixError
from ...lti.model import ModelLike, Operand
from ...lti.statespace import StateSpace, factorization, made, realization, working_model
from ...systems.axis import axis_points, nyquist
from ...systems.factored import Factored
from ...systems.realization import Realization
from ..core.method import Method
from ..core.options import Given, Requirement
from ..core.reducer import Reducer, algorithm_of, quietly, whole_number
from ..core.result import Reduction, loop_of, workings
from ..methods.weighted import checked_weight
from ..optimize.closed_loop import Goal, Limit
from ..optimize.search import Search, Verdict
from .tuning import LoopMeasure, TuningAlgorithm
from .wtbalance import KINDS, WTBALANCE

_PATIENCE = 3


class TuneAlgorithm(TuningAlgorithm):
    sign = -1.0
    specification: Specification

    def __init__(
        self,
        P: ModelLike,
        K: ModelLike,
        *,
        constraints: Any = None,
        gain_margin: float | None = None,
        phase_margin: float | None = None,
        weight: Operand | None = None,
    ) -> None:
        plant, controller = working_model(P), working_model(K)
        self.specification = wanted = Specification.checked(constraints, gain_margin, phase_margin)
        self._full = full = Loop(plant, controller)
        require_stable_loop(full)
        fixed = self._prepare(plant, controller, keep_integrators=True)
        self._weight = checked_weight("weight", weight, full.closed_loop, 1)
        self.measure = LoopMeasure(controller, self._dt, self._difference)
        self.notes = ("Tuned: the controller was optimised in its loop.",)

        def level(constraint: Constraint, w: Array) -> Array:
            return np.asarray(np.log(limit_at(constraint, self.own_frequencies(w))))

        limits = tuple(
            Limit(1 if each.kind == "max" else -1, partial(level, each), self.twin_frequencies(each.w))
            for each in wanted.constraints
            if each.w[0] < nyquist(self._dt)
        )
        grid = self.grid_for(
            full.closed_loop,
            np.concatenate(
                [np.zeros(0), *(each.corners[each.corners < 1e5 / (float(self._dt) or 1e-300)] for each in limits)]
            ),
        )
        goal = Goal(
            self._generalised, self.twin(realization(plant)), grid, limits, wanted.gain_margin, wanted.phase_margin
        )
        kinds = [
            {"kind": kind} | ({"weight": weight} if "spec" in kind else {})
            for kind in KINDS
            if weight is not None or "spec" not in kind
        ]
        builders = [partial(WTBALANCE.build, plant, controller, **options) for options in kinds]
        # With one channel the two "stab" kinds are one.
        self._weighted = [each for each in builders if plant.shape != (1, 1) or each.keywords["kind"] != "output stab"]
        self.search = Search(
            goal, self.twin(realization(controller).negated()), fixed, self.classical(builders), self._judge
        )

    def rivals(self, order: int) -> list[Realization]:
        found = []
        for build in () if self.specification else self._weighted:
            with contextlib.suppress(ModelError, OrderError, SingularMatrixError):
                algorithm = build(minimax=True)
                found += [self.twin(algorithm.approximate(order).system.negated())] if order in algorithm.orders else []
        return found

    def _generalised(self, w: Array) -> Array:
        """For u = K y with y = P u - V r, the error (P u - T V r)."""
        points = axis_points(self.own_frequencies(w), self._dt)
        P, T = (factorization(model).evaluate(points) for model in (self.plant, self._full.closed_loop))
        V = (
            np.broadcast_to(np.eye(T.shape[1]), T.shape)
            if self._weight is None
            else Factored(self._weight, bool(self._dt)).evaluate(points)
        )
        return np.block([[-T @ V, P], [-V, P]])

    def _loop(self, controller: Realization) -> Loop:
        return Loop(self.plant, made(controller, None, dt=self._dt))

    def _difference(self, controller: Realization) -> Factored | None:
        loop = self._loop(controller)
        if not loop.stable:
            return None
        difference = factorization(self._full.closed_loop).triangular.minus(factorization(loop.closed_loop).triangular)
        return Factored(difference.series(self._weight) if self._weight else difference, bool(self._dt), dusty=False)

    def _judge(self, twin: Realization) -> Verdict:
        try:
            controller = self.controller_of(twin)
        except SingularMatrixError:
            return Verdict(math.inf, math.inf)
        error, w = cast(LoopMeasure, self.measure).worst(controller)
        loop = self._loop(controller)
        if (
            math.isinf(error)
            or np.count_nonzero(factorization(made(controller, None, dt=self._dt)).integrators) < self.orders[0]
        ):
            return Verdict(math.inf, math.inf)
        failures = self.specification.failures(loop)
        places = [w, *(each.frequency for each in failures)]
        return Verdict(
            max((each.excess for each in failures), default=0.0), error, tuple(self.twin_frequencies(places))
        )

    def cautions(self, result: Reduction) -> tuple[str, ...]:
        failures = [each.text for each in self.specification.failures(cast(Loop, loop_of(result)))]
        return (
            f"No controller of order {result.order} was found that meets the specification: {'; '.join(failures)}.",
        ) * bool(failures)


def _is_reachable(result: Reduction) -> bool:
    """Whether the full controller meets the specification, so that some order is sure to."""
    used = workings(result)
    return not cast(Specification, used.specification).failures(Loop(cast(StateSpace, used.plant), used.original))


def lowest_meeting(reducer: Reducer) -> Reduction:
    """The result of the lowest order that meets the specification, or else the one that comes nearest."""
    specification, nearest = cast(Specification, algorithm_of(reducer).specification), []
    for order in reducer.orders:
        with contextlib.suppress(OrderError):
            result = quietly(reducer, order)
            if result.meets:
                return result
            nearest.append((max(each.excess for each in specification.failures(cast(Loop, loop_of(result)))), result))
            if (
                len(nearest) > _PATIENCE
                and nearest[-1][0] > 0.95 * nearest[-1 - _PATIENCE][0]
                and not _is_reachable(result)
            ):
                break
    return min(nearest, key=lambda entry: entry[0])[1]


TUNE = Method(
    name="tune",
    title="meet a specification",
    purpose="Optimise the loop",
    build=TuneAlgorithm,
    operands=("P", "K"),
    optimises=True,
    tunes=True,
    options=(
        *(
            Requirement(name=name, label=name, hint="Part of the specification")
            for name in ("constraints", "gain_margin", "phase_margin")
        ),
        Given(name="weight", label="Weight V", hint="Keep T - Tr least where this is large"),
    ),
)


def tune(
    P: ModelLike,
    K: ModelLike,
    order: int | None = None,
    *,
    constraints: Sequence[Constraint] | None = None,
    gain_margin: float | None = None,
    phase_margin: float | None = None,
    weight: Operand | None = None,
) -> Reduction:
    """The controller of an order whose closed loop is nearest to that of K, and meets a specification.

    K's integrators are kept. The optimum is local, takes seconds for each order, and is the same on every run.

    Parameters
    ----------
    P : model
        The plant.
    K : model
        The full controller, in negative feedback. It may be unstable.
    order : int
        The number of states. By default, the lowest that meets the specification.
    constraints : list of Constraint
        Limits on the singular values of the loop gain.
    gain_margin, phase_margin : float
        A factor, up or down, and degrees. With several channels they hold for each output, with the others closed.
    weight : model
        A stable V, to minimise (T - Tr) V.

    Returns
    -------
    Reduction
        `meets` says whether the specification is met, and `error` is the exact peak of T - Tr.

    Raises
    ------
    OrderError
        If no stabilising controller of that order is found.

    Warns
    -----
    ReductionWarning
        If the specification cannot be met. The result is then the nearest stable loop, and the warning says what fails.

    Notes
    -----
    With T = (I + P K)^-1 P K, the peak of (T - Tr) V is minimised by SLSQP on a frequency grid, from the classical
    reductions and from the next lower order.

    Examples
    --------
    >>> disks = mr.examples.four_disk()
    >>> result = mr.tune(disks.plant, disks.controller, 3, constraints=disks.constraints)
    >>> result.meets, result.error < 0.12
    (True, True)
    """
    reducer = TUNE.reducer(
        P, K, constraints=constraints, gain_margin=gain_margin, phase_margin=phase_margin, weight=weight
    )
    return reducer.reduce(lowest_meeting(reducer).order if order is None else whole_number(order))
