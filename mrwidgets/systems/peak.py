"""The exact peak gain of a model over frequency, by level sets of a Hamiltonian matrix."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.linalg

from ..linalg.arrays import Array, peak_gains
from .axis import resonance_points
from .factored import Factored
from .minimal import minimal_unstable_part
from .realization import Realization

Band: TypeAlias = tuple[float, float]
Bands: TypeAlias = Sequence[Band]

WHOLE_AXIS: Bands = ((0.0, math.inf),)
# A second peak can be missed only if it is within this much of the one that was found.
_TOLERANCE = 1e-8


class Peak(NamedTuple):
    gain: float
    frequency: float


def within(w: Array, bands: Bands) -> Array:
    """Which frequencies lie in one of the bands."""
    inside: Array = np.any([(w >= low) & (w <= high) for low, high in bands], axis=0)
    return inside


def warped(bands: Bands, dt: float) -> Bands:
    """Bands in rad/s, as frequencies of the continuous twin s = (z - 1)/(z + 1) of a discrete model."""
    if not dt:
        return bands

    def warp(w: float) -> float:
        return math.tan(w * dt / 2) if w * dt < math.pi * (1 - 1e-12) else math.inf

    return [(warp(low), warp(high)) for low, high in bands]


def peak_gain(factored: Factored, dt: float, bands: Bands = WHOLE_AXIS) -> Peak:
    """The largest singular value over the bands, stable model or not; inf if a pole lies in one of them."""
    balanced = factored.split().stable.balanced
    # Balancing removes the cancellation in an error model, which would blur the Hamiltonian's eigenvalues.
    significant = int(np.count_nonzero(balanced.hsv > 0.1 * _TOLERANCE * balanced.hsv.max(initial=0.0)))
    unstable = Factored(minimal_unstable_part(factored), factored.discrete)
    for pole in np.where(unstable.integrators, unstable.dc_point, unstable.poles)[unstable.marginal]:
        w = abs(np.angle(pole)) / dt if dt else abs(pole.imag)
        if any(low <= w <= high for low, high in bands):
            return Peak(math.inf, float(w))
    system = unstable.system.plus(balanced.system.truncated(significant))
    stable = factored.split().stable
    # The balanced model is often far smaller, but a stiff one's slow poles are safe only in the triangular form.
    smaller = 2 * balanced.system.order < stable.system.order and not stable.is_stiff
    whole = unstable.system.plus(balanced.system if smaller else stable.system)
    source = factored if factored.is_stable and not smaller else Factored(whole, factored.discrete)

    def gains(w: Array) -> Array:
        finite = np.minimum(w, 1e150)
        return peak_gains(source.evaluate((1 + 1j * finite) / (1 - 1j * finite) if dt else 1j * finite))

    poles = source.poles
    if dt:
        system, poles = system.to_continuous(), (poles - 1) / (poles + 1)
    gain, w = _level_sets(system, poles, gains, warped(bands, dt))
    return Peak(gain, 2 * math.atan(w) / dt if dt else w)


def _level_sets(system: Realization, poles: Array, gains: Callable[[Array], Array], bands: Bands) -> Peak:
    corners = np.abs(poles[poles != 0]) if poles.any() else np.ones(1)
    count = max(120, int(20 * math.log10(corners.max() / corners.min())))
    start = np.r_[np.geomspace(corners.min() / 30, corners.max() * 30, count), resonance_points(poles, 0, (0.0,))]
    best = highest(gains, start, bands)
    for _ in range(30 if system.order else 0):
        if not 0 < best.gain < math.inf:
            break
        crossings = _crossings(system, best.gain * (1 + _TOLERANCE))
        between = np.r_[(crossings[1:] + crossings[:-1]) / 2, np.sqrt(crossings[1:] * crossings[:-1])]
        previous, best = best, max(best, highest(gains, np.r_[crossings, between], bands, best.gain))
        if best.gain <= previous.gain * (1 + _TOLERANCE):
            break
    return best


def highest(gains: Callable[[Array], Array], w: Array, bands: Bands, to_beat: float = 0.0, most: int = 3) -> Peak:
    """The best of the frequencies w and the bands' ends, after climbing the highest maxima over `to_beat`."""
    best = Peak(-1.0, 0.0)
    for low, high in bands:
        grid = np.union1d(w[(w > low) & (w < high)], [low, high])
        values = gains(grid)
        best = max(best, Peak(float(values.max()), float(grid[values.argmax()])))
        padded = np.r_[-1.0, values, -1.0]
        tops = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]) & np.isfinite(grid))
        tops = tops[values[tops] > to_beat * (1 + 1e-13)]
        tops = tops[np.argsort(-values[tops])[:most]]
        left, right = grid[np.maximum(tops - 1, 0)], grid[np.minimum(tops + 1, len(grid) - 1)]
        centre = grid[tops]
        right = np.where(np.isfinite(right), right, 10 * centre + 1)
        for _ in range(5 if len(tops) else 0):
            trial = np.hstack([np.linspace(left, centre, 17, axis=1), np.linspace(centre, right, 17, axis=1)[:, 1:]])
            found = gains(trial.ravel()).reshape(trial.shape)
            rows, top = np.arange(len(tops)), found.argmax(axis=1)
            left, centre, right = (trial[rows, np.clip(top + shift, 0, 32)] for shift in (-1, 0, 1))
            if found.max() > best.gain * (1 + 1e-14):
                best = Peak(float(found.max()), float(trial.flat[found.argmax()]))
    return best


def _crossings(system: Realization, level: float) -> Array:
    """Frequencies that include all those where a singular value equals `level`. Extra ones do no harm."""
    root = math.sqrt(level)
    A, B, C, D = system.A, system.B / root, system.C / root, system.D / level
    (outputs, inputs), n = D.shape, len(A)
    dynamics = scipy.linalg.block_diag(A, -A.T)
    drive = scipy.linalg.block_diag(B, -C.T)
    sense = np.block([[C, np.zeros((outputs, n))], [np.zeros((inputs, n)), B.T]])
    coupling = np.block([[D, -np.eye(outputs)], [-np.eye(inputs), D.T]])
    if np.abs(np.linalg.svd(D, compute_uv=False) - 1).min() > 1e-5:
        hamiltonian = dynamics - drive @ np.linalg.solve(coupling, sense)
        values = np.linalg.eigvals(hamiltonian)
        if np.abs(values).min() < 1e-7 * np.abs(values).max():
            # The slow crossings of a stiff model are lost in that, and are the inverse's largest eigenvalues.
            with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                slow = 1 / np.linalg.eigvals(np.linalg.inv(hamiltonian))
                values = np.r_[values, slow[np.isfinite(slow)]]
    else:
        # The level is nearly a singular value of D, so the coupling must not be inverted.
        pencil = np.block([[dynamics, drive], [sense, coupling]])
        values = scipy.linalg.eigvals(pencil, np.diag(np.arange(len(pencil)) < 2 * n).astype(float))
        values = values[np.isfinite(values)]
    return np.unique(np.abs(values.imag[np.abs(values.real) <= 0.01 * np.abs(values.imag)]))


def overlap(bands: Bands, band: Band | None) -> Bands:
    """What lies in both."""
    if band is None:
        return bands
    return [(max(low, band[0]), min(high, band[1])) for low, high in bands if max(low, band[0]) < min(high, band[1])]
