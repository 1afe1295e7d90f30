"""How an explorer's state enters and leaves a minimisation of the peak error."""

from functools import partial
from typing import Any

from ...errors import ModelError
from ...reduction.core.method import Method, carried_over
from ...reduction.core.options import Focus, Minimisation, Options
from ...reduction.core.reducer import quietly
from ...reduction.core.result import Reduction
from ...reduction.table import DEFAULT, MINIMISER
from .scheduler import Job
from .state import ReductionState, nearest_order


class MinimisingState(ReductionState):
    """Controls report to `_control_moved`, and the button calls `_minimise`."""

    _optimizer: Job
    # The settings that made the result on show, which bad ones may since have replaced.
    _drawn_method: Method
    _drawn_options: Options
    # The last method on show that a slider can drive.
    _quick_method = DEFAULT.name

    @property
    def _has_window(self) -> bool:
        return any(
            each.domain == "time" and each.name in self._drawn_options for each in self._drawn_method.options_of(Focus)
        )

    def _control_moved(self, **changes: Any) -> None:
        """No control may wait for an optimisation: asking for one starts it aside, and any other move leaves it."""
        with self._lock:
            if "method" in changes and self._methods[changes["method"]].optimises:
                self._report()
                self._minimise(self._methods[changes["method"]])
                return
            self._optimizer.stop()
            method = self._methods.get(self.method)
            flags = {option.name for option in method.options_of(Minimisation)} if method else set()
            if flags & self.options.keys():
                self._applying = True
                self.options = _without(self.options, flags)
                changes |= {"options": _without(changes["options"], flags)} if "options" in changes else {}
            elif method and method.optimises:
                changes.setdefault("method", self._quick_method)
            self._request(**changes)

    def _minimise(self, method: Method | None = None) -> None:
        """Start to minimise the present error: the method's own if it can go on to that, or else the additive one."""
        with self._lock, self._reporting_errors():
            before, drawn = self.result, self._drawn_method
            if before is None or self._optimizer.running:
                return
            flags = drawn.options_of(Minimisation)
            if method is None and flags:
                method, options = drawn, _without(self._drawn_options, {"bound"}) | {flags[0].name: True}
            else:
                method = method or MINIMISER
                options = carried_over(drawn, self._drawn_options, method)
            lost = before.measure == "relative" or self._has_window
            self._optimizer.start(partial(self._optimize, before, method, options, lost))

    def _optimize(self, before: Reduction, method: Method, options: Options, lost: bool) -> None:
        with self._reporting_errors():
            with self._lock:
                reducer = self._remembered(method, options)
            order = nearest_order(reducer, before.order)
            if quietly(reducer, order).loop_stable is False:
                raise ModelError("The controller with the least error makes the loop unstable, so it was not kept.")
            with self._lock:
                if self.result is before and self._subject is not None:
                    self._request(method=method.name, options=dict(options), order=order)
                    if lost:
                        self.message += (
                            f" {method.name} takes no window and no relative error, so it used the additive error."
                        )
                        self._report()


def _without(options: Options, names: set[str]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in names}
