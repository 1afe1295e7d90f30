"""Optimises a controller in its loops, by SLSQP on a frequency grid with the closed-loop poles as constraints.

The grid is only a guide: exact norms and margins judge what comes of it.
"""

import contextlib
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...analysis.purpose import EFFORT
from ...linalg.arrays import TINY, Array
from ...quiet import ignored_warnings
from ...systems.axis import resonance_points
from ...systems.factored import Factored, Split
from ...systems.realization import Realization
from .controller_form import ControllerForm
from .goal import ERROR, PENALTIES, SPECIFICATION, Change, Goal, Member, Rows, Sampled, least_credited, merit

AROUND_A_POLE = (-3.0, -1.4, -0.6, 0.0, 0.6, 1.4, 3.0)
"""In half-widths of the resonance."""
BEYOND_THE_LOOP = (10.0, 100.0, 1e4)
"""Multiples of the highest frequency of the loop. A controller's effort often peaks only there."""
# Factors that put a point on a corner outside the loop's own grid, and half a decade to either side.
_AROUND_A_CORNER = (0.3, 1, 3)
# Shares of the loop's lowest frequency. A pole below the first is an integrator but for rounding, and one below the
# second is too slow to need grid points.
_INTEGRATOR, _OFF_THE_GRID = 1e-6, 1e-3

# Closed-loop poles keep this damping, or this share of what they start with, so that the start is feasible.
_LEAST_DAMPING, _SHARE_OF_START = 1e-3, 0.5
# SLSQP's iterates break its constraints a little. One is kept if it has this share of that damping.
_ACCEPTED_DAMPING = 0.3
# A pole counts as creeping up to zero from this factor below the loop's lowest frequency.
_CREEPING = 3
# Dampings are small numbers. These factors bring them nearer to the size of a step, and of the logs.
_STABILISING_WEIGHT, _DAMPING_WEIGHT = 10, 100
# Stabilising need only give a start, so it ends at this damping. Each attempt scales the parameters afresh.
_SAFELY_STABLE, _STABILISING_ATTEMPTS, _STABILISING_ITERATIONS = 0.01, 4, 60
# There a unit step changes K by at most this share, judged on every few points of the grid. In a notch K counts as no
# less than the last share of its peak.
_STABILISING_STEP, _GRID_STRIDE, _NOTCH_FLOOR = 0.3, 4, 1e-3
# Of each loop's poles only the least stable few can bind.
_WATCHED_POLES = 10
# A run ends when this many evaluations have not lowered the merit, a log, by this much.
_STALLED, _PROGRESS = 50, 1e-4
# SLSQP's time goes by its constraints, so beyond this many of a kind, neighbouring frequencies share one. The effort
# has one broad peak, and needs fewer.
_MOST_ROWS, _MOST_EFFORT_ROWS, _FEWEST_ROWS = 500, 40, 10
# A constraint within this log of its limit, a factor of 4.5, may soon bind, and so helps to scale the steps.
_NEARLY_BINDING = 1.5
# SLSQP's first step has about unit length. This is the root mean square by which that changes the logs.
_FIRST_STEP = 0.125
# Shares of the strongest direction. One below the first is a change of coordinates, with no effect on the loop. None
# is stretched by more than the second, since the linear model would not hold so far.
_NO_EFFECT, _WEAKEST_SCALED = 1e-7, 1e-4
# One run may lower the log of the error by this much, 160,000 times. An exact fit would have no bottom.
_MOST_LOG_FALL = 12
# Well below `_PROGRESS`, so that SLSQP does not stop while it still gains.
_SLSQP_TOLERANCE = 1e-6
# Stands for a constraint that is NaN: above the log of any float.
_BROKEN = 1e3


class Evaluation(NamedTuple):
    """Most points of a line search need no gradient, which is most of the work."""

    values: Array
    gradient: Callable[[], Array]


class _Closure:
    """One loop's poles. The controller's matrix is a static gain round the plant and a bank of integrators."""

    def __init__(self, loop: Realization, form: ControllerForm) -> None:
        self._form = form
        A, B, C, D = loop
        n, k = len(A), form.n
        outputs, inputs = D.shape
        self._A = scipy.linalg.block_diag(A, np.zeros((k, k)))
        self._B = np.block([[np.zeros((n, k)), B], [np.eye(k), np.zeros((k, inputs))]])
        self._C = np.block([[np.zeros((k, n)), np.eye(k)], [C, np.zeros((outputs, k))]])
        self._D = scipy.linalg.block_diag(np.zeros((k, k)), D)

    def _closed(self, gain: Array) -> tuple[Array, Array]:
        """The closed loop's A = A + B M (I - D M)^-1 C and its C = (I - D M)^-1 C, for the gain M."""
        C = np.linalg.solve(np.eye(len(self._C)) - self._D @ gain, self._C)
        return self._A + self._B @ gain @ C, C

    def poles(self, x: Array) -> Array:
        return np.linalg.eigvals(self._closed(self._form.matrix(x))[0])

    def poles_and_slopes(self, x: Array) -> tuple[Array, Array]:
        """With how each parameter moves each pole."""
        gain = self._form.matrix(x)
        A, C = self._closed(gain)
        poles, vectors = np.linalg.eig(A)
        # The poles move by the diagonal of V^-1 dA V, where dA = B (I - M D)^-1 dM (I - D M)^-1 C.
        left = np.linalg.solve(vectors, self._B @ np.linalg.inv(np.eye(len(gain)) - gain @ self._D))
        return poles, left[:, self._form.rows] * (C @ vectors).T[:, self._form.columns]


def _instability(closures: list[_Closure], x: Array, floor: float) -> Evaluation:
    """Re p / (|p| + floor), which is like minus the damping ratio but does not let a pole creep up to zero."""

    def watched(poles: Array) -> tuple[Array, Array]:
        values = poles.real / (np.abs(poles) + floor)
        order = np.argsort(-values)[:_WATCHED_POLES]
        return values[order], order

    def gradient(poles: Array, slopes: Array) -> Array:
        values, order = watched(poles)
        poles, slopes = poles[order, None], slopes[order]
        growth = (poles.conj() * slopes).real / np.maximum(np.abs(poles), TINY)
        return np.asarray((slopes.real - values[:, None] * growth) / (np.abs(poles) + floor))

    values = np.concatenate([watched(each.poles(x))[0] for each in closures])
    return Evaluation(values, lambda: np.vstack([gradient(*each.poles_and_slopes(x)) for each in closures]))


def _leaders(values: Array, most: int) -> Array:
    """The index of the largest value in each of no more than `most` equal stretches."""
    width = max(1, math.ceil(len(values) / most))
    padded = np.concatenate([values, np.full(-len(values) % width, -np.inf)]).reshape(-1, width)
    return np.asarray(np.arange(len(padded)) * width + padded.argmax(axis=1))


def _directions(gradients: Array) -> Array:
    """A basis in which a unit step changes the logs by about 1, without the directions that change nothing."""
    gradients = np.nan_to_num(gradients, posinf=0.0, neginf=0.0)
    lengths = np.linalg.norm(gradients, axis=0) + TINY
    _, values, rows = np.linalg.svd(gradients / lengths, full_matrices=False)
    useful = values > _NO_EFFECT * values[0]
    return np.asarray(rows[useful].T / np.maximum(values[useful], _WEAKEST_SCALED * values[0]) / lengths[:, None])


def _minimise(
    evaluate: Callable[[Array], Evaluation],
    start: Array,
    cost: Array,
    lows: list[float | None],
    iterations: int,
) -> None:
    """Minimise cost' v subject to evaluate(v) <= 0. The caller keeps the best point that it sees."""
    import scipy.optimize

    last: tuple[Array, Evaluation] | None = None

    def cached(v: Array) -> Evaluation:
        """SLSQP asks for the values and the gradient at one point in two calls."""
        nonlocal last
        if last is None or (last[0] != v).any():
            last = v.copy(), evaluate(v)
        return last[1]

    constraint = {
        "type": "ineq",
        "fun": lambda v: -np.nan_to_num(cached(v).values, nan=_BROKEN),
        "jac": lambda v: -np.nan_to_num(cached(v).gradient()),
    }
    bounds = [(low, None) for low in lows]
    options = {"maxiter": iterations, "ftol": _SLSQP_TOLERANCE}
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

    def __init__(self, goal: Goal, fixed: Realization, tick: Callable[[], None]) -> None:
        self.goal, self._fixed, self.tick = goal, fixed, tick
        self._slow, self._fast = goal.span

    def _form(self, controller: Realization) -> ControllerForm:
        factored = Factored(controller, False, snap_integrators=False)
        slowest = np.zeros(controller.order, dtype=bool)
        slowest[np.argsort(np.abs(factored.poles), kind="stable")[: self._fixed.order]] = True
        split = Split(factored, slowest)
        are_integrators = np.abs(np.linalg.eigvals(split.kept.A)).max(initial=0.0) < _INTEGRATOR * self._slow
        fixed = split.kept if are_integrators else self._fixed
        # Integrators that form no chain are put exactly at the origin.
        if (fixed.order and not np.triu(fixed.A, 1).any()) or fixed.order == 1:
            fixed = fixed._replace(A=0 * fixed.A)
        return ControllerForm(split.stable.system, fixed)

    def _grid(self, member: Member, form: ControllerForm, extra: Array) -> Array:
        own = np.linalg.eigvals(form.realization(form.start).A)
        poles = np.r_[_Closure(member.loop, form).poles(form.start), own]
        poles = poles[np.abs(poles) > _OFF_THE_GRID * self._slow]
        outside = np.abs(poles[(np.abs(poles) < self._slow) | (np.abs(poles) > self._fast)])
        corners = np.r_[np.outer(outside, _AROUND_A_CORNER).ravel(), np.multiply(BEYOND_THE_LOOP, self._fast)]
        return np.unique(np.r_[member.grid, resonance_points(poles, 0, AROUND_A_POLE), corners, extra])

    def _closures(self, form: ControllerForm) -> list[_Closure]:
        return [_Closure(member.loop, form) for member in self.goal.members]

    def is_stabilising(self, controller: Realization) -> bool:
        form = self._form(controller)
        return all(each.poles(form.start).real.max(initial=-1.0) < 0 for each in self._closures(form))

    def stabilised(self, controller: Realization) -> Realization | None:
        """By moving the least stable closed-loop poles to the left."""
        for _ in range(_STABILISING_ATTEMPTS):
            form = self._form(controller)
            controller = form.realization(self._pushed_left(form))
            if self.is_stabilising(controller):
                return controller
        return None

    def _step_sizes(self, form: ControllerForm) -> Array:
        """For each parameter, the step that changes K by a fixed share where it changes it most."""
        K, left, right = form.response(form.start, 1j * self.goal.members[0].grid[::_GRID_STRIDE])
        changes = np.linalg.norm(left, axis=1)[:, form.rows] * np.linalg.norm(right, axis=2)[:, form.columns]
        gains = np.linalg.norm(K, axis=(1, 2))[:, None] + _NOTCH_FLOOR * np.abs(K).max() + TINY
        return np.asarray(_STABILISING_STEP / (changes / gains).max(axis=0))

    def _pushed_left(self, form: ControllerForm) -> Array:
        """The most stable parameters found. The variables are a step, and a level over the poles to be minimised."""
        closures = self._closures(form)
        poles = np.concatenate([each.poles(form.start) for each in closures])
        if poles.real.max(initial=-1.0) < 0:
            return form.start
        floor = float(np.abs(poles[poles.real >= 0]).min(initial=self._slow)) + self._slow
        least = _instability(closures, form.start, floor).values.max()
        best = form.start
        scale = self._step_sizes(form)

        def evaluate(v: Array) -> Evaluation:
            nonlocal least, best
            self.tick()
            x = form.start + scale * v[:-1]
            values, gradient = _instability(closures, x, floor)
            if values.max() < least:
                least, best = values.max(), x
            if values.max() < -_SAFELY_STABLE:
                raise StopIteration
            return Evaluation(
                _STABILISING_WEIGHT * values - v[-1],
                lambda: np.c_[_STABILISING_WEIGHT * gradient() * scale, -np.ones(len(values))],
            )

        start = np.r_[0 * scale, _STABILISING_WEIGHT * least]
        cost = np.r_[np.zeros(len(scale)), 1.0]
        _minimise(evaluate, start, cost, [None] * len(start), _STABILISING_ITERATIONS)
        return best

    def improved(
        self, controller: Realization, iterations: int, extra: Array, tighter: float = 0.0
    ) -> tuple[float, Realization]:
        """From a stabilising controller to a better one, with its merit on the grid.

        `extra` frequencies join that grid, and the specification is `tighter` by that log.
        """
        form = self._form(controller)
        goal = self.goal._replace(allowances={**self.goal.allowances, SPECIFICATION: -tighter})
        members = [Sampled(goal, member, self._grid(member, form, extra)) for member in self.goal.members]
        instability = partial(_instability, self._closures(form), floor=self._slow / _CREEPING)
        descent = _Descent(form, members, instability, self.tick)
        descent.run(iterations)
        return descent.merit, form.realization(descent.x)


class _Descent:
    """One run of SLSQP, whose best point is `x`. Its variables are a step from the start in a well-scaled basis, a
    level over the log of the error, and the penalty of each other kind. The sum of those two is minimised."""

    def __init__(
        self,
        form: ControllerForm,
        members: list[Sampled],
        instability: Callable[[Array], Evaluation],
        tick: Callable[[], None],
    ) -> None:
        self._form, self._members, self._instability, self._tick = form, members, instability, tick
        self._least_damping = min(_LEAST_DAMPING, -_SHARE_OF_START * instability(form.start).values.max(initial=-1.0))
        self._first = self._constraints(form.start)
        worst = _worst_of(self._first)
        self.x, self.merit = form.start, float(merit(worst))
        self._least = float(least_credited(worst))
        self._level = max(worst[ERROR], self._least)
        self._penalties = [PENALTIES[kind] * max(excess, 0.0) for kind, excess in worst.items() if kind != ERROR]
        self._idle = 0
        self._basis = self._scaled_basis()

    def _scaled_basis(self) -> Array:
        """From the gradients at the start: the error's, each by its share of the peak, and those that nearly bind."""
        errors = self._first[ERROR]
        near = [errors.gradient() * np.exp(errors.values - self._level)[:, None]]
        near += [each.gradient()[each.values > -_NEARLY_BINDING] for kind, each in self._first.items() if kind != ERROR]
        return _FIRST_STEP * _directions(np.vstack(near)) * math.sqrt(len(errors.values))

    def _constraints(self, x: Array) -> dict[str, Evaluation]:
        """By kind, the error first."""
        found: dict[str, list[tuple[Rows, Change]]] = {}
        for member in self._members:
            K, left, right = self._form.response(x, 1j * member.w)
            for rows in member.rows(K):
                found.setdefault(rows.kind, []).append((rows, Change(left, right, self._form.rows, self._form.columns)))
        return {kind: _thinned(own, _MOST_EFFORT_ROWS if kind == EFFORT else _MOST_ROWS) for kind, own in found.items()}

    def _remember(self, x: Array, merit: float, instability: float) -> None:
        self._idle += 1
        if instability < -_ACCEPTED_DAMPING * self._least_damping and merit < self.merit:
            if merit <= self.merit - _PROGRESS:
                self._idle = 0
            self.x, self.merit = x, merit
        if self._idle > _STALLED:
            raise StopIteration

    def _evaluate(self, v: Array) -> Evaluation:
        self._tick()
        step, (level, *penalties) = np.split(v, [self._basis.shape[1]])
        x = self._form.start + self._basis @ step
        kinds, poles = self._constraints(x), self._instability(x)
        self._remember(x, float(merit(_worst_of(kinds))), poles.values.max(initial=-1.0))
        errors = kinds.pop(ERROR)
        # A ratio keeps the valleys of the error, where its log is steep, from holding the step back.
        ratio = np.exp(np.minimum(errors.values - level, 0.0))
        values = [
            np.where(errors.values > level, errors.values - level, ratio - 1),
            *(
                each.values - penalty / PENALTIES[kind]
                for (kind, each), penalty in zip(kinds.items(), penalties, strict=True)
            ),
            _DAMPING_WEIGHT * (poles.values + self._least_damping),
        ]

        def gradient() -> Array:
            by_step = [
                ratio[:, None] * errors.gradient(),
                *(each.gradient() for each in kinds.values()),
                _DAMPING_WEIGHT * poles.gradient(),
            ]
            columns = [-ratio, *(np.full(len(each.values), -1 / PENALTIES[kind]) for kind, each in kinds.items())]
            by_rest = scipy.linalg.block_diag(*(each[:, None] for each in columns), np.zeros((len(poles.values), 0)))
            return np.hstack([np.vstack(by_step) @ self._basis, by_rest])

        return Evaluation(np.concatenate(values), gradient)

    def run(self, iterations: int) -> None:
        count, kinds = self._basis.shape[1], len(self._penalties)
        start = np.r_[np.zeros(count), self._level, self._penalties]
        lows = [*[None] * count, max(self._level - _MOST_LOG_FALL, self._least), *[0.0] * kinds]
        _minimise(self._evaluate, start, np.r_[np.zeros(count), np.ones(1 + kinds)], lows, iterations)


def _worst_of(kinds: dict[str, Evaluation]) -> dict[str, float]:
    return {kind: each.values.max(initial=-math.inf) for kind, each in kinds.items()}


def _thinned(found: list[tuple[Rows, Change]], most: int) -> Evaluation:
    """About `most` of the rows, with the worst among them."""
    total = sum(len(rows.values) for rows, _ in found) or 1
    chosen = [
        (rows, change, _leaders(rows.values, max(_FEWEST_ROWS, most * len(rows.values) // total)))
        for rows, change in found
    ]
    values = np.concatenate([rows.values[leaders] for rows, _, leaders in chosen])
    return Evaluation(values, lambda: np.vstack([rows.slopes(change)[leaders] for rows, change, leaders in chosen]))
