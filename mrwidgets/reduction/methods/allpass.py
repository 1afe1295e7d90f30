"""Glover's all-pass construction on a balanced continuous model, which the Hankel-norm methods repeat.

Both Gramians are diag(Σ, σ I), where σ is the value to be dropped. Block 1 is the other states, and block 2 its own.
"""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from ...linalg.arrays import TINY, Array
from ...systems.realization import Realization

Stage = TypeVar("Stage")

# A singular value below this share of the largest, some hundreds of roundings, counts as zero.
_RANK_TOLERANCE = 1e-13
# An irregular term this small keeps a matrix near the identity, and breaks the ties that a symmetric model would give.
_TIE_BREAKER = 0.1
# Dividing a residual by a gap below this share of the two values would magnify it over a thousand times.
_CLOSE_VALUES = 1e-3
# Keeping every stage would take memory cubic in the order. All are kept below this order, and above it fewer, but
# never more than this many steps apart.
_CHECKPOINT_SPACING = 64


def coupling(system: Realization, dropped: slice, *, complete: bool) -> Array:
    """U with B2 + C2' U = 0 on the dropped states: the one of least norm, or with `complete` an orthogonal one."""
    C2, B2 = system.C[:, dropped], system.B[dropped]
    size = len(C2)
    if not complete:
        # The product's rank is at most the number of dropped states, so the SVD need be no larger.
        outputs, inputs = np.linalg.qr(C2)[0], np.linalg.qr(B2.T)[0]
        left, right, rank = _singular_vectors(-(outputs.T @ C2) @ (B2 @ inputs))
        return np.asarray((outputs @ left[:, :rank]) @ (right[:rank] @ inputs.T))
    # Any completion is optimal. Alternating its sign lets the constant terms of successive steps cancel.
    sign = (-1) ** dropped.start
    if size <= 2 * len(B2):
        return _completed(-C2 @ B2, sign)
    # Signals that the dropped states do not touch pass straight through.
    touched = np.linalg.qr(np.hstack([C2, B2.T]))[0]
    core = _completed(-(touched.T @ C2) @ (B2 @ touched), sign)
    return np.asarray(sign * np.eye(size) + touched @ (core - sign * np.eye(len(core))) @ touched.T)


def _singular_vectors(matrix: Array) -> tuple[Array, Array, int]:
    """The left ones as columns, the right ones as rows, and the rank."""
    left, values, right = np.linalg.svd(matrix)
    return left, right, int(np.count_nonzero(values > _RANK_TOLERANCE * values[0]))


def _completed(product: Array, sign: int) -> Array:
    """An orthogonal polar factor of a square matrix. Where that leaves a choice, it is the nearest to a fixed one."""
    left, right, rank = _singular_vectors(product)
    free = left[:, rank:].T @ (sign * _near_identity(*product.shape)) @ right[rank:].T
    return np.asarray(left[:, :rank] @ right[:rank] + left[:, rank:] @ _polar_factor(free) @ right[rank:])


def _near_identity(rows: int, columns: int) -> Array:
    """A choice that is made by nearness to this fixed matrix does not depend on the coordinates of the states."""
    irregular = np.cos(np.arange(rows * columns) ** 2).reshape(rows, columns)
    return np.asarray(np.eye(rows, columns) + _TIE_BREAKER * irregular)


def _polar_factor(matrix: Array) -> Array:
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(left @ right)


def signal_basis(columns: Array) -> Array:
    """Orthonormal columns that span those of C, or of B'. They are no more than the states, nor than the signals."""
    signals, states = columns.shape
    if signals <= states or not states:
        return np.eye(signals)
    # With each state in its own units, a weak or a slow one is not taken for rounding.
    basis, values, _ = np.linalg.svd(columns / np.maximum(np.abs(columns).max(axis=0), TINY), full_matrices=False)
    basis = basis[:, values > _RANK_TOLERANCE * values[0]]
    return np.asarray(basis @ _polar_factor(basis.T @ _near_identity(*basis.shape)))


def all_pass_step(system: Realization, hsv: Array, dropped: slice, U: Array) -> Realization:
    """Glover's all-pass dilation: without the dropped states, it differs from `system` by σ times an all-pass.

    With an orthogonal U it is balanced again, and has the other values: negated where they are the smaller.
    """
    sigma = float(hsv[dropped].mean())
    others = slice(dropped.start) if dropped.stop == len(hsv) else np.r_[: dropped.start, dropped.stop : len(hsv)]
    A, B, C, D = system.states(others)
    values = hsv[others]
    # Γ = Σ² - σ² I. Glover puts Γ^-1 on the left of A and B; sharing it between the two sides keeps the balance.
    gamma = (values - sigma) * (values + sigma)
    columns = np.abs(gamma) ** -0.5
    rows = (np.sign(gamma) * columns)[:, None]
    coupled = sigma * C.T @ U
    return Realization(
        rows * (sigma**2 * A.T + values[:, None] * A * values - coupled @ B.T) * columns,  # σ² A' + Σ A Σ - σ C' U B'
        rows * (values[:, None] * B + coupled),  # Σ B + σ C' U
        (C * values + sigma * U @ B.T) * columns,  # C Σ + σ U B'
        D - sigma * U,
    )


def balanced_step(system: Realization, hsv: Array, dropped: slice, U: Array) -> Realization:
    """Drop the smallest value, with an orthogonal U, and put the result back in exact balance.

    A step magnifies any residual of the two Lyapunov equations by value/gap, so among close values a few steps
    would lose every digit. The correction to A is of the size of the residual, at rounding level.
    """
    A, B, C, D = all_pass_step(system, hsv, dropped, U)
    values = hsv[: dropped.start]
    A_sigma, At_sigma = A * values, A.T * values
    residual_P = A_sigma + A_sigma.T + B @ B.T  # A Σ + Σ A' + B B'
    residual_Q = At_sigma + At_sigma.T + C.T @ C  # A' Σ + Σ A + C' C
    # The sum of the residuals fixes the symmetric part of the correction, and their difference the skew part.
    sums, gaps = values + values[:, None], values - values[:, None]
    gaps[np.abs(gaps) < _CLOSE_VALUES * sums] = np.inf
    correction = ((residual_P + residual_Q) / sums + (residual_P - residual_Q) / gaps) / 2
    return Realization(A - correction, B, C, D)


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
            stride = (1 + self._orders[index] // _CHECKPOINT_SPACING) ** 2
            if index % stride == 0 or index % _CHECKPOINT_SPACING == 0:
                self._stages[index] = stage
        return stage


def multipass(system: Realization, hsv: Array, orders: Array) -> Callable[[int], Realization]:
    """From an order to the Hankel-norm approximation reached by dropping the smallest value, again and again."""
    outputs, inputs = system.D.shape
    size = max(outputs, inputs)
    A, B, C, D = system
    # An orthogonal U needs a square model, so zero inputs or outputs are added.
    rows, columns = np.eye(size, outputs), np.eye(inputs, size)

    def step(stage: Realization, dropped: slice) -> Realization:
        return balanced_step(stage, hsv[: dropped.stop], dropped, coupling(stage, dropped, complete=True))

    descent = Descent(Realization(A, B @ columns, rows @ C, rows @ D @ columns), orders, step)
    return lambda order: descent.at(order).channels(slice(outputs), slice(inputs))
