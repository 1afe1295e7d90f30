"""What is left of a fit: whether it is noise, and how that grows. And the scales of the signals in noisy samples."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..linalg.arrays import TINY, Array

# Noise is rough, and has no sample this many times its RMS, which Gaussian noise does not reach.
_ROUGH, OUTLIER = 0.1, 6
# The quiet samples are the lowest third by size. The loud ones are the top fifth, but for the top fiftieth, which
# lie on peaks that are too sharp for differences.
_QUIET_ONE_IN, _LOUD_ONE_IN, PEAKS_ONE_IN = 3, 5, 50
# Noise grows if the loud samples have twice that of the quiet, and this power of their ratio: 0 is even noise, and
# 1 is noise in proportion.
_LEAST_NOISE_RATIO, _LEAST_NOISE_POWER = 2, 0.4
# Against the usual roughness among so many samples on either side: a wild sample is this many times further off,
# and its neighbours are within this many times once it is put in line. Below a share of the peak it does no harm.
_SURROUNDINGS, _WILD, _IN_LINE, _VISIBLE = 15, 20, 3, 0.01
# Differences of this order leave only the noise of a smooth response, times the root of (2k choose k).
_DIFFERENCES = 4
# Signals within this factor of each other are left as they are. A weaker one is raised, but its noise by no more than
# to this share of the strongest, or the fit would follow nothing else.
_LIKE_SIGNALS, _LOUDEST_NOISE = 16.0, 1e-2


def smoothness(errors: Array) -> float:
    """How alike neighbouring errors are: near 1 where the fit still lacks something, and near 0 in noise.

    A delay turns them by a steady angle from each sample to the next, which does not make them less alike.
    """
    flat = errors.reshape(len(errors), -1)
    return float(abs(np.vdot(flat[1:], flat[:-1])) / (np.vdot(flat, flat).real or 1.0))


def growing_noise(errors: Array, sizes: Array) -> Array | None:
    """The noise at each frequency, if it grows in proportion to the response's `sizes`, as most instruments' does."""
    # Second differences leave out what the fit itself gets wrong, and have 1 + 4 + 1 times the noise's variance.
    levels = np.pad(np.linalg.norm(np.diff(errors, 2, axis=0), axis=1) / math.sqrt(6), 1, "edge")
    ranked, n = np.argsort(sizes), len(sizes)
    quiet, loud = ranked[: n // _QUIET_ONE_IN], ranked[-n // _LOUD_ONE_IN : -n // PEAKS_ONE_IN]
    floor = np.median(levels[quiet])
    spread = np.median(sizes[loud]) / max(np.median(sizes[quiet]), TINY)
    if np.median(levels[loud]) > max(_LEAST_NOISE_RATIO, spread**_LEAST_NOISE_POWER) * floor:
        return np.asarray(np.hypot(floor, np.median(levels[loud] / sizes[loud]) * sizes))
    return None


def is_noise(errors: Array) -> bool:
    """A resonance of one or two samples is not smooth either, but stands out."""
    sizes = np.linalg.norm(errors.reshape(len(errors), -1), axis=1)
    # Among n random numbers, chance alone gives a smoothness of about 1/sqrt(n).
    is_rough = smoothness(errors) < _ROUGH + 1 / math.sqrt(errors.size)
    return is_rough and bool(sizes.max() < OUTLIER * np.sqrt(np.mean(sizes**2)))


def _peaks_and_noise(response: Array) -> tuple[Array, Array]:
    """Of each channel."""
    peaks = np.abs(response).max(axis=0)
    if len(response) <= _DIFFERENCES:
        return peaks, np.zeros(peaks.shape)
    differences = np.abs(np.diff(response, _DIFFERENCES, axis=0))
    return peaks, np.median(differences, axis=0) / math.sqrt(math.comb(2 * _DIFFERENCES, _DIFFERENCES))


def _raised(peaks: Array, noise: Array) -> Array:
    """A factor for each peak, toward the highest."""
    with np.errstate(divide="ignore", invalid="ignore"):
        factors = peaks.max() * np.minimum(1 / peaks, _LOUDEST_NOISE / noise)
    steps = np.floor(np.log(np.maximum(np.nan_to_num(factors, posinf=1.0), 1.0)) / math.log(_LIKE_SIGNALS))
    return np.asarray(_LIKE_SIGNALS**steps)


def signal_factors(response: Array) -> tuple[Array, Array]:
    """For the outputs and the inputs, so that none is lost in a fit for the sake of its units."""
    peaks, noise = _peaks_and_noise(response)
    rows = _raised(peaks.max(axis=1), noise.max(axis=1))
    return rows, _raised((peaks.T * rows).max(axis=1), (noise.T * rows).max(axis=1))


def channel_factors(response: Array) -> Array:
    """For weak channels that were measured cleanly, as a resonator's transmission is. No unit lifts those."""
    peaks, noise = _peaks_and_noise(response)
    return np.where(noise < _LOUDEST_NOISE * peaks, _raised(peaks, noise), 1.0)


def wild_samples(response: Array) -> Array:
    """The places of samples that stand far off their neighbours, as mains hum or a glitch leaves them.

    A resonance, however sharp, also has flanks. So one counts only if the curve is smooth once it is put in line.
    """
    flat = response.reshape(len(response), -1)
    if len(flat) < 2 * _SURROUNDINGS:
        return np.zeros(0, dtype=int)
    # A sixth of the fourth difference is how far a sample lies off the cubic through its neighbours.
    stencil = np.array([1, -4, 6, -4, 1]) / 6
    offsets = np.diff(flat, 4, axis=0) / 6
    sizes = np.linalg.norm(offsets, axis=1)
    usual = np.median(sliding_window_view(np.pad(sizes, _SURROUNDINGS, "reflect"), 2 * _SURROUNDINGS + 1), axis=1)
    suspects = np.flatnonzero((sizes > _WILD * usual) & (sizes > _VISIBLE * np.abs(flat).max()))
    return np.array(
        [
            k + 2
            for k in suspects[(suspects >= 2) & (suspects < len(sizes) - 2)]
            if np.linalg.norm(offsets[k - 2 : k + 3] - np.outer(stencil, offsets[k]), axis=1).max()
            < _IN_LINE * usual[k]
        ],
        dtype=int,
    )
