"""Which eigenvalues lie beyond the stability boundary, or too near it for rounding to tell."""

import numpy as np

from .arrays import EPS, Array, norm1
from .schur import SchurForm, eigenvalues, pair_starts
from .sylvester import solve_shifted

# Rounding splits a k-fold pole by eps^(1/k) of the norm; this reach covers chains of about eight.
_REACH = 0.02
_CLEAR = 1e-8
_PATH = (0.0, 0.37, 0.71)


def margins(poles: Array, discrete: bool, offset: float = 0.0) -> Array:
    """How far each pole lies inside the stable region."""
    distance: Array = (1 - np.abs(poles) if discrete else -poles.real) - offset
    return distance


def on_boundary(form: SchurForm, discrete: bool, offset: float = 0.0) -> Array:
    """Mark the eigenvalues that a perturbation at rounding level could carry to the boundary.

    That is so when z I - T is singular to working precision all along the way from the eigenvalue to the
    boundary. A split double integrator passes this test, and a well-conditioned slow pole does not.
    """
    poles = eigenvalues(form.T)
    size = max(norm1(form.T), 1.0 if discrete else 0.0)
    margin = margins(poles, discrete, offset)
    distance = np.abs(margin)
    doubtful: Array = distance <= 2 * EPS * size
    # Rounding spreads a multiple pole but leaves its mean in place, so some part of it stays at or past the boundary.
    if margin.min(initial=np.inf) > _CLEAR * size:
        return doubtful
    # An eigenvalue that is a block of A by itself was read off the diagonal, with no rounding.
    computed = np.bincount(form.blocks)[form.blocks] > 1
    suspects = np.flatnonzero(~doubtful & computed & (distance <= _REACH * size))
    if len(suspects) == 0:
        return doubtful
    T = np.where(form.blocks[:, None] == form.blocks, form.T, 0.0) if form.blocks.any() else form.T
    start = poles.real + 1j * np.abs(poles.imag)
    nearest = (1 - offset) * np.exp(1j * np.angle(start)) if discrete else 1j * start.imag - offset
    # A fixed generic vector estimates the norm of the resolvent; two make a near miss unlikely.
    probes = np.cos(np.outer(np.arange(1, len(T) + 1) ** 2, [1.0, np.e]))
    for fraction in _PATH:
        points, which = np.unique((nearest + fraction * (start - nearest))[suspects], return_inverse=True)
        growth = np.abs(solve_shifted(T, points, probes)).max(axis=(0, 1), initial=0.0)
        suspects = suspects[~(growth[which] * 8 * EPS * size < 1)]
    doubtful[suspects] = True
    return doubtful


def pinned_to_boundary(T: Array, discrete: bool, integrators: int, size: float) -> tuple[Array, Array]:
    """Q' T Q and the orthogonal Q, changed at rounding level so that poles near the boundary lie exactly on it.

    `size` is the norm of the matrix that T was cut from. Once T stands alone nothing shows that size any more,
    and half of a split double integrator would pass for stable.
    """
    n, tolerance, origin = len(T), 1000 * EPS * size, float(discrete)
    T, Q, poles = T.copy(), np.eye(n), eigenvalues(T)
    for k in pair_starts(T):
        if abs(margins(poles[k], discrete)) <= tolerance:
            block = T[k : k + 2, k : k + 2]
            block[:] = block / abs(poles[k]) if discrete else block - poles[k].real * np.eye(2)
    if np.count_nonzero(poles == origin) >= integrators:
        return T, Q
    for k in range(integrators):
        _, values, directions = np.linalg.svd(T[k:, k:] - origin * np.eye(n - k))
        if values[-1] > tolerance:
            break
        rotation = directions[::-1].T
        T[:, k:], Q[:, k:] = T[:, k:] @ rotation, Q[:, k:] @ rotation
        T[k:] = rotation.T @ T[k:]
        T[k:, k], T[k, k] = 0.0, origin
    return T, Q
