"""Linear equations in a quasi-triangular matrix, split so that most of the work is matrix products."""

import numpy as np
from scipy.linalg import lapack

from ..progress import checkpoint
from .arrays import Array
from .schur import flipped, midpoint, pair_starts

_TRSYL_BLOCK = 48
_SUBSTITUTION_BLOCK = 8


def solve_sylvester(A: Array, B: Array, C: Array) -> Array:
    """Solve A X + X B' = C, for upper quasi-triangular A and B."""
    rows, columns = C.shape
    if C.size == 0:
        return C
    if rows <= _TRSYL_BLOCK and columns <= _TRSYL_BLOCK:
        X: Array
        X, scale, perturbed = lapack.dtrsyl(A, B, C, "N", "T")
        # LAPACK moves any sum of two poles that is small beside the norm, so slow poles must be solved for apart.
        if not perturbed or not (_is_divisible(A) or _is_divisible(B)):
            return X if scale == 1 else X / scale
    checkpoint()
    X = np.empty((rows, columns))
    if _is_divisible(A) and (rows >= columns or not _is_divisible(B)):
        k = midpoint(A)
        X[k:] = solve_sylvester(A[k:, k:], B, C[k:])
        X[:k] = solve_sylvester(A[:k, :k], B, C[:k] - A[:k, k:] @ X[k:])
    else:
        k = midpoint(B)
        X[:, k:] = solve_sylvester(A, B[k:, k:], C[:, k:])
        X[:, :k] = solve_sylvester(A, B[:k, :k], C[:, :k] - X[:, k:] @ B[:k, k:].T)
    return X


def _is_divisible(T: Array) -> bool:
    return len(T) > 2 or (len(T) == 2 and not T[1, 0])


def decoupler(T: Array, k: int) -> Array:
    """X for which the change of basis [[I, X], [0, I]] clears the block of T that couples its first k states."""
    return solve_sylvester(T[:k, :k], -flipped(T[k:, k:]), -T[:k, k:][:, ::-1])[:, ::-1]


def solve_shifted(T: Array, points: Array, B: Array) -> Array:
    """(z I - T)^-1 B at every point z, shaped (states, columns of B, points).

    This is back substitution, so a defective T does no harm. A point on an eigenvalue gives inf or NaN.
    """
    X = np.empty((len(T), B.shape[1], len(points)), dtype=complex)
    X[:] = B[:, :, None]
    if X.size:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            _substitute(T, *_block_inverses(T, points), X, X.reshape(len(T), -1).view(float))
    return X


def _block_inverses(T: Array, points: Array) -> tuple[Array, Array]:
    """Row by row, the diagonal entry and the other one in the inverse of each diagonal block of z I - T."""
    first = pair_starts(T)
    second, own = first + 1, points - np.diagonal(T).astype(complex)[:, None]
    upper, lower, b, c = own[first], own[second], T[first, second, None], T[second, first, None]
    scale, other = 1 / (upper * lower - b * c), np.zeros_like(own)
    real = np.ones(len(T), dtype=bool)
    real[first] = real[second] = False
    own[real], own[first], own[second] = 1 / own[real], lower * scale, upper * scale
    other[first], other[second] = b * scale, c * scale
    return own[:, None], other[:, None]


def _substitute(T: Array, own: Array, other: Array, X: Array, real_view: Array) -> None:
    n = len(T)
    if n > _SUBSTITUTION_BLOCK:
        checkpoint()
        k = midpoint(T)
        _substitute(T[k:, k:], own[k:], other[k:], X[k:], real_view[k:])
        if T[:k, k:].any():
            real_view[:k] += T[:k, k:] @ real_view[k:]
        _substitute(T[:k, :k], own[:k], other[:k], X[:k], real_view[:k])
        return
    stop = n
    while stop:
        i = stop - 2 if stop > 1 and T[stop - 1, stop - 2] else stop - 1
        if stop < n:
            real_view[i:stop] += T[i:stop, stop:] @ real_view[stop:]
        rows = X[i:stop]
        crossed = other[i:stop] * rows[::-1] if len(rows) == 2 else None
        rows *= own[i:stop]
        if crossed is not None:
            rows += crossed
        stop = i
