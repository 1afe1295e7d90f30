"""The relative error as a verdict counts it, for a method that was asked to keep that error small."""

import math
from typing import NamedTuple

import numpy as np

from ...linalg.arrays import Array, peak_gains
from ...linalg.staircase import invariant_zeros
from ...lti.statespace import origin_of, realization, remembered
from ...systems.axis import resonance_points
from ...systems.factored import Factored
from ...systems.peak import within
from .measures import ErrorMeasure
from .reference import FrequencyReference
from .verdict import GOOD_WITHIN

# 60 dB below its peak, a bilinear map has given up on a gain, and a stand-in's or a measurement's is mostly noise.
_FAINT = 1e-3
# The grid is right to some percent, so an error below this share of the limit needs no closer look.
_CLEARLY_GOOD = 0.9


class RelativeMiss(NamedTuple):
    """The largest relative error that counts, and its frequency. `excuse` is a sentence on any that does not."""

    share: float
    w: float
    excuse: str


def _notches(reference: FrequencyReference) -> Array:
    """A relative error peaks at the model's sharp zeros, which the grid of its poles steps over."""
    model = reference.model
    w = remembered(model, "notches", lambda: resonance_points(invariant_zeros(*realization(model)), model.dt))
    return np.asarray(w[within(w, reference.bands)])


def relative_miss(reference: FrequencyReference, reduced: Factored, measure: ErrorMeasure) -> RelativeMiss:
    is_exact = origin_of(reference.model) is None
    least = 0.0 if is_exact and measure.holds_when_faint else _FAINT * reference.peaks.max()

    def counted(w: Array, full: Array) -> Array:
        gains = peak_gains(full)
        with np.errstate(all="ignore"):
            errors = measure.curve(w, full)(reduced.evaluate(reference.points(w)), reduced.system)
        return np.where(np.isfinite(gains) & (gains > least), np.nan_to_num(errors), 0.0)

    notches = np.zeros(0) if reference.is_sampled else _notches(reference)
    w = np.r_[reference.grid, notches]
    errors = counted(w, np.concatenate([reference.response, reference.evaluate_full(notches)]))
    share, where = float(errors.max()), float(w[errors.argmax()])
    if share > _CLEARLY_GOOD * GOOD_WITHIN and not reference.is_sampled:
        top = reference.climbed(
            lambda w: counted(w, reference.evaluate_full(w)), np.r_[notches, reference.hidden_points(reduced)]
        )
        # Along a flat top, such as the one toward infinite frequency, the grid's own place says more.
        share, where = top.gain, where if math.isclose(top.gain, share, rel_tol=_FAINT) else top.frequency
    if not least or (peak_gains(reference.response) > least).all():
        return RelativeMiss(share, where, "")
    cause = "the method's map no longer holds it" if is_exact else "the model itself is hardly known"
    excuse = f"The relative error does not count over {-20 * math.log10(_FAINT):.0f} dB below the peak, where {cause}."
    return RelativeMiss(share, where, excuse)
