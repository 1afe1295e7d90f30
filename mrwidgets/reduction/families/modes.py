"""Modes followed from member to member, so that their poles and residues can be interpolated."""

from typing import NamedTuple

import numpy as np

from ...lazy import lazy
from ...linalg.arrays import TINY, Array
from ...lti.statespace import factorization
from ...systems.realization import Realization
from .balancing import Stack
from .members import Member, Members

# Beyond this condition of its eigenvectors a member has a repeated pole, and no residues to speak of.
_WORST_EIGENVECTORS = 1e10
# Only this many of each member's strongest modes are followed, which bounds the cost of matching them.
_MOST_MODES = 120
# A peak is taken at no less than this damping ratio, so that an undamped mode is ranked by its residue.
_LEAST_DAMPING = 1e-4
# A wholly other residue counts as much as a pole that is this share away. It decides where two modes cross.
_WORTH_OF_A_RESIDUE = 0.3


class _Modes(NamedTuple):
    """A real pole, or the upper one of a pair, has the residue outer(c, b). `strength` is over the strongest's."""

    poles: Array
    c: Array
    b: Array
    strength: Array

    @property
    def residues(self) -> Array:
        return np.asarray((self.c[:, :, None] * self.b[:, None]).reshape(-1, self.c.shape[1] * self.b.shape[1]))

    def picked(self, rows: Array) -> "_Modes":
        return _Modes(*(each[rows] for each in self))


def _modes_of(member: Member, scales: tuple[Array, Array]) -> _Modes | None:
    """Strongest first, in scaled signals. Those on or beyond the boundary are the strongest of all."""
    form = factorization(member.model)
    A, B, C, _ = form.triangular.between(*scales)
    poles, vectors = np.linalg.eig(A)
    try:
        inverse = np.linalg.inv(vectors)
    except np.linalg.LinAlgError:
        return None
    if not len(A) or not np.abs(inverse).max() < _WORST_EIGENVECTORS:
        return None
    c, b, poles = (C @ vectors).T + 0j, inverse @ B + 0j, poles + 0j
    nearest = np.abs(poles[:, None] - form.poles).argmin(axis=1)
    poles[form.integrators[nearest]] = form.dc_point
    decay = 1 - np.abs(poles) if form.discrete else -poles.real
    widths = np.maximum(np.abs(decay), _LEAST_DAMPING * np.abs(poles - form.dc_point))
    is_kept = form.unstable()[nearest] & ((decay < -_LEAST_DAMPING * np.abs(poles)) | form.integrators[nearest])
    peaks = np.linalg.norm(c, axis=1) * np.linalg.norm(b, axis=1) / np.where(is_kept, np.inf, widths)
    strength = np.where(is_kept, np.inf, peaks / max(peaks.max(), TINY))
    rows = np.flatnonzero(poles.imag >= 0)
    return _Modes(poles, c, b, strength).picked(rows[np.argsort(-strength[rows], kind="stable")][:_MOST_MODES])


def _matches(poles: Array, residues: Array, modes: _Modes, origin: float) -> Array:
    """For each expected pole and residue, its place among the modes, or -1 if none of its kind is left."""
    from scipy.optimize import linear_sum_assignment

    sizes = np.abs(poles - origin)[:, None] + np.abs(modes.poles - origin) + TINY
    own = modes.residues
    lengths = np.linalg.norm(residues, axis=1)[:, None] ** 2 + np.linalg.norm(own, axis=1) ** 2 + TINY
    unlike = 1 - 2 * (residues @ own.conj().T).real / lengths
    # Squares, so that two modes which move together are not swapped at no cost.
    costs = (2 * np.abs(poles[:, None] - modes.poles) / sizes) ** 2 + _WORTH_OF_A_RESIDUE**2 * unlike
    found = np.full(len(poles), -1)
    for is_pair in (False, True):
        rows, columns = (np.flatnonzero((each.imag != 0) == is_pair) for each in (poles, modes.poles))
        left, right = linear_sum_assignment(costs[np.ix_(rows, columns)])
        found[rows[left]] = columns[right]
    return found


def _followed(each: list[_Modes], values: Array, origin: float) -> list[_Modes]:
    """The modes that can be followed through all the members, in one order. Each is sought where its trend leads."""
    paths = [np.arange(len(each[0].poles))]
    for k in range(1, len(each)):
        last = each[k - 1].picked(paths[-1])
        poles = last.poles
        if k > 1:
            step = min((values[k] - values[k - 1]) / (values[k - 1] - values[k - 2]), 1.0)
            trend = poles + step * (poles - each[k - 2].poles[paths[-2]])
            poles = np.where((trend.imag > 0) == (poles.imag > 0), trend, poles)
        found = _matches(poles, last.residues, each[k], origin)
        paths = [*paths, found]
        if (found < 0).any():
            paths = [path[found >= 0] for path in paths]
    return [modes.picked(path) for modes, path in zip(each, paths, strict=True)]


def _in_one_gauge(each: list[_Modes]) -> list[_Modes]:
    """The shorter of b and c has length 1, and the phase of the one before. The other may then pass through zero."""
    swap, gauged, before = each[0].c.shape[1] < each[0].b.shape[1], [], None
    for modes in each:
        unit, other = (modes.c, modes.b) if swap else (modes.b, modes.c)
        before = np.eye(unit.shape[1])[np.abs(unit).argmax(axis=1)] if before is None else before
        factor = np.maximum(np.linalg.norm(unit, axis=1), TINY) * np.exp(1j * np.angle((unit * before.conj()).sum(1)))
        before, other = unit / factor[:, None], other * factor[:, None]
        gauged.append(modes._replace(c=before, b=other) if swap else modes._replace(c=other, b=before))
    return gauged


class MatchedModes:
    """Keeps the modes that are strongest anywhere in the family. The others leave their steady gain in D."""

    def __init__(self, members: Members) -> None:
        self._members, self._origin = members, float(bool(members.dt))
        outputs, inputs = members.each[0].model.shape
        self._scales = members.signal_scales or (np.ones(outputs), np.ones(inputs))

    @lazy
    def _modes(self) -> list[_Modes]:
        """Empty if some member has none."""
        each = []
        for member in self._members.each:
            if (modes := _modes_of(member, self._scales)) is None:
                return []
            each.append(modes)
        each = _followed(each, self._members.values, self._origin)
        if not len(each[0].poles):
            return []
        strongest = np.argsort(-np.max([modes.strength for modes in each], axis=0), kind="stable")
        return _in_one_gauge([modes.picked(strongest) for modes in each])

    def _chosen(self, order: int) -> list[int] | None:
        chosen, room = list[int](), order
        for k, pole in enumerate(self._modes[0].poles):
            if (size := 1 + bool(pole.imag)) <= room:
                chosen, room = [*chosen, k], room - size
        return None if room else chosen

    def at(self, order: int) -> Stack | None:
        """None if the modes that can be followed do not add up to this order."""
        if not self._modes or (chosen := self._chosen(order)) is None:
            return None
        # One size for each mode and all the members, which keeps B and C alike.
        c, b = (np.max([np.linalg.norm(each[k], axis=1) for each in self._modes], axis=0) for k in (1, 2))
        sizes, stack = np.sqrt(np.maximum(c, TINY) / np.maximum(b, TINY)), []
        for member, modes in zip(self._members.each, self._modes, strict=True):
            blocks = [Realization.of_mode(modes.poles[k], modes.c[k], modes.b[k], sizes[k]) for k in chosen]
            system = Realization.sum(blocks, np.zeros(member.model.shape)).between(*(1 / x for x in self._scales))
            stack.append(system._replace(D=self._feedthrough(member, modes, chosen)))
        return stack

    def _feedthrough(self, member: Member, modes: _Modes, chosen: list[int]) -> Array:
        dropped = modes.picked(np.setdiff1d(np.flatnonzero(modes.poles != self._origin), chosen))
        steady = np.where(dropped.poles.imag, 2, 1) / (self._origin - dropped.poles)
        return np.asarray(member.model.D + ((dropped.c.T * steady) @ dropped.b).real / np.outer(*self._scales))
