"""Large models, which stay sparse until a method needs their dense compression."""

from __future__ import annotations

from concurrent.futures import Executor
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from ..errors import ModelError
from ..limits import require_size
from ..linalg.arrays import Array, frozen, power_of_two
from ..systems import checks
from .compression import compress
from .descriptor import SINGULAR_E, without_e
from .indirect import IndirectModel
from .model import Model, labels_of
from .statespace import StateSpace


class SparseModel(IndirectModel):
    """E x' = A x + B u, with A and E as SciPy sparse arrays. E is None if there is none."""

    A: Any
    B: Array
    C: Array
    D: Array
    E: Any

    _title = "Sparse StateSpace"

    def __init__(self, A: Any, B: Any, C: Any, D: Any, E: Any, dt: Any, inputs: Any, outputs: Any, name: Any) -> None:
        A = _sparse_matrix("A", A, A.shape[0])
        self.__dict__.update(A=A, E=None if E is None else _sparse_matrix("E", E, A.shape[0]))
        if not dt and A.nnz < A.shape[0]:
            raise ModelError(f"A is too large to make dense, with {A.shape[0]:,} states, yet has only {A.nnz} entries.")
        self._describe(A.shape[0], B, C, D, dt, inputs, outputs, name)
        if self.E is not None:
            _require_regular(self.E)

    @property
    def order(self) -> int:
        return len(self.B)

    def _compress(self, executor: Executor | None) -> StateSpace:
        return compress(self, self._as_pymor)

    def _with_ports(self, rows: Array, columns: Array, **changes: Any) -> Model:
        matrices = (self.A, self.B[:, columns], self.C[rows], self.D[rows][:, columns], self.E)
        return SparseModel(*matrices, **(labels_of(self) | changes))

    def _as_pymor(self) -> Any:
        from pymor.models.iosys import LTIModel

        A, E = (None if matrix is None else scipy.sparse.csc_matrix(matrix, copy=True) for matrix in (self.A, self.E))
        return LTIModel.from_matrices(A, self.B.copy(), self.C.copy(), self.D.copy(), E, sampling_time=float(self.dt))

    def _transfer(self, point: complex) -> Array:
        E = scipy.sparse.eye_array(self.order) if self.E is None else self.E
        try:
            factors = scipy.sparse.linalg.splu(((point if point.imag else point.real) * E - self.A).tocsc())
        except RuntimeError:
            raise ModelError(f"The model has a pole at {point:g}, where its response is infinite.") from None
        return np.asarray(self.C @ factors.solve(np.asfortranarray(self.B)) + self.D)

    def to_dense(self) -> StateSpace:
        """The same model with dense matrices and no E. Work on it takes time cubic in the order."""
        return without_e(StateSpace(self.A, self.B, self.C, self.D, **labels_of(self)), self.E)


def _sparse_matrix(name: str, value: Any, n: int) -> Any:
    value = value if checks.is_sparse(value) else checks.real_matrix(name, value)
    if value.shape != (n, n):
        wanted = "square" if name == "A" else f"{n} x {n}, like A"
        raise ModelError(f"{name} must be {wanted}, but its shape is {checks.shape_text(value)}.")
    require_size(name, value.shape, sparse=True)
    matrix = scipy.sparse.coo_array(value)
    entries = checks.real_array(f"{name}.data", matrix.data)
    matrix = scipy.sparse.csc_array((entries, (matrix.row, matrix.col)), shape=matrix.shape)
    matrix.sum_duplicates()
    frozen(matrix.data)
    return matrix


def _require_regular(E: Any) -> None:
    for _ in range(2):
        E = (scipy.sparse.diags_array(1 / power_of_two(abs(E).sum(axis=1))) @ E).T
    try:
        pivots = np.abs(scipy.sparse.linalg.splu(E.tocsc()).U.diagonal())
    except RuntimeError:
        raise ModelError(SINGULAR_E) from None
    if pivots.min() < 1e-13 * pivots.max():
        raise ModelError(SINGULAR_E)
