"""Keeps a model equal to its target at one or two real points: zero frequency, and that of the feedthrough."""

from collections.abc import Sequence

import numpy as np

from ...linalg.arrays import Array
from ...systems.factored import Factored
from ...systems.realization import Realization
from .poles_residues import PoleResidueForm

_PULL = 200.0


def _value(system: Realization, point: float) -> Array:
    return np.asarray(Factored(system, False, snap_integrators=False).evaluate(np.array([complex(point)]))[0].real)


class Anchors:
    """The first point is held by D. A second is pulled toward its value by the optimiser, and then set by C or B."""

    def __init__(self, target: Realization, points: Sequence[float]) -> None:
        self.points, self.values = list(points), [_value(target, point) for point in points]

    def held(self, system: Realization) -> Realization:
        if len(self.points) == 2 and system.order:
            gap = self.values[1] - self.values[0] - _value(system, self.points[1]) + _value(system, self.points[0])
            tall = len(gap) >= gap.shape[1]
            system = self._bridged(system, gap) if tall else self._bridged(system.transposed(), gap.T).transposed()
        return system._replace(D=system.D + self.values[0] - _value(system, self.points[0])) if self.points else system

    def _bridged(self, system: Realization, gap: Array) -> Realization:
        """By the change of C that is least in the H2 norm."""
        factored = Factored(system, False, snap_integrators=False)
        if not factored.is_stable:
            return system
        A, B, C, D = factored.split().stable.balanced.system
        first, second = (np.linalg.solve(point * np.eye(len(A)) - A, B) for point in self.points)
        sizes = np.sqrt(factored.split().stable.balanced.hsv[: len(A)])
        change = gap @ np.linalg.pinv((second - first) / sizes[:, None], 1e-12) / sizes
        return Realization(A, B, C + change, D) if len(A) == system.order else system

    def hold(self, system: Realization, size: float) -> bool:
        pairs = zip(self.points, self.values, strict=True)
        return all(
            np.abs(_value(system, point) - value).max() <= 1e-9 * (np.abs(value).max() + size) for point, value in pairs
        )


class AnchoredForm(PoleResidueForm):
    def __init__(self, system: Realization, anchors: Anchors) -> None:
        super().__init__(system)
        self._anchors, self._first = anchors, np.array([complex(anchors.points[0])])

    def _pull(self, s: Array) -> Array:
        return np.where(np.isin(s, self._anchors.points[1:]), _PULL, 1.0)

    def response(self, x: Array, s: Array) -> Array:
        first, last = (self._anchors.values[k][:, :, None] for k in (0, -1))
        shifted = super().response(x, s) - super().response(x, self._first) + first
        return np.asarray(last + (shifted - last) * self._pull(s))

    def gradient(self, x: Array, s: Array, Y: Array) -> Array:
        Y = Y * self._pull(s)
        return super().gradient(x, np.r_[s, self._first], np.concatenate([Y, -Y.sum(axis=2, keepdims=True)], axis=2))

    def jacobian(self, x: Array, s: Array) -> Array:
        return np.asarray((super().jacobian(x, s) - super().jacobian(x, self._first)) * self._pull(s))

    def realization(self, x: Array) -> Realization:
        return self._anchors.held(super().realization(x))
