"""What an explorer knows and decides, with no controls and no drawing."""

import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import traitlets

from ...analysis.constraints import Constraint
from ...linalg.threads import threads_for
from ...lti.statespace import StateSpace
from ...reduction.core.method import Method
from ...reduction.core.options import Choice, Options
from ...reduction.core.reducer import Reducer, algorithm_of, quietly
from ...reduction.core.result import Reduction, workings
from ...reduction.methods.relative.remedies import RemedyNeededError
from ...systems import checks

_REMEMBERED_REDUCERS = 4


def sensible_order(reducer: Reducer) -> int:
    """Where the values have fallen to 2% of the largest, but no further than a real reduction goes."""
    lowest, highest = int(reducer.orders[0]), int(reducer.orders[-1])
    values = reducer.hsv[lowest:highest]
    values = values[np.isfinite(values)]
    wanted = int(np.count_nonzero(values > 0.02 * values.max(initial=0.0)))
    most = min(20, max(1, (len(reducer.hsv) - lowest) // 3), max(1, highest - lowest - 1))
    return nearest_order(reducer, highest - len(values) + min(wanted, most))


def nearest_order(reducer: Reducer, order: int) -> int:
    """The closest valid order, and the higher one of two."""
    return int(reducer.orders[np.abs(reducer.orders - order - 0.1).argmin()])


def explain(error: Exception) -> str:
    return str(error) if isinstance(error, ValueError | OSError | ImportError) else f"Unexpected {error!r}"


def fingerprint(value: Any) -> Hashable:
    if isinstance(value, list | tuple | np.ndarray) and np.iterable(value):
        return tuple(map(fingerprint, value))
    # Reducers keep their options alive, so an id cannot be reused while it is remembered.
    return repr(value) if value is None or np.isscalar(value) or isinstance(value, Constraint) else id(value)


class ReductionState(traitlets.HasTraits):
    """Turns `method`, `order` and `options` into `result`, or into a `message` that says why not."""

    method = traitlets.Unicode(help="The name of the method.")
    order = traitlets.Any(help="The order of the reduced model.")
    options = traitlets.Dict(help="The method's keyword arguments; 'bound' chooses the order.")
    result = traitlets.Instance(Reduction, allow_none=True, help="The last good Reduction.")
    message = traitlets.Unicode(help="Why the settings do not work, or a warning; empty when all is well.")
    code = traitlets.Unicode(help="Python that gives `result`.")

    _subject: StateSpace | None = None
    _methods: dict[str, Method]
    _reducer: Reducer | None = None
    # The last order that was chosen. A method that cannot reach it does not make the next one forget it.
    _wanted_order = 0
    _stale = False
    _applying = False

    def _start(self) -> None:
        self._lock = threading.RLock()
        self._reducers: dict[Hashable, tuple[Reducer, Options]] = {}
        self._applied: dict[str, Any] = {}
        self.observe(self._trait_changed, ["method", "order", "options"])

    def _trait_changed(self, _: Any) -> None:
        with self._lock:
            # With notifications held, several traits change before the first one is announced.
            current = {name: getattr(self, name) for name in ("method", "order", "options")}
            changes = {name: value for name, value in current.items() if value is not self._applied.get(name)}
            if changes and not self._applying:
                self._request(**changes)

    def _request(self, *, advise: bool = True, **changes: Any) -> None:
        """Apply new settings. With `advise`, add any option without which the method would refuse the model."""
        with self._lock, threads_for(self._subject.order if self._subject else 0):
            self._applying = True
            try:
                for name, value in changes.items():
                    setattr(self, name, value)
                if self._subject is not None:
                    self._settle(self._subject, changes, advise)
            except Exception as error:
                # An exception in a widget callback would reach only the log console.
                self._stale, self.message = True, explain(error)
            finally:
                self._applying = False
                self._applied = {name: getattr(self, name) for name in ("method", "order", "options")}
            self._report()

    def _settle(self, subject: StateSpace, changes: dict[str, Any], advise: bool) -> None:
        self.method = checks.choice("method", self.method, list(self._methods))
        method = self._methods[self.method]
        if isinstance(changes.get("order"), int) and self.order >= 0:
            self._wanted_order = self.order
        options = {name: value for name, value in self.options.items() if value is not None}
        if "method" in changes and "options" not in changes:
            options = _carried_over(options, method, subject)
        if changes.get("order") is not None and "options" not in changes:
            options.pop("bound", None)
        self.options = options = self._with_defaults(method, options, not advise)
        method.require_known(options, "bound")
        bound = options.get("bound")
        options = {name: value for name, value in options.items() if name != "bound"}
        try:
            reducer = self._remembered(method, options)
        except RemedyNeededError as error:
            if not (advise and error.remedies):
                raise
            options |= error.remedies[0]
            reducer = self._remembered(method, options)
        if bound is not None and (reducer.bounds is not None or ("options" in changes and advise)):
            options["bound"] = bound
        self.options = options
        with self._working(slow=False):
            order = None if "bound" in options else self._chosen_order(reducer, changes)
            result = quietly(reducer, order, options.get("bound"))
            if (
                order is None
                or "order" in changes
                or (algorithm_of(reducer).natural_order and reducer is not self._reducer)
            ):
                self._wanted_order = result.order
            self._reducer, self._stale = reducer, False
            self.order, self.message = result.order, " ".join(workings(result).warnings)
            self.code = self._export(method, result.order, options)
            self.result = result
            self._draw(reducer, result)

    def _chosen_order(self, reducer: Reducer, changes: dict[str, Any]) -> Any:
        if changes.get("order") is not None:
            return self.order
        if reducer is not self._reducer and algorithm_of(reducer).natural_order is not None:
            return algorithm_of(reducer).natural_order
        if self.result is None or "order" in changes:
            return sensible_order(reducer)
        return nearest_order(reducer, self._wanted_order)

    def _remembered(self, method: Method, options: Options) -> Reducer:
        key = (method.name, *sorted((name, fingerprint(value)) for name, value in options.items()))
        if key not in self._reducers:
            with self._working(slow=True):
                self._reducers[key] = self._prepare(method, options), dict(options)
        self._reducers[key] = self._reducers.pop(key)
        for old in list(self._reducers)[:-_REMEMBERED_REDUCERS]:
            del self._reducers[old]
        return self._reducers[key][0]

    @contextmanager
    def _reporting_errors(self) -> Iterator[None]:
        try:
            yield
        except InterruptedError:
            # Newer settings made this work pointless.
            return
        except Exception as error:
            with self._lock:
                self.message = explain(error)
                self._report()

    def _prepare(self, method: Method, options: Options) -> Reducer:
        raise NotImplementedError

    def _export(self, method: Method, order: int, options: Options) -> str:
        raise NotImplementedError

    def _with_defaults(self, method: Method, options: dict[str, Any], from_controls: bool) -> dict[str, Any]:
        """A chance to add to the options before they are used."""
        return options

    @contextmanager
    def _working(self, slow: bool) -> Iterator[None]:
        """Wraps work that may take a while, and that is expected to if `slow`."""
        yield

    def _draw(self, reducer: Reducer, result: Reduction) -> None:
        """Called with each new result."""

    def _report(self) -> None:
        """Called after each request, good or bad."""


def _carried_over(options: Options, method: Method, subject: StateSpace) -> dict[str, Any]:
    """The options of the last method that mean the same to this one."""
    carried = {"bound": options["bound"]} if "bound" in options else {}
    for option in method.options:
        fits = not isinstance(option, Choice) or options.get(option.name) in option.choices
        if option.name in options and fits and option.applies(subject, carried):
            carried[option.name] = options[option.name]
    return carried
