"""From a sparse first-order pencil to a small, ordinary model with the same response and the same unstable poles."""

import math
from concurrent.futures import Executor
from contextlib import closing
from functools import partial

import numpy as np
import scipy.sparse

from ..linalg.arrays import Array, is_symmetric, peak_gains
from ..progress import Listener
from ..systems.axis import nyquist
from ..systems.factored import Factored
from ..systems.peak import Band, warped
from ..systems.realization import Realization
from ..systems.twin import Twin
from .krylov import Converged, NotConvergedError, Refinement
from .pencil import Pencil, Solver
from .projection import ZERO_POLE, Basis, ShiftInverted
from .stand_in import FAR_ABOVE_A_BAND, ON_THE_AXIS, ROUNDING_MARGIN, StandIn, compacted, realized

# A stand-in that is worse than this share of its peak gain is refused, with the advice of a band a decade lower.
_WORST_TOLERANCE, _NARROWING = 1e-4, 10
# Sizes that mirror each other to within half of the largest come from a mesh or a circuit.
_NEARLY_SYMMETRIC = 0.5
# A sign spreads one link a pass, so two reach a source, and then a node that has nothing but that source.
_SIGN_PASSES = 2

# The first shift finds the slowest poles. It lies far below the speed or the band's top, yet off an integrator.
_FIRST_SHIFT_OVER_SPEED, _FIRST_SHIFT_OVER_BAND = 1e-7, 1e-4
# A band may reach far past the poles, and a twin's to infinity. Shifts stop this far above the speed.
_LAST_SHIFT_OVER_SPEED = 1e3
# Real shifts cost half as much as the others, and serve well where nothing resonates: one for each two decades.
_DECADES_PER_REAL_SHIFT, _MOST_REAL_SHIFTS = 2, 4
# These keep the centre and the shifts apart, off round numbers, and off a twin's s = 1, where z is infinite.
_CENTRE_OFFSET, _SHIFT_OFFSET = 0.83, 0.7

# With no band, poles outside these multiples of the centre are taken for zero or for infinite, and left unconfirmed.
_SLOWEST_SUSPECT, _FASTEST_SUSPECT = 1e-9, 1e6
# Each confirmation is a factorisation. The slowest suspects go first, since a shift often removes others too.
_CONFIRMATIONS_AT_ONCE, _MOST_CONFIRMATIONS = 2, 12
# A shift this near to a pole makes its eigenvector dominate the solve, which is still regular.
_BESIDE_A_POLE = 1e-3
# A step of inverse iteration this near to a pole gives its eigenvector at once.
_INVERSE_ITERATION_OFFSET = 1e-11
# An eigenvector's residual is below this share of its terms. The floor is for a slow pole, whose terms all vanish.
_EIGENVECTOR_RESIDUAL, _LEAST_TERM = 1e-5, 1e-7
# A discrete pole beyond this is an infinite one. Shifts keep clear of those, which the twin has at s = 1.
_INFINITE_Z, _CLEAR_OF_INFINITE_Z = 100, 1e-2


def with_dissipative_signs(pencil: Pencil) -> Pencil:
    """Signs for the rows under which a circuit's equations, however they were written, stay stable when projected."""
    negated_A, E = pencil.terms
    signs = np.sign(np.where(E.diagonal() != 0, E.diagonal(), negated_A.diagonal()))
    for _ in range(_SIGN_PASSES):
        # A source or a constraint has no diagonal entry, and should enter skew-symmetrically.
        coupling = negated_A.multiply(negated_A.T) @ signs
        signs = np.where(signs != 0, signs, -np.sign(coupling))
    signs[signs == 0] = 1.0
    flip = scipy.sparse.diags_array(signs)
    terms = tuple(scipy.sparse.csc_array(flip @ term) for term in pencil.terms)
    return Pencil(terms, signs[:, None] * pencil.B, pencil.C)


def _prepared(pencil: Pencil, frequency: float) -> Pencil:
    """The same response, signed and scaled for projection near a frequency."""
    symmetric_sizes = all(is_symmetric(abs(term), _NEARLY_SYMMETRIC) for term in pencil.terms)
    symmetric = symmetric_sizes and is_symmetric(abs(pencil.terms[0]).sign(), 0)
    return with_dissipative_signs(pencil).equilibrated(frequency, symmetric=symmetric)


def _first_shift(band: Band | None, speed: float) -> float:
    if band:
        return max(band[0], _FIRST_SHIFT_OVER_BAND * min(band[1], speed))
    return _FIRST_SHIFT_OVER_SPEED * speed


def real_shifts(poles: Array, band: Band | None, speed: float) -> tuple[float, list[complex]]:
    """The centre of the dynamics, and shifts spread over them, from the poles that the first shift found."""
    top = min(band[1], _LAST_SHIFT_OVER_SPEED * speed) if band else speed
    corners = np.abs(poles)
    slowest = float(np.clip(corners[corners > ZERO_POLE * speed].min(initial=top), _first_shift(band, speed), top))
    count = 1 if band else int(np.clip(math.log10(top / slowest) / _DECADES_PER_REAL_SHIFT, 1, _MOST_REAL_SHIFTS))
    midpoints = np.geomspace(slowest, top, 2 * count + 1)[1::2]
    return _CENTRE_OFFSET * math.sqrt(slowest * top), list(_SHIFT_OFFSET * midpoints)


class _UnstablePoles:
    """Projection can invent unstable poles. A shift beside one either confirms it or removes it."""

    def __init__(self, refinement: Refinement) -> None:
        self._refinement = refinement
        self._shifts_asked = 0

    def shifts(self, small: ShiftInverted) -> list[complex]:
        """Beside the slowest unstable poles that are not yet confirmed."""
        suspects = self._suspects(small)
        slowest = suspects[np.argsort(np.abs(suspects))][:_CONFIRMATIONS_AT_ONCE]
        points = [complex(pole * (1 + _BESIDE_A_POLE)) for pole in slowest]
        if self._refinement.twin.dt:
            points = [point for point in points if abs(point - 1) > _CLEAR_OF_INFINITE_Z]
        self._shifts_asked += len(points)
        return points if self._shifts_asked <= _MOST_CONFIRMATIONS else []

    def confirmed(self, small: ShiftInverted, poles: Array) -> Array:
        """Which of the poles have an eigenvector in the basis."""
        with np.errstate(all="ignore"):
            return np.array([self._has_eigenvector(small, pole) for pole in poles], dtype=bool)

    def _suspects(self, small: ShiftInverted) -> Array:
        band, centre = self._refinement.band, self._refinement.centre
        top = FAR_ABOVE_A_BAND * band[1] if band else _FASTEST_SUSPECT * centre
        poles = small.poles[(small.poles.real > ON_THE_AXIS * np.abs(small.poles)) & (small.poles.imag >= 0)]
        poles = poles[(np.abs(poles) < top) & (np.abs(poles) > _SLOWEST_SUSPECT * centre)]
        return poles[~self.confirmed(small, poles)]

    def _has_eigenvector(self, small: ShiftInverted, pole: complex) -> bool:
        """Whether the small model's eigenvector x also solves (pole E - A) V x = 0 in the large one."""
        basis, twin = self._refinement.basis, self._refinement.twin
        own_pole = twin.own_points(pole)
        if twin.dt and abs(own_pole) > _INFINITE_Z:
            return False
        point = np.array([pole * (1 + _INVERSE_ITERATION_OFFSET) + ZERO_POLE * small.shift])
        x = small.Z[: len(basis)] @ small.states(point, np.ones((len(small.F), 1)))[:, 0, 0]
        terms = [own_pole**k * (sketch @ x) for k, sketch in enumerate(basis.sketches)]
        size = sum(map(np.linalg.norm, terms)) + _LEAST_TERM * np.linalg.norm(x)
        return bool(np.linalg.norm(sum(terms)) <= _EIGENVECTOR_RESIDUAL * size)


def _converged(refinement: Refinement, speed: float) -> tuple[Converged, Realization]:
    """From a basis that holds the first shift: the projection that passes the checks, and its state space."""
    refinement.centre, shifts = real_shifts(refinement.projected().poles, refinement.band, speed)
    refinement.add_shifts(shifts)
    unstable = _UnstablePoles(refinement)
    try:
        found = refinement.run(unstable.shifts)
    except NotConvergedError as error:
        raise NotConvergedError(float(refinement.twin.own_frequencies(error.high))) from None
    return found, realized(found, refinement.band, partial(unstable.confirmed, found.small), speed)


def _in_discrete_time(continuous: StandIn, found: Converged, twin: Twin) -> StandIn:
    """The map back is exact but for rounding, which is measured and joins the tolerance."""
    system = twin.own_system(continuous.system)
    before = Factored(continuous.system, False).evaluate(1j * found.w)
    after = Factored(system, True).evaluate(twin.own_points(1j * found.w))
    lost = float((peak_gains(after - before) / np.maximum(peak_gains(before) / found.peak, 1.0)).max())
    return StandIn(system, continuous.tolerance + ROUNDING_MARGIN * lost)


def compress(
    pencil: Pencil, D: Array, dt: float, band: Band | None, executor: Executor | None, report: Listener
) -> StandIn:
    """Raises NotConvergedError, with a frequency in rad/s."""
    twin = Twin(dt)
    twin_band = warped([band], dt)[0] if band else None
    # The twin has a quarter of the sampling rate at 1.
    speed = 1.0 if dt else pencil.speed
    pencil = _prepared(pencil, band[1] if band and not dt else speed)

    with closing(Solver(pencil, executor)) as solver:
        report(f"Compressing {pencil.size:,} equations")
        start = _first_shift(twin_band, speed)
        refinement = Refinement(solver, Basis(pencil), twin_band, twin, report, centre=start)
        refinement.add_shifts([start])
        if not len(refinement.basis):
            return StandIn(Realization.static(D), 0.0)
        found, system = _converged(refinement, speed)

    stand_in = compacted(system, found)
    if not stand_in.tolerance <= _WORST_TOLERANCE * found.peak + found.rounding:
        whole_top = nyquist(dt) if dt else speed
        raise NotConvergedError((band[1] if band else whole_top) / _NARROWING)
    system, tolerance = _in_discrete_time(stand_in, found, twin) if dt else stand_in
    return StandIn(system._replace(D=system.D + D), tolerance + ROUNDING_MARGIN * found.rounding)
