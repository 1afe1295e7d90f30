"""A frequency response that is known only at some frequencies."""

from typing import NamedTuple

import numpy as np

from ..linalg.arrays import Array
from .axis import axis_points
from .factored import Factored
from .realization import Realization
from .twin import Twin

# A peak whose half-width is this share of the gap between two samples stands at most about twice as high as they do.
_LEAST_HALF_WIDTH = 0.3


class Samples(NamedTuple):
    """A response at rising frequencies, shaped (frequencies, outputs, inputs)."""

    w: Array
    response: Array

    def twin(self, dt: float) -> "Samples":
        """At the frequencies of the continuous twin s = (z - 1)/(z + 1) of a discrete model."""
        return self._replace(w=Twin(dt).frequencies(self.w))

    def errors(self, system: Realization, dt: float = 0) -> Array:
        return np.asarray(
            self.response - Factored(system, bool(dt), snap_integrators=False).evaluate(axis_points(self.w, dt))
        )

    def least_decay(self, poles: Array) -> Array:
        """For each pole, the damping below which its peak would stand far above the samples on either side."""
        w = self.w
        frequency = np.abs(poles.imag)
        k = np.clip(np.searchsorted(w, frequency), 1, len(w) - 1)
        outside = np.maximum(frequency - w[-1], w[0] - frequency)
        gap = np.maximum(w[k] - w[k - 1], outside)
        return np.where(frequency > 0, _LEAST_HALF_WIDTH * gap, 0.0)
