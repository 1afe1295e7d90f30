"""What an explorer knows and decides, with no controls and no drawing."""

import itertools
import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ...errors import REFUSALS, collected_warnings
from ...linalg.threads import threads_for
from ...progress import Cancelled, listening
from ...reduction.core.method import Method
from ...reduction.core.options import Minimisation, Option, Options
from ...reduction.core.reducer import algorithm_of
from ...reduction.core.result import workings
from ...systems import checks
from .jobs import Jobs, Progress
from .problems import Problem
from .resolve import Outcome, Resolver, nearest_order
from .settings import Settings, kept_for, made_safe, with_option, without

# After a request that took this many seconds, the next one says at once that it is working.
_SLOW = 0.3
MOST_DRAWN_PINS = 3


class Offer(NamedTuple):
    """A next step that one click takes."""

    label: str
    hint: str
    take: Callable[[], None]


class Pin(NamedTuple):
    label: str
    outcome: Outcome
    is_drawn: bool


@dataclass(frozen=True, eq=False)
class State:
    """The `outcome` is the last good one. It is `stale` if the `settings` have failed since, as `message` explains."""

    settings: Settings = field(default_factory=Settings)
    outcome: Outcome | None = None
    message: str = ""
    stale: bool = False
    loading: bool = False
    offer: Offer | None = None
    pins: tuple[Pin, ...] = ()


def log_fault(error: Exception) -> None:
    logging.getLogger("mrwidgets").info("A fault in a widget", exc_info=error)


def explain(error: Exception) -> str:
    """Our own errors are advice. Anything else is a fault, and must not pass for advice."""
    if isinstance(error, (*REFUSALS, OSError, ImportError)):
        return str(error)
    log_fault(error)
    return f"Unexpected {error!r}. This is a fault in mrwidgets, not in your settings."


class Session:
    """Changes are made under `lock`. Observers hear of them once it is free again, so they may do anything.

    `state` is never changed in place, and can be read from any thread without the lock.
    """

    def __init__(self) -> None:
        self.state, self.lock = State(), threading.RLock()
        self.resolver: Resolver | None = None
        self.observers: list[Callable[[], None]] = []
        self.show_progress: Callable[[Progress | None], None] = lambda progress: None
        self.jobs = Jobs(self.lock, self.complain, lambda progress: self.show_progress(progress))
        self._depth, self._seconds = 0, 0.0
        # The last order that was chosen. A method that cannot reach it does not make the next one forget it.
        self._wanted_order = 0
        # The last settings that a control can drive, to which it returns from an optimised result.
        self.quick = Settings()

    @contextmanager
    def changing(self) -> Iterator[None]:
        """Hold the lock, and then tell the observers. A job that is no longer wanted gets no further."""
        outermost = False
        with self.jobs.answering():
            try:
                with self.lock:
                    self.jobs.check()
                    outermost, before = self._depth == 0, self.state
                    self._depth += 1
                    try:
                        yield
                    finally:
                        self._depth -= 1
            finally:
                for observer in self.observers if outermost and self.state is not before else ():
                    observer()

    def update(self, **changes: Any) -> None:
        with self.changing():
            self.state = replace(self.state, **changes)

    def complain(self, error: Exception) -> None:
        """Show an error that leaves the settings and the result as they are."""
        self.update(message=explain(error))

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """For a control's callback, whose exception would reach only the log console."""
        try:
            yield
        except Exception as error:
            self.complain(error)

    @contextmanager
    def working(self, slow: str = "") -> Iterator[None]:
        """Show the progress of work that a control waits for. `slow` describes work that is known to take a while."""
        start = time.monotonic()

        def show(text: str) -> None:
            self.show_progress(Progress(text, False))

        if slow or self._seconds > _SLOW:
            show(slow or "Working…")
        try:
            with listening(show):
                yield
        finally:
            self._seconds = time.monotonic() - start
            if not self.jobs.busy:
                self.show_progress(None)

    def open(self, problem: Problem, settings: Settings, *cautions: str) -> None:
        """Start on a problem. If the settings fail, their message has the default's plots to stand beside."""
        resolver = Resolver(problem)
        method = problem.methods[checks.choice("method", settings.method, list(problem.methods))]
        method.require_known(settings.options, "bound")
        failure: Exception | None = None
        with threads_for(problem.subject.order), collected_warnings() as warnings:
            try:
                asks_nothing = method is problem.default and settings.order is None and not settings.options
                outcome = resolver.opening() if asks_nothing else self._resolved(resolver, None, vars(settings), True)
            except Cancelled:
                raise
            except Exception as error:
                if asks_nothing:
                    raise
                failure, outcome = error, resolver.opening()
            outcome.result.verdict  # noqa: B018
        with self.changing():
            self.resolver, self.quick = resolver, Settings(problem.default.name)
            pins = tuple(pin._replace(is_drawn=False) for pin in self.state.pins)
            self.state = State(pins=pins)
            self.adopt(outcome, *cautions, *warnings)
            if failure:
                self.update(settings=settings, message=explain(failure), stale=True)

    def close_problem(self, message: str) -> None:
        """Show no result. The pins stay."""
        with self.changing():
            self.jobs.cancel()
            self.resolver = None
            self.state = State(message=message, pins=self.state.pins)

    def adopt(self, outcome: Outcome, *warnings: str, offer: Offer | None = None) -> None:
        """Make this the result. An optimised one is pinned, so that no slider can destroy it."""
        with self.changing():
            self._wanted_order = outcome.result.order
            self._commit(outcome, warnings, offer)

    def _commit(self, outcome: Outcome, warnings: tuple[str, ...], offer: Offer | None = None) -> None:
        message = " ".join(dict.fromkeys([*workings(outcome.result).warnings, *warnings]))
        self.state = State(
            outcome.settings, outcome, message, loading=self.state.loading, offer=offer, pins=self.state.pins
        )
        if outcome.is_optimised:
            self.pin(is_drawn=False)
        if not outcome.method.optimises:
            searches = (each.name for each in outcome.method.options_of(Minimisation))
            self.quick = replace(outcome.settings, options=without(outcome.options, *searches))

    def request(self, *, advise: bool = True, **changes: Any) -> None:
        """Apply a new method, order or options. With `advise`, add any option that the method cannot do without."""
        with self.changing():
            self.state = replace(self.state, settings=replace(self.state.settings, **changes))
            if self.resolver is None:
                return
            if not self.state.loading:
                self.jobs.cancel()
            try:
                with threads_for(self.resolver.problem.subject.order), self.working(), collected_warnings() as warnings:
                    outcome = self._resolved(self.resolver, self.state, changes, advise)
                    outcome.result.verdict  # noqa: B018
            except Exception as error:
                self.state = replace(self.state, message=explain(error), stale=True, offer=None)
            else:
                if "order" in changes or "bound" in outcome.options or algorithm_of(outcome.reducer).natural_order:
                    self._wanted_order = outcome.result.order
                self._commit(outcome, tuple(warnings))

    def _resolved(self, resolver: Resolver, state: State | None, changes: dict[str, Any], advise: bool) -> Outcome:
        """`state` already has the `changes` in its settings."""
        problem, last = resolver.problem, state and state.outcome
        asked = state.settings if state else Settings(**changes)
        method = problem.methods[checks.choice("method", asked.method, list(problem.methods))]
        options = {name: value for name, value in asked.options.items() if value is not None}
        if "options" not in changes:
            options = kept_for(method, options, problem.subject) if "method" in changes else options
            options = without(options, "bound") if "order" in changes else options
        removed = last.options.keys() - options.keys() if last and not advise else set()
        options = problem.completed(method, options, set(removed))
        if state:
            # If they fail, the controls are to show the options that did.
            self.state = replace(state, settings=replace(asked, method=method.name, options=options))
        method.require_known(options, "bound")
        chosen = resolver.advised(method, options) if advise else options
        reducer = resolver.reducer(method, chosen)
        if reducer.bounds is None and not ("options" in changes and advise):
            chosen = without(chosen, "bound")
        if "bound" in chosen or changes.get("order") is not None:
            return resolver.at(method, chosen, asked.order)
        natural = algorithm_of(reducer).natural_order is not None and not (last and last.reducer is reducer)
        if last is None or natural or "order" in changes:
            return resolver.lowest_good(method, chosen)
        return resolver.at(method, chosen, nearest_order(reducer, self._wanted_order))

    def _for_controls(self) -> tuple[Method, Options]:
        """The settings that a control moves: no control may wait for an optimisation, so it leaves one."""
        assert self.resolver is not None
        outcome, methods, settings = self.state.outcome, self.resolver.problem.methods, self.state.settings
        if (outcome and outcome.is_optimised and not self.state.stale) or settings.method not in methods:
            settings = self.quick
        method = methods[settings.method]
        if method.optimises:
            method, settings = methods[self.quick.method], self.quick
        return method, without(settings.options, *(each.name for each in method.options_of(Minimisation)))

    def choose_order(self, order: Any) -> None:
        with self.changing():
            method, options = self._for_controls()
            self.request(method=method.name, order=order, options=without(options, "bound"))

    def choose_method(self, method: Method) -> None:
        with self.changing():
            assert self.resolver is not None
            last, options = self._for_controls()
            options = kept_for(method, without(options, "bound"), self.resolver.problem.subject)
            self.request(method=method.name, options=made_safe(method, options) if method is not last else options)

    def set_option(self, option: Option, value: Any) -> None:
        with self.changing():
            assert self.resolver is not None
            method, options = self._for_controls()
            own = next((each for each in method.options if each.name == option.name), option)
            options = with_option(method, options, self.resolver.problem.subject, own, value)
            self.request(method=method.name, options=options, advise=False)

    def pin(self, *, is_drawn: bool = True) -> None:
        """Only the latest few are drawn."""
        with self.changing():
            if (outcome := self.state.outcome) is None:
                return
            pins = list(self.state.pins)
            same = next((pin for pin in pins if _is_same(pin.outcome, outcome)), None)
            if same and not is_drawn:
                return
            name = f"{outcome.variant or outcome.method.name} {outcome.result.order}"
            labels = (f"{name} ({k})" if k > 1 else name for k in itertools.count(1))
            label = same.label if same else next(each for each in labels if all(pin.label != each for pin in pins))
            pins = [*(pin for pin in pins if pin is not same), Pin(label, outcome, is_drawn)]
            faded = [pin.label for pin in pins if pin.is_drawn][:-MOST_DRAWN_PINS]
            self.update(pins=tuple(pin._replace(is_drawn=False) if pin.label in faded else pin for pin in pins))

    def unpin(self, label: str) -> None:
        with self.changing():
            self.update(pins=tuple(pin for pin in self.state.pins if pin.label != label))

    def restore(self, outcome: Outcome) -> None:
        """Show an earlier outcome of this problem again, with no new search."""
        with self.changing():
            assert self.resolver is not None
            self.jobs.cancel()
            self.adopt(self.resolver.rejudged(outcome))

    def rejudge(self) -> None:
        """For a problem whose specification has changed. A search for the old one is of no more use."""
        with self.changing():
            self.jobs.cancel()
            if self.resolver and (outcome := self.state.outcome):
                message = self.state.message if self.state.stale else ""
                self.update(outcome=self.resolver.rejudged(outcome), message=message, offer=None)


def _is_same(first: Outcome, second: Outcome) -> bool:
    """A search that was stopped has the code of one that was not, but other notes."""
    return first.problem is second.problem and (first.code, first.result.notes) == (second.code, second.result.notes)
