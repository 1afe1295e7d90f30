"""The controller of an order with the least closed-loop H∞ norm."""

import math
from functools import partial
from typing import cast

import numpy as np

from ...analysis.norms import require_stable
from ...errors import ModelError
from ...linalg.arrays import Array
from ...linalg.scaling import SingularMatrixError
from ...lti.interconnect import close_loop
from ...lti.model import ModelLike
from ...lti.statespace import StateSpace, factorization, realization, with_system, working_model
from ...systems.axis import axis_points
from ...systems.factored import Factored
from ...systems.peak import peak_gain
from ...systems.realization import Realization
from ..core.method import Method
from ..core.reducer import whole_number
from ..core.result import Reduction
from ..methods.states import minreal
from ..optimize.closed_loop import Goal
from ..optimize.search import Search, Verdict
from .tuning import LoopMeasure, TuningAlgorithm
from .wtbalance import WTBALANCE


def generalised_loop(plant: Realization, controller: Realization) -> Realization:
    """From the first inputs to the first outputs, with u = K y on the last."""
    (outputs, inputs), (controls, sensors) = plant.D.shape, controller.D.shape
    select = Realization.static
    path = (
        select(-np.eye(inputs)[:, inputs - controls :])
        .series(controller)
        .series(select(np.eye(outputs)[outputs - sensors :]))
    )
    return close_loop(plant, path).channels(slice(outputs - sensors), slice(inputs - controls))


def measured_part(plant: StateSpace, controller: StateSpace) -> StateSpace:
    """The plant from u to y, negated, so that the controller closes it in negative feedback."""
    (outputs, inputs), (controls, sensors) = plant.shape, controller.shape
    if outputs <= sensors or inputs <= controls:
        raise ModelError(
            f"A generalised plant needs more outputs and inputs than the controller's {sensors} inputs and {controls} "
            f"outputs, but P is {outputs} x {inputs}. For an ordinary plant, use mr.tune."
        )
    return minreal(-plant[outputs - sensors :, inputs - controls :])


class HinfAlgorithm(TuningAlgorithm):
    sign = 1.0

    def __init__(self, P: ModelLike, K: ModelLike) -> None:
        self._whole, controller = working_model(P), working_model(K)
        plant = measured_part(self._whole, controller)
        fixed = self._prepare(plant, controller, keep_integrators=False)
        self.measure = GammaMeasure(controller, self._dt, self._closed)
        closed = with_system(
            controller,
            generalised_loop(realization(self._whole), realization(controller)),
            inputs=None,
            outputs=None,
            dt=self._dt,
        )
        flipped = self._closed(realization(controller).negated()) is not None
        hint = "The opposite sign would: here u = K y, so pass -K." if flipped else "Check the design."
        require_stable(closed, "The loop", f"The controller does not stabilise the plant. {hint}")
        self.notes = ("Tuned: the closed loop's norm was minimised.",)
        goal = Goal(self._generalised, self.twin(realization(plant).negated()), self.grid_for(closed, np.zeros(0)))
        builders = [
            partial(WTBALANCE.build, plant, controller, kind) for kind in ("match", "input stab", "output stab")
        ]
        self.search = Search(goal, self.twin(realization(controller)), fixed, self.classical(builders), self._judge)

    def _generalised(self, w: Array) -> Array:
        return factorization(self._whole).evaluate(axis_points(self.own_frequencies(w), self._dt))

    def _closed(self, controller: Realization) -> Factored | None:
        try:
            closed = Factored(generalised_loop(realization(self._whole), controller), bool(self._dt))
        except ModelError:
            return None
        return closed if closed.is_stable else None

    def _judge(self, twin: Realization) -> Verdict:
        try:
            gamma, w = cast(LoopMeasure, self.measure).worst(self.controller_of(twin))
        except SingularMatrixError:
            return Verdict(math.inf, math.inf)
        return Verdict(0.0 if math.isfinite(gamma) else math.inf, gamma, tuple(self.twin_frequencies([w])))


class GammaMeasure(LoopMeasure):
    name = "gamma"


def gamma_of(P: ModelLike, K: ModelLike) -> float:
    """The closed loop's norm; inf if it is unstable."""
    plant, controller = working_model(P), working_model(K)
    closed = Factored(generalised_loop(realization(plant), realization(controller)), bool(plant.dt))
    return peak_gain(closed, plant.dt).gain if closed.is_stable else math.inf


HINFRED = Method(
    name="hinfred",
    title="minimise the closed loop's norm",
    purpose="Optimise the loop",
    build=HinfAlgorithm,
    operands=("generalised", "K"),
    options=(),
    optimises=True,
    tunes=True,
)


def hinfred(P: ModelLike, K: ModelLike, order: int) -> Reduction:
    """The controller of an order with the least closed-loop H∞ norm γ that optimisation from K can find.

    The optimum is local, takes seconds, and is the same on every run.

    Parameters
    ----------
    P : model
        The generalised plant, as python-control's `augw` gives it. K's shape says which of its last inputs and outputs
        are u and y.
    K : model
        A stabilising controller, as `hinfsyn` gives it: u = K y.
    order : int
        The number of states.

    Returns
    -------
    Reduction
        Its `gamma`, which is also its `error`, is the exact norm.

    Raises
    ------
    OrderError
        If no stabilising controller of that order is found.

    Notes
    -----
    The peak of P11 + P12 K (I - P22 K)^-1 P21 is minimised as in `tune`.

    Examples
    --------
    >>> P = mr.ss(-1, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]])
    >>> round(mr.hinfred(P, mr.tf(-3, [1, 10]), 0).gamma, 2)
    0.71
    """
    return HINFRED.reducer(P, K).reduce(whole_number(order))
