"""The relative error of an approximation, as a measure."""

import math
from collections.abc import Callable

import numpy as np

from ....linalg.arrays import Array
from ....linalg.scaling import SingularMatrixError
from ....lti.statespace import StateSpace, factorization
from ....systems.axis import axis_points, frequency_range
from ....systems.factored import Factored
from ....systems.frequency import frequency_grid, relative_weigher
from ....systems.peak import WHOLE_AXIS, highest, overlap
from ....systems.realization import Realization
from ...core.measures import ErrorCurve, Measure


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
        self._full, self._left, self._rho, self._exact = factorization(model), left, rho, exact

    def curve(self, w: Array, full: Array) -> ErrorCurve:
        weigh = relative_weigher(full, self._left, self._rho)
        return lambda reduced, part: weigh(full - reduced)

    def _true_peak(self, part: Realization) -> float:
        try:
            exact = self._exact(part) if self.bands == WHOLE_AXIS else None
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
        gain = highest(ratios, w, overlap(self.bands, span) or self.bands).gain
        return gain if gain < 1e100 else math.inf
