"""A stable model as a sum of modes."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..linalg.arrays import EPS, Array, peak_gains
from ..linalg.blocks import block_diagonalize
from ..linalg.schur import eigenvalues
from .axis import axis_points, nyquist
from .factored import Factored, StablePart, evaluate
from .realization import Realization


class Mode(NamedTuple):
    """A real pole, a conjugate pair or a cluster. (left, right) project the whole model onto it.

    `dominance` is its own peak gain, and `bound` is a bound on that.
    """

    system: Realization
    left: Array
    right: Array
    frequencies: Array
    dominance: float
    bound: float
    dc_gain: Array


_FOUND: WeakKeyDictionary[StablePart, list[Mode]] = WeakKeyDictionary()


def modes_of(part: StablePart, dt: float) -> list[Mode]:
    """The modes that an input reaches and an output sees. They are found once for each model."""
    if part not in _FOUND:
        T, left, right, blocks = block_diagonalize(part.system.A)
        _, B, C, D = part.system
        system, norm = Realization(T, left @ B, C @ right, np.zeros_like(D)), np.linalg.norm
        reach, sight = (10 * EPS * norm(matrix) for matrix in (B, C))
        _FOUND[part] = [
            _mode(system.states(block), left[block], right[:, block], dt)
            for block in blocks
            if norm(system.B[block]) > reach * norm(left[block], 2)
            and norm(system.C[:, block]) > sight * norm(right[:, block], 2)
        ]
    return _FOUND[part]


def _mode(system: Realization, left: Array, right: Array, dt: float) -> Mode:
    balanced, poles = StablePart(system, bool(dt)).balanced, eigenvalues(system.A)
    if 0 < balanced.system.order < system.order:
        fewer = Factored(balanced.system, bool(dt))
        # Spare copies of a repeated pole can go. Cutting into a defective cluster would move its poles.
        if (np.abs(fewer.poles[:, None] - poles).min(axis=1) <= 1e-10 * np.abs(fewer.poles)).all():
            system, poles = fewer.triangular, fewer.poles
            left, right = fewer.bases[0] @ balanced.left @ left, right @ balanced.right @ fewer.bases[1]
    poles = np.log(np.where(poles == 0, 1e-300, poles)) / float(dt) if dt else poles
    frequencies = np.minimum(np.abs(poles), nyquist(dt))
    around = np.abs(poles.imag)[:, None] + np.outer(poles.real, np.linspace(-2, 2, 17 if len(poles) <= 2 else 3))
    w = np.r_[0.0, np.abs(around).ravel(), frequencies]
    if len(poles) > 2 or dt:
        w = np.r_[w, np.linspace(0, min(3 * frequencies.max(), nyquist(dt)), 32 + 4 * len(poles))]
    response = evaluate(system, axis_points(w, dt))
    dominance, bound = float(peak_gains(response).max()), 2 * float(balanced.hsv.sum())
    return Mode(system, left, right, frequencies, dominance, bound, response[0].real)
