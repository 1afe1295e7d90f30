"""The undamped modes of a structure, K x = ω² M x, and the state space that has them as its states."""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

from ..errors import ModelError
from ..lazy import lazy
from ..linalg.arrays import EPS, TINY, Array
from ..linalg.scaling import SingularMatrixError
from ..linalg.sparse_lu import SparseLU, probe_vector
from ..progress import Listener
from ..systems.realization import Realization
from .krylov import NotConvergedError

Damping: TypeAlias = Any
"""A ratio, a Rayleigh pair, or a sparse matrix."""

# The modes to take when no band is given, and the most in a band: each is two states of a dense stand-in.
DEFAULT_MODES, _MOST_MODES = 30, 600
# A dense solver is the quicker one up to the first size, and up to the second if a third of the modes are wanted.
_DENSE_UP_TO, _DENSE_FOR_MANY_MODES_UP_TO, _MANY_MODES_ONE_IN = 700, 3000, 3
# Of the squared speed. A shift makes K regular when there are rigid bodies. Lanczos wants it below the lowest modes,
# and the dense solver, which finds the highest too, wants it nearer to those.
_LANCZOS_SHIFT, _DENSE_OVER_LANCZOS_SHIFT = 1e-9, 1e4
# Of the squared speed: where a direction with no mass is put. At 1e15 times the dense shift, its mass is rounding.
_MASSLESS = 1e10
# SciPy's own least number of Lanczos vectors, and an accuracy beyond the target of the checks that follow.
_FEWEST_LANCZOS_VECTORS, _LANCZOS_TOLERANCE = 20, 1e-10
# The number of modes grows at most with the cube of the frequency, so doubling it raises ω² by 2^(2/3) at least.
_LEAST_RISE_PER_DOUBLING = 1.6
# A guess that is too low costs a second run, so it is raised by a fifth and five modes. A wild one is capped.
_GUESS_MARGIN, _GUESS_EXTRA, _MOST_GROWTH = 1.2, 5, 4

# Five free bodies have this many rigid modes.
_MOST_RIGID = 30
# A mode's strain energy over the sizes of its terms: rounding, an export of eight digits, and surely not rounding.
_ROUNDED_ENERGY, _EXPORTED_ENERGY, _REAL_ENERGY = 4 * EPS, 1e-8, 1e-6
# In ω²: a rigid mode lies at least three decades of frequency below the first elastic one.
_RIGID_GAP = 1e-6
# Damping of a rigid mode below this share of its terms' sizes is their rounding.
_ROUNDED_DAMPING = 1e-11
# A rigid motion whose gain is below this share of the largest, or is rounding among unit signals, is not seen.
_UNSEEN_SHARE, _UNSEEN_GAIN = 1e-9, 1e-14


class Modes(NamedTuple):
    """Squared frequencies, rising, and shapes of unit mass."""

    values: Array
    shapes: Array

    def count_below(self, w: float) -> int:
        return int(np.count_nonzero(self.values < w**2))


def dense_modes(K: Array, M: Array, shift: float, ceiling: float) -> Modes:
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


def count_rigid(K: Any, modes: Modes) -> int:
    """How many of the first modes have no stiffness but rounding, or the last digits of an export."""
    shapes, values = modes.shapes[:, :_MOST_RIGID], np.abs(modes.values[: _MOST_RIGID + 1])
    term_sizes = np.sum(np.abs(shapes) * (abs(K) @ np.abs(shapes)), axis=0)
    energies = np.abs(np.sum(shapes * (K @ shapes), axis=0)) / np.maximum(term_sizes, TINY)
    no_stiffness = (energies < _ROUNDED_ENERGY) | (modes.values[:_MOST_RIGID] <= 0)
    count = int(np.argmin(np.r_[no_stiffness, False]))
    for k in range(count + 1, len(values)):
        if energies[:k].max() < _EXPORTED_ENERGY and values[:k].max() < _RIGID_GAP * values[k]:
            count = k
    if (energies[:count] > _REAL_ENERGY).any() and modes.values[0] < -_RIGID_GAP * values[min(count, len(values) - 1)]:
        raise ModelError(f"K has a negative stiffness: a mode has the squared frequency {modes.values[0]:.3g}.")
    return count


class Eigensolver:
    """The lowest modes for a symmetric K and M, whose faster ones are at about `speed`."""

    def __init__(self, K: Any, M: Any, speed: float, report: Listener) -> None:
        self._K, self._M, self._report = K, M, report
        self._shift = _LANCZOS_SHIFT * speed**2
        self._ceiling = _MASSLESS * speed**2
        self._freedoms_with_mass = int(np.count_nonzero(M.diagonal()))

    @lazy
    def _all(self) -> Modes:
        shift = _DENSE_OVER_LANCZOS_SHIFT * self._shift
        modes = dense_modes(self._K.toarray(), self._M.toarray(), shift, self._ceiling)
        finite = modes.values < self._ceiling / 2
        return Modes(modes.values[finite], modes.shapes[:, finite])

    @lazy
    def factors(self) -> SparseLU:
        try:
            return SparseLU(self._K + self._shift * self._M)
        except SingularMatrixError:
            raise ModelError("K + ω² M is singular: a freedom has neither mass nor stiffness.") from None

    def lowest(self, count: int) -> Modes:
        """At least so many, or all that there are."""
        n, most = self._K.shape[0], self._freedoms_with_mass
        self._report(f"Finding the lowest {count} modes of {n:,} freedoms")
        if n <= _DENSE_UP_TO or (count > most // _MANY_MODES_ONE_IN and n <= _DENSE_FOR_MANY_MODES_UP_TO):
            return self._all
        count = min(count, most - 1)

        def solve(x: Array) -> Array:
            self._report(f"Finding the lowest {count} modes of {n:,} freedoms")
            return self.factors.solve(x)

        inverse = scipy.sparse.linalg.LinearOperator((n, n), solve, dtype=float)
        # Irregular, so that it holds some of every mode, and the same on every run.
        start = probe_vector(n)
        width = min(max(2 * count + 1, _FEWEST_LANCZOS_VECTORS), most)
        values, shapes = scipy.sparse.linalg.eigsh(
            self._K, count, self._M, -self._shift, v0=start, ncv=width, tol=_LANCZOS_TOLERANCE, OPinv=inverse
        )
        order = np.argsort(values)
        return Modes(values[order], shapes[:, order])

    def up_to(self, high: float) -> Modes:
        """All those below a frequency, and at least one more if there is one."""
        count = DEFAULT_MODES
        while True:
            modes = self.lowest(count)
            inside = modes.count_below(high)
            if inside > _MOST_MODES:
                raise NotConvergedError(math.sqrt(modes.values[_MOST_MODES // 2]))
            if inside < len(modes.values) or len(modes.values) < count:
                return modes
            count = min(_guessed_count(modes.values, count, high), _MOST_GROWTH * count, _MOST_MODES + 1)


def _guessed_count(values: Array, count: int, high: float) -> int:
    """The number of modes grows as a power of the frequency, which the upper half of the `count` found gives."""
    rise = max(values[-1] / max(values[count // 2], TINY), _LEAST_RISE_PER_DOUBLING)
    power = math.log(2) / math.log(rise)
    return int(_GUESS_MARGIN * count * (high**2 / max(values[-1], TINY)) ** power) + _GUESS_EXTRA


def _modal_damping(values: Array, shapes: Array, rigid: int, damping: Damping) -> Array:
    if isinstance(damping, float):
        return np.diag(2 * damping * np.sqrt(values))
    if isinstance(damping, tuple):
        return np.diag(damping[0] + damping[1] * values)
    D: Array = shapes.T @ damping @ shapes
    term_sizes = np.abs(shapes[:, :rigid]).T @ np.abs(damping) @ np.abs(shapes[:, :rigid])
    undamped = np.flatnonzero(np.abs(np.diagonal(D)[:rigid]) <= _ROUNDED_DAMPING * np.diagonal(term_sizes))
    D[undamped] = 0.0
    D[:, undamped] = 0.0
    return D


def _gather_rigid_modes(b: Array, c: Array, rigid: int) -> int:
    """Recombine the rigid modes in place, with those that are both pushed and watched first, and count those."""
    output_sizes = np.maximum(np.linalg.norm(c, axis=1, keepdims=True), TINY)
    input_sizes = np.maximum(np.linalg.norm(b, axis=0, keepdims=True), TINY)
    left, gains, right = np.linalg.svd((c[:, :rigid] / output_sizes) @ (b[:rigid] / input_sizes))
    rank = min(rigid, int(np.count_nonzero(gains > max(_UNSEEN_SHARE * gains[0], _UNSEEN_GAIN))))
    c[:, :rank] = output_sizes * left[:, :rank] * gains[:rank]
    b[:rank] = right[:rank] * input_sizes
    return rank


def _differentiated(system: Realization) -> Realization:
    """s times a strictly proper model, without the states that then act on nothing."""
    system = system._replace(C=system.C @ system.A, D=system.C @ system.B)
    return system.states(np.count_nonzero(np.vstack([system.A, system.C]), axis=0) > 0)


def modal_system(modes: Modes, rigid: int, damping: Damping, B: Array, C: Array, derivatives: int) -> Realization:
    """The states of each mode are its position times its frequency, and its velocity."""
    count = len(modes.values)
    values = np.where(np.arange(count) < rigid, 0.0, modes.values)
    b, c = modes.shapes.T @ B, C @ modes.shapes
    D = _modal_damping(values, modes.shapes, rigid, damping)
    kept = np.arange(count)
    # Rigid modes that are damped alike, and coupled to no others, may be mixed freely.
    if rigid and np.array_equal(D[:rigid], D[0, 0] * np.eye(rigid, count)):
        kept = np.r_[kept[: _gather_rigid_modes(b, c, rigid)], kept[rigid:]]

    w = np.sqrt(values)
    scales = np.where(w > 0, w, 1.0)
    A = np.block([[0 * D, np.diag(scales)], [np.diag(-w), -D]])
    system = Realization(A, np.vstack([0 * b, b]), np.hstack([c / scales, 0 * c]), np.zeros((len(c), b.shape[1])))
    system = system.states(np.column_stack([kept, count + kept]).ravel())
    for _ in range(derivatives):
        system = _differentiated(system)
    return system
