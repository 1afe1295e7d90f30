"""exp(A t) X and A^k X at many times at once, by repeated squaring."""

import numpy as np

from .arrays import Array, norm1

# Where |A t| is at most this radius, the first term left out is 0.125^11 / 11!, or 3e-18.
_TAYLOR_TERMS = 10
_TAYLOR_RADIUS = 0.125
# Beyond this the count of steps overflows.
_LARGEST_NORM = 1e307


def propagate(A: Array, X: Array, times: Array) -> Array:
    """exp(A t) X for each t >= 0, shaped (states, times, columns of X).

    The cost grows with log(|A| t) only, so a stiff model or uneven times cost little, and no eigenvectors are used.
    """
    # With t = (count + fraction) step, exp(A t) X = exp(A step)^count exp(A step fraction) X.
    step = _TAYLOR_RADIUS / (norm1(A) or 1.0)
    counts = np.floor(times / step)
    fractions = np.clip(times / step - counts, 0.0, 1.0)
    A_step = A * step
    # The Taylor terms of exp(A step) X, and increment = exp(A step) - I by Horner's rule.
    terms = [X]
    increment = np.zeros_like(A)
    for k in range(1, _TAYLOR_TERMS + 1):
        terms.append(A_step @ terms[-1] / k)
        increment = (A_step + A_step @ increment) / (_TAYLOR_TERMS + 1 - k)
    states = np.vander(fractions, len(terms), increasing=True) @ np.stack(terms, axis=1)
    return _advance(increment, states, counts)


def exponential(A: Array) -> Array:
    """exp(A). SciPy's `expm` loses up to every digit on a triangular matrix whose diagonal entries nearly agree."""
    if not norm1(A) < _LARGEST_NORM:
        return np.full_like(A, np.nan)
    return propagate(A, np.eye(len(A)), np.ones(1))[:, 0]


def iterate(A: Array, X: Array, counts: Array) -> Array:
    """A^k X for each whole k >= 0, shaped (states, counts, columns of X)."""
    return _advance(A - np.eye(len(A)), np.repeat(X[:, None, :], len(counts), axis=1), counts)


def _advance(increment: Array, states: Array, counts: Array) -> Array:
    """Multiply each time's states by (I + increment)^count, one binary digit of the count at a time."""
    # Squaring I + increment by way of the increment keeps the digits of the slow modes.
    n, _, columns = states.shape
    with np.errstate(over="ignore", invalid="ignore"):
        while n and counts.any():
            counts, digits = np.divmod(counts, 2)
            odd = np.flatnonzero(digits)
            chosen = states[:, odd].reshape(n, -1)
            states[:, odd] = (chosen + increment @ chosen).reshape(n, len(odd), columns)
            increment = 2 * increment + increment @ increment
    return states
