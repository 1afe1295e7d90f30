"""Separates the finite eigenvalues of a dense pencil s E - A from its infinite ones, by a staircase of SVDs."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from .arrays import EPS, Array


class SingularPencilError(ValueError):
    """s E - A is singular for every s."""


class Staircase(NamedTuple):
    """Q' (s E - A) Z, block lower triangular. E is regular on the first `finite` states, and nilpotent on the rest."""

    E: Array
    A: Array
    Q: Array
    Z: Array
    finite: int
    depth: int


def _rank(values: Array, size: float) -> int:
    """Small values that trail off into rounding are cut at their widest gap."""
    floor = 10 * EPS * size
    sure, possible = (int(np.count_nonzero(values > level)) for level in (1e4 * floor, floor * len(values) ** 0.5))
    ranked = np.maximum(np.r_[size, values, 0.0], floor)
    return sure + int((ranked[:-1] / ranked[1:])[sure : possible + 1].argmax())


def staircase(E: Array, A: Array) -> Staircase:
    """For a pencil whose rows and columns are of like size."""
    E, A, n = E.copy(), A.copy(), len(A)
    Q, Z, index = np.eye(n), np.eye(n), 0
    sizes = [float(np.linalg.norm(matrix, 1)) or 1.0 for matrix in (E, A)]
    while n:
        _, values, right = scipy.linalg.svd(E[:n, :n])
        rank = _rank(values, sizes[0])
        if rank == n:
            break
        for matrix in (E, A, Z):
            matrix[:, :n] = matrix[:, :n] @ right.T
        left, values, _ = scipy.linalg.svd(A[:n, rank:n])
        if values[-1] <= 100 * EPS * sizes[1]:
            raise SingularPencilError
        left = np.roll(left, rank - n, axis=1)
        E[:n], A[:n], Q[:, :n] = left.T @ E[:n], left.T @ A[:n], Q[:, :n] @ left
        E[:n, rank:n], A[:rank, rank:n] = 0.0, 0.0
        n, index = rank, index + 1
    return Staircase(E, A, Q, Z, n, index)
