"""Optimises a controller in its loop, by SLSQP on a frequency grid with the closed-loop poles as constraints.

All of it is in continuous time, to which a discrete loop is first mapped. The grid is only a guide: exact norms and
margins judge what comes of it.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ...linalg.arrays import Array
from ...quiet import ignored_warnings
from ...systems.axis import resonance_points
from ...systems.factored import Factored, Split
from ...systems.realization import Realization
from .controller_form import ControllerForm

_AROUND_A_POLE = (-3.0, -1.4, -0.6, 0.0, 0.6, 1.4, 3.0)
_LEAST_DAMPING = 1e-3
# The grid's limits are this much tighter than the true ones, so that what lies between its points passes too.
_ROOM = 4e-3
_PENALTY = 30.0


class Limit(NamedTuple):
    """On the log of the loop gain: a `sign` of 1 for an upper limit, and -1 for a lower."""

    sign: int
    level: Callable[[Array], Array]
    corners: Array


class Goal(NamedTuple):
    """The peak of P11 + P12 K (I - P22 K)^-1 P21, with K closing the last channels of `plant` as u = K y.

    `loop` is P22 by itself, in the fewest states. The limits and the margins are on L = -P22 K.
    """

    plant: Callable[[Array], Array]
    loop: Realization
    grid: Array
    limits: tuple[Limit, ...] = ()
    gain_margin: float | None = None
    phase_margin: float | None = None

    @property
    def is_constrained(self) -> bool:
        return bool(self.limits or self.gain_margin or self.phase_margin)


def _extreme(stack: Array, last: bool = False) -> tuple[Array, Array, Array]:
    """The largest or the least singular value at each frequency, and u, v for which it is u' M v."""
    if stack.shape[1:] == (1, 1):
        size = np.maximum(np.abs(stack[:, 0, 0]), 1e-300)
        return size, stack[:, 0].conj() / size[:, None], np.ones((len(stack), 1))
    U, values, Vh = np.linalg.svd(stack, full_matrices=False)
    k = -1 if last else 0
    return np.maximum(values[:, k], 1e-300), U[:, :, k].conj(), Vh[:, k].conj()


class _Sampled:
    """The logs of the error and of each requirement's excess on one grid, and how the parameters move them."""

    def __init__(self, goal: Goal, form: ControllerForm, w: Array) -> None:
        self.goal, self.form, self.w = goal, form, w
        outputs, inputs = goal.loop.D.shape
        P = goal.plant(w)
        self.P11, self.P12 = P[:, :-outputs, :-inputs], P[:, :-outputs, -inputs:]
        self.P21, self.P22 = P[:, -outputs:, :-inputs], P[:, -outputs:, -inputs:]
        self.ranges = [np.flatnonzero((w >= each.corners[0]) & (w <= each.corners[-1])) for each in goal.limits]
        self.levels = [each.level(w[inside]) for each, inside in zip(goal.limits, self.ranges, strict=True)]

    def _slopes(self, u: Array, v: Array, left: Array, right: Array) -> Array:
        """The complex change of u' left dM right v by each parameter."""
        return np.asarray(
            (u[:, None] @ left)[:, 0][:, self.form.rows] * (right @ v[:, :, None])[:, self.form.columns, 0]
        )

    def at(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """The log errors and their gradients, and the log excesses and theirs."""
        K, left, right = self.form.response(x, 1j * self.w)
        L, moved = -self.P22 @ K, -self.P22 @ left
        S = np.linalg.inv(np.eye(L.shape[1]) + L)
        KS, SP = K @ S, S @ self.P21
        size, u, v = _extreme(self.P11 + self.P12 @ K @ SP)
        errors = np.log(size), self._slopes(u, v, self.P12 @ (left - KS @ moved), right @ SP).real / size[:, None]
        excesses, slopes = [np.zeros(0)], [np.zeros((0, len(x)))]
        for limit, inside, level in zip(self.goal.limits, self.ranges, self.levels, strict=True):
            size, u, v = _extreme(L[inside], limit.sign < 0)
            excesses.append(limit.sign * (np.log(size) - level))
            slopes.append(limit.sign * self._slopes(u, v, moved[inside], right[inside]).real / size[:, None])
        for k in range(L.shape[1]) if self.goal.gain_margin or self.goal.phase_margin else ():
            # One channel's loop gain, with the others closed, is 1/S - 1.
            own, rest = S[:, k, k] + 1e-150, (L[:, k] * S[:, :, k]).sum(axis=1) + 1e-150
            change = self._slopes(S[:, k], S[:, :, k], moved, right) / (own * rest)[:, None]
            for values, gradient in self._margins(np.log(-rest / own), change):
                excesses.append(values)
                slopes.append(gradient)
        return *errors, np.concatenate(excesses), np.vstack(slopes)

    def _margins(self, z: Array, dz: Array) -> Iterator[tuple[Array, Array]]:
        """In z = log(-L) the gain margin forbids a stretch of the real axis, and the phase margin one of the imaginary.

        Each stretch between two samples of the curve that crosses an axis must do so outside them.
        """
        turn = np.angle(np.exp(1j * np.diff(z.imag)))
        step, start = np.diff(z.real) + 1j * turn, z[:-1]
        for unit, limit in (
            (1.0, math.log(self.goal.gain_margin or 1)),
            (1j, math.radians(self.goal.phase_margin or 0)),
        ):
            if not limit:
                continue
            a, d, first, second = start / unit, step / unit, dz[:-1] / unit, dz[1:] / unit
            crossing = np.flatnonzero((a.imag * (a + d).imag <= 0) & (d.imag != 0))
            share = -a.imag[crossing] / d.imag[crossing]
            place = (a[crossing] + share * d[crossing]).real
            place = place if unit == 1 else np.angle(np.exp(1j * place))
            shift = first[crossing] + share[:, None] * (second[crossing] - first[crossing])
            slope = shift.real - (d.real[crossing] / d.imag[crossing])[:, None] * shift.imag
            nearest = np.argsort(np.abs(place))[:6]
            values, gradient = np.full(6, -1.0), np.zeros((6, dz.shape[1]))
            values[: len(nearest)] = np.maximum(limit - np.abs(place[nearest]), -1.0)
            gradient[: len(nearest)] = -np.sign(place[nearest])[:, None] * slope[nearest]
            yield values, gradient


def closed_poles(loop: Realization, form: ControllerForm, x: Array) -> tuple[Array, Array]:
    """The closed-loop poles, and how each parameter moves each."""
    (A, B, C, D), (Ak, Bk, Ck, Dk) = loop, form.realization(x)
    n, k, (outputs, inputs) = len(A), len(Ak), D.shape
    # The controller's matrix is a static gain round the plant and a bank of integrators.
    drive = np.block([[np.zeros((n, k)), B], [np.eye(k), np.zeros((k, inputs))]])
    sense = np.block([[np.zeros((k, n)), np.eye(k)], [C, np.zeros((outputs, k))]])
    gain, through = np.block([[Ak, Bk], [Ck, Dk]]), scipy.linalg.block_diag(np.zeros((k, k)), D)
    sense = np.linalg.solve(np.eye(k + outputs) - through @ gain, sense)
    poles, vectors = np.linalg.eig(scipy.linalg.block_diag(A, np.zeros((k, k))) + drive @ gain @ sense)
    left = np.linalg.solve(vectors, drive @ np.linalg.inv(np.eye(k + inputs) - gain @ through))
    return poles, left[:, form.rows] * (sense @ vectors).T[:, form.columns]


def _instability(poles: Array, slopes: Array, floor: float) -> tuple[Array, Array]:
    """Re p / (|p| + floor), falling, which is like minus the damping ratio but does not let a pole creep up to zero."""
    sizes = np.abs(poles) + floor
    growth = (poles.conj()[:, None] * slopes).real / np.maximum(np.abs(poles), 1e-300)[:, None]
    values, order = poles.real / sizes, np.argsort(-poles.real / sizes)
    return values[order], ((slopes.real - values[:, None] * growth) / sizes[:, None])[order]


def _directions(gradients: Array) -> Array:
    """A basis in which a unit step changes the logs by about 1, without the directions that change nothing."""
    gradients = np.nan_to_num(gradients, posinf=0.0, neginf=0.0)
    lengths = np.linalg.norm(gradients, axis=0) + 1e-300
    _, values, rows = np.linalg.svd(gradients / lengths, full_matrices=False)
    useful = values > 1e-7 * values[0]
    return np.asarray(rows[useful].T / np.maximum(values[useful], 1e-4 * values[0]) / lengths[:, None])


def _solved(
    evaluate: Callable[[Array], tuple[Array, Array]],
    start: Array,
    cost: Array,
    lows: list[float | None],
    iterations: int,
) -> None:
    """Minimise cost' v subject to evaluate(v) <= 0. The caller keeps the best point that it sees."""
    import scipy.optimize

    last: list[Any] = [None, None]

    def cached(v: Array) -> Any:
        if last[0] is None or (last[0] != v).any():
            last[:] = v.copy(), evaluate(v)
        return last[1]

    constraint = {"type": "ineq", "fun": lambda v: -cached(v)[0], "jac": lambda v: -cached(v)[1]}
    bounds, options = [(low, None) for low in lows], {"maxiter": iterations, "ftol": 1e-6}
    with (
        ignored_warnings(),
        np.errstate(all="ignore"),
        contextlib.suppress(np.linalg.LinAlgError, StopIteration),
    ):
        scipy.optimize.minimize(
            lambda v: cost @ v,
            start,
            jac=lambda v: cost,
            method="SLSQP",
            bounds=bounds,
            constraints=constraint,
            options=options,
        )


class Tuner:
    """`fixed` holds the integrators that every controller keeps. `tick` is called at each step, and may stop the
    work."""

    def __init__(self, goal: Goal, fixed: Realization, tick: Callable[[], None], strictly_proper: bool = False) -> None:
        self.goal, self._fixed, self._tick, self._strictly_proper = goal, fixed, tick, strictly_proper
        self._slow, self._fast = float(goal.grid[0]), float(goal.grid[-1])

    def _form(self, controller: Realization) -> ControllerForm:
        factored = Factored(controller, False, dusty=False)
        slowest = np.zeros(controller.order, dtype=bool)
        slowest[np.argsort(np.abs(factored.poles), kind="stable")[: self._fixed.order]] = True
        split = Split(factored, slowest)
        fixed = (
            split.kept if np.abs(np.linalg.eigvals(split.kept.A)).max(initial=0.0) < 1e-6 * self._slow else self._fixed
        )
        if (fixed.order and not np.triu(fixed.A, 1).any()) or fixed.order == 1:
            fixed = fixed._replace(A=0 * fixed.A)
        return ControllerForm(split.stable.system, fixed, strictly_proper=self._strictly_proper)

    def _grid(self, form: ControllerForm, x: Array, extra: Array) -> Array:
        poles = np.r_[closed_poles(self.goal.loop, form, x)[0], np.linalg.eigvals(form.realization(x).A)]
        poles = poles[np.abs(poles) > 1e-3 * self._slow]
        corners = np.outer(
            np.abs(poles[(np.abs(poles) < self._slow) | (np.abs(poles) > self._fast)]), [0.3, 1, 3]
        ).ravel()
        w = np.unique(np.r_[self.goal.grid, resonance_points(poles, 0, _AROUND_A_POLE), corners, extra])
        return np.asarray(w[np.r_[True, np.diff(np.log(w)) > 1e-7]])

    def stabilised(self, controller: Realization) -> Realization | None:
        """By moving the least stable closed-loop poles to the left."""
        for _ in range(4):
            form = self._form(controller)
            x = self._pushed_left(form)
            controller = form.realization(x)
            if closed_poles(self.goal.loop, form, x)[0].real.max() < 0:
                return controller
        return None

    def _pushed_left(self, form: ControllerForm) -> Array:
        poles, slopes = closed_poles(self.goal.loop, form, form.start)
        floor = float(np.abs(poles[poles.real >= 0]).min(initial=self._slow)) + self._slow
        values = _instability(poles, slopes, floor)[0]
        if poles.real.max() < 0:
            return form.start
        K, left, right = form.response(form.start, 1j * self.goal.grid[::4])
        changes = np.linalg.norm(left, axis=1)[:, form.rows] * np.linalg.norm(right, axis=2)[:, form.columns]
        scale = 0.3 / (changes / (np.linalg.norm(K, axis=(1, 2))[:, None] + 1e-3 * np.abs(K).max() + 1e-300)).max(
            axis=0
        )
        best = [values[0], form.start]

        def evaluate(v: Array) -> tuple[Array, Array]:
            self._tick()
            x = form.start + scale * v[:-1]
            values, gradient = _instability(*closed_poles(self.goal.loop, form, x), floor)
            best[:] = min(best, [values[0], x], key=lambda entry: entry[0])
            if values[0] < -0.01:
                raise StopIteration
            return 10 * values - v[-1], np.column_stack([10 * gradient * scale, -np.ones(len(values))])

        _solved(evaluate, np.r_[0 * scale, 10 * values[0]], np.eye(len(scale) + 1)[-1], [None] * (len(scale) + 1), 60)
        return np.asarray(best[1])

    def improved(
        self, controller: Realization, iterations: int, extra: Array, room: float = _ROOM
    ) -> tuple[float, Realization]:
        """From a stabilising controller to a better one, with its merit on the grid. `extra` frequencies join that."""
        form = self._form(controller)
        sampled, floor = _Sampled(self.goal, form, self._grid(form, form.start, extra)), self._slow / 3
        errors, slopes, excesses, others = sampled.at(form.start)
        unstable = _instability(*closed_poles(self.goal.loop, form, form.start), floor)[0]
        least = min(_LEAST_DAMPING, -0.5 * unstable[0])
        weights = np.exp(errors - errors.max())[:, None]
        basis = 0.5 * _directions(np.vstack([slopes * weights, others[excesses > -1.5]])) * math.sqrt(len(errors)) / 4

        def merit(errors: Array, excesses: Array) -> float:
            return float(errors.max() + _PENALTY * (excesses + room).max(initial=0.0))

        best: list[Any] = [merit(errors, excesses), form.start]

        def evaluate(v: Array) -> tuple[Array, Array]:
            self._tick()
            x, (level, shortfall) = form.start + basis @ v[:-2], v[-2:]
            errors, slopes, excesses, others = sampled.at(x)
            unstable, drift = _instability(*closed_poles(self.goal.loop, form, x), floor)
            if unstable[0] < -0.3 * least and merit(errors, excesses) < best[0]:
                best[:] = merit(errors, excesses), x
            # A ratio keeps the valleys of the error, where its log is steep, from holding the step back.
            ratio = np.exp(np.minimum(errors - level, 0.0))
            values = np.r_[
                np.where(errors > level, errors - level, ratio - 1),
                excesses + room - shortfall / _PENALTY,
                100 * (unstable + least),
            ]
            gradient = np.zeros((len(values), len(v)))
            gradient[:, :-2] = np.vstack([ratio[:, None] * slopes, others, 100 * drift]) @ basis
            gradient[: len(errors), -2], gradient[len(errors) : len(errors) + len(excesses), -1] = -ratio, -1 / _PENALTY
            return np.nan_to_num(values, nan=1e3), np.nan_to_num(gradient)

        count = basis.shape[1]
        start = np.r_[np.zeros(count), errors.max(), best[0] - errors.max()]
        _solved(
            evaluate, start, np.r_[np.zeros(count), 1.0, 1.0], [*[None] * count, errors.max() - 12, 0.0], iterations
        )
        return best[0], form.realization(best[1])
