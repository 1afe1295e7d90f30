"""One Schur form of a model, and all that follows from it: poles, stability split, Gramians, responses."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace

import numpy as np

from ..errors import ModelError
from ..lazy import lazy
from ..limits import require_samples
from ..linalg.adi import Shifts, adi_factor, spread_shifts
from ..linalg.arrays import Array, frozen, norm1
from ..linalg.balancing import balancing_bases
from ..linalg.boundary import POLE_ROUNDING, margins, pinned_to_boundary
from ..linalg.limited import Gramian
from ..linalg.lyapunov import lyapunov_factor
from ..linalg.schur import eigenvalues, reorder
from ..linalg.sylvester import decoupler, solve_shifted
from ..linalg.threads import threads_for
from ..linalg.timescales import STIFF, is_stiff
from .accuracy import Check
from .realization import Realization
from .scaled_form import best_scaled_form

# A response that is wrong by more than this share of its peak can show in a reduction's error, so the user is told.
POOR_ACCURACY = 1e-5
# The states at this many entries take 16 MB, however many points are asked for.
_CHUNK_ENTRIES = 2**20
# The square of anything larger comes near overflow.
_LARGEST_FACTOR = 1e150
# Dropping the states that are only rounding costs a new factorisation. That pays if a tenth go, or if it is cheap.
_COMPACT_SHARE = 0.9
_CHEAP_ORDER = 100
# The response sums many Hankel singular values, each with the rounding of one.
_NOISE_MARGIN = 10
# However near the boundary a pole lies, no more than this share of the largest value is put down to rounding.
_MOST_ROUNDING = 1e-9
# States are buried if the rounding level reaches this share of their largest value, which leaves under six digits.
_BURIED = 1e-6
# Coordinates are fragile if the last bit of their entries moves the response by more than an error is computed to.
_FRAGILE = 1e-8


def evaluate(triangular: Realization, points: Array) -> Array:
    """C (z I - A)^-1 B + D at each point, shaped (points, outputs, inputs), for a quasi-triangular A."""
    outputs, inputs = triangular.D.shape
    require_samples(len(points), (outputs, inputs))
    if inputs > outputs:
        return evaluate(triangular.dual(), points).transpose(0, 2, 1)
    T, B, C, D = triangular
    response = np.empty((len(points), outputs, inputs), dtype=complex)
    response[:] = D
    if len(T) == 0:
        return response
    chunk = max(1, _CHUNK_ENTRIES // max(1, B.size))
    for start in range(0, len(points), chunk):
        states = solve_shifted(T, points[start : start + chunk], B)
        with np.errstate(invalid="ignore", over="ignore"):
            seen = (C @ states.reshape(len(T), -1).view(float)).view(complex)
            response[start : start + chunk] += seen.reshape(outputs, inputs, -1).transpose(2, 0, 1)
    return response


@dataclass(frozen=True, eq=False)
class Balanced:
    """The numerically minimal part of a model, in coordinates that balance two Gramians."""

    system: Realization
    hsv: Array
    left: Array
    right: Array
    noise: float
    source: tuple[Realization, Array, Array]
    """The model that was balanced, and the bases in its own states."""

    @staticmethod
    def from_factors(system: Realization, controllability_factor: Array, observability_factor: Array) -> Balanced:
        sizes = [float(np.abs(factor).max(initial=0.0)) for factor in (controllability_factor, observability_factor)]
        if not all(size < _LARGEST_FACTOR for size in (*sizes, sizes[0] * sizes[1])):
            raise ModelError("The Gramians overflow. Rescale the model's inputs, outputs or time.")
        hsv, left, right, noise = balancing_bases(controllability_factor, observability_factor)
        return Balanced(system.projected(left, right), hsv, left, right, noise, (system, left, right))

    def bases(self, order: int) -> tuple[Array, Array]:
        return self.left[:order], self.right[:, :order]

    def behind(self, left: Array, right: Array) -> Balanced:
        """The same, with bases that start from the states which (left, right) project onto this one's source."""
        return replace(self, left=self.left @ left, right=right @ self.right)


class StablePart:
    """A stable model with a quasi-triangular A. Its Gramian factors are solved for once."""

    def __init__(self, system: Realization, discrete: bool) -> None:
        self.system, self.discrete = system, discrete

    @property
    def is_stiff(self) -> bool:
        return is_stiff(self.system.A, float(self.discrete))

    @lazy
    def continuous(self) -> Realization:
        """A continuous model with the same Gramians."""
        return self.system.to_continuous() if self.discrete else self.system

    @lazy
    def controllability_factor(self) -> Array:
        """A factor of the controllability Gramian."""
        return self._gramian_factor(self.continuous)

    @lazy
    def observability_factor(self) -> Array:
        """A factor of the observability Gramian."""
        return np.ascontiguousarray(self._gramian_factor(self.continuous.dual())[::-1])

    @lazy
    def _shifts(self) -> Shifts | None:
        return spread_shifts(eigenvalues(self.continuous.A), min(self.system.D.shape))

    def _gramian_factor(self, system: Realization) -> Array:
        narrow = None if self._shifts is None else adi_factor(system.A, system.B, self._shifts)
        return lyapunov_factor(system.A, system.B).U if narrow is None else narrow

    @lazy
    def balanced(self) -> Balanced:
        return Balanced.from_factors(self.system, self.controllability_factor, self.observability_factor)

    @lazy
    def compact(self) -> tuple[StablePart, Array, Array]:
        """This part, or a much smaller one with the same response, and the (left, right) that project onto it."""
        rank, n = self.balanced.system.order, self.system.order
        if (rank < _COMPACT_SHARE * n or rank < n <= _CHEAP_ORDER) and self._has_like_signals:
            return self.rebalanced
        return self, np.eye(n), np.eye(n)

    @property
    def _has_like_signals(self) -> bool:
        """Otherwise the states of a faint input or output are rounding to the others, though a weight may want them."""
        _, B, C, _ = self.continuous
        energies = C @ self.controllability_factor, B.T @ self.observability_factor
        sizes = [each[each > 0] for each in (np.linalg.norm(each, axis=1) for each in energies)]
        return all(each.min(initial=np.inf) > _BURIED * each.max(initial=0.0) for each in sizes)

    @lazy
    def rebalanced(self) -> tuple[StablePart, Array, Array]:
        """As `compact`, but always by way of balanced coordinates."""
        balanced = self.balanced
        small = Factored(balanced.system, self.discrete, snap_integrators=False)
        if not small.is_stable:
            return self, np.eye(self.system.order), np.eye(self.system.order)
        left, right = small.bases
        return small.split().stable, left @ balanced.left, balanced.right @ right

    @lazy
    def controllability_gramian(self) -> Gramian:
        return Gramian(self.continuous.A, self.continuous.B)

    @lazy
    def observability_gramian(self) -> Gramian:
        """With the states in reverse order."""
        return Gramian(*self.continuous.dual()[:2])

    @lazy
    def rounding(self) -> float:
        """About how far rounding moves the response: most where a pole is lightly damped."""
        poles = eigenvalues(self.system.A)
        sizes = np.abs(poles) + 1 if self.discrete else np.abs(poles)
        sharpness = np.max(sizes / margins(poles, self.discrete), initial=0.0)
        share = min(POLE_ROUNDING * sharpness, _MOST_ROUNDING)
        return max(_NOISE_MARGIN * self.balanced.noise, share * float(self.balanced.hsv.max(initial=0.0)))


class Split:
    """A model as the sum of a leading part, which has D, and a `kept` part, by a choice of its poles.

    In the reduction methods the leading part is the stable one. With `pin`, poles that rounding has moved off
    the boundary are put back on it; otherwise both parts have a quasi-triangular A.
    """

    def __init__(self, factored: Factored, keep: Array, *, pin: bool = False) -> None:
        self._bases = factored.scaled_form.bases
        T, B, C, D = factored.triangular
        self.count = k = int(np.count_nonzero(~keep))
        self._Z = None
        if keep[:k].any():
            T, self._Z = reorder(T, np.eye(len(T)), ~keep)
            B, C = self._Z.T @ B, C @ self._Z
        # The change of states [[I, X], [0, I]] clears T12, and leaves two parts in parallel.
        self._X = X = decoupler(T, k)
        self.stable = StablePart(Realization(T[:k, :k], B[:k] - X @ B[k:], C[:, :k], D), factored.discrete)
        self.kept = Realization(T[k:, k:], B[k:], C[:, :k] @ X + C[:, k:], np.zeros_like(D))
        self._pinning = np.eye(len(T) - k)
        if pin and (marginal := keep & factored.marginal).any():
            integrators = int(np.count_nonzero(keep & factored.integrators))
            size = max(factored.pole_uncertainty.sizes[marginal].max(), norm1(self.kept.A))
            A, self._pinning = pinned_to_boundary(self.kept.A, factored.discrete, marginal[keep], integrators, size)
            self.kept = self.kept.projected(self._pinning.T, self._pinning)._replace(A=A)

    def lift(self, left: Array, right: Array) -> tuple[Array, Array]:
        """Extend bases of the leading part to the original states. The kept states come first."""
        Q = self._pinning
        corner = np.zeros((len(Q), self.count))
        left = np.block([[corner, Q.T], [left, -left @ self._X]])
        right = np.block([[self._X @ Q, right], [Q, np.zeros((len(Q), right.shape[1]))]])
        if self._Z is not None:
            left, right = left @ self._Z.T, self._Z @ right
        outer_left, outer_right = self._bases()
        return left @ outer_left, outer_right @ right


class Factored:
    """A model in a triangular form that has been checked against its matrices.

    With `snap_integrators`, a pole that is mere rounding beside the next one counts as an integrator.
    """

    def __init__(self, system: Realization, discrete: bool, *, snap_integrators: bool = True) -> None:
        self.system, self.discrete, self.snap_integrators = system, discrete, snap_integrators
        with threads_for(system.order):
            self.scaled_form = scaled_form = best_scaled_form(system, discrete, snap_integrators)
        self.triangular = Realization(scaled_form.form.T, scaled_form.form.B, scaled_form.form.C, system.D)
        self.pole_uncertainty = scaled_form.pole_uncertainty
        self.poles = frozen(scaled_form.pole_uncertainty.poles)
        self._splits: dict[bytes, Split] = {}

    def with_feedthrough(self, D: Array) -> Factored:
        """The form does not depend on D, so it need not be found and checked again."""
        other = copy.copy(self)
        other.system, other.triangular = self.system._replace(D=D), self.triangular._replace(D=D)
        other.scaled_form, other._splits = self.scaled_form.with_feedthrough(D), {}
        return other

    @property
    def bases(self) -> tuple[Array, Array]:
        """(left, right) that project `system` onto `triangular`."""
        return self.scaled_form.bases()

    @property
    def check(self) -> Check:
        """The true response at `scaled_form.frequencies`, and how far `evaluate` misses it."""
        return self.scaled_form.check

    @property
    def cautions(self) -> tuple[str, ...]:
        """What a user must be told of the accuracy that was reached."""
        miss = 0.0 if self.scaled_form.is_exact else self.check.relative_miss
        if not miss > POOR_ACCURACY:
            return ()
        return (
            f"The model is ill-conditioned: its response could be computed only to {miss:.1e} of its peak, and "
            "nothing found from it is more accurate. Give it in better coordinates, or as zeros and poles.",
        )

    @lazy
    def for_connection(self) -> Realization:
        """The model in coordinates that survive the rounding of a product or a loop: its own, if those do.

        An H∞ controller's slow dynamics can lie in the last digits of entries near 1e12. Its time scales were parted
        in extra precision, and then need no such digits.
        """
        if not self.scaled_form.form.is_separated or self.check.relative_rounding <= _FRAGILE:
            return self.system
        split = self.split_for_reduction()
        return split.kept.plus(split.stable.system)

    @property
    def gramian_factors(self) -> tuple[Array, Array]:
        """Factors of a stable model's two Gramians, in its own states."""
        part, (left, right) = self.split().stable, self.bases
        return right @ part.controllability_factor, left.T @ part.observability_factor

    @property
    def marginal(self) -> Array:
        """Which poles lie on the stability boundary."""
        return self.scaled_form.marginal

    @property
    def moved_off_boundary(self) -> Array:
        """Which poles on the boundary were moved visibly off it by rounding."""
        distance = np.abs(margins(self.poles, self.discrete))
        return np.asarray(self.marginal & (distance > POLE_ROUNDING * self.pole_uncertainty.sizes))

    @property
    def dc_point(self) -> float:
        """The value of s, or of z, at zero frequency."""
        return 1.0 if self.discrete else 0.0

    @property
    def integrators(self) -> Array:
        """Which poles lie at zero frequency. Rounding spreads a chain of them round a small circle."""
        return self.scaled_form.integrators

    @property
    def is_stable(self) -> bool:
        return not self.unstable().any()

    def unstable(self, offset: float = 0.0) -> Array:
        """Which poles lie on or beyond the boundary, once `offset` has moved it inward."""
        return self.scaled_form.unstable(offset)

    def split(self, offset: float = 0.0) -> Split:
        """The stable and unstable parts. The latest split is kept, with its Gramians."""
        return self._split_by(self.unstable(offset))

    def _split_by(self, keep: Array) -> Split:
        split = self._splits.get(keep.tobytes()) or Split(self, keep, pin=True)
        self._splits = {keep.tobytes(): split}
        return split

    @lazy
    def near_integrators(self) -> Array:
        """Stable poles so near to an integrator that, parted from it, they would bury all others in their rounding.

        A numerical linearisation leaves such a pole where a heading, say, should have an integrator of its own.
        """
        found = np.zeros(len(self.poles), dtype=bool)
        if not self.integrators.any():
            return found
        stable = ~self.unstable()
        speeds = np.abs(self.poles - self.dc_point)
        ranked = np.sort(speeds[stable])
        # The gap must leave more poles above it than below, or it only parts the dynamics from some parasitic ones.
        gaps = np.flatnonzero(ranked[:-1] * STIFF < ranked[1:])
        gaps = gaps[2 * (gaps + 1) < len(ranked)]
        if not len(gaps):
            return found
        slow = stable & (speeds <= ranked[gaps[-1]])
        others = Split(self, ~stable | slow).stable.balanced.hsv.max()
        return slow if self.split().stable.balanced.noise > _BURIED * others else found

    def split_for_reduction(self, offset: float = 0.0) -> Split:
        """As `split`, with the `near_integrators` among the poles that are kept."""
        return self._split_by(self.unstable(offset) | self.near_integrators)

    def reflected(self) -> Realization:
        """With the poles beyond the boundary reflected in it, which leaves each resonance where it is."""
        split = Split(self, self.unstable() & ~self.marginal)
        A = np.linalg.inv(split.kept.A) if self.discrete else -split.kept.A
        return split.stable.system.plus(split.kept._replace(A=A))

    def evaluate(self, points: Array) -> Array:
        with threads_for(len(self.poles)):
            return evaluate(self.triangular, points)
