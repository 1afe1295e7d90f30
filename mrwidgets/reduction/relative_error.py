"""The relative error of an approximation, as a measure."""

import math
from collections.abc import Callable

import numpy as np

from ..linalg.arrays import Array, peak_gains, power_of_two
from ..linalg.scaling import SingularMatrixError
from ..lti.axis import axis_points, frequency_range
from ..lti.factored import Factored
from ..lti.frequency import frequency_grid
from ..lti.peak import highest
from ..lti.realization import Realization
from ..lti.statespace import StateSpace
from .measures import ErrorCurve, Measure


def relative_weigher(full: Array, left: bool, rho: float) -> Callable[[Array], Array]:
    """From differences E to the size of (G G* + rho² I)^-1/2 E at each frequency, or with `left` of its transpose."""

    def oriented(stack: Array) -> Array:
        return stack.transpose(0, 2, 1) if left else stack

    G = np.nan_to_num(oriented(full), posinf=0.0, neginf=0.0)
    padding = np.broadcast_to(rho * np.eye(G.shape[1]), (len(G), G.shape[1], G.shape[1]))
    padded = np.concatenate([G, padding], axis=2)
    units = power_of_two(np.abs(padded).max(axis=2, keepdims=True))
    directions, gains, _ = np.linalg.svd(padded / units, full_matrices=False)
    whitener = directions.conj().transpose(0, 2, 1) / np.maximum(gains, 1e-150)[:, :, None]
    return lambda difference: peak_gains(whitener @ (oriented(difference) / units))


class RelativeMeasure(Measure):
    """The peak of G^-1 (G - Gr), or on the left (G - Gr) G^-1. `exact` computes it, or gives None if it cannot."""

    name = "relative"

    def __init__(
        self,
        model: StateSpace,
        target: Realization,
        left: bool,
        rho: float,
        exact: Callable[[Realization], float | None],
    ) -> None:
        super().__init__(target, model.dt)
        self._full, self._left, self._rho, self._exact = model._factored, left, rho, exact

    def curve(self, w: Array, full: Array) -> ErrorCurve:
        weigh = relative_weigher(full, self._left, self._rho)
        return lambda reduced, part: weigh(full - reduced)

    def peak(self, part: Realization) -> float:
        try:
            exact = self._exact(part)
        except SingularMatrixError:
            exact = None
        return self._searched(part) if exact is None else exact

    def _searched(self, part: Realization) -> float:
        """Where G vanishes on the axis and has no inverse either, only a search over frequency is left."""
        difference = Factored(self.target.minus(part), bool(self.dt))

        def ratios(w: Array) -> Array:
            points = axis_points(w, self.dt)
            return relative_weigher(self._full.evaluate(points), self._left, self._rho)(difference.evaluate(points))

        low, high = frequency_range(difference.poles, self.dt)
        span = (low / 10, high * (1 - 1e-4) if self.dt else high * 10)
        w = np.union1d(*(frequency_grid(each, self.dt, span, 600) for each in (self._full, difference)))
        gain = highest(ratios, w, [span]).gain
        return gain if gain < 1e100 else math.inf
