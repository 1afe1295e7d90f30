"""Sparse factorisations that suit the matrix, and are checked."""

from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from .arrays import Array, is_symmetric, power_of_two
from .scaling import SingularMatrixError

# Each sweep about halves the imbalance in decades, so twelve bring the whole range of doubles within a factor of two.
_SCALING_SWEEPS = 12
# An ordering for A + A' suits a matrix only while few of its entries lack a mirror image.
_MOST_UNMIRRORED_SHARE = 0.1
# A diagonal pivot is kept down to this share of its column's largest entry, since a swap of rows adds fill.
_DIAGONAL_PIVOT_THRESHOLD = 1e-3
# Those pivots may cost a solve five digits of backward error, and no more.
_LARGEST_BACKWARD_ERROR = 1e-11
# A diagonal that holds more than half of each row's sum proves a matrix regular. The rest is room for rounding.
_DOMINANT_SHARE = 0.51
# Conjugate gradients need symmetry to rounding. They are a shortcut, so they get few steps, and count only if they
# resolve the probe's share in every direction and find the inverse far from singular.
_CG_SYMMETRY = 1e-14
_CG_STEPS = 200
_CG_RESIDUAL = 1e-9
_CG_LARGEST_SOLUTION = 1e6
# With an inverse of this size, some fifty roundings make an equilibrated matrix singular.
_LARGEST_INVERSE = 1e14


def equilibrating_scales(magnitude: Any) -> tuple[Array, Array]:
    """Powers of two r and c for which each row and column of diag(r) magnitude diag(c) sums to about 1."""
    rows, columns = np.ones(magnitude.shape[0]), np.ones(magnitude.shape[1])
    for _ in range(_SCALING_SWEEPS):
        row_sums = rows * (magnitude @ columns)
        column_sums = columns * (rows @ magnitude)
        rows = rows / np.sqrt(np.where(row_sums > 0, row_sums, 1.0))
        columns = columns / np.sqrt(np.where(column_sums > 0, column_sums, 1.0))
    return power_of_two(rows), power_of_two(columns)


def scaled(matrix: Any, rows: Array, columns: Array) -> Any:
    return scipy.sparse.csc_array(scipy.sparse.diags_array(rows) @ matrix @ scipy.sparse.diags_array(columns))


def probe_vector(n: int) -> Array:
    """A fixed vector with no pattern that a matrix is likely to share."""
    return np.asarray(np.cos(np.arange(n) ** 2.0))


class SparseLU:
    """Raises SingularMatrixError for a zero pivot."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix = scipy.sparse.csc_array(matrix)
        pattern = matrix != 0
        try:
            if matrix.diagonal().all() and (pattern != pattern.T).nnz <= _MOST_UNMIRRORED_SHARE * matrix.nnz:
                # Keeping to the diagonal halves the fill, but is safe only if the solves come out right.
                options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
                self._factors = scipy.sparse.linalg.splu(matrix, diag_pivot_thresh=_DIAGONAL_PIVOT_THRESHOLD, **options)
                if self._solves_accurately():
                    return
                del self._factors
            self._factors = scipy.sparse.linalg.splu(matrix)
        except RuntimeError as error:
            if "singular" not in str(error):
                raise MemoryError(str(error)) from None
            raise SingularMatrixError from None

    def _solves_accurately(self) -> bool:
        probe = probe_vector(self.matrix.shape[0])
        x = self.solve(probe)
        residual = np.abs(self.matrix @ x - probe).max()
        return bool(residual <= _LARGEST_BACKWARD_ERROR * (abs(self.matrix) @ np.abs(x)).max())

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
    if (diagonal > _DOMINANT_SHARE * abs(matrix).sum(axis=1)).all():
        return True
    if not diagonal.all() and not abs(matrix).sum(axis=0).all():
        return False
    probe = probe_vector(matrix.shape[0])
    if diagonal.all() and is_symmetric(matrix, _CG_SYMMETRY):
        # For a mass matrix this settles it at far less than the cost of a factorisation.
        with np.errstate(all="ignore"):
            x, failed = scipy.sparse.linalg.cg(matrix, probe, rtol=_CG_RESIDUAL, maxiter=_CG_STEPS)
        if not failed and np.abs(x).max() < _CG_LARGEST_SOLUTION:
            return True
    try:
        factors = SparseLU(matrix)
    except SingularMatrixError:
        return False
    # Two steps of inverse iteration estimate the norm of the inverse.
    with np.errstate(all="ignore"):
        x = factors.solve(probe)
        return bool(np.abs(factors.solve(x / np.abs(x).max(), transposed=True)).max() < _LARGEST_INVERSE)
