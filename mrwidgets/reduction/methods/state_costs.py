"""What it costs to eliminate one more state, or to take one back, for all the states at once.

Either is a change of rank one in s E - A. So each state is given a port of its own on the reduced model, and closing
that port with a scalar g(s) changes the response by left(s) right(s) / (g(s) - own(s)).
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...linalg.arrays import Array
from ...linalg.scaling import SingularMatrixError, balancing_scale, regular_inverse
from ...linalg.staircase import on_signal_paths
from ...lti.statespace import StateSpace, realization
from ...progress import reporting
from ...systems.realization import Realization
from ..core.reference import Emphasis, FrequencyReference, reference_for
from .balanced import steady_point_of
from .first_states import without_states

# Eigenvectors of this condition still leave the costs the two digits that are shown, through a cancellation of six.
_WORST_EIGENVECTORS = 1e8
# Without them each frequency takes a solve, and the grid is thinned to this many products: a few seconds' worth.
_MOST_PRODUCTS = 3e9
_FEWEST_POINTS = 20
# The frequencies are taken in blocks of about this many complex numbers, or 30 MB.
_BLOCK_ENTRIES = 2e6


class _Ports(NamedTuple):
    """Port k feeds the reduced states by column k of `into`, and reads them by row k of `out_of`.

    Past the states, it reaches the outputs, is reached by the inputs, and reaches itself by the last three.
    """

    into: Array
    out_of: Array
    to_outputs: Array
    from_inputs: Array
    to_itself: Array


class _Responses(NamedTuple):
    """With frequency first: the model's own, from each port to the outputs, from the inputs to it, and to itself."""

    whole: Array
    left: Array
    right: Array
    own: Array


def _ports(system: Realization, dropped: Array, steady_point: float | None) -> _Ports:
    """A kept state's port is that state. A dropped one's is its equation, or the error in its steady state."""
    A, B, C, _ = system
    kept, n = ~dropped, len(A)
    through = np.eye(int(dropped.sum()))
    own = np.diagonal(A)[dropped]
    if steady_point is not None:
        block, through = steady_point * through - A[np.ix_(dropped, dropped)], np.full_like(through, np.nan)
        with suppress(SingularMatrixError):
            through = regular_inverse(block)
        own = np.diagonal(through)
    ports = _Ports(np.eye(n)[kept], np.eye(n)[:, kept], np.zeros_like(C), np.zeros_like(B), np.zeros(n))
    ports.into[:, dropped] = A[np.ix_(kept, dropped)] @ through
    ports.out_of[dropped] = through @ A[np.ix_(dropped, kept)]
    ports.to_outputs[:, dropped], ports.from_inputs[dropped] = C[:, dropped] @ through, through @ B[dropped]
    ports.to_itself[dropped] = own
    return ports


def _responder(reduced: Realization, ports: _Ports) -> tuple[Callable[[Array], _Responses], bool]:
    """A function of the points, and whether it is quick, as it is where A has good eigenvectors."""
    scale = balancing_scale(reduced.A)
    (A, B, C, D), into, out_of = reduced.rescaled(scale), ports.into / scale[:, None], ports.out_of * scale
    poles, vectors = np.linalg.eig(A)
    is_quick = False
    with suppress(np.linalg.LinAlgError):
        inverse = np.linalg.inv(vectors)
        is_quick = bool(np.abs(inverse).max(initial=0.0) < _WORST_EIGENVECTORS)
    if is_quick:
        B, C, into, out_of = inverse @ B, C @ vectors, inverse @ into, out_of @ vectors

    def respond(points: Array) -> _Responses:
        if is_quick:
            resolvent = 1 / (points[:, None] - poles)
            seen, driven = C * resolvent[:, None], resolvent[:, :, None] * B
            left, right = np.tensordot(seen, into, 1), np.tensordot(driven, out_of, (1, 1))
            own = resolvent @ (out_of.T * into)
        else:
            resolvents = np.array([_resolvent(A, point) for point in points])
            driven, fed = resolvents @ B, resolvents @ into
            left, right, own = C @ fed, (out_of @ driven).swapaxes(1, 2), (out_of.T * fed).sum(axis=1)
        return _Responses(C @ driven + D, left + ports.to_outputs, right + ports.from_inputs.T, own + ports.to_itself)

    return respond, is_quick


def _resolvent(A: Array, point: complex) -> Array:
    try:
        return np.linalg.inv(point * np.eye(len(A)) - A)
    except np.linalg.LinAlgError:
        return np.full(A.shape, np.nan)


def _closing_gains(points: Array, dropped: Array, steady_point: float | None) -> Array:
    """For each point and each state, the g(s) that drops a kept state or restores a dropped one."""
    if steady_point is None:
        return np.asarray(points[:, None] * dropped)
    return np.asarray(np.where(dropped, -1, 1) / (points[:, None] - steady_point))


def _integrating(reduced: Realization, steady_point: float | None) -> Array:
    """The states that cannot be held at a steady state, since each integrates a signal that goes somewhere."""
    A, B, C, _ = reduced
    if steady_point is None:
        return np.zeros(len(A), dtype=bool)
    links = steady_point * np.eye(len(A)) != A
    return np.asarray(~np.diagonal(links) & (links.any(axis=1) | B.any(axis=1)) & (links.any(axis=0) | C.any(axis=0)))


def state_costs(model: StateSpace, dropped: Array, match_dc: bool) -> Array:
    """For each state, the error that there would be if it alone changed sides, between the kept and the `dropped`.

    The error is the worst channel's, as the share that the verdict counts, read off the verdict's grid. It is inf for
    a state that has no steady state, and NaN where it is not known. It says nothing of stability.
    """
    reference, point = reference_for(model, Emphasis()), steady_point_of(model.dt, match_dc)
    assert isinstance(reference, FrequencyReference)
    system, kept = realization(model), np.flatnonzero(~dropped)
    reduced, ports = without_states(system, dropped, point), _ports(system, dropped, point)
    is_idle = ~on_signal_paths(*system[:3])
    is_idle[kept] = ~on_signal_paths(*reduced[:3])
    respond, is_quick = _responder(reduced, ports)
    rows, entries = np.arange(len(reference.grid)), model.order * max(model.D.size, 1 if is_quick else len(kept), 1)
    if not is_quick:
        rows = rows[:: 1 + len(rows) // max(int(_MOST_PRODUCTS / (entries * len(kept))), _FEWEST_POINTS)]
    costs = np.zeros(model.order)
    with reporting() as report, np.errstate(all="ignore"):
        for block in np.array_split(rows, min(len(rows), 1 + int(len(rows) * entries / _BLOCK_ENTRIES))):
            report("Finding what each state costs")
            points = reference.points(reference.grid[block])
            whole, left, right, own = respond(points)
            changes = np.einsum("fik,fjk->kfij", left / (_closing_gains(points, dropped, point) - own)[:, None], right)
            changes[is_idle[:, None] | (points == point)] = 0.0
            costs = np.maximum(costs, reference.counted_at(block, whole + changes))
    costs[kept[_integrating(reduced, point)]] = np.inf
    return np.where(np.isnan(ports.to_itself) & ~is_idle, np.nan, costs)
