"""Eliminates the algebraic equations of a model with a singular E."""

import math

import numpy as np
import scipy.sparse

from ..errors import ModelError
from ..linalg.arrays import Array, peak_gains
from ..linalg.pencils import SingularPencilError, staircase
from ..linalg.scaling import regular_inverse
from ..linalg.sparse_lu import SparseLU, equilibrating_scales, is_regular, scaled
from ..systems.axis import nyquist
from ..systems.factored import Factored
from ..systems.peak import Band
from ..systems.realization import Realization
from .pencil import Pencil, Solver

_SINGULAR_PENCIL = (
    "The pencil s E - A is singular for every s, so the equations have no unique solution. "
    "Look for an equation that is missing or repeated, or a floating node."
)


def require_regular_pencil(pencil: Pencil) -> None:
    speed = pencil.speed
    if not any(is_regular(pencil.at(complex(factor * speed))) for factor in (0.731, 1.37e-4, 2.9e3)):
        raise ModelError(_SINGULAR_PENCIL)


def semi_explicit(pencil: Pencil, D: Array, most: int) -> Realization | None:
    """The model in its differential states, if E's zero rows and columns leave a model of index 1 with so few."""
    A, E = -scipy.sparse.csr_array(pencil.terms[0]), scipy.sparse.csr_array(pencil.terms[1])
    rows, columns = (abs(E).sum(axis=axis) > 0 for axis in (1, 0))
    k = int(rows.sum())
    if k != columns.sum() or k > most or k == len(rows) or k * len(rows) > 2e8:
        return None
    mass, constraint = E[rows][:, columns], A[~rows][:, ~columns]
    if (k and not is_regular(mass)) or not is_regular(constraint):
        return None
    scales = equilibrating_scales(abs(constraint))
    factors = SparseLU(scaled(constraint, *scales))
    sources = scales[0][:, None] * np.hstack([A[~rows][:, columns].toarray(), pencil.B[~rows]])
    solved = factors.solve(sources)
    algebraic = -scales[1][:, None] * (solved + factors.correction(solved, sources))
    dynamics = np.hstack([A[rows][:, columns].toarray(), pencil.B[rows]]) + A[rows][:, ~columns] @ algebraic
    dynamics = regular_inverse(mass.toarray()) @ dynamics
    seen = np.hstack([pencil.C[:, columns], D]) + pencil.C[:, ~columns] @ algebraic
    return Realization(dynamics[:, :k], dynamics[:, k:], seen[:, :k], seen[:, k:])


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
    motion = np.linalg.solve(E[:k, :k], np.hstack([A[:k, :k], B[:k]]))
    # The other states are -sum(s^j N^j) A22^-1 (B2 u + A21 x - s E21 x), and each s x is known from x and u.
    solved = np.linalg.solve(A[k:, k:], np.hstack([E[k:, k:], A[k:, :k], B[k:], E[k:, :k] @ motion]))
    N, direct, rates = np.hsplit(solved, [len(A) - k, len(A) + B.shape[1]])
    rows, sizes = [-C[:, k:]], [np.linalg.norm(C, axis=1)]
    for _ in range(index - 1):
        rows.append(rows[-1] @ N)
        sizes.append(np.linalg.norm(rows[-1], axis=1) + 1e-4 * sizes[-1] * np.abs(N).max())
    powers: list[tuple[Array, Array]] = []
    carried = np.zeros((len(C), motion.shape[1]))
    columns = np.linalg.norm(np.vstack([direct - rates, motion])[:, k:], axis=0)
    for row, size in zip(rows[::-1], sizes[::-1], strict=True):
        carried = row @ (direct - rates) + carried[:, :k] @ motion
        powers.insert(0, (carried[:, k:], np.outer(size, columns)))
    system = Realization(speed * motion[:, :k], speed * motion[:, k:], C[:, :k] + carried[:, :k], D + carried[:, k:])
    polynomial = [np.where(np.abs(term) > 1e-11 * size, term, 0.0) / speed**j for j, (term, size) in enumerate(powers)]
    return system, polynomial[1:]


def agrees(system: Realization, pencil: Pencil, D: Array, discrete: bool) -> bool:
    """With direct solves across the dynamics, and on the sharpest resonances."""
    factored = Factored(system, discrete)
    check = factored.check
    chosen = np.flatnonzero(check.points != factored.dc_point)[:: 1 + len(check.points) // 24]
    samples = Solver(pencil, None).samples(check.points[chosen].tolist(), 1)
    exact = np.array([sample.response + D for sample in samples])
    allowed = 1e-7 * peak_gains(exact).max() + 100 * np.array([sample.noise for sample in samples])
    return bool((peak_gains(exact - check.values[chosen]) <= allowed).all())


def grows(pencil: Pencil) -> bool:
    """Whether the gain still rises far beyond all the poles that the matrices' sizes allow."""
    negated_A, E = (abs(term).sum(axis=1) for term in pencil.terms)
    top = float((negated_A[E > 0] / E[E > 0]).max(initial=1.0)) or 1.0
    first, second = Solver(pencil, None).samples([complex(1e3 * top), complex(1e5 * top)], 0)
    return bool(
        ((np.abs(second.response) > 30 * np.abs(first.response)) & (np.abs(second.response) > 1e3 * second.noise)).any()
    )


def suggested_band(pencil: Pencil, dt: float, poles: Array | None) -> Band:
    """One that holds a few poles, or the slower of many."""
    if dt:
        return 0.0, float(f"{nyquist(dt) / 10:.1g}")
    corners = np.abs(poles[poles != 0]) if poles is not None and poles.any() else np.array([pencil.speed / 1e4])
    high = np.percentile(corners, 50) / 10 if len(corners) > 20 else 100 * corners.max()
    return 0.0, float(10.0 ** math.floor(math.log10(high)))
