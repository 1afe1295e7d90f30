"""How an explorer's state enters and leaves a minimisation of the peak error."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ..errors import ModelError
from ..reduction.options import Options
from ..reduction.reducer import Method
from ..reduction.result import Reduction
from .optimizer import OptimizerButton
from .state import ReductionState, nearest_order


def _without_minimax(options: Options) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name != "minimax"}


class OptimizingState(ReductionState):
    """Controls report to `_control_moved`, and the button runs what `_optimization` gives."""

    _optimizer: OptimizerButton
    # The settings that made the result on show, which bad ones may since have replaced.
    _drawn_method: Method
    _drawn_options: Options

    def _control_moved(self, **changes: Any) -> None:
        """No control may wait for an optimisation: asking for one starts it aside, and any other move leaves it."""
        with self._lock:
            if "method" in changes and self._methods[changes["method"]].slow:
                self._report()
                self._optimizer.start(self._methods[changes["method"]])
                return
            self._optimizer.stop()
            if "minimax" in self.options:
                self._applying = True
                self.options = _without_minimax(self.options)
                changes |= {"options": _without_minimax(changes["options"])} if "options" in changes else {}
            elif self.method in self._methods and self._methods[self.method].slow:
                changes.setdefault("method", "balred")
            self._request(**changes)

    def _optimization(self, method: Method | None) -> Callable[[], None] | None:
        """The job that minimises the present error: the method's own if it can go on to that, or else by minimax."""
        with self._lock, self._reporting_errors():
            before, options = self.result, self._drawn_options
            if before is None:
                return None
            if method is None and any(option.name == "minimax" for option in self._drawn_method.options):
                method, options = self._drawn_method, {**options, "minimax": True}
            else:
                method = method or self._methods["minimax"]
                options = {"freq_intervals" if name == "band" else name: value for name, value in options.items()}
                options = {each.name: options[each.name] for each in method.options if each.name in options}
            options = {name: value for name, value in options.items() if name != "bound"}
            return partial(self._optimize, before, method, options)
        return None

    def _optimize(self, before: Reduction, method: Method, options: Options) -> None:
        with self._reporting_errors():
            with self._lock:
                reducer = self._remembered(method, options)
            order = nearest_order(reducer, before.order)
            found = reducer._quietly(order)
            if found.loop_stable is False:
                raise ModelError("The controller with the least error makes the loop unstable, so it was not kept.")
            with self._lock:
                if self.result is before and self._subject is not None:
                    unused = before.measure == "relative" or "time_intervals" in self._drawn_options
                    self._request(method=method.name, options=dict(options), order=order)
                    if unused:
                        self.message += " minimax takes no window and no relative error, so it used the additive error."
                        self._report()
