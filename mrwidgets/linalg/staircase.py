"""Invariant zeros, by an orthogonal staircase reduction."""

import numpy as np
import scipy.linalg

from .arrays import EPS, Array, norm1, power_of_two
from .scaling import balancing_scale

# Rank tolerances, in units of the system matrix's size times its rounding. A model that is not square has zeros only by
# exact cancellation, and each step magnifies the rounding in that.
_SQUARE_TOLERANCE = 10
_NONSQUARE_TOLERANCE = 1e4


def invariant_zeros(A: Array, B: Array, C: Array, D: Array) -> Array:
    """The finite z at which [[A - z I, B], [C, D]] loses rank, by the reduction of Emami-Naeini and Van Dooren."""
    n = len(A)
    if n == 0:
        return np.zeros(0, dtype=complex)
    system = _scaled_system(A, B, C, D)
    units = _SQUARE_TOLERANCE if len(C) == B.shape[1] else _NONSQUARE_TOLERANCE
    tolerance = units * max(system.shape) * EPS * norm1(system)
    # Deflating the system and then its transpose leaves D square and regular.
    system, n = _deflate(system, n, tolerance)
    system, n = _deflate(system.T.copy(), n, tolerance)
    if n == 0:
        return np.zeros(0, dtype=complex)
    # On the kernel of [C, D], what is left is the regular pencil [A, B] - z [I, 0].
    outputs = len(system) - n
    kernel = scipy.linalg.qr(system[n:].T)[0][:, outputs:] if outputs > 0 else np.eye(system.shape[1], n)
    zeros: Array = scipy.linalg.eigvals(system[:n] @ kernel, kernel[:n])
    return np.sort_complex(zeros[np.isfinite(zeros)])


def _scaled_system(A: Array, B: Array, C: Array, D: Array) -> Array:
    """[[A, B], [C, D]], with its states, inputs and outputs scaled to like sizes. That moves no zero."""
    n = len(A)
    states = balancing_scale(A)
    system = np.block([[A * states / states[:, None], B / states[:, None]], [C * states, D]])
    size = norm1(system[:n, :n]) or 1.0
    system[:, n:] /= power_of_two(np.linalg.norm(system[:n, n:], axis=0) / size)
    system[n:] /= power_of_two(np.linalg.norm(system[n:], axis=1) / size)[:, None]
    square = np.zeros((max(system.shape),) * 2)
    square[: len(system), : system.shape[1]] = system
    np.fill_diagonal(square, 0.0)
    scale = balancing_scale(square)
    scaled: Array = system * scale[: system.shape[1]] / scale[: len(system), None]
    return scaled


def _deflate(system: Array, n: int, tolerance: float) -> tuple[Array, int]:
    """Shrink the system matrix, keeping its finite zeros, until D has full row rank."""
    while n and len(system) > n:
        # Rotate the outputs so that those with no feedthrough come last.
        rotation, values, _ = np.linalg.svd(system[n:, n:])
        rank = int(np.count_nonzero(values > tolerance))
        system[n:] = rotation.T @ system[n:]
        if n + rank == len(system):
            break
        _, values, directions = np.linalg.svd(system[n + rank :, :n], full_matrices=False)
        directions = directions[values > tolerance]
        system = system[: n + rank]
        # These outputs pin some states to zero. Their equations become outputs of the states that remain.
        _reflect_to_last_states(system, directions, n)
        system = np.delete(system, np.s_[n - len(directions) : n], axis=1)
        n -= len(directions)
    return system, n


def _reflect_to_last_states(system: Array, directions: Array, n: int) -> None:
    """Change the n states in place, by Householder reflections, so that the last ones span the rows of `directions`."""
    for k in range(len(directions)):
        free = n - k
        reflector = directions[k, :free].copy()
        reflector[-1] += np.copysign(np.linalg.norm(reflector), reflector[-1])
        reflector *= np.sqrt(2) / np.linalg.norm(reflector)
        system[:free] -= np.outer(reflector, reflector @ system[:free])
        for matrix in (system, directions):
            matrix[:, :free] -= np.outer(matrix[:, :free] @ reflector, reflector)
