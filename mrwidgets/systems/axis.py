"""The frequency axis of a continuous or a discrete model, and the places on it that its poles mark."""

import math

import numpy as np

from ..linalg.arrays import Array


def axis_points(w: Array, dt: float) -> Array:
    """The values of s, or of z, at the frequencies w."""
    return np.exp(1j * w * float(dt)) if dt else 1j * w


def nyquist(dt: float) -> float:
    return math.pi / float(dt) if dt else math.inf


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
