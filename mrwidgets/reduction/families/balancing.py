"""Two ways to balance a family's members in matching coordinates: on one basis, or each on its own and then turned."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import scipy.linalg

from ...errors import OrderError
from ...lazy import lazy
from ...linalg.arrays import TINY, Array
from ...linalg.balancing import Bases, balancing_bases
from ...lti.statespace import factorization, realization
from ...systems.axis import equivalent_poles
from ...systems.factored import Factored, Split, StablePart
from ...systems.realization import Realization
from ..methods.balanced import shortened, steady_point_of
from .members import Members

# Gramians need stable poles, so a growing part is discounted at this many times its growth, which mirrors it,
_DISCOUNT_OVER_GROWTH = 2
# and at this share of the slowest other pole more, which leaves an integrator the strongest state.
_DISCOUNT_OF_THE_SLOWEST = 0.03

Stack = list[Realization]
"""A reduced model for each member, in matching coordinates."""


def _discount(form: Factored) -> float:
    """The rate, for each second or sample, that makes a model stable and no pole of it very slow. It may be 0."""
    if form.has_plain_peak:
        return 0.0
    dt = float(form.discrete)
    growth = float(equivalent_poles(form.poles, dt).real.max(initial=0.0))
    others = np.abs(equivalent_poles(form.poles[~form.integrators & ~form.slow_poles], dt))
    return _DISCOUNT_OVER_GROWTH * growth + _DISCOUNT_OF_THE_SLOWEST * (float(others.min()) if len(others) else 1.0)


def _discounted(system: Realization, rate: float, discrete: bool) -> Realization:
    return system._replace(A=system.A * np.exp(-rate) if discrete else system.A - rate * np.eye(system.order))


def _with_more(factor: Array, columns: Array) -> Array:
    """A factor of the sum of two Gramians. It is narrowed now and then, so that the cost is linear in the terms."""
    both = np.hstack([factor, columns])
    return np.asarray(np.linalg.qr(both.T, mode="r")).T if both.shape[1] > 3 * len(both) else both


def _padded(stack: Stack) -> Stack:
    """A member with fewer states than another gets the nearest such one's last states, which no signal reaches."""
    most = max(system.order for system in stack)
    largest = np.array([k for k, system in enumerate(stack) if system.order == most])

    def padded(k: int, system: Realization) -> Realization:
        A, B, C, D = stack[largest[np.abs(largest - k).argmin()]].states(slice(system.order, None))
        return system.plus(Realization(A, 0 * B, 0 * C, 0 * D))

    return [padded(k, system) for k, system in enumerate(stack)]


def _gramian_factors(form: Factored, scales: tuple[Array, Array] | None) -> tuple[Array, Array]:
    """In the model's own states, weighted so that all models count alike. What never dies away is discounted."""
    split = form.split() if form.has_plain_peak else Split(form, form.unstable() | form.slow_poles)
    stable = split.stable if scales is None else StablePart(split.stable.system.between(*scales), form.discrete)
    left, right = split.whole_bases()
    count = split.kept.order
    P, Q = right[:, count:] @ stable.controllability_factor, left[count:].T @ stable.observability_factor
    if count:
        kept = _discounted(split.kept.between(*scales) if scales else split.kept, _discount(form), form.discrete)
        lasting = StablePart(kept, form.discrete)
        P = np.hstack([right[:, :count] @ lasting.controllability_factor, P])
        Q = np.hstack([left[:count].T @ lasting.observability_factor, Q])
    weight = max(float(np.linalg.norm(Q.T @ P)), TINY) ** -0.5
    return weight * P, weight * Q


class Balancings:
    """The Gramians of the members, and the reductions that follow from them."""

    def __init__(self, members: Members) -> None:
        self._members, self._discrete = members, bool(members.dt)
        forms = [factorization(member.model) for member in members.each]
        self._rates = list(map(_discount, forms))
        self._factors = [_gramian_factors(form, members.signal_scales) for form in forms]

    @lazy
    def _summed_factors(self) -> tuple[Array, Array]:
        P = Q = np.zeros((self._members.each[0].model.order, 0))
        for own_P, own_Q in self._factors:
            P, Q = _with_more(P, own_P), _with_more(Q, own_Q)
        return P, Q

    @lazy
    def _common(self) -> Bases:
        return balancing_bases(*self._summed_factors)

    @lazy
    def _on_the_common_basis(self) -> Stack:
        _, left, right, _ = self._common
        return [realization(member.model).projected(left, right) for member in self._members.each]

    @lazy
    def _on_their_own(self) -> Stack:
        pairs = zip(self._members.each, self._factors, strict=True)
        return _padded([realization(each.model).projected(*balancing_bases(*factors)[1:3]) for each, factors in pairs])

    def _shortened(self, stack: Stack, order: int) -> Iterator[tuple[bool, Stack]]:
        """With the DC gains matched, where that can be done, and truncated."""
        if all(system.order >= order for system in stack):
            for match_dc in (True, False) if any(system.order > order for system in stack) else (False,):
                with suppress(OrderError):
                    point = steady_point_of(self._members.dt, match_dc)
                    yield match_dc, [shortened(system, order, point) for system in stack]

    def on_one_basis(self, order: int) -> Iterator[tuple[bool, Stack]]:
        """Balanced by the sums of the members' Gramians, which needs the same states in all."""
        return self._shortened(self._on_the_common_basis, order)

    def turned(self, order: int) -> Iterator[tuple[bool, Stack]]:
        """Each balanced on its own, and then rotated to lie nearest to the one before it."""
        turns: list[Array] = []
        for match_dc, stack in self._shortened(self._on_their_own, order):
            turns = turns or self._turns(order)
            yield match_dc, [system.projected(turn, turn.T) for system, turn in zip(stack, turns, strict=True)]

    def _turns(self, order: int) -> list[Array]:
        """Procrustes' rotations, from the covariances of two neighbours' states under one noise, and their duals."""
        scales, turns = self._members.signal_scales, [np.eye(order)]
        systems = [whole.truncated(order) for whole in self._on_their_own]
        systems = [system.between(*scales) for system in systems] if scales else systems
        for k in range(1, len(systems)):
            pair = [_discounted(systems[j], max(self._rates[k - 1 : k + 1]), self._discrete) for j in (k - 1, k)]
            before, after = (system.to_continuous() if self._discrete else system for system in pair)
            reach = scipy.linalg.solve_sylvester(before.A, after.A.T, -before.B @ after.B.T) if order else before.A
            sight = scipy.linalg.solve_sylvester(before.A.T, after.A, -before.C.T @ after.C) if order else before.A
            U, _, Vt = np.linalg.svd(reach + sight)
            turns.append(turns[-1] @ U @ Vt)
        return turns

    @property
    def highest_own_order(self) -> int:
        """Above this, no member's own response has more states to give."""
        return self._on_their_own[0].order

    def own_states(self, order: int) -> tuple[Array, Array]:
        """The members' own states that the first states of the common basis estimate best, and the change to them."""
        hsv, _, right, _ = self._common
        sizes = np.linalg.norm(self._summed_factors[0], axis=1)
        rows = right[:, :order] * np.sqrt(hsv[:order]) / np.where(sizes > 0, sizes, np.inf)[:, None]
        own = np.sort(scipy.linalg.qr(rows.T, mode="r", pivoting=True)[1][:order])
        return own, right[own, :order]
