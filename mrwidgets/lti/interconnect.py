"""Sums, products and feedback loops."""

import numbers
from typing import Any

import numpy as np

from ..errors import ModelError
from ..limits import require_order
from ..linalg.scaling import SingularMatrixError
from . import checks
from .convert import ModelLike, working_model
from .realization import Realization
from .statespace import StateSpace


def as_operand(value: Any) -> StateSpace:
    """A model, or a number or matrix as a static gain."""
    if isinstance(value, numbers.Number | np.ndarray | list):
        return StateSpace(*Realization.static(checks.real_matrix("The gain", value)))
    return working_model(value)


def shared_time(first: StateSpace, second: StateSpace) -> float:
    """The sample time of a connection. A continuous gain with no states fits any."""
    for static, other in ((first, second), (second, first)):
        if static.order == 0 and not static.dt:
            return other.dt
    return checks.common_sample_time(first.dt, second.dt)


def on_each_channel(model: StateSpace, count: int) -> Realization:
    """A single-channel model repeated `count` times; any other as it is."""
    return model._system.repeated(count) if model.shape == (1, 1) else model._system


def _size(model: StateSpace) -> str:
    return checks.shape_text(model.D)


def add(G: StateSpace, other: Any) -> StateSpace:
    H = as_operand(np.full(G.shape, other) if isinstance(other, numbers.Number) else other)
    if G.shape != H.shape:
        raise ModelError(f"Cannot add models of shapes {_size(G)} and {_size(H)} (outputs x inputs).")
    require_order("The sum", G.order + H.order)
    return G._like(G._system.plus(H._system), dt=shared_time(G, H), name=None)


def multiply(left: Any, right: Any) -> StateSpace:
    G, H = as_operand(left), as_operand(right)
    last, first = on_each_channel(G, H.shape[0]), on_each_channel(H, G.shape[1])
    if last.D.shape[1] != len(first.D):
        raise ModelError(f"Cannot multiply models of shapes {_size(G)} and {_size(H)} (outputs x inputs).")
    require_order("The product", last.order + first.order)
    scales_outputs = isinstance(left, numbers.Number) or last.D.shape != G.shape
    scales_inputs = isinstance(right, numbers.Number) or first.D.shape != H.shape
    outputs, inputs = (H if scales_outputs else G).outputs, (G if scales_inputs else H).inputs
    return StateSpace(*last.series(first), dt=shared_time(G, H), inputs=inputs, outputs=outputs)


def close_loop(forward: Realization, back: Realization) -> Realization:
    """The loop u = r - K y and y = P (u + d), with inputs (d, r) and outputs (y, u): all four sensitivities."""
    require_order("The loop", forward.order + back.order)
    outputs, inputs = forward.D.shape
    rows, columns = np.eye(outputs + inputs), np.eye(inputs + outputs)
    static = Realization.static
    P = static(rows[:, :outputs]).series(forward).series(static(columns[:inputs]))
    K = static(rows[:, outputs:]).series(back).series(static(columns[inputs:]))
    wiring = np.block([[np.zeros((inputs, outputs)), -np.eye(inputs)], [np.eye(outputs), np.zeros((outputs, inputs))]])
    try:
        return P.plus(K).closed(wiring)
    except SingularMatrixError:
        raise ModelError("The loop is not well posed: I + D1 D2, from the two feedthroughs, is singular.") from None


def feedback(G: ModelLike, H: ModelLike | None = None) -> StateSpace:
    """Close the negative feedback loop (I + G H)^-1 G. H defaults to the identity.

    Raises
    ------
    ModelError
        If the shapes or sample times do not fit, or the loop is not well posed.

    Examples
    --------
    >>> mr.feedback(mr.tf([1], [1, 0])).poles().real
    array([-1.])
    """
    forward, back = as_operand(G), as_operand(1.0 if H is None else H)
    outputs, inputs = forward.shape
    path = on_each_channel(back, outputs)
    if path.D.shape != (inputs, outputs):
        raise ModelError(f"A loop around a {_size(forward)} model needs H of shape {inputs} x {outputs}.")
    loop = close_loop(forward._system, path).channels(slice(outputs), slice(inputs))
    return forward._like(loop, dt=shared_time(forward, back), name=None)
