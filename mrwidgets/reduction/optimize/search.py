"""The search over starts and orders that `tune` and `hinfred` share."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...errors import ModelError
from ...linalg.arrays import peak_gains
from ...progress import Listener, Stopped
from ...systems.factored import Factored
from ...systems.realization import Realization
from ...systems.vector_fitting import Fitter, Samples, truncations
from .closed_loop import Goal, Tuner

_SCOUTING, _POLISHING, _ROUNDS = 25, 60, 5
_MOST_STARTS, _FINALISTS = 4, 3


class Verdict(NamedTuple):
    """The exact judgement of a controller; the least is the best. `w` are where its loop is worst."""

    excess: float
    error: float
    w: tuple[float, ...] = ()


class Found(NamedTuple):
    verdict: Verdict
    controller: Realization
    stopped: bool = False


class Search:
    """Controllers are continuous, and close the loop as u = K y. Each order is searched once.

    `full` is the full controller, `classical` gives starts of an order, and `judge` their exact verdict.
    """

    def __init__(
        self,
        goal: Goal,
        full: Realization,
        fixed: Realization,
        classical: Callable[[int], list[Realization]],
        judge: Callable[[Realization], Verdict],
    ) -> None:
        self._goal, self._fixed, self._classical, self._judge = goal, fixed, classical, judge
        self._full = full
        self._found: dict[int, Found | None] = {}
        self._scouted: dict[int, Realization | None] = {}

    def _grown(self, lower: Realization, count: int) -> list[Realization]:
        """The controller with one or two more poles, which zeros all but cancel."""
        speeds = np.abs(np.linalg.eigvals(self._goal.loop.A))
        middle = math.sqrt(self._goal.grid[0] * self._goal.grid[-1])
        rates = np.unique(
            np.r_[
                middle,
                np.percentile(speeds[speeds > self._goal.grid[0]], [0, 100])
                if (speeds > self._goal.grid[0]).any()
                else [],
            ]
        )
        inputs, outputs = lower.D.shape
        starts = []
        for rate in (rates * 1.07)[:3]:
            A = rate * np.array([[-1.0]] if count == 1 else [[-0.3, 1], [-1, -0.3]])
            size = np.abs(Factored(lower, False).evaluate(np.array([1j * rate]))).max()
            root = math.sqrt(1e-3 * rate * size)
            B, C = (root * np.cos(np.outer(np.arange(1, count + 1), np.arange(k) + 0.3)) for k in (outputs, inputs))
            starts.append(lower.plus(Realization(A, B, C.T, 0 * lower.D)))
        return starts

    def _fitted(self, order: int) -> list[Realization]:
        """Fits of the full controller's response where the loop feels it, at all frequencies and at the lower ones."""
        w, fixed, full = self._goal.grid, self._fixed, Factored(self._full, False)
        K, P = full.evaluate(1j * w), Factored(self._goal.loop, False).evaluate(1j * w)
        S = np.linalg.inv(np.eye(P.shape[1]) - P @ K)
        weights, free = peak_gains(S @ P) * peak_gains(S), order - fixed.order
        samples = Samples(w, K - Factored(fixed, False).evaluate(1j * w))
        # A smooth controller of low order cannot follow the notches, and would be pulled about by them.
        crossover = w[min(int(np.argmax(peak_gains(S) > 0.7)), len(w) - 1)]
        fits = []
        for emphasis in (weights, weights / (1 + (w / (2 * crossover)) ** 4)):
            with contextlib.suppress(np.linalg.LinAlgError, ModelError):
                fitter = Fitter(samples, emphasis, lambda text: None)
                rich = fitter.system(fitter.grown(free, force=True))
                fits += [rich] if rich.order == free else truncations(rich, samples, emphasis)[1](free)[:1]
        return [fixed.plus(each) for each in fits]

    def _scout(self, tuner: Tuner, starts: list[Realization], rounds: int = 2) -> list[tuple[float, Realization]]:
        scouted = []
        for start in starts:
            with contextlib.suppress(np.linalg.LinAlgError, ModelError):
                if (stable := tuner.stabilised(start)) is not None:
                    for _ in range(rounds):
                        merit, stable = tuner.improved(stable, _SCOUTING, np.zeros(0))
                    scouted.append((merit, stable))
        return sorted(scouted, key=lambda entry: entry[0])

    def _polish(self, tuner: Tuner, controller: Realization) -> Iterator[Found]:
        extra, last = np.zeros(0), math.inf
        with contextlib.suppress(np.linalg.LinAlgError, ModelError):
            for _ in range(_ROUNDS):
                merit, controller = tuner.improved(controller, _POLISHING, extra)
                verdict = self._judge(controller)
                yield Found(verdict, controller)
                if not math.isfinite(verdict.error) or (
                    abs(merit - last) < 1e-3 and (not verdict.excess or verdict.excess > 0.02)
                ):
                    return
                extra, last = np.r_[extra, np.outer(verdict.w, [0.99, 0.997, 1, 1.003, 1.01]).ravel()], merit
                extra = extra[(extra > 0) & (extra < 1e30)]

    def _ranked_classical(self, order: int) -> list[Found]:
        found = sorted(
            (Found(self._judge(each), each) for each in self._classical(order)), key=lambda each: each.verdict[:2]
        )
        errors = [each.verdict.error for each in found]
        # Several methods often give the same controller.
        return [
            each
            for k, each in enumerate(found)
            if k == 0 or math.isinf(errors[k]) or not math.isclose(errors[k], errors[k - 1], rel_tol=1e-4)
        ]

    def _lower(self, order: int, tuner: Tuner) -> Realization | None:
        """A quick optimum, to start the next order from. It never depends on which orders were asked for before."""
        if order not in self._scouted and order >= self._fixed.order:
            starts = [each.controller for each in self._ranked_classical(order)[:2]]
            scouted = self._scout(tuner, starts + self._fitted(order), rounds=4)
            self._scouted[order] = scouted[0][1] if scouted else None
        return self._scouted.get(order)

    def _candidates(
        self, order: int, report: Listener, rivals: Callable[[int], list[Realization]], found: list[Found]
    ) -> None:
        """Add each candidate to the classical results in `found` as it comes, so that a stop loses none."""
        text = f"Tuning {order} states"
        tuner = Tuner(self._goal, self._fixed, lambda: report(text))
        starts = [each.controller for each in found[: _MOST_STARTS - 2 * (order > 4)]] + self._fitted(order)
        if (lower := self._lower(order - 1, tuner)) is not None:
            starts += self._grown(lower, 1)
        scouted: list[tuple[float, Realization]] = []
        try:
            for k, start in enumerate(starts):
                text = f"Tuning {order} states: start {k + 1} of {len(starts)}"
                scouted += self._scout(tuner, [start])
            text = f"Tuning {order} states: polishing"
            for _, controller in sorted(scouted, key=lambda entry: entry[0])[:_FINALISTS]:
                found += self._polish(tuner, controller)
        except Stopped:
            found += [Found(self._judge(controller), controller) for _, controller in scouted]
            raise
        for rival in rivals(order):
            if (verdict := self._judge(rival))[:2] < min(each.verdict[:2] for each in found):
                found += [Found(verdict, rival), *self._polish(tuner, rival)]

    def at(self, order: int, report: Listener, rivals: Callable[[int], list[Realization]]) -> Found | None:
        """Never worse than the `rivals`. None if no stabilising controller was found.

        A search that is stopped gives its best so far, or raises Stopped if it has gained nothing.
        """
        if order not in self._found:
            report(f"Tuning {order} states")
            found = self._ranked_classical(order)
            classical = _best(found)
            try:
                self._candidates(order, report, rivals, found)
            except Stopped:
                if (best := _best(found)) is None or best is classical:
                    raise
                return best._replace(stopped=True)
            self._found[order] = _best(found)
        return self._found[order]


def _best(found: list[Found]) -> Found | None:
    stable = [each for each in found if math.isfinite(each.verdict.error)]
    return min(stable, key=lambda each: each.verdict[:2], default=None)
