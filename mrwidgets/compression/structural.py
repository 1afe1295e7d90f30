"""The stand-in of a structure: its true modes in a band, and a few more that carry the effect of all the others."""

import math
from concurrent.futures import Executor
from contextlib import closing
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

from ..errors import ModelError
from ..lazy import lazy
from ..linalg.arrays import EPS, Array, peak_gains
from ..linalg.scaling import SingularMatrixError
from ..linalg.sparse_lu import SparseLU, is_regular, is_symmetric
from ..progress import Listener
from ..systems.factored import Factored
from ..systems.peak import Band
from ..systems.realization import Realization
from .first_order import StandIn, realized
from .krylov import Converged, NotConvergedError, Refinement
from .pencil import Pencil, Solver
from .projection import Basis

Damping: TypeAlias = Any
"""A ratio, a Rayleigh pair, or a sparse matrix."""

_DEFAULT_MODES, _ALL_MODES_UP_TO, _MOST_MODES = 30, 60, 600
_DENSE_UP_TO = 700
_BEYOND_THE_BAND = 1.15
_MOMENTS = 5


class Modes(NamedTuple):
    """Squared frequencies, rising, and shapes of unit mass."""

    values: Array
    shapes: Array


def _dense_modes(K: Array, M: Array, shift: float, ceiling: float) -> Modes:
    """A direction with no mass is given a little, which puts its squared frequency at `ceiling`."""
    try:
        compliances, shapes = scipy.linalg.eigh(M, K + shift * M)
    except np.linalg.LinAlgError:
        raise ModelError(
            "K + ω² M is not positive definite: a stiffness is negative, or a freedom has no mass and none."
        ) from None
    compliances, shapes = np.maximum(compliances[::-1], 1 / (ceiling + shift)), shapes[:, ::-1]
    values, shapes = 1 / compliances - shift, shapes / np.sqrt(compliances)
    # Taking the shift off again cancels digits of the modes below it. Their Rayleigh quotients have them all.
    low = shapes[:, values < shift]
    values[: low.shape[1]] = np.sum(low * (K @ low), axis=0) / np.sum(low * (M @ low), axis=0)
    order = np.argsort(values, kind="stable")
    return Modes(values[order], shapes[:, order])


def _rigid(K: Any, modes: Modes) -> int:
    """How many of the first modes have no stiffness but rounding, or the last digits of an export."""
    shapes, values = modes.shapes[:, :30], np.abs(modes.values[:31])
    shares = np.abs(np.sum(shapes * (K @ shapes), axis=0)) / np.maximum(
        np.sum(np.abs(shapes) * (abs(K) @ np.abs(shapes)), axis=0), 1e-300
    )
    count = int(np.argmin(np.r_[(shares < 4 * EPS) | (modes.values[:30] <= 0), False]))
    for k in range(count + 1, len(values)):
        if shares[:k].max() < 1e-8 and values[:k].max() < 1e-6 * values[k]:
            count = k
    if count and (shares[:count] > 1e-6).any() and modes.values[0] < -1e-6 * values[min(count, len(values) - 1)]:
        raise ModelError(f"K has a negative stiffness: a mode has the squared frequency {modes.values[0]:.3g}.")
    return count


class _Eigensolver:
    def __init__(self, K: Any, M: Any, speed: float, report: Listener) -> None:
        self._K, self._M, self._report, self._shift = K, M, report, 1e-9 * speed**2
        self._ceiling = 1e10 * speed**2
        self.most = int(np.count_nonzero(M.diagonal()))

    @lazy
    def _all(self) -> Modes:
        modes = _dense_modes(self._K.toarray(), self._M.toarray(), 1e4 * self._shift, self._ceiling)
        finite = modes.values < 0.5 * self._ceiling
        return Modes(modes.values[finite], modes.shapes[:, finite])

    @lazy
    def factors(self) -> SparseLU:
        try:
            return SparseLU(self._K + self._shift * self._M)
        except SingularMatrixError:
            raise ModelError("K + ω² M is singular: a freedom has neither mass nor stiffness.") from None

    def lowest(self, count: int) -> Modes:
        """At least so many, or all that there are."""
        n = self._K.shape[0]
        self._report(f"Finding the lowest {count} modes of {n:,} freedoms")
        if n <= _DENSE_UP_TO or (count > self.most // 3 and n <= 3000):
            return self._all

        def solve(x: Array) -> Array:
            self._report(f"Finding the lowest {count} modes of {n:,} freedoms")
            return self.factors.solve(x)

        inverse = scipy.sparse.linalg.LinearOperator((n, n), solve, dtype=float)
        count, start = min(count, self.most - 1), np.cos(np.arange(n) ** 2.0)
        width = min(max(2 * count + 1, 20), self.most)
        found = scipy.sparse.linalg.eigsh(
            self._K, count, self._M, -self._shift, v0=start, ncv=width, tol=1e-10, OPinv=inverse
        )
        order = np.argsort(found[0])
        return Modes(found[0][order], found[1][:, order])

    def up_to(self, high: float) -> Modes:
        count = _DEFAULT_MODES
        while True:
            modes = self.lowest(count)
            inside = int(np.count_nonzero(modes.values < high**2))
            if inside > _MOST_MODES:
                raise NotConvergedError(math.sqrt(modes.values[_MOST_MODES // 2]))
            if inside < len(modes.values) or len(modes.values) < count:
                return modes
            # The number of modes grows with a power of the frequency between 1/2 and 3.
            power = math.log(2) / math.log(max(modes.values[-1] / max(modes.values[count // 2], 1e-300), 1.6))
            count = min(
                int(1.2 * count * (high**2 / max(modes.values[-1], 1e-300)) ** power) + 5, 4 * count, _MOST_MODES + 1
            )


def _default_band(modes: Modes, rigid: int) -> Band:
    """It ends in the widest gap near the last of the default number of modes."""
    w = np.sqrt(modes.values[rigid:][_DEFAULT_MODES - 3 : _DEFAULT_MODES + 3])
    if len(w) < 2:
        return 0.0, float(f"{2 * math.sqrt(modes.values[-1]):.2g}")
    k = int((w[1:] / w[:-1]).argmax())
    return 0.0, float(f"{min(math.sqrt(w[k] * w[k + 1]), 1.3 * w[k]):.3g}")


def damping_matrix(M: Any, K: Any, damping: Damping, low: float, high: float) -> Any:
    """No sparse matrix gives every mode one ratio. For that, it is Rayleigh damping with the ratio at two places."""
    if isinstance(damping, float):
        damping = (2 * damping * low * high / (low + high), 2 * damping / (low + high))
    return damping[0] * M + damping[1] * K if isinstance(damping, tuple) else damping


def modal_system(modes: Modes, rigid: int, damping: Damping, B: Array, C: Array, derivatives: int) -> Realization:
    """The states of each mode are its position times its frequency, and its velocity."""
    values = np.where(np.arange(len(modes.values)) < rigid, 0.0, modes.values)
    b, c, rates = modes.shapes.T @ B, C @ modes.shapes, np.sqrt(values)
    if isinstance(damping, float | tuple):
        friction = np.diag(2 * damping * rates if isinstance(damping, float) else damping[0] + damping[1] * values)
    else:
        friction = modes.shapes.T @ damping @ modes.shapes
        sizes = np.abs(modes.shapes[:, :rigid]).T @ np.abs(damping) @ np.abs(modes.shapes[:, :rigid])
        free = np.flatnonzero(np.abs(np.diagonal(friction)[:rigid]) <= 1e-11 * np.diagonal(sizes))
        friction[free], friction[:, free] = 0.0, 0.0
    keep = np.ones(len(values), dtype=bool)
    if rigid and np.array_equal(friction[:rigid], friction[0, 0] * np.eye(rigid, len(values))):
        # Of all the rigid-body motions, only those that are both pushed and watched count.
        units = [np.maximum(np.linalg.norm(each, axis=axis, keepdims=True), 1e-300) for each, axis in ((c, 1), (b, 0))]
        left, gains, right = np.linalg.svd((c[:, :rigid] / units[0]) @ (b[:rigid] / units[1]))
        rank = min(rigid, int(np.count_nonzero(gains > max(1e-9 * gains[0], 1e-14))))
        c[:, :rank], b[:rank], keep[rank:rigid] = (
            units[0] * left[:, :rank] * gains[:rank],
            right[:rank] * units[1],
            False,
        )
    links = np.where(rates > 0, rates, 1.0)
    A = np.block([[0 * friction, np.diag(links)], [np.diag(-rates), -friction]])
    system = Realization(A, np.vstack([0 * b, b]), np.hstack([c / links, 0 * c]), np.zeros((len(c), b.shape[1])))
    system = system.states(np.column_stack([np.flatnonzero(keep), len(keep) + np.flatnonzero(keep)]).ravel())
    for _ in range(derivatives):
        system = system._replace(C=system.C @ system.A, D=system.C @ system.B)
        system = system.states(np.vstack([system.A, system.C]).astype(bool).sum(axis=0) > 0)
    return system


class Vibration(NamedTuple):
    """`small` is the projected structure, and `modes` counts the elastic ones in the band."""

    stand_in: StandIn
    band: Band | None
    modes: int
    small: Pencil | None


def stand_in(
    structure: Pencil,
    damping: Damping,
    derivatives: int,
    band: Band | None,
    executor: Executor | None,
    report: Listener,
) -> Vibration:
    """`structure` has the terms K, D and M, where D counts only if `damping` is that matrix."""
    pencil = structure.equilibrated(1e-2 * structure.speed, symmetric=True)
    K, D, M = pencil.terms
    symmetric = is_symmetric(K) and is_symmetric(M)
    solver = _Eigensolver((K + K.T) / 2, (M + M.T) / 2, pencil.speed, report)
    modes = solver.up_to(band[1]) if band else solver.lowest(_DEFAULT_MODES + 9)
    rigid = _rigid((K + K.T) / 2, modes)
    if len(modes.values) == pencil.size <= _ALL_MODES_UP_TO and symmetric and is_regular(M):
        return Vibration(StandIn(every_mode(structure, damping, derivatives), 0.0), band, 0, None)
    band = band or _default_band(modes, rigid)
    first = math.sqrt(modes.values[rigid]) if rigid < len(modes.values) else band[1]
    low = min(first, band[1] / 2)
    if isinstance(damping, float | tuple):
        # With no damping at all the checks still need some, to be made on the resonances.
        D = damping_matrix(M, K, damping if np.any(damping) else 1e-3, low, band[1])
    pencil = pencil._replace(terms=(K, scipy.sparse.csc_array(D), M))
    basis = Basis(pencil)
    basis.extend(modes.shapes[:, : np.count_nonzero(modes.values < (_BEYOND_THE_BAND * band[1]) ** 2) + 3])
    for block in (pencil.B, pencil.C.T):
        for _ in range(_MOMENTS):
            # The static response of the modes that are left out, and its first corrections.
            found = modes.shapes[:, : np.count_nonzero(modes.values < band[1] ** 2)]
            response = solver.factors.solve(block - M @ (found @ (found.T @ block)))
            before = len(basis)
            basis.extend(response - found @ (found.T @ (M @ response)))
            if len(basis) == before:
                break
            block = M @ basis.lift(np.eye(len(basis))[:, before:])
    with closing(Solver(pencil, executor)) as direct:
        refinement = Refinement(direct, basis, (max(band[0], low / 10), band[1]), False, report)
        refinement.centre = math.sqrt(low * band[1])
        refinement.moments, refinement.derivatives = 2, derivatives
        checked = refinement.run()
    small = Pencil(tuple(basis.terms), basis.B, basis.C)
    inside = int(np.count_nonzero(modes.values[rigid:] < band[1] ** 2))
    return Vibration(
        _realized(small, checked, symmetric, rigid, damping, derivatives, band, len(basis) == pencil.size),
        band,
        inside,
        small,
    )


def _realized(
    small: Pencil,
    checked: Converged,
    symmetric: bool,
    rigid: int,
    damping: Damping,
    derivatives: int,
    band: Band,
    whole: bool,
) -> StandIn:
    (K, D, M), peak = small.terms, checked.peak
    tolerance = max(10 * checked.miss + 3 * checked.rounding, 1e-9 * peak)
    strongest = np.argsort(-peak_gains(checked.small.response(1j * checked.w)) * checked.w)
    w = np.union1d(checked.w[strongest[:12]], np.r_[checked.w[:: len(checked.w) // 12], checked.w[-1]])
    exact = np.array([small.C @ np.linalg.solve(small.at(s), small.B) * s**derivatives for s in 1j * w])
    gains = peak_gains(exact)

    def lost(system: Realization, reference: Array) -> float:
        return float(
            (
                peak_gains(Factored(system, False).evaluate(1j * w) - reference)
                * peak
                / np.maximum(gains, peak + 1e-300)
            ).max()
        )

    if not symmetric:
        system = realized(
            checked,
            band,
            lambda poles: np.abs(poles) < band[1],
            w[-1],
        )
        return StandIn(system, tolerance + 2 * lost(system, exact))

    def modal(count: int, damping: Damping) -> Realization:
        ceiling = (3e3 * band[1]) ** 2
        modes = _dense_modes(K[:count, :count], M[:count, :count], w[0] * w[-1], ceiling)
        return modal_system(modes, rigid, damping, small.B[:count], small.C[:, :count], derivatives)

    n, system = len(K), modal(len(K), damping if isinstance(damping, float | tuple) else D)
    tolerance += 2 * lost(modal(n, D), exact)
    if isinstance(damping, float) and damping and not whole and n > rigid + 4:
        # No direct solve has this damping, so its share of the error is what the last vector changed.
        tolerance += lost(modal(n - 1, damping), Factored(system, False).evaluate(1j * w)) * damping
    return StandIn(system, tolerance)


def every_mode(structure: Pencil, damping: Damping, derivatives: int) -> Realization:
    pencil = structure.equilibrated(1e-2 * structure.speed, symmetric=True)
    K, D, M = pencil.terms
    if not (is_symmetric(K) and is_symmetric(M) and is_regular(M)):
        raise ModelError("A dense form needs a symmetric K, and a symmetric and regular M. Use G.compressed().")
    modes = _dense_modes(K.toarray(), M.toarray(), 1e-5 * pencil.speed**2, math.inf)
    given = damping if isinstance(damping, float | tuple) else D.toarray()
    return modal_system(modes, _rigid(K, modes), given, pencil.B, pencil.C, derivatives)
