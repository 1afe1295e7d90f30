"""Large models, which stay sparse until a method needs their dense compression."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from numpy.typing import ArrayLike

from ..errors import ModelError
from ..lazy import lazy
from ..limits import require_samples, require_size
from ..linalg.arrays import Array, frozen, power_of_two
from . import checks
from .axis import axis_points
from .descriptor import SINGULAR_E, without_e
from .statespace import StateSpace


class LargeModel(StateSpace):
    """A model too large for dense algebra. Methods, norms and time responses work on `compressed()`."""

    def _as_pymor(self) -> Any:
        raise NotImplementedError

    def _transfer(self, point: complex) -> Array:
        """The transfer matrix at one point, by a direct solve."""
        raise NotImplementedError

    def _refuse(self) -> NoReturn:
        raise ModelError(
            f"This needs dense matrices, and the model has {self.order:,} sparse states. "
            "Use G.compressed(), a small model with the same response, or G.to_dense()."
        )

    @property
    def _system(self) -> NoReturn:
        self._refuse()

    @lazy
    def _working(self) -> StateSpace:
        from .compression import compress

        return compress(self)

    def compressed(self) -> StateSpace:
        """A dense model with the same response to within `tolerance`, by low-rank balanced truncation."""
        return self._working._like(self._working._system)

    @property
    def tolerance(self) -> float:
        """An estimate of the peak error of `compressed()`."""
        assert self._working._compression is not None
        return self._working._compression.tolerance

    def to_dense(self) -> StateSpace:
        """The same model with dense matrices and no E. Work on it takes time cubic in the order."""
        raise NotImplementedError

    def freqresp(self, w: ArrayLike) -> Array:
        """The response by one sparse solve for each frequency, shaped (frequencies, outputs, inputs)."""
        points = axis_points(checks.real_vector("w", w), self.dt)
        require_samples(len(points), self.shape)
        return np.array([self._transfer(complex(point)) for point in points], dtype=complex).reshape(-1, *self.shape)

    def dcgain(self) -> Array:
        return np.array(self._transfer(complex(bool(self.dt))).real)

    def __repr__(self) -> str:
        return super().__repr__().replace("<StateSpace", "<Sparse StateSpace", 1)


class SparseModel(LargeModel):
    """E x' = A x + B u, with A and E as SciPy sparse arrays. E is None if there is none."""

    A: Any
    E: Any

    def __init__(self, A: Any, B: Any, C: Any, D: Any, E: Any, dt: Any, inputs: Any, outputs: Any, name: Any) -> None:
        A = _sparse_matrix("A", A, A.shape[0])
        self.__dict__.update(A=A, E=None if E is None else _sparse_matrix("E", E, A.shape[0]))
        if not dt and A.nnz < A.shape[0]:
            raise ModelError(f"A is too large to make dense, with {A.shape[0]:,} states, yet has only {A.nnz} entries.")
        self._describe(A.shape[0], B, C, D, dt, inputs, outputs, name)
        if self.E is not None:
            _require_regular(self.E)

    def _with_ports(self, rows: Array, columns: Array, **changes: Any) -> StateSpace:
        matrices = (self.A, self.B[:, columns], self.C[rows], self.D[rows][:, columns], self.E)
        return SparseModel(*matrices, **(self._labels | changes))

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
        return without_e(StateSpace(self.A, self.B, self.C, self.D, **self._labels), self.E)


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
