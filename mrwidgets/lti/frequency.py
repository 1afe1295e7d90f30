"""Frequency responses, and grids that resolve them."""

import math

import numpy as np

from ..linalg.arrays import Array, norm1
from .factored import Factored, Split, evaluate


def axis_points(w: Array, dt: float) -> Array:
    """The values of s, or of z, at the frequencies w."""
    return np.exp(1j * w * float(dt)) if dt else 1j * w


def nyquist(dt: float) -> float:
    return math.pi / float(dt) if dt else math.inf


def response(factored: Factored, points: Array) -> Array:
    """The transfer matrix at each point. On a pole it is inf, but only in the channels that have that pole."""
    values = factored.evaluate(points)
    for k in np.flatnonzero((points == factored.dc_point) | ~np.isfinite(values).all(axis=(1, 2))):
        point, poles = complex(points[k]), factored.poles
        distance = np.hypot(poles.real - point.real, np.abs(poles.imag) - abs(point.imag))
        here = factored.integrators if point == factored.dc_point else distance <= 1e-7 * abs(point)
        if here.any():
            values[k] = _on_pole(factored, point, here)
    return values


def dc_gain(factored: Factored) -> Array:
    return np.array(response(factored, np.array([complex(factored.dc_point)]))[0].real)


def _on_pole(factored: Factored, point: complex, here: Array) -> Array:
    split = Split(factored, here)
    values: Array = evaluate(split.stable.system, np.array([point]))[0]
    A, B, C, _ = split.kept
    step = (A - point.real * np.eye(len(A))) / (abs(point.imag) or norm1(factored.schur.T) or 1.0)
    rounding = 1e-11 * np.outer(np.linalg.norm(factored.scaled_C, axis=1), np.linalg.norm(factored.scaled_B, axis=0))
    # The highest power of 1/(s - point) in a channel sets the sign of its infinity.
    for _ in range(len(A)):
        term, B = C @ B, step @ B
        values = np.where(np.abs(term) > rounding, np.copysign(np.inf, term), values)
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
    low, high = span or frequency_range(factored.poles[~factored.integrators], dt)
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
