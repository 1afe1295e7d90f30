"""Finds, by trying them, the remedies that let a relative-error method take a model."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ....errors import ModelError, OptionError
from ....lti.model import ModelLike
from ....lti.statespace import working_model
from ....systems import checks
from ....systems.factored import Factored
from ...core.algorithm import Algorithm
from ...core.options import Options
from .remedies import RemedyNeededError, candidates

# An epsilon can give unstable results. Each trial costs a reduction, so only this many of the lowest orders are tried.
_TRIAL_ORDERS = 12


class _Offer(NamedTuple):
    """A remedy that works. It `keeps_most` if more than half of the states cannot be removed with it."""

    remedy: Options
    keeps_most: bool


def with_advice(build: Callable[..., Algorithm], names: tuple[str, ...], G: ModelLike, options: Options) -> Algorithm:
    """Build a reducer. If the model needs a remedy and has none, try those named, and say which values work."""
    model = working_model(G)
    try:
        return build(model, **options)
    except RemedyNeededError as error:
        if any(options.get(name) is not None for name in names):
            raise
        cause = str(error)
    working = []
    for name, values in candidates(model, checks.boundary_offset(options.get("offset"))):
        if name in names and (offer := _best_value(lambda extra: build(model, **{**options, **extra}), name, values)):
            working.append(offer)
    remedies = tuple(offer.remedy for offer in sorted(working, key=lambda offer: offer.keeps_most))
    offers = " or ".join(f"{name}={value!r}" for remedy in remedies for name, value in remedy.items())
    advice = f"For this model, try {offers}." if offers else "None suits this model; bst with regularization may."
    raise RemedyNeededError(f"{cause} The ways round that are {', '.join(names)}. {advice}", remedies)


def _best_value(build: Callable[[Options], Algorithm], name: str, values: list[Any]) -> _Offer | None:
    """The first of the values that give the fewest unstable results, if any works."""
    best = None
    fewest_unstable = math.inf
    for value in values:
        try:
            reducer = build({name: value})
            trial_orders: list[int] = reducer.orders[:_TRIAL_ORDERS].tolist() if name == "epsilon" else []
            unstable = sum(
                not Factored(reducer.approximate(k).part, bool(reducer.model.dt)).is_stable for k in trial_orders
            )
        except (ModelError, OptionError):
            continue
        if len(reducer.orders) > 1 and unstable < fewest_unstable:
            best = _Offer({name: value}, keeps_most=bool(reducer.orders[0] > reducer.orders[-1] / 2))
            fewest_unstable = unstable
        if fewest_unstable == 0:
            break
    return best
