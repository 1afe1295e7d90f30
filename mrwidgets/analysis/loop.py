"""A plant and a controller in negative feedback, and the figures by which the loop is judged."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np

from ..errors import ModelError
from ..lazy import lazy
from ..lti.interconnect import close_loop
from ..lti.model import ModelLike, Operand, Origin
from ..lti.statespace import (
    StateSpace,
    as_operand,
    factorization,
    joined_origin,
    model_from,
    realization,
    shared_time,
    trusted_factorization,
    working_model,
)
from ..systems import checks
from ..systems.factored import Factored
from ..systems.peak import peak_gain
from ..systems.realization import Realization
from .margins import Crossings
from .norms import require_stable
from .sampling import seen_by
from .settling import step_figures


class Loop:
    """The loop u = K (r - y), y = P u. Each figure is computed on first use.

    A discrete K may drive a continuous P, through a zero-order hold. The figures are then those at the samples.
    An unstable loop has NaN for its margins, its peak and its step figures.

    Attributes
    ----------
    stable
        Whether the loop is internally stable.
    open_loop, closed_loop
        L = P K, and T = (I + L)^-1 L.
    gain_margin, phase_margin
        The factor nearest 1, and the angle in degrees nearest 0, that put L through -1;
        NaN for more than one channel.
    sensitivity_peak
        The peak of (I + L)^-1.
    overshoot, settling_time
        Of the step response, in percent and to within 2%; the worst diagonal channel's.

    Examples
    --------
    >>> loop = mr.Loop(mr.tf([1], [1, 1, 0]), 1)
    >>> round(loop.phase_margin, 1), round(loop.overshoot, 1)
    (51.8, 16.3)
    """

    def __init__(self, P: ModelLike, K: Operand) -> None:
        self._controller = controller = as_operand(K)
        self._plant = plant = seen_by(controller, working_model(P))
        if controller.shape != plant.shape[::-1]:
            raise ModelError(
                f"A {checks.shape_text(plant.D)} plant (outputs x inputs) needs a {checks.shape_text(plant.D.T)} "
                f"controller, but this one is {checks.shape_text(controller.D)}."
            )
        self._dt = shared_time(plant, controller)

    def _on_outputs(self, system: Realization, origin: Origin | None) -> StateSpace:
        return model_from(system, origin, dt=self._dt, inputs=self._plant.outputs, outputs=self._plant.outputs)

    @property
    def _systems(self) -> tuple[Realization, Realization]:
        return factorization(self._plant).for_connection, factorization(self._controller).for_connection

    @lazy
    def _paths(self) -> Realization:
        return close_loop(*self._systems)

    @lazy
    def open_loop(self) -> StateSpace:
        P, K = self._systems
        return self._on_outputs(
            P.series(K), joined_origin(self._plant, self._controller, lambda peak: (peak(K), peak(P)))
        )

    @lazy
    def closed_loop(self) -> StateSpace:
        outputs, inputs = self._plant.shape

        def gains(peak: Callable[[Realization], float]) -> tuple[float, float]:
            """To first order T changes by S dP K S, and by S P dK S."""
            sensitivity = 1 + peak(closed)
            return sensitivity * peak(effort_path(self)), sensitivity * peak(disturbance_path(self))

        closed = self._paths.channels(slice(outputs), slice(inputs, None))
        return self._on_outputs(closed, joined_origin(self._plant, self._controller, gains))

    @lazy
    def stable(self) -> bool:
        try:
            return factorization(self.closed_loop).is_stable
        except ModelError:
            return False

    def distance(self, other: Loop) -> float:
        """The peak of T - Tr between this loop and another; inf if either is unstable."""
        if not (self.stable and other.stable):
            return math.inf
        first, second = self.closed_loop, other.closed_loop
        if first.shape != second.shape:
            raise ModelError(f"Cannot compare loops of shapes {first.shape} and {second.shape}.")
        difference = factorization(first).triangular.minus(factorization(second).triangular)
        return peak_gain(Factored(difference, bool(self._dt)), shared_time(first, second)).gain

    @lazy
    def sensitivity_peak(self) -> float:
        return peak_gain(Factored(sensitivity_path(self), bool(self._dt)), self._dt).gain if self.stable else math.nan

    @lazy
    def _crossings(self) -> Crossings | None:
        if not self.stable or self.closed_loop.shape != (1, 1):
            return None
        return Crossings(trusted_factorization(self.open_loop), factorization(self.closed_loop).poles, self._dt)

    @property
    def gain_margin(self) -> float:
        return self._crossings.gain_margin if self._crossings else math.nan

    @property
    def phase_margin(self) -> float:
        return self._crossings.phase_margin if self._crossings else math.nan

    @lazy
    def _singles(self) -> dict[str, Loop]:
        plant, controller = self._systems
        singles = {}
        for side, L in (("output", plant.series(controller)), ("input", controller.series(plant))):
            for k in range(len(L.D)):
                others = np.eye(len(L.D))
                others[k, k] = 0.0
                path = L.closed(others).channels(slice(k, k + 1), slice(k, k + 1))
                singles[f" at {side} {k}"] = Loop(StateSpace(*path, dt=self._dt), 1.0)
        return singles

    @lazy
    def _step_figures(self) -> tuple[float, float]:
        return step_figures(trusted_factorization(self.closed_loop), self._dt) if self.stable else (math.nan, math.nan)

    @property
    def overshoot(self) -> float:
        return self._step_figures[0]

    @property
    def settling_time(self) -> float:
        return self._step_figures[1]

    def __repr__(self) -> str:
        orders = f"plant of order {self._plant.order}, controller of order {self._controller.order}"
        return f"<Loop: {orders}, {'stable' if self.stable else 'UNSTABLE'}>"


def parts_of(loop: Loop) -> tuple[StateSpace, StateSpace]:
    """The plant, sampled if the controller is, and the controller."""
    return loop._plant, loop._controller


def disturbance_path(loop: Loop) -> Realization:
    """(I + P K)^-1 P."""
    outputs, inputs = loop._plant.shape
    return loop._paths.channels(slice(outputs), slice(inputs))


def effort_path(loop: Loop) -> Realization:
    """K (I + P K)^-1."""
    outputs, inputs = loop._plant.shape
    return loop._paths.channels(slice(outputs, None), slice(inputs, None))


def sensitivity_path(loop: Loop) -> Realization:
    """(I + P K)^-1."""
    T = realization(loop.closed_loop)
    return T._replace(C=-T.C, D=np.eye(len(T.D)) - T.D)


def single_loops(loop: Loop) -> dict[str, Loop]:
    """The loop cut at each of the plant's outputs and inputs, with the others closed, by a phrase for the place."""
    return {"": loop} if loop._plant.shape == (1, 1) else loop._singles


def worst_margins(loops: Iterable[Loop]) -> tuple[float, float]:
    """The gain margin nearest 1 and the phase margin nearest 0, wherever the loops are cut; NaN if one is unstable."""
    singles: list[Loop] = []
    for loop in loops:
        if not loop.stable:
            return math.nan, math.nan
        singles += single_loops(loop).values()
    if not all(each.stable for each in singles):
        return math.nan, math.nan
    gain = min((each.gain_margin for each in singles), key=lambda factor: abs(math.log(factor)))
    return gain, min((each.phase_margin for each in singles), key=abs)


def require_stable_loop(loop: Loop) -> None:
    if loop.stable:
        return
    flipped = Loop(loop._plant, -loop._controller).stable
    hint = "The opposite sign would: feedback here is negative, so pass -K." if flipped else "Check the design."
    require_stable(loop.closed_loop, "The loop", f"The controller does not stabilise the plant. {hint}")
