"""Sparse factorisations that suit the matrix, and are checked."""

from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from .arrays import Array, power_of_two
from .scaling import SingularMatrixError


def equilibrating_scales(magnitude: Any) -> tuple[Array, Array]:
    """Powers of two r and c for which each row and column of diag(r) magnitude diag(c) sums to about 1."""
    rows, columns = np.ones(magnitude.shape[0]), np.ones(magnitude.shape[1])
    for _ in range(12):
        across, down = rows * (magnitude @ columns), columns * (rows @ magnitude)
        rows, columns = (old / np.sqrt(np.where(new > 0, new, 1.0)) for old, new in ((rows, across), (columns, down)))
    return power_of_two(rows), power_of_two(columns)


def scaled(matrix: Any, rows: Array, columns: Array) -> Any:
    return scipy.sparse.csc_array(scipy.sparse.diags_array(rows) @ matrix @ scipy.sparse.diags_array(columns))


def is_symmetric(matrix: Any, tolerance: float = 1e-9) -> bool:
    return bool(abs(matrix - matrix.T).max() <= tolerance * abs(matrix).max())


class SparseLU:
    """Raises SingularMatrixError for a zero pivot."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix = scipy.sparse.csc_array(matrix)
        pattern = matrix != 0
        try:
            if matrix.diagonal().all() and (pattern != pattern.T).nnz <= 0.1 * matrix.nnz:
                # Keeping to the diagonal halves the fill, but is safe only if the solves come out right.
                options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
                self._factors = scipy.sparse.linalg.splu(matrix, diag_pivot_thresh=1e-3, **options)
                probe = np.cos(np.arange(matrix.shape[0]) ** 2.0)
                x = self.solve(probe)
                if np.abs(matrix @ x - probe).max() <= 1e-11 * (abs(matrix) @ np.abs(x)).max():
                    return
                del self._factors
            self._factors = scipy.sparse.linalg.splu(matrix)
        except RuntimeError as error:
            if "singular" not in str(error):
                raise MemoryError(str(error)) from None
            raise SingularMatrixError from None

    def solve(self, right_side: Array, transposed: bool = False) -> Array:
        columns = np.asfortranarray(right_side, dtype=self.matrix.dtype)
        return np.asarray(self._factors.solve(columns, "T" if transposed else "N"))

    def correction(self, x: Array, right_side: Array) -> Array:
        """What one step of refinement adds to a solution."""
        return self.solve(right_side - self.matrix @ x)


def is_regular(matrix: Any) -> bool:
    """Whether a square sparse matrix is further than rounding from a singular one, however it is scaled."""
    matrix = scaled(matrix, *equilibrating_scales(abs(matrix)))
    diagonal = np.abs(matrix.diagonal())
    if (2.01 * diagonal > 1.02 * abs(matrix).sum(axis=1)).all():
        return True
    if not diagonal.all() and not abs(matrix).sum(axis=0).all():
        return False
    probe = np.cos(np.arange(matrix.shape[0]) ** 2.0)
    if diagonal.all() and is_symmetric(matrix, 1e-14):
        # For a mass matrix this settles it at far less than the cost of a factorisation.
        with np.errstate(all="ignore"):
            x, failed = scipy.sparse.linalg.cg(matrix, probe, rtol=1e-9, maxiter=200)
        if not failed and np.abs(x).max() < 1e6:
            return True
    try:
        factors = SparseLU(matrix)
    except SingularMatrixError:
        return False
    with np.errstate(all="ignore"):
        x = factors.solve(probe)
        return bool(np.abs(factors.solve(x / np.abs(x).max(), transposed=True)).max() < 1e14)
