"""One Schur form of a model, and all that follows from it: poles, stability split, Gramians, responses."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..errors import ModelError
from ..lazy import lazy
from ..linalg.arrays import EPS, Array, frozen, norm1
from ..linalg.balancing import balancing_bases
from ..linalg.boundary import margins, on_boundary, pinned_to_boundary
from ..linalg.limited import Gramian
from ..linalg.lyapunov import lyapunov_factor
from ..linalg.scaling import equilibrate
from ..linalg.schur import eigenvalues, reorder, schur_form
from ..linalg.sylvester import decoupler, solve_shifted
from .realization import Realization

_CHUNK_ENTRIES = 2**20


def evaluate(triangular: Realization, points: Array) -> Array:
    """C (z I - A)^-1 B + D at each point, shaped (points, outputs, inputs), for a quasi-triangular A."""
    outputs, inputs = triangular.D.shape
    if inputs > outputs:
        return evaluate(triangular.dual(), points).transpose(0, 2, 1)
    T, B, C, D = triangular
    response = np.empty((len(points), outputs, inputs), dtype=complex)
    response[:] = D
    chunk = max(1, _CHUNK_ENTRIES // max(1, B.size))
    for start in range(0, len(points) if len(T) else 0, chunk):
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

    @staticmethod
    def from_factors(system: Realization, reach: Array, sight: Array) -> Balanced:
        sizes = [float(np.abs(factor).max(initial=0.0)) for factor in (reach, sight)]
        if not all(size < 1e150 for size in (*sizes, sizes[0] * sizes[1])):
            raise ModelError("The Gramians overflow. Rescale the model's inputs, outputs or time.")
        hsv, left, right, noise = balancing_bases(reach, sight)
        return Balanced(system.projected(left, right), hsv, left, right, noise)

    def bases(self, order: int) -> tuple[Array, Array]:
        return self.left[:order], self.right[:, :order]

    def behind(self, left: Array, right: Array) -> Balanced:
        """The same, with bases that start from the states which (left, right) project onto this one's source."""
        return replace(self, left=self.left @ left, right=right @ self.right)


class StablePart:
    """A stable model with a quasi-triangular A. Its Gramian factors are solved for once."""

    def __init__(self, system: Realization, discrete: bool) -> None:
        self.system, self.discrete = system, discrete

    @lazy
    def continuous(self) -> Realization:
        """A continuous model with the same Gramians."""
        return self.system.to_continuous() if self.discrete else self.system

    @lazy
    def reach(self) -> Array:
        """A factor of the controllability Gramian."""
        return lyapunov_factor(self.continuous.A, self.continuous.B).U

    @lazy
    def sight(self) -> Array:
        """A factor of the observability Gramian."""
        dual = self.continuous.dual()
        return np.ascontiguousarray(lyapunov_factor(dual.A, dual.B).U[::-1])

    @lazy
    def balanced(self) -> Balanced:
        return Balanced.from_factors(self.system, self.reach, self.sight)

    @lazy
    def compact(self) -> tuple[StablePart, Array, Array]:
        """This part, or a much smaller one with the same response, and the (left, right) that project onto it."""
        balanced, n = self.balanced, self.system.order
        if balanced.system.order < 0.9 * n or (balanced.system.order < n <= 100):
            small = Factored(balanced.system, self.discrete)
            if small.is_stable:
                left, right = small.bases
                return small.split().stable, left @ balanced.left, balanced.right @ right
        return self, np.eye(n), np.eye(n)

    @lazy
    def reach_gramian(self) -> Gramian:
        return Gramian(self.continuous.A, self.continuous.B)

    @lazy
    def sight_gramian(self) -> Gramian:
        """With the states in reverse order."""
        return Gramian(*self.continuous.dual()[:2])

    @lazy
    def rounding(self) -> float:
        """About how far rounding moves the response: most where a pole is near the boundary, for the size of A."""
        T = self.system.A
        nearness = norm1(T) / margins(eigenvalues(T), self.discrete).min(initial=np.inf)
        return max(10 * self.balanced.noise, min(4 * EPS * nearness, 1e-9) * float(self.balanced.hsv.max(initial=0.0)))


class Split:
    """A model as the sum of a leading part, which has D, and a `kept` part, by a choice of its poles.

    In the reduction methods the leading part is the stable one. With `pin`, poles that rounding has moved off
    the boundary are put back on it; otherwise both parts have a quasi-triangular A.
    """

    def __init__(self, factored: Factored, keep: Array, *, pin: bool = False) -> None:
        self._scale = factored.scale
        self.count = k = int(np.count_nonzero(~keep))
        T, self._Z = reorder(factored.schur.T, factored.schur.Z, ~keep)
        self._X = X = decoupler(T, k)
        B, C = self._Z.T @ factored.scaled_B, factored.scaled_C @ self._Z
        D = factored.system.D
        self.stable = StablePart(Realization(T[:k, :k], B[:k] - X @ B[k:], C[:, :k], D), factored.discrete)
        self.kept = Realization(T[k:, k:], B[k:], C[:, :k] @ X + C[:, k:], np.zeros_like(D))
        self._mixing = np.eye(len(T) - k)
        if pin and (keep & factored.marginal).any():
            integrators = int(np.count_nonzero(keep & factored.integrators))
            A, self._mixing = pinned_to_boundary(self.kept.A, factored.discrete, integrators, norm1(T))
            self.kept = self.kept.projected(self._mixing.T, self._mixing)._replace(A=A)

    def lift(self, left: Array, right: Array) -> tuple[Array, Array]:
        """Extend bases of the leading part to the original states. The kept states come first."""
        Z1, Z2 = self._Z[:, : self.count], self._Z[:, self.count :]
        full_left = np.vstack([self._mixing.T @ Z2.T, left @ Z1.T - left @ self._X @ Z2.T])
        full_right = np.hstack([(Z1 @ self._X + Z2) @ self._mixing, Z1 @ right])
        return full_left / self._scale, self._scale[:, None] * full_right


class Factored:
    """A model, equilibrated and brought to real Schur form."""

    def __init__(self, system: Realization, discrete: bool) -> None:
        self.system, self.discrete = system, discrete
        self.scale = equilibrate(system.A, system.B, system.C)
        A, self.scaled_B, self.scaled_C, D = system.rescaled(self.scale)
        self.schur = T, Z, _ = schur_form(A)
        self.triangular = Realization(T, Z.T @ self.scaled_B, self.scaled_C @ Z, D)
        self.poles = frozen(eigenvalues(T))
        self._splits: dict[bytes, Split] = {}

    @property
    def bases(self) -> tuple[Array, Array]:
        """(left, right) that project `system` onto `triangular`."""
        return self.schur.Z.T / self.scale, self.scale[:, None] * self.schur.Z

    @property
    def gramian_factors(self) -> tuple[Array, Array]:
        """Factors of a stable model's two Gramians, in its own states."""
        part, (left, right) = self.split().stable, self.bases
        return right @ part.reach, left.T @ part.sight

    @lazy
    def marginal(self) -> Array:
        """Which poles lie on the stability boundary."""
        return on_boundary(self.schur, self.discrete)

    @lazy
    def blurred(self) -> Array:
        """Which poles on the boundary were moved visibly off it by rounding."""
        distance = np.abs(margins(self.poles, self.discrete))
        mask: Array = self.marginal & (distance > 2 * EPS * norm1(self.schur.T))
        return mask

    @property
    def dc_point(self) -> float:
        """The value of s, or of z, at zero frequency."""
        return 1.0 if self.discrete else 0.0

    @lazy
    def integrators(self) -> Array:
        """Which poles lie at zero frequency. Rounding spreads a chain of them round a small circle."""
        spread = np.abs(margins(self.poles[self.blurred], self.discrete)).max(initial=0.0)
        reach = max(1e-7 * norm1(self.schur.T), 4 * spread)
        mask: Array = self.marginal & (np.abs(self.poles - self.dc_point) <= reach)
        return mask

    @property
    def is_stable(self) -> bool:
        return not self.unstable().any()

    def unstable(self, offset: float = 0.0) -> Array:
        """Which poles lie on or beyond the boundary, once `offset` has moved it inward."""
        mask: Array = self.marginal | (margins(self.poles, self.discrete, offset) <= 0)
        if offset:
            mask |= on_boundary(self.schur, self.discrete, offset)
        return mask

    def split(self, offset: float = 0.0) -> Split:
        """The stable and unstable parts. The latest split is kept, with its Gramians."""
        keep = self.unstable(offset)
        split = self._splits.get(keep.tobytes()) or Split(self, keep, pin=True)
        self._splits = {keep.tobytes(): split}
        return split

    def evaluate(self, points: Array) -> Array:
        return evaluate(self.triangular, points)
