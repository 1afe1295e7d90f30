"""balred: one front for absolute, relative, weighted, band-limited and time-limited balanced reduction."""

from dataclasses import replace
from functools import partial
from typing import Any, Unpack, overload

from ...errors import OptionError
from ...lti.model import ModelLike, Operand
from ...lti.statespace import StateSpace, working_model
from ...systems import checks
from ..core.algorithm import Algorithm
from ..core.method import Method
from ..core.options import OFFSET, Choice, Focus, Options, Weight, match_dc
from ..core.reducer import CommonOptions, Order, Orders, Reductions
from ..core.result import Reduction
from .balanced import BalancedAlgorithm
from .relative.remedies import REGULARIZATION, RemedyNeededError, rho_span
from .relative.stochastic import StochasticAlgorithm
from .weighted import WeightedAlgorithm, checked_bands, checked_intervals, checked_weight, limited_first


def _relative(model: StateSpace, regularization: float | None, match_dc: bool, offset: float | None) -> Algorithm:
    side = "left" if model.shape[0] > model.shape[1] else None

    def regularized(rho: float) -> Algorithm:
        return StochasticAlgorithm(model, side=side, match_dc=match_dc, regularization=rho, offset=offset)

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
    input_weight: Operand | None = None,
    output_weight: Operand | None = None,
    offset: float | None = None,
) -> Algorithm:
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
        return WeightedAlgorithm(model, match_dc=match_dc, offset=offset, **focus)
    return BalancedAlgorithm(model, match_dc=match_dc, offset=offset)


def _is_absolute(model: StateSpace, options: Options) -> bool:
    return str(options.get("error")).lower() != "relative"


INPUT_WEIGHT = Weight(name="input_weight", label="Input weight", hint="Fit best where this weight is large")
OUTPUT_WEIGHT = replace(INPUT_WEIGHT, name="output_weight", label="Output weight")

BALRED = Method(
    name="balred",
    title="balanced reduction",
    build=_build,
    in_map=True,
    in_band=partial(limited_first, matches_dc=True),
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
            hint="Fit the impulse response at these times only. You can also drag across its plot",
        ),
        replace(INPUT_WEIGHT, applies=_is_absolute),
        replace(OUTPUT_WEIGHT, applies=_is_absolute),
        OFFSET,
    ),
)


class _Options(CommonOptions, total=False):
    match_dc: bool
    error: str
    regularization: float | None
    freq_intervals: Any
    time_intervals: Any
    input_weight: Operand | None
    output_weight: Operand | None


@overload
def balred(G: ModelLike, order: Order = None, **options: Unpack[_Options]) -> Reduction: ...
@overload
def balred(G: ModelLike, order: Orders, **options: Unpack[_Options]) -> list[Reduction]: ...
def balred(
    G: ModelLike,
    order: Order | Orders = None,
    *,
    match_dc: bool = True,
    error: str = "absolute",
    regularization: float | None = None,
    freq_intervals: Any = None,
    time_intervals: Any = None,
    input_weight: Operand | None = None,
    output_weight: Operand | None = None,
    bound: float | None = None,
    offset: float | None = None,
) -> Reductions:
    """Balanced reduction, by default with the DC gain matched.

    Parameters
    ----------
    G : model
        Anything that `mr.ss` takes, or a Reduction.
    order : int or list of int
        How many states to keep, unstable ones included.
    match_dc : bool
        No error at zero frequency, instead of at infinite frequency.
    error : {"absolute", "relative"}
        "relative" is balanced stochastic truncation.
    regularization : float
        For a relative error, a gain below this counts as this. By default one is picked, and the result reports it.
    freq_intervals : (low, high) or list of pairs
        The bands to fit, in rad/s. 0 and inf may be ends.
    time_intervals : (start, end) or list of pairs
        The windows, in seconds, over which to fit the impulse response.
    input_weight : model
        A stable Wi, to make (G - Gr) Wi small. A single-channel weight applies to every channel.
    output_weight : model
        A stable Wo, to make Wo (G - Gr) small.
    bound : float
        In place of an order, the error bound to meet.
    offset : float
        Poles this near the stability boundary count as unstable, and are kept exactly.

    Returns
    -------
    Reduction
        The reduced model, with its error and bound; a list of them for a list of orders.

    Warns
    -----
    ReductionWarning
        If weights or intervals, which have no error bound, give an unstable model.

    Notes
    -----
    The Gramians solve A P + P A' = -B B' and A' Q + Q A = -C' C. In coordinates where both are diag(hsv), the first
    states are kept, and |G - Gr| <= 2 (hsv[order] + hsv[order + 1] + ...). To match DC the others are held at their
    steady state. Weights and intervals change the Gramians, and leave no bound.

    References
    ----------
    MathWorks, Control System Toolbox documentation, balred.

    Examples
    --------
    >>> G = mr.examples.mass_spring_chain()
    >>> [result.order for result in mr.balred(G, [4, 8])]
    [4, 8]
    >>> mr.balred(G, 6, freq_intervals=(0, 3)).measure
    'in-band'
    """
    return BALRED.reducer(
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
