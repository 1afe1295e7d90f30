"""The measures in which methods state their error."""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...errors import OptionError
from ...linalg.arrays import Array, peak_gains
from ...systems.axis import axis_points
from ...systems.factored import Factored
from ...systems.peak import WHOLE_AXIS, Band, Bands, overlap, peak_gain, within
from ...systems.realization import Realization
from ...systems.samples import Samples
from .reference import Emphasis


class Approximation(NamedTuple):
    """What a method makes at one order.

    `system` is the whole reduced model, and `part` is the piece of it that the method's measure compares.
    The costly extras are functions, called on first use.
    """

    system: Realization
    part: Realization
    projection: Callable[[], tuple[Array, Array]] | None = None
    antistable: Callable[[], Realization] | None = None
    notes: tuple[str, ...] = ()
    undamped: bool = False
    """Whether `part` is made of undamped modes that were kept exactly."""


ErrorCurve = Callable[[Array, Realization], Array]
"""From the reduced model's response on a grid, and its `part`, to the error at each frequency."""


class Measure:
    """The peak of output_weight (target - part) input_weight, over some bands.

    With `samples`, those take the place of the target.
    """

    samples: Samples | None = None
    windows: Bands = ()
    """The times that were to be fitted. They do not limit the peak."""

    def __init__(
        self,
        target: Realization,
        dt: float,
        output_weight: Realization | None = None,
        input_weight: Realization | None = None,
        bands: Bands = WHOLE_AXIS,
    ) -> None:
        self.target, self.dt, self.bands = target, dt, bands
        self.output_weight, self.input_weight = output_weight, input_weight

    @property
    def name(self) -> str:
        if self.bands != WHOLE_AXIS:
            return "in-band"
        return "additive" if self.output_weight is None and self.input_weight is None else "weighted"

    @property
    def emphasis(self) -> Emphasis:
        """A constant weight for each signal is only a change of units, and emphasises nothing."""
        weights = (
            None if each is None or _only_rescales(each) else each for each in (self.output_weight, self.input_weight)
        )
        return Emphasis(self.bands, self.windows, *weights)

    @property
    def vanishes_at_full_order(self) -> bool:
        return self.samples is None

    def limited_to(self, band: Band, samples: Samples | None) -> "Measure":
        limited = copy.copy(self)
        limited.samples = samples
        limited.bands = overlap(self.bands, band)
        if not limited.bands:
            raise OptionError(
                f"The model holds only from {band[0]:g} to {band[1]:g} rad/s, outside the band that was asked for."
            )
        return limited

    def transposed(self) -> "Measure":
        """The same measure, for transposed models."""
        dual = copy.copy(self)
        dual.target = self.target.dual()
        dual.output_weight, dual.input_weight = (
            each and each.dual() for each in (self.input_weight, self.output_weight)
        )
        dual.samples = self.samples and Samples(self.samples.w, self.samples.response.transpose(0, 2, 1))
        return dual

    def error_model(self, part: Realization) -> Factored:
        error = self.target.minus(part)
        if self.input_weight is not None:
            error = error.series(self.input_weight)
        if self.output_weight is not None:
            error = self.output_weight.series(error)
        return Factored(error, bool(self.dt), snap_integrators=False)

    def peak(self, part: Realization) -> float:
        if self.samples is None:
            return self._true_peak(part)
        w, response = self.samples
        return float(self.curve(w, response)(self.response(part, w), part)[self.within(w)].max(initial=0.0))

    def _true_peak(self, part: Realization) -> float:
        return peak_gain(self.error_model(part), self.dt, self.bands).gain

    def response(self, system: Realization, w: Array) -> Array:
        return Factored(system, bool(self.dt)).evaluate(axis_points(w, self.dt))

    def weigher(self, w: Array) -> Callable[[Array], Array]:
        """A function from a difference of responses at w to its weighted size."""
        left = None if self.output_weight is None else self.response(self.output_weight, w)
        right = None if self.input_weight is None else self.response(self.input_weight, w)

        def weigh(difference: Array) -> Array:
            difference = difference if left is None else left @ difference
            return peak_gains(difference if right is None else difference @ right)

        return weigh

    def curve(self, w: Array, full: Array) -> ErrorCurve:
        """Prepare to read errors off the grid w, where the full model responds with `full`."""
        weigh = self.weigher(w)
        return lambda reduced, part: weigh(full - reduced)

    def within(self, w: Array) -> Array:
        """Which frequencies count toward the peak."""
        return within(w, self.bands)


def _only_rescales(weight: Realization) -> bool:
    square = len(weight.D) == weight.D.shape[1]
    return not weight.order and square and np.array_equal(weight.D != 0, np.eye(len(weight.D)))


class FactorMeasure(Measure):
    """The error in a model's coprime factors, which are the target, rather than in the model."""

    name = "factor"

    @property
    def emphasis(self) -> Emphasis:
        """The weights belong to the factors."""
        return Emphasis(self.bands)

    def curve(self, w: Array, full: Array) -> ErrorCurve:
        weigh, target = self.weigher(w), self.response(self.target, w)
        return lambda reduced, part: weigh(target - self.response(part, w))
