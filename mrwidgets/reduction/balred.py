"""balred: one front for absolute, relative, weighted, band-limited and time-limited balanced reduction."""

from dataclasses import replace
from typing import Any

from ..errors import OptionError
from ..lti import checks
from ..lti.convert import ModelLike, working_model
from ..lti.statespace import StateSpace
from .balanced import BalancedReducer
from .options import OFFSET, Choice, Focus, Options, Weight, match_dc
from .reducer import Method, Orders, Reducer, Reductions
from .remedies import REGULARIZATION, RemedyNeededError, rho_span
from .stochastic import StochasticReducer
from .weighted import WeightedReducer, checked_bands, checked_intervals, checked_weight


def _relative(model: StateSpace, regularization: float | None, match_dc: bool, offset: float | None) -> Reducer:
    side = "left" if model.shape[0] > model.shape[1] else None

    def regularized(rho: float) -> Reducer:
        return StochasticReducer(model, side=side, match_dc=match_dc, regularization=rho, offset=offset)

    if regularization is not None:
        return regularized(regularization)
    least = rho_span(model, checks.boundary_offset(offset)).start
    for rho in (0.0, least, 10 * least):
        try:
            return regularized(rho)
        except RemedyNeededError:
            continue
    return regularized(100 * least)


def _build(
    G: ModelLike,
    *,
    match_dc: bool = True,
    error: str = "absolute",
    regularization: float | None = None,
    freq_intervals: Any = None,
    time_intervals: Any = None,
    input_weight: ModelLike | None = None,
    output_weight: ModelLike | None = None,
    offset: float | None = None,
) -> Reducer:
    model = working_model(G)
    focus: dict[str, Any] = {
        "bands": checked_bands("freq_intervals", freq_intervals, model.dt),
        "windows": checked_intervals("time_intervals", time_intervals),
        "output_weight": checked_weight("output_weight", output_weight, model, 0),
        "input_weight": checked_weight("input_weight", input_weight, model, 1),
    }
    if focus["bands"] and focus["windows"]:
        raise OptionError("Give freq_intervals or time_intervals, not both: together they define no Gramian.")
    if checks.choice("error", error, ("absolute", "relative")) == "relative":
        if any(focus.values()):
            raise OptionError('error="relative" is a weight of its own, and takes no other weights or intervals.')
        return _relative(model, regularization, match_dc, offset)
    if regularization is not None:
        raise OptionError('regularization applies only with error="relative".')
    if any(focus.values()):
        return WeightedReducer(model, match_dc=match_dc, offset=offset, **focus)
    return BalancedReducer(model, match_dc=match_dc, offset=offset)


def _is_absolute(model: StateSpace, options: Options) -> bool:
    return str(options.get("error")).lower() != "relative"


INPUT_WEIGHT = Weight(name="input_weight", label="Input weight", hint="Fit best where this weight is large")
OUTPUT_WEIGHT = replace(INPUT_WEIGHT, name="output_weight", label="Output weight")

BALRED = Method(
    name="balred",
    title="balanced reduction",
    build=_build,
    options=(
        match_dc(True),
        Choice(
            name="error", label="Error", default="absolute", choices=("absolute", "relative"), hint="What to keep small"
        ),
        replace(REGULARIZATION, applies=lambda model, options: not _is_absolute(model, options)),
        Focus(
            name="freq_intervals",
            label="Band",
            domain="frequency",
            applies=_is_absolute,
            excludes=("time_intervals",),
            hint="Fit only these frequencies. You can also drag across the magnitude plot",
        ),
        Focus(
            name="time_intervals",
            label="Window",
            domain="time",
            applies=_is_absolute,
            excludes=("freq_intervals",),
            hint="Fit only these times. You can also drag across the step plot",
        ),
        replace(INPUT_WEIGHT, applies=_is_absolute),
        replace(OUTPUT_WEIGHT, applies=_is_absolute),
        OFFSET,
    ),
)


def balred(
    G: ModelLike,
    order: Orders = None,
    *,
    match_dc: bool = True,
    error: str = "absolute",
    regularization: float | None = None,
    freq_intervals: Any = None,
    time_intervals: Any = None,
    input_weight: ModelLike | None = None,
    output_weight: ModelLike | None = None,
    bound: float | None = None,
    offset: float | None = None,
) -> Reductions:
    """Balanced reduction, by default with the DC gain matched.

    Parameters
    ----------
    order, bound, offset : as for `balmoore`.
    match_dc : no error at zero frequency; False truncates, for no error at infinite frequency.
    error : "absolute", or "relative" for balanced stochastic truncation.
    regularization : the rho of a relative reduction. By default one is picked, and the result reports it.
    freq_intervals, time_intervals : (low, high) or a list of such pairs, in rad/s or seconds, over which the
        Gramians are taken. 0 and inf may be ends.
    input_weight, output_weight : stable Wi and Wo, to make Wo (G - Gr) Wi small by Enns' method.
        A single-channel weight applies to every channel.

    Warns
    -----
    ReductionWarning
        If weights or intervals, which have no error bound, give an unstable model.

    Examples
    --------
    >>> G = mr.examples.mass_spring_chain()
    >>> [result.order for result in mr.balred(G, [4, 8])]
    [4, 8]
    >>> mr.balred(G, 6, freq_intervals=(0, 3)).measure
    'in-band'
    """
    return BALRED.factor(
        G,
        match_dc=match_dc,
        error=error,
        regularization=regularization,
        freq_intervals=freq_intervals,
        time_intervals=time_intervals,
        input_weight=input_weight,
        output_weight=output_weight,
        offset=offset,
    ).reduce(order, bound=bound)
