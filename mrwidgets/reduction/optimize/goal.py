"""What a controller is tuned for, and how far it is from that on a frequency grid.

All of it is in continuous time, to which a discrete loop is first mapped, and the controller closes it as u = K y.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from ...analysis.purpose import BAND_REJECTION, EFFORT, INTEGRAL_ACTION, RESONATOR, SLOW_REJECTION, Floor
from ...linalg.arrays import Array, singular_values
from ...linalg.stacks import determinants, inverses, times
from ...systems.realization import Realization

ERROR, SPECIFICATION, NEARNESS = "error", "specification", "nearness"
PENALTIES = {
    SPECIFICATION: 30.0,
    NEARNESS: 10.0,
    EFFORT: 3.0,
    INTEGRAL_ACTION: 3.0,
    RESONATOR: 3.0,
    SLOW_REJECTION: 0.15,
    BAND_REJECTION: 0.15,
}
"""What the log of each kind's excess costs, beside the log of the error. What the user asked for comes first. The
effort, the integral action and the resonators outweigh the error. Other rejection is kept only if it is cheap."""
ROOM = 4e-3
"""The grid's limits are this much tighter than the true ones, so that what lies between its points passes too."""
# Of a margin's crossings only the nearest few can bind, and one that is this far from binding is as good as none.
_NEAREST_CROSSINGS, _FAR = 6, -1.0
# Keeps zeros out of logs and divisions. Its square does not underflow.
_TINY = 1e-150


class Limit(NamedTuple):
    """On the log of the loop gain: a `sign` of 1 for an upper limit, and -1 for a lower."""

    sign: int
    level: Callable[[Array], Array]
    corners: Array


class Member(NamedTuple):
    """One plant. The error is P11 + P12 K (I - P22 K)^-1 P21, with K closing the last channels of `plant`.

    Attributes
    ----------
    loop : P22 by itself, in the fewest states. The limits and the margins are on L = -P22 K.
    floors : by kind, under log |det(I + L)|
    target : the T to stay within `max_error` of, where the error is a weighted one
    """

    plant: Callable[[Array], Array]
    loop: Realization
    grid: Array
    floors: Mapping[str, Floor]
    target: Callable[[Array], Array] | None = None


class Goal(NamedTuple):
    """The least error with the worst member. The first is the nominal one, and `effort` limits the peak of K S.

    `allowances` are added to the logs of the limits of some kinds. An error below `near_enough` is not worth a
    controller that is unstable on its own.
    """

    members: tuple[Member, ...]
    effort: float
    limits: tuple[Limit, ...] = ()
    gain_margin: float | None = None
    phase_margin: float | None = None
    max_error: float | None = None
    near_enough: float = 0.0
    allowances: Mapping[str, float] = {}

    @property
    def span(self) -> tuple[float, float]:
        """The lowest and the highest frequency of the loops' dynamics."""
        return min(float(each.grid[0]) for each in self.members), max(float(each.grid[-1]) for each in self.members)


class Change(NamedTuple):
    """Each parameter is an entry of a matrix M, and a change dM moves a response by left dM right."""

    left: Array
    right: Array
    rows: Array
    columns: Array

    def through(self, left: Array | None = None, right: Array | None = None) -> "Change":
        """That of left X right."""
        return self._replace(
            left=self.left if left is None else times(left, self.left),
            right=self.right if right is None else times(self.right, right),
        )

    def at(self, points: Array) -> "Change":
        return self._replace(left=self.left[points], right=self.right[points])

    def of(self, u: Array, v: Array) -> Array:
        """The complex change of u' X v at each frequency, by each parameter."""
        left, right = (u[:, :, None] * self.left).sum(axis=1), (self.right * v[:, None]).sum(axis=2)
        return np.asarray(left[:, self.rows] * right[:, self.columns])

    def of_trace(self) -> Array:
        return np.asarray((self.left[:, :, self.rows] * self.right[:, self.columns].transpose(0, 2, 1)).sum(axis=1))


class Rows(NamedTuple):
    """Logs of the error, or of one requirement's excess. `slopes` takes the Change of K."""

    kind: str
    values: Array
    slopes: Callable[[Change], Array]


def _log_gains(stack: Array, which: int = 0) -> Array:
    """Of the largest singular value, or with -1 of the least."""
    if min(stack.shape[-2:]) == 1:
        return np.asarray(np.log((stack.real**2 + stack.imag**2).sum(axis=(-2, -1)) + _TINY**2) / 2)
    gains = singular_values(stack.reshape(-1, *stack.shape[-2:]))[:, which]
    return np.asarray(np.log(gains + _TINY).reshape(stack.shape[:-2]))


def _log_gain_slopes(stack: Array, change: Change, which: int = 0) -> Array:
    if min(stack.shape[1:]) == 1:
        vector, one = stack.reshape(len(stack), -1), np.ones((len(stack), 1))
        direction = vector.conj() / ((np.abs(vector) ** 2).sum(axis=1, keepdims=True) + _TINY**2)
        return np.asarray((change.of(direction, one) if stack.shape[2] == 1 else change.of(one, direction)).real)
    U, gains, Vh = np.linalg.svd(stack, full_matrices=False)
    return np.asarray(change.of(U[:, :, which].conj(), Vh[:, which].conj()).real / (gains[:, [which]] + _TINY))


class Sampled:
    """One member on one grid. K is a response on it, or a stack of those if no slopes are read."""

    def __init__(self, goal: Goal, member: Member, w: Array) -> None:
        self._goal, self._floors = goal, member.floors
        self.w = w = np.unique(np.concatenate([w, *(floor.w for floor in member.floors.values())]))
        outputs, inputs = member.loop.D.shape
        P = member.plant(w)
        self._P11, self._P12 = P[:, :-outputs, :-inputs], P[:, :-outputs, -inputs:]
        self._P21 = P[:, -outputs:, :-inputs]
        # The plant in negative feedback, so that L = P K.
        self.P = -P[:, -outputs:, -inputs:]
        self._target = member.target(w) if member.target and goal.max_error else None
        self._ranges = [np.flatnonzero((w >= each.corners[0]) & (w <= each.corners[-1])) for each in goal.limits]
        self._levels = [each.level(w[inside]) for each, inside in zip(goal.limits, self._ranges, strict=True)]

    def rows(self, K: Array) -> Iterator[Rows]:
        for kind, values, slopes in self._rows(K):
            if (allowance := self._goal.allowances.get(kind, 0.0)) < math.inf:
                yield Rows(kind, values if kind == ERROR else values + ROOM - allowance, slopes)

    def _rows(self, K: Array) -> Iterator[Rows]:
        goal, P = self._goal, self.P
        L = times(P, K)
        S = inverses(np.eye(L.shape[-1]) + L)
        KS = times(K, S)

        def of_effort(change: Change) -> Change:
            """d(K S) = (I - K S P) dK S."""
            return change.through(np.eye(P.shape[-1]) - times(KS, P), S)

        error = self._P11 + times(times(self._P12, KS), self._P21)
        yield Rows(
            ERROR, _log_gains(error), lambda dK: _log_gain_slopes(error, of_effort(dK).through(self._P12, self._P21))
        )
        if goal.effort:
            yield Rows(EFFORT, _log_gains(KS) - math.log(goal.effort), lambda dK: _log_gain_slopes(KS, of_effort(dK)))
        if self._target is not None and goal.max_error:
            gap = times(P, KS) - self._target
            values = _log_gains(gap) - math.log(goal.max_error)
            yield Rows(NEARNESS, values, lambda dK: _log_gain_slopes(gap, of_effort(dK).through(P)))
        for kind, floor in self._floors.items():
            yield self._floor_rows(kind, floor, S)
        for limit, inside, level in zip(goal.limits, self._ranges, self._levels, strict=True):
            yield self._limit_rows(limit.sign, inside, level, L)
        if goal.gain_margin or goal.phase_margin:
            yield from self._margin_rows(L, S, lambda dK, points: dK.through(P[points]))
            if P.shape[1:] != (1, 1):
                at_inputs = times(K, P)
                S_inputs = inverses(np.eye(P.shape[-1]) + at_inputs)
                yield from self._margin_rows(at_inputs, S_inputs, lambda dK, points: dK.through(right=P[points]))

    def _floor_rows(self, kind: str, floor: Floor, S: Array) -> Rows:
        """d log det(I + L) = trace(S dL)."""
        points = np.searchsorted(self.w, floor.w)
        S = S[..., points, :, :]
        values = floor.level + np.log(np.abs(determinants(S)) + _TINY)
        return Rows(kind, values, lambda dK: -dK.at(points).through(times(S, self.P[points])).of_trace().real)

    def _limit_rows(self, sign: int, inside: Array, level: Array, L: Array) -> Rows:
        """An upper limit is on the largest singular value, and a lower one on the least."""
        L = L[..., inside, :, :]
        which = 0 if sign > 0 else -1
        return Rows(
            SPECIFICATION,
            sign * (_log_gains(L, which) - level),
            lambda dK: sign * _log_gain_slopes(L, dK.at(inside).through(self.P[inside]), which),
        )

    def _margin_rows(self, L: Array, S: Array, of_loop: Callable[[Change, Array], Change]) -> Iterator[Rows]:
        """One channel's loop gain, with the others closed, is T / S in its own entry."""

        def change(k: int, product: Array, dK: Change, points: Array) -> Array:
            """d log(T / S) = (S dL S) / (S T), each in entry k, k. `product` is that S T."""
            return np.asarray(of_loop(dK.at(points), points).of(S[points, k], S[points, :, k]) / product[points, None])

        gain, phase = math.log(self._goal.gain_margin or 1), math.radians(self._goal.phase_margin or 0)
        for k in range(L.shape[-1]):
            own_S, own_T = S[..., k, k] + _TINY, (L[..., k, :] * S[..., :, k]).sum(axis=-1) + _TINY
            z = np.log(-own_T / own_S)
            of_z = partial(change, k, own_S * own_T)
            if gain:
                yield _crossing_rows(z, 1.0, gain, of_z)
                yield _end_rows(z, gain, of_z)
            if phase:
                yield _crossing_rows(z, 1j, phase, of_z)


def _wrapped(angle: Array) -> Array:
    return np.asarray((angle + math.pi) % (2 * math.pi) - math.pi)


def _crossing_rows(z: Array, axis: complex, margin: float, change: Callable[[Change, Array], Array]) -> Rows:
    """In z = log(-L) the gain margin forbids a stretch of the real axis, and the phase margin one of the imaginary.

    Each chord between two samples of the curve that crosses that axis must do so outside the stretch.
    """
    # Dividing by `axis` turns the forbidden stretch onto the real axis.
    start = z[..., :-1] / axis
    step = (np.diff(z.real) + 1j * _wrapped(np.diff(z.imag))) / axis
    crosses = (start.imag * (start + step).imag <= 0) & (step.imag != 0)
    rise = np.where(crosses, step.imag, 1.0)
    share = -start.imag / rise
    place = start.real + share * step.real
    place = place if axis == 1 else _wrapped(place)
    excess = np.where(crosses, np.maximum(margin - np.abs(place), _FAR), _FAR)
    nearest = np.argsort(-excess, axis=-1, kind="stable")[..., :_NEAREST_CROSSINGS]

    def slopes(dK: Change) -> Array:
        first, second = np.split(change(dK, np.r_[nearest, nearest + 1]) / axis, 2)
        shift = first + share[nearest, None] * (second - first)
        along = shift.real - (step.real / rise)[nearest, None] * shift.imag
        side = np.where(excess > _FAR, np.sign(place), 0.0)
        return np.asarray(-side[nearest, None] * along)

    return Rows(SPECIFICATION, np.take_along_axis(excess, nearest, axis=-1), slopes)


def _end_rows(z: Array, margin: float, change: Callable[[Change, Array], Array]) -> Rows:
    """A loop gain that is negative at zero or infinite frequency has a gain margin there, where no chord crosses."""
    ends = np.array([0, z.shape[-1] - 1])
    z = z[..., ends]
    # There the phase is a multiple of a right angle, and the ends of the grid are near enough to tell which.
    excess = np.where(np.abs(z.imag) < math.pi / 4, np.maximum(margin - np.abs(z.real), _FAR), _FAR)
    side = np.where(excess > _FAR, np.sign(z.real), 0.0)
    return Rows(SPECIFICATION, excess, lambda dK: -side[:, None] * change(dK, ends).real)


def worst_by_kind(rows: list[Rows]) -> dict[str, Array]:
    worst: dict[str, Array] = {}
    for kind, values, _ in rows:
        worst[kind] = np.maximum(worst.get(kind, -math.inf), values.max(axis=-1, initial=-math.inf))
    return worst


def least_credited(worst: Mapping[str, Array | float]) -> Array:
    """The log of the error below which a controller gains no merit.

    Near zero the log falls faster than any penalty rises, so a full controller that misses the specification would
    draw the search to itself. While it is missed, an error counts only down to where the two slopes are alike.
    """
    return np.where(worst.get(SPECIFICATION, 0.0) > ROOM, -math.log(PENALTIES[SPECIFICATION]), -math.inf)


def merit(worst: Mapping[str, Array | float]) -> Array:
    """The log of the error, with a penalty for each excess. The least is the best."""
    penalties = (PENALTIES[kind] * np.maximum(excess, 0.0) for kind, excess in worst.items() if kind != ERROR)
    return np.asarray(np.maximum(worst[ERROR], least_credited(worst)) + sum(penalties))
