"""A plant and a controller in negative feedback, and the figures by which the loop is judged."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..errors import ModelError
from ..lazy import lazy
from ..linalg.arrays import Array
from . import checks, transient
from .convert import ModelLike, working_model
from .factored import Factored
from .frequency import axis_points, frequency_grid, frequency_range, nyquist
from .interconnect import as_operand, close_loop, shared_time
from .norms import require_stable
from .peak import peak_gain
from .realization import Realization
from .statespace import StateSpace

_SETTLED = 0.02


class Loop:
    """The loop u = K (r - y), y = P u. Each figure is computed on first use.

    Attributes
    ----------
    stable : whether the loop is internally stable
    open_loop, closed_loop : L = P K, and T = (I + L)^-1 L
    gain_margin, phase_margin : the factor nearest 1, and the angle in degrees nearest 0, that put L through -1;
        NaN for more than one channel
    sensitivity_peak : the peak of (I + L)^-1
    overshoot, settling_time : of the step response, in percent and to within 2%; the worst diagonal channel's

    An unstable loop has NaN for all five figures.

    Examples
    --------
    >>> loop = mr.Loop(mr.tf([1], [1, 1, 0]), 1)
    >>> round(loop.phase_margin, 1), round(loop.overshoot, 1)
    (51.8, 16.3)
    """

    def __init__(self, P: ModelLike, K: ModelLike) -> None:
        self._plant, self._controller = plant, controller = working_model(P), as_operand(K)
        if controller.shape != plant.shape[::-1]:
            raise ModelError(
                f"A {checks.shape_text(plant.D)} plant (outputs x inputs) needs a {checks.shape_text(plant.D.T)} "
                f"controller, but this one is {checks.shape_text(controller.D)}."
            )
        self._dt = shared_time(plant, controller)

    def _on_outputs(self, system: Realization) -> StateSpace:
        return StateSpace(*system, dt=self._dt, inputs=self._plant.outputs, outputs=self._plant.outputs)

    @lazy
    def _paths(self) -> Realization:
        return close_loop(self._plant._system, self._controller._system)

    @property
    def _disturbance(self) -> Realization:
        """(I + P K)^-1 P."""
        outputs, inputs = self._plant.shape
        return self._paths.channels(slice(outputs), slice(inputs))

    @property
    def _sensitivity(self) -> Realization:
        T = self.closed_loop._system
        return T._replace(C=-T.C, D=np.eye(len(T.D)) - T.D)

    @lazy
    def open_loop(self) -> StateSpace:
        return self._on_outputs(self._plant._system.series(self._controller._system))

    @lazy
    def closed_loop(self) -> StateSpace:
        outputs, inputs = self._plant.shape
        return self._on_outputs(self._paths.channels(slice(outputs), slice(inputs, None)))

    @lazy
    def stable(self) -> bool:
        try:
            return self.closed_loop._factored.is_stable
        except ModelError:
            return False

    def _require_stable(self) -> None:
        if self.stable:
            return
        flipped = Loop(self._plant, -self._controller).stable
        hint = "The opposite sign would: feedback here is negative, so pass -K." if flipped else "Check the design."
        require_stable(self.closed_loop, "The loop", f"The controller does not stabilise the plant. {hint}")

    def distance(self, other: Loop) -> float:
        """The peak of T - Tr between this loop and another; inf if either is unstable."""
        if not (self.stable and other.stable):
            return math.inf
        difference = self.closed_loop - other.closed_loop
        return peak_gain(difference._factored, difference.dt).gain

    @lazy
    def sensitivity_peak(self) -> float:
        return peak_gain(Factored(self._sensitivity, bool(self._dt)), self._dt).gain if self.stable else math.nan

    @lazy
    def _grid(self) -> Array:
        """Frequencies that resolve L, and reach well past the crossovers."""
        opened, closed = self.open_loop._factored, self.closed_loop._factored
        low, high = frequency_range(
            np.r_[opened.poles[~opened.integrators], closed.poles[~closed.integrators]], self._dt
        )
        return frequency_grid(opened, self._dt, (low / 10, min(high * 10, nyquist(self._dt))))

    def _loop_gain(self, w: Array) -> Array:
        return self.open_loop._factored.evaluate(axis_points(w.ravel(), self._dt)).reshape(w.shape)

    def _gains_where_sign_changes(self, function: Callable[[Array], Array]) -> Array:
        w = self._grid
        signs = function(self._loop_gain(w)) > 0
        starts = np.flatnonzero(signs[:-1] != signs[1:])
        left, right, rows = w[starts], w[starts + 1], np.arange(len(starts))
        for _ in range(4):
            trial = np.linspace(left, right, 65, axis=1)
            signs = function(self._loop_gain(trial)) > 0
            first = (signs[:, :-1] != signs[:, 1:]).argmax(axis=1)
            left, right = trial[rows, first], trial[rows, first + 1]
        return self._loop_gain((left + right) / 2)

    @property
    def _has_margins(self) -> bool:
        return self.stable and self.closed_loop.shape == (1, 1)

    @lazy
    def gain_margin(self) -> float:
        if not self._has_margins:
            return math.nan
        far_end = self._loop_gain(self._grid[-1:]) if self._dt else self.open_loop.D[0]
        gains = np.r_[self._gains_where_sign_changes(np.imag), self.open_loop.dcgain()[0], far_end]
        # The imaginary part also changes sign on passing through an undamped pole or zero.
        gains = gains[np.isfinite(gains) & (gains.real < 0) & (np.abs(gains.imag) < -1e-3 * gains.real)]
        return float(min(-1 / gains.real, key=lambda factor: abs(math.log(factor)), default=math.inf))

    @lazy
    def phase_margin(self) -> float:
        if not self._has_margins:
            return math.nan
        angles = np.degrees(np.angle(-self._gains_where_sign_changes(lambda gain: np.abs(gain) - 1)))
        return float(min(angles, key=abs, default=math.inf))

    @lazy
    def _step_figures(self) -> tuple[float, float]:
        if not self.stable:
            return math.nan, math.nan
        T = self.closed_loop
        final, coarse = np.diagonal(T.dcgain()), T.step()[0]
        tracking = np.abs(final) > 1e-9
        if not tracking.any():
            return math.nan, math.nan
        for stretch in (1.5, 6.0):
            t = np.union1d(coarse, np.linspace(0, stretch * coarse[-1], 3000))
            y = transient.step_values(T._factored.triangular, self._dt, t)
            excess = np.diagonal(y, axis1=1, axis2=2)[:, tracking] / final[tracking] - 1
            last = np.flatnonzero((np.abs(excess) > _SETTLED).any(axis=1)).max(initial=-1)
            if t[last] < 0.8 * t[-1]:
                break
        return max(0.0, 100 * float(excess.max())), float(t[min(last + 1, len(t) - 1)])

    @property
    def overshoot(self) -> float:
        return self._step_figures[0]

    @property
    def settling_time(self) -> float:
        return self._step_figures[1]

    def __repr__(self) -> str:
        orders = f"plant of order {self._plant.order}, controller of order {self._controller.order}"
        return f"<Loop: {orders}, {'stable' if self.stable else 'UNSTABLE'}>"
