"""Structures: M x'' + D x' + K x = B u."""

from __future__ import annotations

from concurrent.futures import Executor
from typing import Any

import numpy as np
import scipy.sparse

from ..compression.first_order import compress
from ..compression.modes import TooManyModesError
from ..compression.pencil import Pencil
from ..compression.structural import compress_structure, damping_matrix, every_mode
from ..errors import ModelError, warn
from ..lazy import lazy
from ..limits import require_order, require_size
from ..linalg.arrays import Array, frozen, is_symmetric
from ..linalg.threads import threads_for
from ..progress import reporting
from ..systems import checks
from ..systems.peak import Band
from ..systems.ports import ADMITTANCE, Ports
from .model import Model, counted, saved_band
from .sparse import PencilModel
from .statespace import StateSpace, with_system

MEASURES = ("position", "velocity", "acceleration")
# A diagonal entry may be negative by this share of the largest entry: the rounding of an export.
_ROUNDED_ENTRY = 1e-9


class Structure(PencilModel):
    """M and K are sparse. A, B, C, D and E are those of the first-order form, in the states (x, x')."""

    M: Any
    K: Any
    forces: Array
    sensors: Array
    damping: Any
    measure: str

    _title = "Structure"

    def __init__(
        self, M: Any, K: Any, forces: Any, sensors: Any, damping: Any, measure: str, band: Any, **labels: Any
    ) -> None:
        M = checks.sparse_matrix("M", M)
        n = M.shape[0]
        K = checks.sparse_matrix("K", K, n, "M")
        _require_plausible("M", M)
        _require_plausible("K", K)
        B, C = frozen(_ports("forces", forces, n, 0)), frozen(_ports("sensors", sensors, n, 1))
        damping = _checked_damping(damping, n)
        measure = checks.choice("measure", measure, MEASURES)
        if isinstance(damping, float) and not (is_symmetric(M) and is_symmetric(K)):
            raise ModelError(
                "A damping ratio needs real modes, and so a symmetric M and K. Give Rayleigh damping or a matrix."
            )
        self.__dict__.update(
            M=M, K=K, forces=B, sensors=C, damping=damping, measure=measure, _band=checks.band(band, 0)
        )
        self._label(len(C), B.shape[1], 0, labels["inputs"], labels["outputs"], labels["name"])
        if measure == "velocity" and B.size and np.array_equal(B.T, C):
            # Each force times its own velocity is the power that goes in.
            self.__dict__["_ports"] = Ports(ADMITTANCE)

    @property
    def order(self) -> int:
        return 2 * len(self.forces)

    @property
    def _size(self) -> str:
        return counted(len(self.forces), "freedom")

    @property
    def band(self) -> Band | None:
        return self._band or self.compressed().band

    @property
    def _derivatives(self) -> int:
        """How often the position is differentiated to give the output."""
        return MEASURES.index(self.measure)

    def _pencil(self, w: float = 1.0) -> Pencil:
        """Of the freedoms that can move. With a damping ratio, it has that ratio at the frequency w."""
        terms, moving = (self.K, damping_matrix(self.M, self.K, self.damping, w, w), self.M), self._moving
        if moving.all():
            return Pencil(terms, self.forces, self.sensors)
        return Pencil(tuple(term[moving][:, moving] for term in terms), self.forces[moving], self.sensors[:, moving])

    @lazy
    def _moving(self) -> Array:
        """ANSYS and Nastran keep a fixed freedom as an empty row and column."""
        sizes = abs(self.M) + abs(self.K) + (abs(self.damping) if checks.is_sparse(self.damping) else 0)
        return np.asarray(sizes.sum(axis=0) + sizes.sum(axis=1) > 0)

    def _compress(self, executor: Executor | None) -> StateSpace:
        try:
            with reporting() as report, threads_for(0):
                found = compress_structure(
                    self._pencil(), self.damping, self._derivatives, self._band, executor, report
                )
        except TooManyModesError:
            if not (self._band and self._band[0] and self._has_first_order_form):
                raise
            # Solves in a high band need none of the modes below it.
            E, A, B, C = self._first_order
            with reporting() as report, threads_for(0):
                return self._standing_in(
                    compress(Pencil((-A, E), B, C), self.D, 0, self._band, executor, report), self._band
                )
        self.__dict__["_projected"] = found.small
        stand_in = found.stand_in
        if found.band and not self._band:
            note = f"No band was given, so the lowest {found.modes} modes were taken, up to {found.band[1]:g} rad/s."
            stand_in = stand_in._replace(notes=(note, *stand_in.notes))
        stand_in = stand_in._replace(cautions=stand_in.cautions + self._cautions_on_fixed_signals())
        return self._standing_in(stand_in, found.band, true_modes=True)

    def _cautions_on_fixed_signals(self) -> tuple[str, ...]:
        ports = zip((*self.inputs, *self.outputs), np.vstack([self.forces.T, self.sensors]), strict=True)
        names = [name for name, weights in ports if weights.any() and not weights[self._moving].any()]
        if not names:
            return ()
        return (f"M and K have empty rows, so a fixed freedom, where {', '.join(names)} acts. The response is zero.",)

    def _transfer(self, point: complex) -> Array:
        power = point**self._derivatives
        if not isinstance(self.damping, float) or not self.damping or not point:
            return np.asarray(self._direct(self._pencil(), point) * power)
        # No sparse matrix has this damping. The stand-in has it, and a direct solve gives what the stand-in lacks.
        response = self.compressed().freqresp([point.imag])[0]
        small = vars(self)["_projected"]
        if small is None:
            return np.asarray(response)
        K, _, M = small.terms
        small = small._replace(terms=(K, damping_matrix(M, K, self.damping, abs(point), abs(point)), M))
        lacking = self._direct(self._pencil(abs(point)), point) - small.C @ np.linalg.solve(small.at(point), small.B)
        return np.asarray(response + lacking * power)

    def dcgain(self) -> Array:
        """The static deflection; ±inf where a rigid-body mode is pushed and watched."""
        return self.compressed().dcgain()

    def _with_channels(self, rows: Array, columns: Array, **changes: Any) -> Model:
        parts = (self.M, self.K, self.forces[:, columns], self.sensors[rows], self.damping, self.measure)
        return self._passed_on(Structure(*parts, None, inputs=None, outputs=None, name=None), **changes)

    @property
    def _saved(self) -> dict[str, Any]:
        extras: dict[str, Any] = {"derivatives": np.array([[float(self._derivatives)]])}
        if checks.is_sparse(self.damping):
            extras["damping"] = self.damping
        else:
            extras["ratio" if isinstance(self.damping, float) else "rayleigh"] = np.atleast_2d(self.damping)
        return (
            saved_band(self._band)
            | extras
            | {"M": self.M, "K": self.K, "B": self.forces, "C": self.sensors, "D": self.D}
        )

    @property
    def _has_first_order_form(self) -> bool:
        return not (isinstance(self.damping, float) and self.damping) and self.measure != "acceleration"

    @lazy
    def _first_order(self) -> tuple[Any, Any, Array, Array]:
        if not self._has_first_order_form:
            raise ModelError("With a damping ratio, or accelerations, a structure has no sparse A. Use G.compressed().")
        # A fixed freedom has the equation x = 0.
        held = scipy.sparse.diags_array((~self._moving).astype(float))
        E, A = first_order_matrices(self.M, damping_matrix(self.M, self.K, self.damping, 1.0, 1.0), self.K + held)
        unseen = 0 * self.sensors
        C = np.hstack([self.sensors, unseen] if self.measure == "position" else [unseen, self.sensors])
        return E, A, frozen(np.vstack([0 * self.forces, self._moving[:, None] * self.forces])), frozen(C)

    @property
    def E(self) -> Any:
        return self._first_order[0]

    @property
    def A(self) -> Any:
        return self._first_order[1]

    @property
    def B(self) -> Array:
        return self._first_order[2]

    @property
    def C(self) -> Array:
        return self._first_order[3]

    @property
    def D(self) -> Array:
        return frozen(np.zeros(self.shape))

    def to_dense(self) -> StateSpace:
        """The whole structure as a dense model. Work on it takes time cubic in the order."""
        require_order("The structure", self.order)
        with threads_for(self.order):
            found = every_mode(self._pencil(), self.damping, self._derivatives)
        for caution in found.cautions:
            warn(caution)
        return with_system(self, found.system)


def first_order_matrices(M: Any, D: Any, K: Any) -> tuple[Any, Any]:
    """(E, A) in the states (x, x')."""
    identity = scipy.sparse.eye_array(M.shape[0])
    E = scipy.sparse.block_diag([identity, M], "csc")
    A = scipy.sparse.block_array([[None, identity], [-K, -D]], format="csc")
    return E, A


def _require_plausible(name: str, matrix: Any) -> None:
    """The faults of a mass or a stiffness that show without a factorisation."""
    if not matrix.count_nonzero() or (matrix.diagonal() < -_ROUNDED_ENTRY * abs(matrix).max()).any():
        raise ModelError(f"{name} must be positive semidefinite, but it is zero or has a negative diagonal entry.")
    has_upper = scipy.sparse.triu(matrix, 1).count_nonzero() > 0
    has_lower = scipy.sparse.tril(matrix, -1).count_nonzero() > 0
    if has_upper != has_lower:
        raise ModelError(
            f"{name} has only one triangle. Fill in the other: {name} + {name}.T - diags({name}.diagonal())."
        )


def _ports(name: str, value: Any, n: int, axis: int) -> Array:
    """B, for axis 0, or C."""
    given = checks.real_array(name, value)
    if given.ndim == 2:
        if given.shape[axis] != n or not given.size:
            lines = ("rows", "columns")[axis]
            raise ModelError(
                f"As a matrix, {name} needs {n} {lines}, one for each freedom, but it is {checks.shape_text(given)}."
            )
        return given
    listed = given.ravel()
    wrong = listed[(listed % 1 != 0) | (listed < -n) | (listed >= n)]
    like_loads = len(listed) == n and n > 2 and len(set(listed)) <= 2
    fault = None
    if len(wrong):
        fault = f"it holds {wrong[0]:g}"
    elif not len(listed):
        fault = "it is empty"
    elif like_loads or given.ndim > 2 or np.asarray(value).dtype == bool:
        fault = "it looks like a vector of loads"
    if fault:
        raise ModelError(f"{name} must list freedoms from 0 to {n - 1}, or be a 2-D matrix, but {fault}.")
    require_size(name, (n, len(listed)))
    matrix = np.zeros((n, len(listed)))
    matrix[listed.astype(int), np.arange(len(listed))] = 1.0
    return matrix.T.copy() if axis else matrix


def _checked_damping(value: Any, n: int) -> Any:
    if value is None:
        raise ModelError("No damping is assumed. Give a ratio such as 0.02, a Rayleigh pair, a matrix, or 0 for none.")
    numbers = None if checks.is_sparse(value) else checks.real_array("damping", value)
    if numbers is None or numbers.ndim == 2:
        return checks.sparse_matrix("damping", value, n, "M")
    if numbers.shape not in ((), (2,)) or (numbers < 0).any():
        raise ModelError(
            f"damping must be a ratio, a Rayleigh pair (α, β) or a matrix, and not negative: it is {value!r}."
        )
    if numbers.ndim == 0 and numbers > 1:
        raise ModelError(f"The damping ratio {value:g} is above critical. For {value:g}% give {value / 100:g}.")
    return tuple(numbers.tolist()) if numbers.ndim else float(numbers)
