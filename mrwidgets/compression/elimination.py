"""Eliminates the algebraic equations of a model with a singular E."""

import math

import numpy as np
import scipy.sparse

from ..errors import ModelError
from ..linalg.arrays import Array, peak_gains
from ..linalg.pencils import SingularPencilError, staircase
from ..linalg.scaling import regular_inverse
from ..linalg.sparse_lu import RefinedLU, is_regular
from ..systems.axis import nyquist
from ..systems.factored import Factored
from ..systems.peak import Band
from ..systems.realization import Realization
from .constraints import constraints_of
from .pencil import Pencil, Solver

# Multiples of the speed that are decades apart and not round. A regular pencil will not have a pole at all three.
_TRIAL_POINTS = (0.731, 1.37e-4, 2.9e3)
# The dense solves of an elimination take 1.6 GB at this size.
_MOST_ENTRIES = 2e8
# A coefficient below this share of its factors' sizes is rounding. A row that has cancelled still carries the
# rounding of the one before, so its size counts as at least the second share of that one's.
_ROUNDED_COEFFICIENT, _INHERITED_SIZE = 1e-11, 1e-4
# An exact form is held against at most so many factorisations. It may miss by this share of the peak gain, about
# half the digits, and by this many times a solve's estimated rounding.
_MOST_CHECKS, _AGREEMENT, _ROUNDING_MARGIN = 24, 1e-7, 100
# Two points far above the poles. Between them a term in s grows 100 times, and a proper response does not grow.
_FAR_POINTS, _IMPROPER_GROWTH = (1e3, 1e5), 30
# A proper response that has rolled off into rounding may seem to grow, so growth must stand this far above that.
_CLEAR_OF_ROUNDING = 1e3
# A suggested band ends two decades above a few poles, and a decade below the median of many, or below Nyquist.
_FEW_POLES, _ABOVE_FEW_POLES, _BELOW_MANY_POLES = 20, 100, 10
# With no poles known, the slow ones are guessed to lie this far below the speed, which is that of the fast ones.
_GUESSED_SPREAD = 1e4

_SINGULAR_PENCIL = (
    "The pencil s E - A is singular for every s, so the equations have no unique solution. "
    "Look for an equation that is missing or repeated, or a floating node."
)


def require_regular_pencil(pencil: Pencil) -> None:
    speed = pencil.speed
    if not any(is_regular(pencil.at(complex(factor * speed))) for factor in _TRIAL_POINTS):
        raise ModelError(_SINGULAR_PENCIL)


def semi_explicit(pencil: Pencil, D: Array, most: int) -> Realization | None:
    """The model in its differential states, if E's zero rows and columns leave a model of index 1 with so few."""
    A, E = -scipy.sparse.csr_array(pencil.terms[0]), scipy.sparse.csr_array(pencil.terms[1])
    rows, columns = (abs(E).sum(axis=axis) > 0 for axis in (1, 0))
    k = int(rows.sum())
    if k != columns.sum() or k > most or k == len(rows) or k * len(rows) > _MOST_ENTRIES:
        return None
    mass, constraint = E[rows][:, columns], A[~rows][:, ~columns]
    if (k and not is_regular(mass)) or not is_regular(constraint):
        return None
    # 0 = A21 x + A22 z + B2 u gives z in terms of (x, u), which goes into E11 x' = A11 x + A12 z + B1 u and into y.
    algebraic = -RefinedLU(constraint).solve(np.hstack([A[~rows][:, columns].toarray(), pencil.B[~rows]]))
    AB = np.hstack([A[rows][:, columns].toarray(), pencil.B[rows]]) + A[rows][:, ~columns] @ algebraic
    AB = regular_inverse(mass.toarray()) @ AB
    CD = np.hstack([pencil.C[:, columns], D]) + pencil.C[:, ~columns] @ algebraic
    return Realization(AB[:, :k], AB[:, k:], CD[:, :k], CD[:, k:])


def proper_part(pencil: Pencil, D: Array, speed_factor: float = 1.0) -> tuple[Realization, list[Array]]:
    """For any index, by dense algebra: the proper part, and the coefficients of s, s² and so on.

    The pencil is scaled for `speed_factor` times its own speed.
    """
    speed = speed_factor * pencil.speed
    (negated_A, E), B, C = pencil.equilibrated(speed, symmetric=False)
    try:
        E, A, Q, Z, k, index = staircase(speed * E.toarray(), -negated_A.toarray())
    except SingularPencilError:
        raise ModelError(_SINGULAR_PENCIL) from None
    B, C = Q.T @ B, C @ Z
    # The first k states have the finite poles: s x = AB (x, u).
    AB = np.linalg.solve(E[:k, :k], np.hstack([A[:k, :k], B[:k]]))
    # The other states are -sum(s^j N^j) A22^-1 (B2 u + A21 x - s E21 x), and each s x is known from x and u.
    solved = np.linalg.solve(A[k:, k:], np.hstack([E[k:, k:], A[k:, :k], B[k:], E[k:, :k] @ AB]))
    N, from_values, from_rates = np.hsplit(solved, [len(A) - k, len(A) + B.shape[1]])
    CD, polynomial = _algebraic_output(C, N, from_values - from_rates, AB, index)
    system = Realization(speed * AB[:, :k], speed * AB[:, k:], C[:, :k] + CD[:, :k], D + CD[:, k:])
    return system, [term / speed**power for power, term in enumerate(polynomial, start=1)]


def _algebraic_output(C: Array, N: Array, forcing: Array, AB: Array, index: int) -> tuple[Array, list[Array]]:
    """-C2 sum(s^j N^j) forcing (x, u), as a matrix on (x, u) and the coefficients of s u, s² u and so on."""
    k = len(AB)
    rows, row_sizes = [-C[:, k:]], [np.linalg.norm(C, axis=1)]
    for _ in range(index - 1):
        rows.append(rows[-1] @ N)
        row_sizes.append(np.linalg.norm(rows[-1], axis=1) + _INHERITED_SIZE * row_sizes[-1] * np.abs(N).max())
    input_sizes = np.linalg.norm(np.vstack([forcing, AB])[:, k:], axis=0)
    # Horner's rule from the highest power: s^j x = s^(j-1) AB (x, u) hands each term in x down to the next.
    CD = np.zeros((len(C), AB.shape[1]))
    coefficients: list[Array] = []
    for row, size in zip(rows[::-1], row_sizes[::-1], strict=True):
        CD = row @ forcing + CD[:, :k] @ AB
        significant = np.abs(CD[:, k:]) > _ROUNDED_COEFFICIENT * np.outer(size, input_sizes)
        coefficients.insert(0, np.where(significant, CD[:, k:], 0.0))
    return CD, coefficients[1:]


def agrees(system: Realization, pencil: Pencil, D: Array, discrete: bool) -> bool:
    """With direct solves across the dynamics, and on the sharpest resonances."""
    factored = Factored(system, discrete)
    check = factored.check
    chosen = np.flatnonzero(check.points != factored.dc_point)[:: 1 + len(check.points) // _MOST_CHECKS]
    samples = Solver(pencil, None).samples(check.points[chosen].tolist(), 1)
    exact = np.array([sample.response + D for sample in samples])
    noise = np.array([np.linalg.norm(sample.noise) for sample in samples])
    allowed = _AGREEMENT * peak_gains(exact).max() + _ROUNDING_MARGIN * noise
    return bool((peak_gains(exact - check.values[chosen]) <= allowed).all())


def is_improper(pencil: Pencil) -> bool:
    """Whether the response has a term in s, or else still rises far beyond all the poles that the sizes allow."""
    if constraints := constraints_of(pencil):
        return bool(constraints.slope.any())
    negated_A, E = (abs(term).sum(axis=1) for term in pencil.terms)
    top = float((negated_A[E > 0] / E[E > 0]).max(initial=1.0)) or 1.0
    near, far = Solver(pencil, None).samples([complex(factor * top) for factor in _FAR_POINTS], 0)
    gains = np.abs(far.response)
    return bool(
        (
            (gains > _IMPROPER_GROWTH * np.abs(near.response))
            & (gains > _CLEAR_OF_ROUNDING * np.linalg.norm(far.noise))
        ).any()
    )


def suggested_band(pencil: Pencil, dt: float, poles: Array | None) -> Band:
    """One that holds a few poles, or the slower of many."""
    if dt:
        return 0.0, float(f"{nyquist(dt) / _BELOW_MANY_POLES:.1g}")
    if poles is not None and poles.any():
        corners = np.abs(poles[poles != 0])
    else:
        corners = np.array([pencil.speed / _GUESSED_SPREAD])
    if len(corners) > _FEW_POLES:
        high = np.percentile(corners, 50) / _BELOW_MANY_POLES
    else:
        high = _ABOVE_FEW_POLES * corners.max()
    return 0.0, float(10.0 ** math.floor(math.log10(high)))
