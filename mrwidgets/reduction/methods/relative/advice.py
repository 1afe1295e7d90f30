"""Finds, by trying them, the remedies that let a relative-error method take a model."""

import math
from collections.abc import Callable
from typing import Any

from ....errors import ModelError, OptionError
from ....lti.model import ModelLike
from ....lti.statespace import working_model
from ....systems import checks
from ....systems.factored import Factored
from ...core.algorithm import Algorithm
from ...core.options import Options
from .remedies import RemedyNeededError, candidates


def with_advice(build: Callable[..., Algorithm], names: tuple[str, ...], G: ModelLike, options: Options) -> Algorithm:
    """Build a reducer. If the model needs a remedy and has none, try those named, and say which values work."""
    model = working_model(G)
    try:
        return build(model, **options)
    except RemedyNeededError as error:
        if any(options.get(name) is not None for name in names):
            raise
        cause = str(error)
    scored: list[tuple[bool, Options]] = []
    for name, values in candidates(model, checks.boundary_offset(options.get("offset"))):
        if name in names:
            scored += _best_value(lambda extra: build(model, **{**options, **extra}), name, values)
    remedies = tuple(remedy for _, remedy in sorted(scored, key=lambda entry: entry[0]))
    offers = " or ".join(f"{name}={value!r}" for remedy in remedies for name, value in remedy.items())
    advice = f"For this model, try {offers}." if offers else "None suits this model; bst with regularization may."
    raise RemedyNeededError(f"{cause} The ways round that are {', '.join(names)}. {advice}", remedies)


def _best_value(build: Callable[[Options], Algorithm], name: str, values: list[Any]) -> list[tuple[bool, Options]]:
    """The value that works best, if any does, and whether it leaves more than half of the states in place."""
    best: list[tuple[bool, Options]] = []
    fewest_unstable = math.inf
    for value in values:
        try:
            reducer = build({name: value})
            trial_orders: list[int] = reducer.orders[:12].tolist() if name == "epsilon" else []
            unstable = sum(
                not Factored(reducer.approximate(k).part, bool(reducer.model.dt)).is_stable for k in trial_orders
            )
        except (ModelError, OptionError):
            continue
        if len(reducer.orders) > 1 and unstable < fewest_unstable:
            best, fewest_unstable = [(bool(reducer.orders[0] > reducer.orders[-1] / 2), {name: value})], unstable
        if fewest_unstable == 0:
            break
    return best
