"""Weights of common shapes, from their corners."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..systems.twin import Twin

Polynomials = tuple[list[float], list[float]]

# A band is at least this share of its centre wide, since equal corners would give an undamped weight.
_NARROWEST_BAND = 0.01
# A corner at the Nyquist frequency would map to infinity, so it stops at this half-angle, 1.3% short of π/2.
_LARGEST_HALF_ANGLE = 1.55
# Coefficients are shown as code, where the last digits' rounding would be clutter.
_DIGITS = 12


class Shape(NamedTuple):
    """A weight's numerator and denominator, from two corners and the gain far from the favoured frequencies."""

    polynomials: Callable[[float, float, float], Polynomials]
    corners: tuple[str, ...]
    has_depth: bool = True


def _squared(*coefficients: float) -> list[float]:
    return [float(each) for each in np.convolve(coefficients, coefficients)]


def _resonant(first: float, second: float, outside: float, inside: float) -> Polynomials:
    centre = first * second
    width = max(abs(second - first), _NARROWEST_BAND * math.sqrt(centre))
    return _squared(outside, inside * width, outside * centre), _squared(1.0, width, centre)


SHAPES = {
    "low-pass": Shape(lambda w, _, floor: (_squared(floor**0.5, w), _squared(1.0, w)), ("corner",)),
    "high-pass": Shape(lambda w, _, floor: (_squared(1.0, floor**0.5 * w), _squared(1.0, w)), ("corner",)),
    "band-pass": Shape(lambda low, high, floor: _resonant(low, high, floor**0.5, 1.0), ("from", "to")),
    "notch": Shape(lambda low, high, floor: _resonant(low, high, 1.0, floor**0.5), ("from", "to")),
    "lead-lag": Shape(lambda zero, pole, _: ([1 / zero, 1.0], [1 / pole, 1.0]), ("zero", "pole"), has_depth=False),
}


def weight_polynomials(shape: str, first: float, second: float, depth: float, dt: float) -> Polynomials:
    """In s, from corners in rad/s and a depth in dB. With a sample time, they are ready for Tustin's method."""
    if dt:
        # Tustin's map compresses frequencies, so the corners are stretched beforehand.
        first, second = Twin.tustin(dt).frequencies([first, second], math.pi / 2 - _LARGEST_HALF_ANGLE).tolist()
    polynomials = SHAPES[shape].polynomials(first, second, 10 ** (-depth / 20))
    num, den = ([float(f"{coefficient:.{_DIGITS}g}") for coefficient in each] for each in polynomials)
    return num, den
