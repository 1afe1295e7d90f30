"""Operations on a model's states, which return models."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..errors import OptionError, OrderError
from ..linalg.arrays import Array, frozen
from ..lti import checks
from ..lti.convert import ModelLike, ss, working_model
from ..lti.minimal import minimal
from ..lti.statespace import StateSpace
from .balanced import shortened
from .reducer import whole_number


class Balancing(NamedTuple):
    """A balanced model, its Hankel singular values, and the T that gives its states as T x."""

    model: StateSpace
    hsv: Array
    T: Array


def stable(G: ModelLike, offset: float | None = None) -> tuple[StateSpace, StateSpace]:
    """Split G into the sum of a stable part, which has D, and an unstable part.

    Poles on the boundary count as unstable. `offset` moves it to Re s = -offset, or |z| = 1 - offset.

    Examples
    --------
    >>> [part.poles().real for part in mr.stable(mr.zpk([], [-1, 2], 1))]
    [array([-1.]), array([2.])]
    """
    model = working_model(G)
    split = model._trusted.split(checks.boundary_offset(offset))
    return model._like(split.stable.system) if split.kept.order else model, model._like(split.kept)


def balance(G: ModelLike, offset: float | None = None) -> Balancing:
    """Change coordinates so that both Gramians equal diag(hsv). Also called `balreal`.

    Every state is kept: unstable ones come first, with the value inf. Those whose value is at rounding level
    come last, and are set apart from the others but not balanced.

    Examples
    --------
    >>> mr.balance(mr.tf([1, 11, 36, 26], [1, 14.6, 74.96, 153.7, 99.65])).hsv.round(4)
    array([0.1394, 0.0095, 0.0006, 0.    ])
    """
    model = ss(G)
    split = model._trusted.split(checks.boundary_offset(offset))
    balanced, rank = split.stable.balanced, split.stable.balanced.system.order
    left, right = balanced.left, balanced.right
    if split.count:
        right = np.hstack([right, scipy.linalg.qr(left.T)[0][:, rank:] if rank else np.eye(split.count)])
        left = np.linalg.inv(right)
    system = split.kept.plus(split.stable.system.projected(left, right))
    hsv = np.r_[np.full(split.kept.order, np.inf), balanced.hsv]
    return Balancing(model._like(system), frozen(hsv), frozen(split.lift(left, right)[0]))


def minreal(G: ModelLike) -> StateSpace:
    """Remove the states that no input reaches or no output sees, to working precision.

    Examples
    --------
    >>> mr.minreal(mr.zpk([-1, 3], [-1, -2, 3], 1)).order
    1
    """
    model = working_model(G)
    small = minimal(model._trusted)
    return model._like(small) if small.order < model.order else model


def _leading(G: ModelLike, order: int, method: str) -> StateSpace:
    model, order = ss(G), whole_number(order)
    if order > model.order:
        raise OrderError(f"Cannot keep {order} states: the model has only {model.order}.")
    return xelim(model, np.arange(order, model.order), method)


def truncate(G: ModelLike, order: int) -> StateSpace:
    """Keep the first `order` states, in the model's own coordinates, and drop the rest.

    Examples
    --------
    >>> mr.truncate(mr.ss([[-1, 0], [0, -10]], [1, 1], [1, 1]), 1).dcgain()
    array([[1.]])
    """
    return _leading(G, order, "truncate")


def mreduce(G: ModelLike, order: int) -> StateSpace:
    """Keep the first `order` states, and hold the rest at their steady state, so that the DC gain is unchanged.

    Examples
    --------
    >>> mr.mreduce(mr.ss([[-1, 0], [0, -10]], [1, 1], [1, 1]), 1).dcgain()
    array([[1.1]])
    """
    return _leading(G, order, "matchdc")


def xelim(G: ModelLike, elim: Any, method: str = "matchdc") -> StateSpace:
    """Eliminate the states given by indices or by a mask. Also called `modred`.

    "matchdc" holds them at their steady state, as `mreduce` does, and "truncate" drops them.

    Raises
    ------
    OrderError
        If the states to be held have no steady state.

    Examples
    --------
    >>> mr.xelim(mr.ss([[-1, 0], [0, -10]], [1, 1], [1, 1]), [1]).D
    array([[0.1]])
    """
    model = ss(G)
    dropped = _elimination_mask(elim, model.order)
    matched = checks.choice("method", method, ("matchdc", "truncate")) == "matchdc"
    system = model._system.states(np.argsort(dropped, kind="stable"))
    return model._like(shortened(system, int((~dropped).sum()), float(bool(model.dt)) if matched else None))


def _elimination_mask(elim: Any, n: int) -> Array:
    if isinstance(elim, slice | set):
        elim = range(n)[elim] if isinstance(elim, slice) else sorted(elim)
    values = checks.real_vector("elim", elim) if np.size(elim) else np.zeros(0)
    if np.asarray(elim).dtype == bool:
        if len(values) != n:
            raise OptionError(f"A mask must have one entry for each of the {n} states, but elim has {len(values)}.")
        return values.astype(bool)
    wrong = values[(values != np.round(values)) | (values < -n) | (values >= n)]
    if len(wrong):
        raise OptionError(f"elim holds {wrong[0]:g}, but the states are numbered 0 to {n - 1}.")
    mask = np.zeros(n, dtype=bool)
    mask[values.astype(int)] = True
    if mask.sum() < len(values):
        raise OptionError("elim names a state twice. If it is meant as a mask, make its entries True and False.")
    return mask
