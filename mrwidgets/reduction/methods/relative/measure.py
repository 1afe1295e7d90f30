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
    """The peak of G^-1 (G - Gr), or on the left (G - Gr) G^-1. `exact` computes it, or gives None if it cannot.

    Where Gr shares zeros of G on the axis, the ratio there is 0/0, and near them it is one rounding over another.
    Then `resolution` is given: for each output, or on the left each input, the size of a response that means nothing.
    """

    name = "relative"
    is_absolute_peak = False
    is_relative = True

    def __init__(
        self,
        model: StateSpace,
        target: Realization,
        left: bool,
        rho: float,
        exact: Callable[[Realization], float | None],
        resolution: Array | None = None,
    ) -> None:
        super().__init__(target, model.dt)
        self._full, self._left, self._rho, self._exact = factorization(model), left, rho, exact
        self._resolution = resolution

    def curve(self, w: Array, full: Array) -> ErrorCurve:
        weigh = self._relative_to(full)
        return lambda reduced, part: weigh(full - reduced)

    def _relative_to(self, full: Array) -> Callable[[Array], Array]:
        """From differences to their relative size, less the share of it that may be rounding."""
        weigh = relative_weigher(full, self._left, self._rho)
        if self._resolution is None:
            return weigh
        # This reaches 1 where the gain itself is rounding, and no difference says anything.
        uncertainty = weigh(np.diag(self._resolution)[None])
        return lambda difference: np.where(uncertainty < 1, np.maximum(weigh(difference) - uncertainty, 0.0), 0.0)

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
            return self._relative_to(self._full.evaluate(points))(difference.evaluate(points))

        low, high = frequency_range(difference.poles, self.dt)
        span = (low / 10, high * (1 - 1e-4) if self.dt else high * 10)
        w = np.union1d(*(frequency_grid(each, self.dt, span, 600) for each in (self._full, difference)))
        gain = highest(ratios, w, overlap(self.bands, span) or self.bands).gain
        return gain if gain < 1e100 else math.inf
