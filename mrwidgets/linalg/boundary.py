"""Which eigenvalues lie beyond the stability boundary, or too near it for rounding to tell."""

import numpy as np

from .arrays import EPS, Array, norm1
from .scaling import inverse_and_condition
from .schur import block_slices, eigenvalues, pair_starts
from .sylvester import solve_shifted
from .timescales import TriangularForm

# Rounding splits a k-fold pole by eps^(1/k) of the norm; this reach covers chains of about eight.
_REACH = 0.02
_CLEAR = 1e-8
_PATH = (0.0, 0.37, 0.71)
# How many units of rounding a matrix is taken to carry.
_UNITS = 16 * EPS


def margins(poles: Array, discrete: bool, offset: float = 0.0) -> Array:
    """How far each pole lies inside the stable region."""
    distance: Array = (1 - np.abs(poles) if discrete else -poles.real) - offset
    return distance


class PoleUncertainty:
    """Where rounding, in A's entries or in its triangular form, can carry each pole.

    A pole can reach a point when z I - A is singular to working precision all along the way. A split double
    integrator can reach zero, and a well-conditioned slow pole cannot. Each part of the form is judged at its own
    scale, so a fast pole in another part changes nothing.
    """

    def __init__(self, A: Array, form: TriangularForm, discrete: bool, snap_integrators: bool = True) -> None:
        self._A, self._form, self._discrete, self._snap_integrators = A, form, discrete, snap_integrators
        self.poles, n = eigenvalues(form.T), len(A)
        self._own, self._radius = np.empty(n), np.empty(n)
        self._parts = block_slices(form.parts)
        for part in self._parts:
            self._own[part] = max(np.abs(form.T[part, part]).sum(axis=0).max(), discrete)
        self.sizes = self._own.copy()
        """For each pole, the size of the terms whose rounding moves it."""
        for block in block_slices(form.irreducible):
            self._radius[block] = np.abs(self.poles[block] - discrete).max()
            if form.parts[block.start] != form.parts[block.stop - 1]:
                terms = np.abs(A) @ np.abs(form.right[:, block])
                for part in block_slices(form.parts[block]):
                    size = norm1(np.abs(form.left[block][part]) @ terms[:, part])
                    self.sizes[block][part] = max(size, self._own[block][part][0])

    def _nearest(self, offset: float) -> Array:
        upper = self.poles.real + 1j * np.abs(self.poles.imag)
        return np.asarray((1 - offset) * np.exp(1j * np.angle(upper)) if self._discrete else 1j * upper.imag - offset)

    def on_boundary(self, offset: float = 0.0) -> Array:
        margin = margins(self.poles, self._discrete, offset)
        # Rounding spreads a multiple pole but leaves its mean in place, so some of it stays at or past the boundary.
        near = np.isin(self._form.irreducible, self._form.irreducible[margin <= _CLEAR * self.sizes])
        found = self._reaches(self._nearest(offset), near)
        return found if offset else found | self._negligible

    def at_origin(self, candidates: Array) -> Array:
        """Which of the candidates lie at zero frequency."""
        return self._reaches(np.full(len(self.poles), complex(self._discrete)), candidates) | self._negligible

    @property
    def _negligible(self) -> Array:
        """The poles that are rounding beside the others of their irreducible block."""
        return np.asarray(np.abs(self.poles - self._discrete) <= 2 * EPS * self._radius * self._snap_integrators)

    def is_in_doubt(self, marginal: Array) -> bool:
        """Whether a pole was put on the boundary for the form's rounding alone, where A itself has none."""
        visible = marginal & (np.abs(margins(self.poles, self._discrete)) > 1e4 * EPS * self._radius)
        return any(self._condition(point) < 1e-4 / EPS for point in np.unique(self._nearest(0.0)[visible])[:4])

    def _condition(self, point: complex) -> float:
        diagonal = (point if point.imag else point.real) * np.eye(len(self._A))
        return inverse_and_condition(diagonal - self._A, np.abs(diagonal) + np.abs(self._A))[1]

    def _reaches(self, targets: Array, candidates: Array) -> Array:
        if not candidates.any():
            return candidates
        start = self.poles.real + 1j * np.abs(self.poles.imag)
        distance = np.abs(start - targets)
        found: Array = candidates & (distance <= 4 * EPS * self._own)
        suspect = candidates & ~found & (distance <= _REACH * self.sizes)
        for part in (part for part in self._parts if suspect[part].any()):
            T, suspects = self._form.T[part, part], np.flatnonzero(suspect[part]) + part.start
            # Fixed generic vectors estimate the norm of the resolvent; three make a near miss unlikely.
            probes = np.cos(np.outer(np.arange(len(T)) ** 2, [1.0, np.e, 0.3]))
            for fraction in _PATH:
                points, which = np.unique((targets + fraction * (start - targets))[suspects], return_inverse=True)
                with np.errstate(over="ignore", invalid="ignore"):
                    growth = np.linalg.norm(solve_shifted(T, points, probes), axis=0).max(axis=0, initial=0.0)
                    singular = ~(growth * _UNITS * self._own[part.start] < 1)
                    # The terms' sizes overstate what they can do, so A has the last word.
                    for k in np.flatnonzero(~singular & (growth * _UNITS * self.sizes[part.start] >= 1)):
                        singular[k] = self._condition(points[k]) * _UNITS >= 1
                suspects = suspects[singular[which]]
            found[suspects] = True
        return found


def pinned_to_boundary(T: Array, discrete: bool, marginal: Array, integrators: int, size: float) -> tuple[Array, Array]:
    """Q' T Q and the orthogonal Q, changed at rounding level so that the `marginal` poles lie exactly on the boundary.

    `size` is that of the terms which blurred them. Once T stands alone nothing shows that size any more,
    and half of a split double integrator would pass for stable.
    """
    n, tolerance, origin = len(T), 1000 * EPS * size, float(discrete)
    T, Q, poles = T.copy(), np.eye(n), eigenvalues(T)
    for k in pair_starts(T):
        if marginal[k] and abs(margins(poles[k], discrete)) <= tolerance:
            block = T[k : k + 2, k : k + 2]
            block[:] = block / abs(poles[k]) if discrete else block - poles[k].real * np.eye(2)
    if np.count_nonzero(poles == origin) >= integrators:
        return T, Q
    for k in range(integrators):
        _, values, directions = np.linalg.svd(T[k:, k:] - origin * np.eye(n - k))
        if values[-1] > tolerance:
            break
        rotation = directions[::-1].T
        T[:, k:], Q[:, k:] = T[:, k:] @ rotation, Q[:, k:] @ rotation
        T[k:] = rotation.T @ T[k:]
        T[k:, k], T[k, k] = 0.0, origin
    return T, Q
