"""From a sparse first-order pencil to a small, ordinary model with the same response and the same unstable poles."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..linalg.arrays import Array, peak_gains, tail_sums
from ..linalg.schur import eigenvalues
from ..linalg.sparse_lu import is_symmetric
from ..progress import Listener
from ..systems.axis import nyquist
from ..systems.factored import Factored, evaluate
from ..systems.minimal import minimal_unstable_part
from ..systems.peak import Band, warped
from ..systems.realization import Realization
from .krylov import Converged, NotConvergedError, Refinement
from .pencil import Pencil, Solver
from .projection import Basis, Inverted
from .residues import fitted_residues, pole_basis

# Poles this far above a band act in it as a polynomial.
_FAR = 20
_MOST_CONFIRMATIONS = 12


class StandIn(NamedTuple):
    system: Realization
    tolerance: float


def spelled(band: Band) -> str:
    return f"band=({band[0]:.3g}, {band[1]:.3g})"


def _dissipative(pencil: Pencil) -> Pencil:
    """Signs for the rows under which a circuit's equations, however they were written, stay stable when projected."""
    negated_A, E = pencil.terms
    signs = np.sign(np.where(E.diagonal() != 0, E.diagonal(), negated_A.diagonal()))
    for _ in range(2):
        # A source or a constraint has no diagonal entry, and should enter skew-symmetrically.
        coupling = negated_A.multiply(negated_A.T) @ signs
        signs = np.where(signs != 0, signs, -np.sign(coupling))
    signs[signs == 0] = 1.0
    flip = scipy.sparse.diags_array(signs)
    return Pencil(
        tuple(scipy.sparse.csc_array(flip @ term) for term in pencil.terms), signs[:, None] * pencil.B, pencil.C
    )


class _UnstablePoles:
    """Projection can invent unstable poles. A shift beside one either confirms it or removes it."""

    def __init__(self, refinement: Refinement) -> None:
        self._refinement, self._tried = refinement, list[complex]()

    def _suspects(self, small: Inverted) -> Array:
        top = self._refinement.band[1] * _FAR if self._refinement.band else 1e6 * self._refinement.centre
        poles = small.poles[(small.poles.real > 1e-9 * np.abs(small.poles)) & (small.poles.imag >= 0)]
        poles = poles[(np.abs(poles) < top) & (np.abs(poles) > 1e-9 * self._refinement.centre)]
        return poles[~self.confirmed(small, poles)]

    def confirmed(self, small: Inverted, poles: Array) -> Array:
        """Which of the poles have an eigenvector in the basis."""
        basis, found = self._refinement.basis, []
        for pole in poles:
            point = np.array([pole * (1 + 1e-11) + 1e-13 * small.shift])
            with np.errstate(all="ignore"):
                x = small.Z[: len(basis)] @ small.states(point, np.ones((len(small.F), 1)))[:, 0, 0]
                own = (1 + pole) / (1 - pole) if self._refinement.discrete else pole
                images = [own**k * (sketch @ x) for k, sketch in enumerate(basis.sketches)]
                size = sum(map(np.linalg.norm, images)) + 1e-7 * np.linalg.norm(x)
                at_infinity = self._refinement.discrete and abs(own) > 100
                found.append(bool(np.linalg.norm(sum(images)) <= 1e-5 * size and not at_infinity))
        return np.array(found, dtype=bool)

    def doubts(self, small: Inverted) -> list[complex]:
        suspects = self._suspects(small)
        fresh = [complex(pole * (1 + 1e-3)) for pole in suspects[np.argsort(np.abs(suspects))][:2]]
        fresh = [each for each in fresh if abs(each - 1) > 1e-2 or not self._refinement.discrete]
        self._tried += fresh
        return fresh if len(self._tried) <= _MOST_CONFIRMATIONS else []


def _stable_fit(w: Array, response: Array, poles: Array, speed: float, allowed: float) -> Realization:
    """A stable model of a smooth response, from the given poles and powers of s / (s + speed), as few as will do."""
    outputs, inputs = response.shape[1:]
    if outputs < inputs:
        return _stable_fit(w, response.transpose(0, 2, 1), poles, speed, allowed).transposed()
    fixed = pole_basis(poles)
    best: tuple[float, Realization] | None = None
    for count in range(13):
        powers = Realization(
            speed * (np.triu(-np.ones((count, count)))),
            np.full((count, 1), speed),
            np.zeros((1, count)),
            np.zeros((1, 1)),
        )
        A, b = fixed.plus(powers)[:2]
        system = fitted_residues(A, b, 1j * w, response)
        miss = float(peak_gains(evaluate(system, 1j * w) - response).max())
        if best is None or miss < best[0] / 3:
            best = miss, system
        if miss <= allowed:
            break
    assert best is not None
    return best[1]


def realized(found: Converged, band: Band | None, genuine: Callable[[Array], Array], speed: float) -> Realization:
    """An ordinary model for a projected one. Its infinite poles, and unstable ones that are not `genuine`, go."""
    small, w, poles = found.small, found.w, found.small.poles
    near = np.abs(poles) < (_FAR * band[1] if band else w[-1] / 5)
    at_zero = np.abs(poles) < 1e-13 * speed
    suspect = near & (poles.real > 1e-9 * np.abs(poles)) & ~at_zero
    spurious = suspect.copy()
    spurious[suspect] = ~genuine(poles[suspect].real + 1j * np.abs(poles[suspect].imag))
    kept = small.part(near & ~spurious)
    lone = np.flatnonzero(np.abs(eigenvalues(kept.A)) < 1e-13 * speed)
    kept.A[lone, lone] = 0.0
    rest = small.response(1j * w) - evaluate(small.part(near & ~spurious), 1j * w)
    allowed = max(found.miss, 1e-10 * found.peak)
    constant = np.median(rest.real, axis=0)
    # What is left of a large response toward an integrator is rounding.
    fair = peak_gains(evaluate(kept, 1j * w)) <= 10 * found.peak + np.abs(rest).max()
    if peak_gains(rest - constant)[fair].max(initial=0.0) <= allowed:
        return kept._replace(D=constant)
    mirrored = -poles[spurious & (poles.imag >= 0) & (np.abs(poles) < 5 * w[-1])].conj()
    speed = min(1.5 * _FAR * w[-1], max(np.abs(poles[spurious]).min(initial=np.inf), 5 * w[-1]))
    return kept.plus(_stable_fit(w[fair], rest[fair], mirrored, speed, allowed))


def compacted(system: Realization, found: Converged, band: Band | None) -> StandIn:
    """Without the states that carry nothing. The tolerance takes in all that was lost since the checks."""
    factored = Factored(system, False)
    split, unstable = factored.split(), minimal_unstable_part(factored)
    balanced = split.stable.balanced
    tails = 2 * tail_sums(balanced.hsv)
    order = min(int(np.count_nonzero(tails > max(found.miss, 1e-9 * found.peak))), balanced.system.order)
    w, options = found.w, []
    exact = found.small.response(1j * w)
    scale = np.minimum(1.0, found.peak / np.maximum(peak_gains(exact), 1e-300))
    for stable in (balanced.system.truncated(order), split.stable.system):
        candidate = Factored(unstable.plus(stable), False)
        lost = float((peak_gains(candidate.evaluate(1j * w) - exact) * scale).max())
        if candidate.unstable().sum() == unstable.order:
            options.append(StandIn(candidate.system, 2 * lost + 10 * max(found.miss, 1e-10 * found.peak)))
    if not options:
        return StandIn(system, math.inf)
    return options[0] if options[0].tolerance <= max(5 * options[-1].tolerance, 1e-7 * found.peak) else options[-1]


def compress(
    pencil: Pencil, D: Array, dt: float, band: Band | None, executor: Executor | None, report: Listener
) -> StandIn:
    """Raises NotConvergedError, with a frequency in rad/s."""
    twin = warped([band], dt)[0] if band else None
    speed = 1.0 if dt else pencil.speed
    physical = all(is_symmetric(abs(term), 0.5) for term in pencil.terms) and is_symmetric(
        abs(pencil.terms[0]).sign(), 0
    )
    pencil = _dissipative(pencil).equilibrated(twin[1] if twin and not dt else speed, symmetric=physical)
    with closing(Solver(pencil, executor)) as solver:
        refinement = Refinement(solver, Basis(pencil), twin, bool(dt), report)
        report(f"Compressing {pencil.size:,} equations")
        start = max(twin[0], 1e-4 * min(twin[1], speed)) if twin else 1e-7 * speed
        refinement.centre = start
        refinement.add([start])
        if not len(refinement.basis):
            return StandIn(Realization.static(D), 0.0)
        corners = np.abs(refinement.small().poles)
        top = min(twin[1], 1e3 * speed) if twin else speed
        slowest = float(np.clip(corners[corners > 1e-13 * speed].min(initial=top), start, top))
        refinement.centre = 0.83 * math.sqrt(slowest * top)
        # Real shifts cost half as much as the others, and serve well where nothing resonates.
        count = 1 if twin else int(np.clip(math.log10(top / slowest) / 2, 1, 4))
        refinement.add(list(0.7 * np.geomspace(slowest, top, 2 * count + 1)[1::2]))
        unstable = _UnstablePoles(refinement)
        try:
            found = refinement.run(unstable.doubts)
        except NotConvergedError as error:
            raise NotConvergedError(2 * math.atan(error.high) / dt if dt else error.high) from None
    system = realized(found, twin, partial(unstable.confirmed, found.small), speed)
    system, tolerance = compacted(system, found, twin)
    if not tolerance <= 1e-4 * found.peak + found.rounding:
        raise NotConvergedError((band[1] if band else nyquist(dt) if dt else speed) / 10)
    if dt:
        twin_response, system = Factored(system, False).evaluate(1j * found.w), system.to_discrete()
        change = Factored(system, True).evaluate((1 + 1j * found.w) / (1 - 1j * found.w)) - twin_response
        tolerance += 3 * float((peak_gains(change) / np.maximum(peak_gains(twin_response) / found.peak, 1.0)).max())
    return StandIn(system._replace(D=system.D + D), tolerance + 3 * found.rounding)
