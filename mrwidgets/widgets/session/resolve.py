"""From settings to an outcome."""

import contextlib
import threading
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import REFUSALS
from ...lti.statespace import full_order, origin_of
from ...progress import listening, reporting
from ...reduction.core.method import Method, carried_over
from ...reduction.core.options import Minimisation, Options
from ...reduction.core.reducer import Reducer, algorithm_of, quietly
from ...reduction.core.result import Reduction
from ...reduction.core.verdict import active_bands, is_worse, wants_more_states
from ...reduction.lowest_good import Lowest, lowest_good
from ...reduction.methods.relative.remedies import RemedyNeededError
from ...reduction.table import KEEPS_PASSIVITY
from .problems import Problem
from .settings import Settings, fingerprint, is_optimised, without

_REMEMBERED_REDUCERS = 6
# Each takes a second or more.
_SLOW_TRIALS = 4
# An option that the user did not ask for must bring the order down to this share.
_WORTH_AN_OPTION = 2 / 3


@dataclass(frozen=True, eq=False)
class Outcome:
    """A result, and all that made it. The `note` says how its order was found."""

    problem: Problem
    method: Method
    options: Options
    reducer: Reducer
    result: Reduction
    code: str
    note: str = ""

    @property
    def settings(self) -> Settings:
        return Settings(self.method.name, self.result.order, self.options)

    @property
    def variant(self) -> str | None:
        """The kind, for a method that has kinds."""
        return self.options.get(self.method.variants.name) if self.method.variants else None

    @property
    def is_optimised(self) -> bool:
        return is_optimised(self.method, self.options)


def nearest_order(reducer: Reducer, order: int) -> int:
    """The closest valid order, and the higher one of two."""
    return int(reducer.orders[np.abs(reducer.orders - order - 0.1).argmin()])


class Resolver:
    """Gives the outcomes of one problem, on any thread, and remembers the latest reducers."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._reducers: dict[Hashable, tuple[Reducer, Options]] = {}
        self._lock = threading.Lock()

    def reducer(self, method: Method, options: Options) -> Reducer:
        options = without(options, "bound")
        key = method.name, fingerprint(options)
        if (known := self._reducers.get(key)) is None:
            with reporting() as report:
                report("Working…")
            # The options are kept too, so that no id in the key can be reused.
            known = self.problem.prepare(method, options), options
        with self._lock:
            self._reducers.pop(key, None)
            self._reducers = dict([*self._reducers.items(), (key, known)][-_REMEMBERED_REDUCERS:])
        return known[0]

    def advised(self, method: Method, options: Options) -> Options:
        """With any option without which the method would refuse the model."""
        try:
            self.reducer(method, options)
        except RemedyNeededError as error:
            if not error.remedies:
                raise
            return {**options, **error.remedies[0]}
        return options

    def outcome_of(self, method: Method, options: Options, result: Reduction, note: str = "") -> Outcome:
        code = self.problem.code(method, result.order, options)
        with listening(lambda text: None):
            # A job that was stopped must not be stopped again while it hands in its best.
            return Outcome(self.problem, method, options, self.reducer(method, options), result, code, note)

    def at(self, method: Method, options: Options, order: Any) -> Outcome:
        """At this order, or at the one that the option `bound` chooses."""
        result = quietly(self.reducer(method, options), None if "bound" in options else order, options.get("bound"))
        return self.outcome_of(method, options, self.problem.judged(result))

    def rejudged(self, outcome: Outcome) -> Outcome:
        return replace(outcome, result=self.problem.judged(outcome.result))

    def _lowest(self, method: Method, options: Options) -> Lowest:
        for judged in self.problem.judges_for_opening():
            if (found := lowest_good(self.reducer(method, options), judged)).enough:
                break
        return found._replace(result=self.problem.judged(found.result)) if judged != self.problem.judged else found

    def _described(self, method: Method, options: Options, found: Lowest) -> Outcome:
        result, note = found.result, ""
        if not found.enough:
            note = f"No order of {method.name} is good with these options. This is the highest."
        elif result.order and result.order == full_order(self.problem.subject):
            note = f"Nothing can be dropped: no lower order of {method.name} is good."
        return self.outcome_of(method, options, result, note)

    def lowest_good(self, method: Method, options: Options) -> Outcome:
        """An optimiser takes the order of the quick method that it starts from."""
        if method.is_slow:
            return self._near_the_default(method, options)
        if is_optimised(method, options):
            quick = self.problem.default if method.optimises else method
            shared = without(
                carried_over(method, options, quick), *(each.name for each in quick.options_of(Minimisation))
            )
            order = self._lowest(quick, shared).result.order
            return self.at(method, options, nearest_order(self.reducer(method, options), order))
        if (natural := algorithm_of(self.reducer(method, options)).natural_order) is not None:
            return self.at(method, options, natural)
        return self._described(method, options, self._lowest(method, options))

    def _near_the_default(self, method: Method, options: Options) -> Outcome:
        """A slow method tries a few orders, upward from its own natural one or from the default method's."""
        reducer, quick = self.reducer(method, options), self.problem.default
        start = algorithm_of(reducer).natural_order
        if start is None:
            start = nearest_order(reducer, self._lowest(quick, carried_over(method, options, quick)).result.order)
        outcomes = (self.at(method, options, order) for order in reducer.orders[reducer.orders >= start][:_SLOW_TRIALS])
        enough = next((each for each in outcomes if not wants_more_states(each.result.verdict)), None)
        return enough or self.at(method, options, start)

    def made_passive(self, before: Outcome) -> Outcome:
        """At the same order if that is enough, and otherwise at one that is."""
        if not wants_more_states(before.result.verdict):
            outcome = self.at(
                KEEPS_PASSIVITY, {}, nearest_order(self.reducer(KEEPS_PASSIVITY, {}), before.result.order)
            )
            if not wants_more_states(outcome.result.verdict):
                return outcome
        return self.lowest_good(KEEPS_PASSIVITY, {})

    def opening(self) -> Outcome:
        """For a user who has asked for nothing."""
        method, (chosen, *others) = self.problem.default, self.problem.opening_options()
        best = self._lowest(method, chosen)
        for options in others:
            found = self._lowest(method, options)
            if found.enough and (not best.enough or found.result.order <= _WORTH_AN_OPTION * best.result.order):
                chosen, best = options, found
        outcome, origin = self._described(method, chosen, best), origin_of(self.problem.subject)
        if origin and origin.samples and active_bands(best.result.verdict):
            # A fit is mostly active outside its band, and then no order of a quick method is good.
            with contextlib.suppress(*REFUSALS):
                if is_worse(best.result.verdict, (passive := self.made_passive(outcome)).result.verdict):
                    return passive
        return outcome
