"""Frequency responses, and grids that resolve them."""

import math

import numpy as np

from ..linalg.arrays import EPS, Array, norm1
from .factored import Factored
from .minimal import minimal


def axis_points(w: Array, dt: float) -> Array:
    """The values of s, or of z, at the frequencies w."""
    return np.exp(1j * w * float(dt)) if dt else 1j * w


def nyquist(dt: float) -> float:
    return math.pi / float(dt) if dt else math.inf


def response(factored: Factored, points: Array) -> Array:
    """The transfer matrix at each point. On a pole it is inf, but only in the channels that have that pole."""
    values = factored.evaluate(points)
    for k in np.flatnonzero(~np.isfinite(values).all(axis=(1, 2))):
        values[k] = _limit(factored, points[k])
    return values


def dc_gain(factored: Factored) -> Array:
    point = 1.0 if factored.discrete else 0.0
    at_pole = _has_pole(factored, point, 0.0)
    gain: Array = _limit(factored, point) if at_pole else response(factored, np.array([point + 0j]))[0]
    return gain.real.copy()


def _has_pole(factored: Factored, point: complex, rounding: float) -> bool:
    distance = np.abs(factored.poles - point)
    exact = distance <= rounding + 8 * EPS * norm1(factored.schur.T)
    blurred = factored.blurred & (distance <= 4 * np.abs(_margin_scale(factored)))
    return bool((exact | blurred).any())


def _margin_scale(factored: Factored) -> float:
    poles = factored.poles[factored.blurred]
    return float(np.abs(np.abs(poles) - 1 if factored.discrete else poles.real).max(initial=0.0))


def _limit(factored: Factored, point: complex) -> Array:
    size = norm1(factored.schur.T) or 1.0
    values = np.empty(factored.system.D.shape, dtype=complex)
    for row, column in np.ndindex(values.shape):
        channel = factored.system.channels(np.array([row]), np.array([column]))
        small = Factored(minimal(Factored(channel, factored.discrete)), factored.discrete)
        near = small.evaluate(np.array([point, point + 1e-6 * size], dtype=complex))[:, 0, 0]
        # Rounding can also split a double pole along the boundary, where only its size gives it away.
        singular = _has_pole(small, point, 1e-7 * size * small.marginal.any()) or not np.isfinite(near[0])
        values[row, column] = math.copysign(math.inf, near[1].real) if singular else near[0]
    return values


def equivalent_poles(poles: Array, dt: float) -> Array:
    """Poles in the s-plane. Those of a discrete model at z = 0 have no counterpart and are left out."""
    return np.log(poles[np.abs(poles) > 1e-12].astype(complex)) / float(dt) if dt else poles


def frequency_range(poles: Array, dt: float) -> tuple[float, float]:
    """Whole decades that cover the dynamics with some room, up to the Nyquist frequency."""
    corners = np.abs(equivalent_poles(poles, dt))
    corners = corners[corners > 0]
    if len(corners) == 0:
        corners = np.array([nyquist(dt) / max(len(poles), 10) if dt else 1.0])
    low = 10.0 ** math.floor(math.log10(min(corners.min(), nyquist(dt) / 20) / 3))
    return low, nyquist(dt) if dt else 10.0 ** math.ceil(math.log10(corners.max() * 3))


def dynamic_poles(factored: Factored) -> Array:
    """The poles, less the integrators: they have no corner, though rounding may lend them a tiny one."""
    distance = np.abs(factored.poles - (1.0 if factored.discrete else 0.0))
    reach = max(1e-7 * norm1(factored.schur.T), 4 * _margin_scale(factored))
    poles: Array = factored.poles[~(factored.marginal & (distance <= reach))]
    return poles


def resonance_points(poles: Array, dt: float, widths: tuple[float, ...] = (-1.0, 0.0, 1.0)) -> Array:
    """Frequencies at each lightly damped pole and some half-widths to either side."""
    poles = equivalent_poles(poles, dt)
    poles = poles[poles.imag > 3 * np.abs(poles.real)]
    # An undamped peak is infinite, so it is sampled just beside its top.
    halfwidths = np.maximum(np.abs(poles.real), 1e-6 * poles.imag)
    centres = poles.imag + np.where(np.abs(poles.real) < halfwidths, 0.1 * halfwidths, 0.0)
    points: Array = (centres[:, None] + halfwidths[:, None] * np.array(widths)).ravel()
    return points[(points > 0) & (points < nyquist(dt))]


def frequency_grid(factored: Factored, dt: float, span: tuple[float, float] | None = None, count: int = 300) -> Array:
    """A logarithmic grid with every resonance on it, refined until the response turns little between points."""
    low, high = span or frequency_range(dynamic_poles(factored), dt)
    peaks = resonance_points(factored.poles, dt, (0.0,))
    w = np.union1d(np.geomspace(low, high, count), peaks[(peaks > low) & (peaks < high)])
    if dt:
        # Delays turn the phase evenly in w, which a logarithmic grid would alias.
        w = np.union1d(w, np.linspace(low, high, min(2 * len(factored.poles) + 2, 4 * count)))
    values = factored.evaluate(axis_points(w, dt))
    for _ in range(7):
        with np.errstate(invalid="ignore", over="ignore"):
            sizes = np.linalg.norm(values, axis=(1, 2))
            floor = 1e-10 * sizes[np.isfinite(sizes)].max(initial=1e-290)
            change = np.linalg.norm(np.diff(values, axis=0), axis=(1, 2)) / (np.fmax(sizes[1:], sizes[:-1]) + floor)
        coarse = np.argsort(-np.nan_to_num(change))[: min(np.count_nonzero(change > 0.3), count // 3)]
        if len(coarse) == 0:
            break
        fresh = np.sqrt(w[coarse] * w[coarse + 1])
        w, first = np.unique(np.r_[w, fresh], return_index=True)
        values = np.concatenate([values, factored.evaluate(axis_points(fresh, dt))])[first]
    return w
