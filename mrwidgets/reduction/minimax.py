"""The model of an order with the least peak error that optimisation can find."""

import contextlib
from collections.abc import Sequence
from typing import Any

from ..errors import OrderError
from ..lti.convert import ModelLike, working_model
from ..lti.loop import Loop
from ..progress import reporting
from .balred import BALRED
from .hankel import HankelReducer
from .measures import Approximation, Measure
from .options import Given
from .peak_fit import minimize_peak
from .reducer import Method, Orders, Reducer, Reductions
from .result import Reduction

MINIMAX_FLAG = Given(name="minimax", label="minimax", default=False, hint="Go on to minimise the method's own error")


class MinimaxReducer(Reducer):
    """Optimises the first reducer's measure, starting from the results of all of them. Each order is done once.

    With a `guide` that is optimised instead, and the outcome is kept if it is better in the true measure too.
    """

    _notes: tuple[str, ...] = ("Optimised: the method's own error was then minimised.",)

    def __init__(self, classical: Sequence[Reducer], guide: Measure | None = None) -> None:
        self._classical, self._guide, base = classical, guide, classical[0]
        self._model, self._measure, self._plant = base._model, base._measure, base._plant
        self.hsv, self.orders, self._values_name = base.hsv, base.orders, base._values_name
        # The result is no worse than any start, so the bounds of a start in the same measure hold for it too.
        same = [
            each.bounds for each in classical if each.bounds is not None and each._measure.name == base._measure.name
        ]
        self.bounds = same[-1] if same else None
        self._found: dict[int, Approximation] = {}

    def _starts(self, order: int) -> list[Approximation]:
        starts = [self._classical[0]._approximate(order)]
        for reducer in self._classical[1:]:
            with contextlib.suppress(OrderError):
                starts += [reducer._approximate(order)] if order in reducer.orders else []
        return starts

    def _approximate(self, order: int) -> Approximation:
        if order not in self._found:
            parts = [start.part for start in self._starts(order)]
            with reporting() as report:
                whole = order == self.orders[-1]
                part = parts[0] if whole else minimize_peak(self._guide or self._measure, parts, report)
            if part is None:
                raise OrderError(f"No stable model of order {order} was found. Try another order.")
            if self._guide:
                part = min(parts[0], part, key=self._measure.peak)
            self._found[order] = self._classical[0]._from_part(part)
        return self._found[order]

    def _lost_stability(self, result: Reduction) -> bool:
        return self._classical[0]._lost_stability(result)

    def _cautions(self, result: Reduction) -> tuple[str, ...]:
        """A lower error is not always a better loop."""
        if self._plant is None or result._loop is None or result.order == self.orders[-1]:
            return ()
        full = Loop(self._plant, self._model)
        loops = (Loop(self._plant, self._model._like(start.system)) for start in self._starts(result.order))
        before, after = min(map(full.distance, loops)), full.distance(result._loop)
        if not after > 1.5 * before:
            return ()
        change = f"the peak of T - Tr rose from {before:.3g} to {after:.3g}" if result.loop_stable else "it is unstable"
        return (f"Minimising this error made the loop worse: {change}.",)


def _build(G: ModelLike, *, offset: float | None = None, **focus: Any) -> Reducer:
    model = working_model(G)
    classical = [BALRED.factor(model, match_dc=matched, offset=offset, **focus) for matched in (False, True)]
    classical += [HankelReducer(model, onepass=once, offset=offset) for once in (False, True)]
    reducer = MinimaxReducer(classical)
    # Here the method's name already says that it optimises.
    reducer._notes = ()
    return reducer


MINIMAX = Method(
    name="minimax",
    title="minimise the peak error",
    build=_build,
    options=tuple(each for each in BALRED.options if each.name.endswith(("weight", "freq_intervals", "offset"))),
    slow=True,
)


def minimax(
    G: ModelLike,
    order: Orders = None,
    *,
    input_weight: ModelLike | None = None,
    output_weight: ModelLike | None = None,
    freq_intervals: Any = None,
    bound: float | None = None,
    offset: float | None = None,
) -> Reductions:
    """Minimise the true peak error over stable models of an order. Unstable poles are kept exactly.

    It starts from `balred` and `ophank`, is never worse than they are, and gives the same answer on every run.
    The optimum is local, and takes seconds. The arguments are those of `balred`; without weights or bands the
    bound is that of `ophank`.

    Examples
    --------
    >>> G = mr.examples.heated_rod()
    >>> floor = float(mr.hankelsv(G)[3])
    >>> round(mr.balred(G, 3).error / floor, 1), round(mr.minimax(G, 3).error / floor, 1)
    (2.3, 1.0)
    """
    focus = {"input_weight": input_weight, "output_weight": output_weight, "freq_intervals": freq_intervals}
    return MINIMAX.factor(G, offset=offset, **focus).reduce(order, bound=bound)
