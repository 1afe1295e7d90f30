"""Glover's all-pass construction on a balanced continuous model, which the Hankel-norm methods repeat."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from ...linalg.arrays import Array
from ...systems.realization import Realization

Stage = TypeVar("Stage")


def coupling(system: Realization, dropped: slice, *, complete: bool) -> Array:
    """U with B2 + C2' U = 0 on the dropped states: the one of least norm, or with `complete` an orthogonal one."""
    left, values, right = np.linalg.svd(-system.C[:, dropped] @ system.B[dropped])
    rank = int(np.count_nonzero(values > 1e-13 * values[0]))
    U: Array = left[:, :rank] @ right[:rank]
    if complete and rank < len(U):
        # Any completion is optimal. Taking the one nearest a fixed matrix makes the result independent of the
        # coordinates, and alternating its sign lets the constant terms of successive steps cancel.
        size = len(U)
        target = (-1) ** dropped.start * (np.eye(size) + 0.1 * np.cos(np.arange(size**2) ** 2).reshape(size, size))
        outer, _, inner = np.linalg.svd(left[:, rank:].T @ target @ right[rank:].T)
        U = U + left[:, rank:] @ outer @ inner @ right[rank:]
    return U


def all_pass_step(system: Realization, hsv: Array, dropped: slice, U: Array) -> Realization:
    """The model, without the dropped states, that differs from `system` by their value times an all-pass.

    With an orthogonal U it is balanced again, and has the other values: negated where they are the smaller.
    """
    level = float(hsv[dropped].mean())
    others = slice(dropped.start) if dropped.stop == len(hsv) else np.r_[: dropped.start, dropped.stop : len(hsv)]
    (A, B, C, D), values = system.states(others), hsv[others]
    gamma = (values - level) * (values + level)
    columns = np.abs(gamma) ** -0.5
    rows = (np.sign(gamma) * columns)[:, None]
    turned = level * C.T @ U
    return Realization(
        rows * (level**2 * A.T + values[:, None] * A * values - turned @ B.T) * columns,
        rows * (values[:, None] * B + turned),
        (C * values + level * U @ B.T) * columns,
        D - level * U,
    )


def balanced_step(system: Realization, hsv: Array, dropped: slice, U: Array) -> Realization:
    """Drop the smallest value, with an orthogonal U, and put the result back in exact balance.

    A step magnifies any residual of the two Lyapunov equations by value/gap, so among close values a few steps
    would lose every digit. The correction to A is of the size of the residual, at rounding level.
    """
    A, B, C, D = all_pass_step(system, hsv, dropped, U)
    values = hsv[: dropped.start]
    reach, sight = A * values, A.T * values
    reach, sight = reach + reach.T + B @ B.T, sight + sight.T + C.T @ C
    sums, gaps = values + values[:, None], values - values[:, None]
    gaps[np.abs(gaps) < 1e-3 * sums] = np.inf
    return Realization(A - ((reach + sight) / sums + (reach - sight) / gaps) / 2, B, C, D)


class Descent(Generic[Stage]):
    """Steps down through valid orders, one cluster of values at a time, and remembers enough to restart nearby."""

    def __init__(self, top: Stage, orders: Array, step: Callable[[Stage, slice], Stage]) -> None:
        self._orders, self._step = orders.tolist(), step
        self._stages = {len(orders) - 1: top}

    def at(self, order: int) -> Stage:
        goal = self._orders.index(order)
        index = min(known for known in self._stages if known >= goal)
        stage = self._stages[index]
        while index > goal:
            stage = self._step(stage, slice(self._orders[index - 1], self._orders[index]))
            index -= 1
            # Keeping every stage would take memory cubic in the order.
            if index % (1 + self._orders[index] // 64) ** 2 == 0 or index % 64 == 0:
                self._stages[index] = stage
        return stage


def multipass(system: Realization, hsv: Array, orders: Array) -> Callable[[int], Realization]:
    """From an order to the Hankel-norm approximation reached by dropping the smallest value, again and again."""
    outputs, inputs = system.D.shape
    size = max(outputs, inputs)
    A, B, C, D = system
    rows, columns = np.eye(size, outputs), np.eye(inputs, size)

    def step(stage: Realization, dropped: slice) -> Realization:
        return balanced_step(stage, hsv[: dropped.stop], dropped, coupling(stage, dropped, complete=True))

    descent = Descent(Realization(A, B @ columns, rows @ C, rows @ D @ columns), orders, step)
    return lambda order: descent.at(order).channels(slice(outputs), slice(inputs))
