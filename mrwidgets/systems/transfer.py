"""One channel as roots, as polynomials, or as second-order sections."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..errors import warn
from ..linalg.arrays import Array
from ..linalg.staircase import invariant_zeros
from .factored import POOR_ACCURACY, Factored
from .realization import Realization

# Zeros that reproduce the response to half the digits end the search for better coordinates.
_GOOD = 1e-8


class Roots(NamedTuple):
    zeros: Array
    poles: Array
    gain: float


def _miss(found: Array, exact: Array) -> float:
    """The largest difference, as a share of the peak."""
    return float(np.nan_to_num(np.abs(found - exact).max() / (np.abs(exact).max() or 1.0), nan=np.inf))


def _from_zeros(zeros: Array, poles: Array, points: Array, exact: Array) -> tuple[float, Roots]:
    """The gain is read off the response, since the Markov parameters of a high order are lost in rounding."""
    with np.errstate(all="ignore"):
        logs = np.log(points[:, None] - zeros).sum(axis=1) - np.log(points[:, None] - poles).sum(axis=1)
        k = int(np.abs(exact).argmax())
        gain = float(np.exp(np.log(exact[k]) - logs[k]).real)
        # This is gain exp(logs), but stays in range where those two factors do not.
        response = np.exp(logs - logs[k]) * abs(exact[k]) * np.exp(1j * logs[k].imag) * np.sign(gain)
        return _miss(response, exact), Roots(zeros, poles, gain)


def _samples(factored: Factored) -> tuple[Array, Array]:
    points = factored.check.points[factored.check.points != factored.dc_point]
    return points, factored.scaled_form.check_at(points).values[:, 0, 0]


def roots_of(factored: Factored) -> Roots:
    """No one set of coordinates suits every model's zeros, so each result is checked against the response."""
    poles = np.sort_complex(np.where(factored.integrators, factored.dc_point, factored.poles))
    points, exact = _samples(factored)
    if not exact.any() or not len(poles):
        return Roots(np.zeros(0, dtype=complex), poles, float(factored.system.D.item()))

    def forms() -> Iterator[Realization]:
        yield from (factored.scaled_form.scaled, factored.triangular)
        split = factored.split()
        if split.stable.balanced.system.order == split.count:
            yield split.kept.plus(split.stable.balanced.system)

    found = []
    for form in forms():
        miss, roots = _from_zeros(np.sort_complex(invariant_zeros(*form)), poles, points, exact)
        found.append((miss, roots))
        if miss <= _GOOD:
            break
    miss, roots = min(found, key=lambda entry: entry[0])
    if not miss <= POOR_ACCURACY or not 0 < abs(roots.gain) < math.inf:
        warn(f"As zeros, poles and a gain the model holds only to {miss:.1e} of its peak. Reduce or rescale it first.")
    return roots


def polynomials_of(factored: Factored) -> tuple[Array, Array]:
    zeros, poles, gain = roots_of(factored)
    points, exact = _samples(factored)
    with np.errstate(all="ignore"):
        num, den = gain * np.atleast_1d(np.poly(zeros)).real, np.atleast_1d(np.poly(poles)).real
        miss = _miss(np.polyval(num, points) / np.polyval(den, points), exact)
    if miss > POOR_ACCURACY:
        warn(f"Polynomials of this order hold the response only to {miss:.1e} of its peak. Use to_zpk or to_sos.")
    return num, den


def sections_of(roots: Roots) -> Array:
    import scipy.signal

    lag = len(roots.poles) - len(roots.zeros)
    sections: Array = scipy.signal.zpk2sos(np.r_[roots.zeros, np.zeros(lag)], roots.poles, roots.gain)
    # SciPy wants as many zeros as poles. Each one that was lent at the origin is paid back by a sample's delay.
    for section in sections:
        for _ in range(2):
            if lag and section[2] == 0:
                section[:3] = np.roll(section[:3], 1)
                lag -= 1
    return sections
