"""The stand-in of a structure: its true modes in a band, and a few more that carry the effect of all the others."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from ..errors import ModelError
from ..lazy import lazy
from ..linalg.arrays import TINY, Array, is_symmetric, peak_gains
from ..linalg.sparse_lu import SparseLU, is_regular, is_semidefinite
from ..progress import Listener
from ..systems.factored import Factored
from ..systems.peak import Band
from ..systems.realization import Realization
from ..systems.twin import Twin
from .iterative import WORTH_ITERATING_FILL, IterativeSolver
from .krylov import Converged, Refinement
from .modes import DEFAULT_MODES, DENSE_SHIFT, Damping, Eigensolver, Modes, dense_modes, freedom_units, modal_system
from .pencil import Pencil, Solver
from .projection import Basis
from .rigid import RigidModes
from .stability import cautions_on_stability, real_vectors, unstable_poles
from .stand_in import CHECK_MARGIN, GRID_MARGIN, ROUNDING_MARGIN, Compressed, StandIn, in_given_units, realized
from .suspects import UnstableSuspects

RigidFinder: TypeAlias = Callable[[Array], RigidModes]
"""Tells, from the shapes of the lowest modes, which are rigid."""

# A structure with no more than twice the default number of modes is simply taken whole.
_ALL_MODES_UP_TO = 2 * DEFAULT_MODES
# The default band ends in a gap within so many modes of the default number. A free body has six rigid ones more.
_GAP_SEARCH, _RIGID_MODES_OF_A_BODY = 3, 6
_MODES_WITHOUT_A_BAND = DEFAULT_MODES + _GAP_SEARCH + _RIGID_MODES_OF_A_BODY
# However wide that gap is, the band ends within this factor of the mode below it.
_MOST_INTO_A_GAP = 1.3
# Five free bodies have this many rigid modes. The next one is looked at too.
_MOST_RIGID = 30

# Static corrections converge slowly for the modes just above the band, so those, and three more, join the basis.
_BEYOND_THE_BAND, _EXTRA_MODES = 1.15, 3
# Each static correction is a solve with factors that are at hand, where a shift would need new ones.
_STATIC_MOMENTS = 5
# The basis already holds the modes, so a shift has little left to add.
_MOMENTS_PER_SHIFT = 2
# With no damping at all the checks still need some, to be made on the resonances.
_DAMPING_FOR_CHECKS = 1e-3
# A decade below the first mode the response is static, and the checks go no lower.
_BELOW_THE_FIRST_MODE = 10

# Of the peak gain: no tolerance is claimed below this.
_LEAST_TOLERANCE = 1e-9
# Each point of comparison is a dense solve, so there are only so many on the peaks, and as many across the band.
_COMPARISONS = 12
# A massless direction is put this far above the band, where its inertia changes the response by 1e-7.
_MASSLESS_OVER_BAND = 3e3
# With this few elastic modes the last vector of the basis is a needed mode, and no measure of convergence.
_FEW_ELASTIC_MODES = 4


class Vibration(NamedTuple):
    """`small` is the projected structure, and `modes` counts the elastic ones in the band."""

    stand_in: Compressed
    band: Band | None
    modes: int
    small: Pencil | None


def _is_proportional(damping: Damping) -> bool:
    return isinstance(damping, float | tuple)


class _Scaled:
    """A structure in units that give each freedom a stiffness of about 1, whatever the user's were."""

    def __init__(self, structure: Pencil, find_rigid: RigidFinder) -> None:
        self._find_rigid, self._units = find_rigid, freedom_units(structure.terms[0], structure.terms[2])
        self.pencil = structure.rescaled(self._units, self._units)

    @lazy
    def is_symmetric(self) -> bool:
        return is_symmetric(self.pencil.terms[0]) and is_symmetric(self.pencil.terms[2])

    def rigid(self, modes: Modes) -> RigidModes:
        return self._find_rigid(self._units[:, None] * modes.shapes[:, : _MOST_RIGID + 1])


def damping_matrix(M: Any, K: Any, damping: Damping, low: float, high: float) -> Any:
    """No sparse matrix gives every mode one ratio. For that, it is Rayleigh damping with the ratio at two places."""
    if isinstance(damping, float):
        damping = (2 * damping * low * high / (low + high), 2 * damping / (low + high))
    return damping[0] * M + damping[1] * K if isinstance(damping, tuple) else damping


def default_band(modes: Modes, rigid: int) -> Band:
    """It ends in the widest gap near the last of the default number of modes."""
    w = np.sqrt(modes.values[rigid:][DEFAULT_MODES - _GAP_SEARCH : DEFAULT_MODES + _GAP_SEARCH])
    if len(w) < 2:
        return 0.0, float(f"{2 * math.sqrt(modes.values[-1]):.2g}")
    k = int((w[1:] / w[:-1]).argmax())
    return 0.0, float(f"{min(math.sqrt(w[k] * w[k + 1]), _MOST_INTO_A_GAP * w[k]):.3g}")


def modal_basis(pencil: Pencil, modes: Modes, top: float, stiffness: SparseLU) -> Basis:
    """The modes up to a little above `top`, and the static response of all the others with its first corrections."""
    M, basis = pencil.terms[-1], Basis(pencil)
    basis.extend(modes.shapes[:, : modes.count_below(_BEYOND_THE_BAND * top) + _EXTRA_MODES])
    shapes = modes.shapes[:, : modes.count_below(top)]
    for loads in (pencil.B, pencil.C.T):
        for _ in range(_STATIC_MOMENTS):
            # The modes in the band are taken out of the loads and of the deflection, or they would swamp the rest.
            deflection = stiffness.solve(loads - M @ (shapes @ (shapes.T @ loads)))
            before = len(basis)
            basis.extend(deflection - shapes @ (shapes.T @ (M @ deflection)))
            if len(basis) == before:
                break
            loads = M @ basis.lift(np.eye(len(basis))[:, before:])
    return basis


def _with_sparse_damping(pencil: Pencil, damping: Damping, low: float, high: float) -> Pencil:
    """The pencil that direct solves can check."""
    K, D, M = pencil.terms
    if _is_proportional(damping):
        D = damping_matrix(M, K, damping if np.any(damping) else _DAMPING_FOR_CHECKS, low, high)
    return pencil._replace(terms=(K, scipy.sparse.csc_array(D), M))


def _solver_for(basis: Basis, stiffness: SparseLU, is_stable: bool, executor: Executor | None) -> Solver:
    """Iteration needs a symmetric, dissipative structure, and pays only where factors are costly."""
    if is_stable and is_symmetric(basis.pencil.terms[1]) and stiffness.fill > WORTH_ITERATING_FILL:
        return IterativeSolver(basis.pencil, executor, basis, stiffness)
    return Solver(basis.pencil, executor)


def compress_structure(
    structure: Pencil,
    find_rigid: RigidFinder,
    damping: Damping,
    derivatives: int,
    band: Band | None,
    executor: Executor | None,
    report: Listener,
) -> Vibration:
    """`structure` has the terms K, D and M, where D counts only if `damping` is that matrix."""
    scaled = _Scaled(structure, find_rigid)
    K, _, M = (pencil := scaled.pencil).terms
    eigensolver = Eigensolver((K + K.T) / 2, (M + M.T) / 2, pencil.speed, report, band[1] if band else math.inf)
    modes = eigensolver.up_to(band[1]) if band else eigensolver.lowest(_MODES_WITHOUT_A_BAND)
    if len(modes.values) == pencil.size <= _ALL_MODES_UP_TO and scaled.is_symmetric and is_regular(M):
        return Vibration(every_mode(structure, find_rigid, damping, derivatives), band, 0, None)

    if scaled.is_symmetric:
        eigensolver.require_no_other_negative(modes)
    rigid, notes, cautions = scaled.rigid(modes)
    band = band or default_band(modes, rigid)
    top = band[1]
    low = min(math.sqrt(modes.values[rigid]) if rigid < len(modes.values) else top, top / 2)
    pencil = _with_sparse_damping(pencil, damping, low, top)
    basis = modal_basis(pencil, modes, top, eigensolver.factors)
    # The modes have shown that K and M are semidefinite, and so is any damping that is made of them.
    is_stable = scaled.is_symmetric and (_is_proportional(damping) or is_semidefinite(pencil.terms[1]))
    unstable = [] if is_stable else unstable_poles(pencil, 0)
    if unstable:
        basis.extend(real_vectors(unstable))
    solver = _solver_for(basis, eigensolver.factors, is_stable, executor)
    refinement = Refinement(
        solver,
        basis,
        (max(band[0], low / _BELOW_THE_FIRST_MODE), top),
        Twin(0),
        report,
        centre=math.sqrt(low * top),
        moments=_MOMENTS_PER_SHIFT,
        derivatives=derivatives,
        finds_integrators=not is_stable,
    )
    suspects = UnstableSuspects(refinement)
    with closing(solver):
        found = refinement.run() if is_stable else refinement.run(suspects.shifts)

    projection = _Projection(basis, found, derivatives, band)
    if scaled.is_symmetric:
        stand_in = projection.in_modal_form(rigid, damping, is_whole=len(basis) == pencil.size)
    else:
        stand_in = projection.in_schur_form(
            partial(suspects.confirmed, found.small), [pole.value for pole in unstable or []]
        )
    cautions += cautions_on_stability(unstable, np.linalg.eigvals(stand_in.system.A), 0)
    return Vibration(
        in_given_units(stand_in, found.rows, found.columns)._replace(notes=notes, cautions=cautions),
        band,
        int(np.count_nonzero(modes.values[rigid:] < top**2)),
        Pencil(tuple(basis.terms), basis.B, basis.C),
    )


class _Projection:
    """A projected structure that has passed its checks. What a state space loses against it joins the tolerance."""

    def __init__(self, basis: Basis, found: Converged, derivatives: int, band: Band) -> None:
        small = Pencil(tuple(basis.terms), basis.B * found.columns, found.rows[:, None] * basis.C)
        self._small, self._found, self._derivatives, self._band = small, found, derivatives, band
        checked = CHECK_MARGIN * found.error + ROUNDING_MARGIN * found.rounding
        self._tolerance = max(checked, _LEAST_TOLERANCE * found.peak)
        strongest = np.argsort(-peak_gains(found.small.response(1j * found.w)) * found.w)[:_COMPARISONS]
        spread = np.r_[found.w[:: len(found.w) // _COMPARISONS], found.w[-1]]
        self._w = np.union1d(found.w[strongest], spread)
        self._exact = np.array([small.C @ np.linalg.solve(small.at(s), small.B) * s**derivatives for s in 1j * self._w])

    def in_schur_form(self, is_confirmed: Callable[[Array], Array], known: list[complex]) -> StandIn:
        """For a structure with no real modes. Unstable poles in the band are its own, as in flutter."""
        system = realized(
            self._found, self._band, lambda poles: (np.abs(poles) < self._band[1]) | is_confirmed(poles), known
        )
        return StandIn(system, self._tolerance + GRID_MARGIN * self._distance(system, self._exact))

    def in_modal_form(self, rigid: int, damping: Damping, *, is_whole: bool) -> StandIn:
        """`is_whole` says that the basis spans every freedom."""
        n, D = self._small.size, self._small.terms[1]
        system = self._modal(n, rigid, damping if _is_proportional(damping) else D)
        tolerance = self._tolerance + GRID_MARGIN * self._distance(self._modal(n, rigid, D), self._exact)
        if isinstance(damping, float) and damping and not is_whole and n > rigid + _FEW_ELASTIC_MODES:
            # No direct solve has this damping, so its share of the error is what the last vector changed.
            tolerance += self._distance(self._modal(n - 1, rigid, damping), self._response(system)) * damping
        return StandIn(system, tolerance)

    def _modal(self, n: int, rigid: int, damping: Damping) -> Realization:
        """On the first n vectors of the basis."""
        (K, _, M), B, C = self._small
        shift, ceiling = self._w[0] * self._w[-1], (_MASSLESS_OVER_BAND * self._band[1]) ** 2
        modes = dense_modes(K[:n, :n], M[:n, :n], shift, ceiling)
        return modal_system(modes, rigid, damping, B[:n], C[:, :n], self._derivatives)

    def _response(self, system: Realization) -> Array:
        return Factored(system, False).evaluate(1j * self._w)

    def _distance(self, system: Realization, reference: Array) -> float:
        """The peak error. Where the gain is above the peak, toward a rigid mode, it is relative to the gain."""
        errors, peak = peak_gains(self._response(system) - reference), self._found.peak
        return float((errors * peak / np.maximum(peak_gains(self._exact), peak + TINY)).max())


def every_mode(structure: Pencil, find_rigid: RigidFinder, damping: Damping, derivatives: int) -> Compressed:
    """The whole structure in modal form, which is exact but for the rounding of its modes."""
    scaled = _Scaled(structure, find_rigid)
    K, D, M = (pencil := scaled.pencil).terms
    if not (scaled.is_symmetric and is_regular(M)):
        raise ModelError("A dense form needs a symmetric K, and a symmetric and regular M. Use G.compressed().")
    modes = dense_modes(K.toarray(), M.toarray(), DENSE_SHIFT * pencil.speed**2, math.inf)
    rigid, notes, cautions = scaled.rigid(modes)
    dense_damping = damping if _is_proportional(damping) else D.toarray()
    system = modal_system(modes, rigid, dense_damping, pencil.B, pencil.C, derivatives)
    return Compressed(system, 0.0, np.zeros(system.D.shape), notes, cautions)
