"""What all reducers share: the choice of order, its checks, and the assembly of a result."""

from __future__ import annotations

import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from ..errors import OptionError, OrderError, warn
from ..lazy import lazy
from ..linalg.arrays import Array, frozen
from ..lti import checks
from ..lti.convert import ModelLike, working_model
from ..lti.realization import Realization
from ..lti.statespace import StateSpace
from .measures import Approximation, Measure
from .options import Option
from .promises import Witness
from .result import BOUND_SLACK, Reduction, passed_bound

Orders: TypeAlias = int | Sequence[int] | Array | None
Reductions: TypeAlias = Any
"""A Reduction for one order or a bound, and a list of them for a list of orders."""

_TIE = 1e-9


def distinct_orders(values: Array, noise: float) -> Array:
    """The counts of descending values that do not cut between two equal ones."""
    apart = values[:-1] - values[1:] > _TIE * values[:-1] + 0.1 * noise
    return np.unique(np.r_[0, np.flatnonzero(apart) + 1, len(values)])


def tail_sums(values: Array) -> Array:
    """The sum of values[k:] for each k up to len(values)."""
    return np.append(np.cumsum(values[::-1])[::-1], 0.0)


def whole_number(order: Any) -> int:
    if isinstance(order, np.ndarray) and order.ndim == 0:
        order = order.item()
    if isinstance(order, bool) or not isinstance(order, numbers.Real) or not float(order).is_integer() or order < 0:
        raise OrderError(f"The order must be a whole number, 0 or more, not {order!r}.")
    return int(float(order))


def _compression_note(model: StateSpace) -> tuple[str, ...]:
    if model._compression is None:
        return ()
    order, tolerance = model._compression
    return (
        f"The {order:,} sparse states were first compressed to {model.order}, with an error of about {tolerance:.1e}. "
        "Errors and bounds rest on that, and are estimates.",
    )


class Reducer(ABC):
    """A model factored for one method, so that any order is cheap. `mr.reducer` makes one.

    Attributes
    ----------
    method : the method's name
    hsv : the method's own values, as in a Reduction
    orders : the valid orders, from the lowest possible to the minimal one
    bounds : bounds[k] bounds the error at order k (inf below the lowest); None if the method has no bound
    """

    method: str
    hsv: Array
    orders: Array
    bounds: Array | None = None

    _model: StateSpace
    _measure: Measure
    _notes: tuple[str, ...] = ()
    _plant: StateSpace | None = None
    _regularization: float | None = None
    _values_name = "Hankel singular values"
    _highest_order_name = "the minimal order"
    # The order that the options themselves imply, if they do.
    _natural_order: int | None = None
    _fixed_name = "unstable"
    # Where stability is not guaranteed: what to tell someone who has lost it.
    _instability_advice: str | None = None
    _matches_dc = False
    # Whether integrators come out exact, so that a pole which is merely very slow is not taken for one.
    _pins_integrators = False
    # Whether a result that rounding has spoilt is an error, rather than a warning.
    _refuses_spoilt = False

    def _rank_states(self, kept: int, values: Array, rank: int, noise: float) -> None:
        """Set `hsv` and `orders`, from the count of poles kept exactly and the values of the other states."""
        hsv = np.zeros(self._model.order)
        hsv[:kept], hsv[kept : kept + len(values)] = np.inf, values
        self.hsv, self.orders = frozen(hsv), frozen(kept + distinct_orders(values[:rank], noise))

    def _set_bounds(self, tails: Array, floor: float) -> None:
        """Set `bounds` from those of the reducible states. No bound claims to beat rounding, the `floor`."""
        kept = int(np.isinf(self.hsv).sum())
        bounds = np.zeros(len(self.hsv) + 1)
        bounds[kept : kept + len(tails)] = tails
        bounds[self.orders[-1] :] = bounds[self.orders[-1]]
        bounds += floor + (self._factoring_error() if self._measure.name == "additive" else 0.0)
        bounds[: self.orders[0]], bounds[-1] = np.inf, 0.0
        if self._model._compression and self._measure.name == "additive":
            bounds += self._model._compression.tolerance
        self.bounds = frozen(bounds)

    def _factoring_error(self) -> float:
        """How far the triangular form, which is what is reduced, lies from the model."""
        factored = self._model._factored
        if factored.route.is_exact:
            return 0.0
        misses = np.linalg.norm(factored.check.miss, axis=(1, 2))
        if not factored.is_stable:
            # What a kept pole adds to the miss is as much the result's as the model's.
            stable_peak = 2 * factored.split().stable.balanced.hsv.max(initial=0.0)
            misses = misses * np.minimum(1.0, stable_peak / np.maximum(factored.check.gains, 1e-300))
        return 2 * float(misses[np.isfinite(misses)].max(initial=0.0))

    @abstractmethod
    def _approximate(self, order: int) -> Approximation:
        """The reduced model at one of `orders`."""

    def _from_part(self, part: Realization) -> Approximation:
        """The whole reduced model, from any stable approximation of the measure's target."""
        raise NotImplementedError

    def _lowest_order_reason(self) -> str:
        return f"its {self.orders[0]} poles on or beyond the stability boundary are kept exactly"

    def reduce(self, order: Orders = None, *, bound: float | None = None) -> Reductions:
        """The Reduction at an order, a list of them for a list, or the lowest order whose bound meets `bound`."""
        many = isinstance(order, list | tuple | range) or (isinstance(order, np.ndarray) and order.ndim > 0)
        results = [self._quietly(each, bound) for each in (order if many else [order])]  # type: ignore[union-attr]
        for message in dict.fromkeys(message for result in results for message in result._warnings):
            warn(message)
        return results if many else results[0]

    def _quietly(self, order: Any, bound: float | None = None) -> Reduction:
        """One Reduction, which carries its warnings instead of raising them."""
        if (order is None) == (bound is None):
            raise OrderError("Give either an order or a bound. mr.hankelsv(G) and mr.explore(G) help to choose.")
        if order is None:
            order = self._order_for(checks.number("bound", bound, least=0))
            if order is None:
                return self._result(self._unreduced(), ())
        order, minimal = whole_number(order), int(self.orders[-1])
        self._check_order(min(order, minimal))
        excess = f"Order {order} is above {self._highest_order_name}, so the result has {minimal} states."
        alerts = (*self._model._factored.cautions, *((excess,) if order > minimal else ()))
        result = self._result(self._approximate(min(order, minimal)), alerts)
        if self._matches_dc and result.measure != "factor":
            result = self._with_dc_gain(result, alerts)
        broken, bound = self._broken_promises(result)
        cautions = self._cautions(result) + broken
        if not cautions:
            return result
        return replace(result, bound=bound, notes=result.notes + cautions, _warnings=result._warnings + cautions)

    @lazy
    def _witness(self) -> Witness:
        return Witness(self._model, self._measure)

    def _with_dc_gain(self, result: Reduction, alerts: tuple[str, ...]) -> Reduction:
        """Put into D what rounding, and the states at rounding level, have left of the DC error."""
        miss, (system, part, *_) = self._witness.dc_miss(result.model._factored), result._approximation
        if miss is None or not np.isfinite(miss).all() or (part.D is not system.D and (part.D != system.D).any()):
            return result
        mended = system._replace(D=system.D + miss)
        part = mended if part is system else part._replace(D=mended.D)
        return self._result(result._approximation._replace(system=mended, part=part), alerts)

    def _broken_promises(self, result: Reduction) -> tuple[tuple[str, ...], float | None]:
        """A sentence for each promise that the result does not keep, and the bound that is left."""
        broken, bound, order = [], result.bound, result.order
        if self._lost_stability(result):
            advice = self._instability_advice or "Rounding has swamped its smallest states: choose another order."
            broken.append(f"The reduced model of order {order} is unstable. {advice}")
            # Coprime factors stay stable whatever the model does, and their bound with them.
            bound = bound if result.measure == "factor" else None
        elif bound and (seen := self._witness.error(result)) > bound * (1 + BOUND_SLACK):
            broken.append(passed_bound(order, seen, bound))
            bound = None
        if broken and self._refuses_spoilt and not self._instability_advice:
            raise OrderError(f"Rounding spoils {self.method} at order {order}. Choose a higher order, or use bst.")
        if self._matches_dc and (miss := self._witness.dc_miss(result.model._factored, grave=True)) is not None:
            size = f"it is off by {np.abs(miss).max():.2g}" if np.isfinite(miss).all() else "a pole has landed there"
            broken.append(f"Rounding defeats the DC match at order {order}: {size}.")
        return tuple(broken), bound

    def _lost_stability(self, result: Reduction) -> bool:
        return not result.stable

    def _cautions(self, result: Reduction) -> tuple[str, ...]:
        """The method's own warnings about a result."""
        return ()

    def _order_for(self, bound: float) -> int | None:
        if self.bounds is None:
            raise OptionError(f"{self.method} has no error bound with these options. Give an order instead.")
        meeting = self.orders[self.bounds[self.orders] <= bound]
        return int(meeting[0]) if len(meeting) else None

    def _check_order(self, order: int) -> None:
        if order < self.orders[0]:
            raise OrderError(
                f"Order {order} is too low for this model: {self._lowest_order_reason()}. "
                f"The lowest possible order is {self.orders[0]}."
            )
        if order not in self.orders:
            below, above = self.orders[self.orders < order][-1], self.orders[self.orders > order][0]
            raise OrderError(
                f"Order {order} {self._split_reason(order)}. The nearest valid orders are {below} and {above}."
            )

    def _split_reason(self, order: int) -> str:
        return f"splits the repeated value {self.hsv[order]:.6g} among the {self._values_name}"

    def _unreduced(self) -> Approximation:
        identity = np.eye(self._model.order)
        return Approximation(self._model._system, self._measure.target, lambda: (identity, identity))

    def _result(self, approximation: Approximation, alerts: tuple[str, ...]) -> Reduction:
        model = self._model._like(approximation.system)
        if self._pins_integrators and model.order < self._model.order:
            model.__dict__["_dusty"] = False
        bound = None if self.bounds is None else float(self.bounds[model.order])
        return Reduction(
            model=model,
            method=self.method,
            hsv=self.hsv,
            bound=bound,
            notes=(*_compression_note(self._model), *self._notes, *approximation.notes, *alerts),
            regularization=self._regularization,
            _original=self._model,
            _approximation=approximation,
            _measure=self._measure,
            _plant=self._plant,
            _warnings=alerts,
            _witness=self._witness.error,
        )

    def __repr__(self) -> str:
        return f"<Reducer for {self.method}: {self._model.order} states, orders {self.orders[0]} to {self.orders[-1]}>"


class StablePartReducer(Reducer):
    """A method that reduces the stable part, and keeps the other poles exactly."""

    _pins_integrators = True

    def __init__(self, G: ModelLike, offset: float | None) -> None:
        self._model = working_model(G)
        self._split = self._model._factored.split(checks.boundary_offset(offset))
        self._kept = self._split.kept.order
        self._measure = Measure(self._split.stable.system, self._model.dt)

    def _from_part(self, part: Realization) -> Approximation:
        return self._joined(part)

    def _joined(self, part: Realization, bases: Callable[[], tuple[Array, Array]] | None = None) -> Approximation:
        """Add the kept poles to a reduced stable part, whose `bases` are in the stable part's coordinates."""
        system = self._split.kept.plus(part) if self._kept else part
        return Approximation(system, part, None if bases is None else lambda: self._split.lift(*bases()))


@dataclass(frozen=True, kw_only=True)
class Method:
    """One entry in the table of methods. `operands` are the arguments that come before the order."""

    name: str
    title: str
    build: Callable[..., Reducer]
    options: tuple[Option, ...]
    operands: tuple[str, ...] = ("G",)
    returns_reduction: bool = True
    slow: bool = False

    def require_known(self, names: Iterable[str], *also: str) -> None:
        known = dict.fromkeys([*(option.name for option in self.options), *also])
        for name in names:
            if name not in known:
                raise OptionError(f"{self.name} has no option {name!r}. Its options are: {', '.join(known) or 'none'}.")

    def factor(self, *arguments: Any, **options: Any) -> Reducer:
        reducer = self.build(*arguments, **options)
        reducer.method = self.name
        return reducer
