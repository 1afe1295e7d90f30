"""The lowest order whose true error meets a target."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..analysis.norms import hankelsv
from ..errors import ModelError, OptionError, OrderError, warn
from ..lti.model import ModelLike
from ..lti.statespace import working_model
from ..progress import Listener, Stopped, listening, reporting
from ..systems import checks
from ..systems.realization import Realization
from .core.method import Method
from .core.options import Options
from .core.reducer import Reducer, algorithm_of, quietly
from .core.result import Reduction, least_error, with_note, workings
from .table import DEFAULT, METHODS, MINIMISER, model_methods

_FEW = 4


class Smallest(NamedTuple):
    """The `options` are those with which the result's method gave it, and `limit` is the target as an error."""

    result: Reduction
    options: Options
    limit: float
    note: str
    lowest: int | None
    """The floor rules out the orders below this, if the measure has one."""


def _quick_options(options: Options) -> Iterator[tuple[Method, Options]]:
    """The classical methods that can do what these options of the minimiser ask."""
    dc, feedthrough = options.get("match_dc"), options.get("keep_feedthrough")
    rest = {name: value for name, value in options.items() if name not in ("match_dc", "keep_feedthrough")}
    for matched in [True] * (not feedthrough) + [False] * (not dc):
        yield DEFAULT, rest | {"match_dc": matched}
    if not dc and not feedthrough and rest.keys() <= {"offset"}:
        yield METHODS["ophank"], rest


def _meeting(reducer: Reducer, order: int, limit: float) -> Reduction | None:
    with contextlib.suppress(OrderError):
        result = quietly(reducer, order) if order in reducer.orders else None
        keeps_stability = result is not None and (result.stable or not algorithm_of(reducer).lost_stability(result))
        if result is not None and keeps_stability and least_error(result) <= limit and result.error <= limit:
            return result
    return None


def _optimised(reducer: Reducer, orders: list[int], limit: float, report: Listener) -> Reduction | None:
    """Each trial takes seconds, so a long stretch of orders is first halved."""
    found = None
    while orders:
        order = orders[len(orders) // 2 if len(orders) > _FEW else 0]
        try:
            with listening(lambda text, order=order: report(f"Order {order}. {text}")):  # type: ignore[misc]
                result = _meeting(reducer, order, limit)
        except Stopped:
            if found is None:
                raise
            break
        found, orders = result or found, [each for each in orders if (each < order if result else each > order)]
    return found


def search(
    G: ModelLike,
    error: float | None,
    percent: float | None,
    method: Method | None,
    options: Options,
    prepare: Callable[[Method, Options], Reducer],
) -> Smallest:
    """`prepare` gives a method's reducer for G."""
    if (error is None) == (percent is None):
        raise OptionError("Give either an error or a percent, as in mr.smallest(G, percent=1).")
    model, options = working_model(G), {name: value for name, value in options.items() if value is not None}
    if method is None:
        method = MINIMISER if options.keys() <= {option.name for option in MINIMISER.options} else DEFAULT
    method.require_known(options)
    quick = list(_quick_options(options)) if method.optimises else [(method, options)]
    reducers = [(prepare(each, own), own) for each, own in quick]
    slow = prepare(method, options) if method.optimises else None
    first = slow or reducers[0][0]
    measure = algorithm_of(first).measure
    if percent is None:
        limit = checks.number("error", error, least=0, strict=True)
    else:
        silent = Realization.static(np.zeros_like(measure.target.D))
        peak = 1.0 if measure.name == "relative" else measure.peak(silent)
        if not math.isfinite(peak):
            raise ModelError("The model's peak gain is infinite, so a percentage of it means nothing. Give an error.")
        limit = checks.number("percent", percent, least=0, strict=True) / 100 * peak
    floors = np.append(hankelsv(model, options.get("offset")), 0.0)
    lowest = max(int(np.argmax(floors <= limit)) if measure.name == "additive" else 0, int(first.orders[0]))
    with reporting() as report:
        found: tuple[Reduction, Options] | None = None
        for order in range(min(lowest, int(first.orders[-1])), int(first.orders[-1]) + 1):
            report(f"Trying order {order}")
            found = next(
                ((result, own) for reducer, own in reducers if (result := _meeting(reducer, order, limit))), None
            )
            if found:
                break
        if slow is not None:
            top = found[0].order if found else int(slow.orders[-1]) + 1
            better = _optimised(slow, [int(k) for k in slow.orders if lowest <= k < top], limit, report)
            found = (better, options) if better else found
    if found is None:
        raise OrderError(f"No order of {method.name} has an error of {limit:.3g} or less. Ask for a larger one.")
    order = found[0].order
    if measure.name == "additive" and order and floors[order - 1] > limit:
        note = (
            f"No lower order can meet the target: at order {order - 1} the floor is {floors[order - 1]:.6g}, "
            f"above {limit:.6g}."
        )
    else:
        note = f"This is the lowest order found that meets the target, {limit:.6g}."
        note += f" The floor rules out only those below {lowest}." * (measure.name == "additive" and lowest < order)
    return Smallest(*found, limit, note, lowest if measure.name == "additive" else None)


def smallest(
    G: ModelLike, error: float | None = None, *, percent: float | None = None, method: str | None = None, **options: Any
) -> Reduction:
    """The reduction of the lowest order whose true error, and not only its bound, meets a target.

    Parameters
    ----------
    G : model
        Anything that `mr.ss` takes, or a Reduction.
    error : float
        The largest peak error to accept.
    percent : float
        In place of that, a percentage of the peak gain, under the same weights and in the same bands as the error.
    method : str
        One reducer to use. By default the quick ones are tried, and then `minimax`, which takes seconds for each order.
    **options : any
        The method's keyword arguments, such as `input_weight`, `freq_intervals` and `match_dc`.

    Returns
    -------
    Reduction
        Its last note says whether the floor, Hankel singular value k + 1, proves that no lower order can do.

    Examples
    --------
    >>> mr.smallest(mr.examples.heated_rod(), percent=1).order
    2
    """
    chosen = None if method is None else METHODS[checks.choice("method", method, list(model_methods()))]
    model = working_model(G)
    result, _, _, note, _ = search(model, error, percent, chosen, options, lambda each, own: each.reducer(model, **own))
    for message in workings(result).warnings:
        warn(message)
    return with_note(result, note)
