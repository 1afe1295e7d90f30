"""Controller reduction by balanced truncation, with weights that come from the closed loop."""

from dataclasses import replace
from functools import partial

from ..errors import OptionError, warn
from ..lti import checks
from ..lti.convert import ModelLike, working_model
from ..lti.loop import Loop
from .balred import INPUT_WEIGHT
from .minimax import MINIMAX_FLAG, MinimaxReducer
from .options import OFFSET, Choice, Options, flag
from .reducer import Method, Orders, Reducer, Reductions
from .weighted import WeightedReducer, checked_weight

KINDS = ("match", "match spec", "input stab", "output stab", "input spec")


def takes_weight(options: Options) -> bool:
    return str(options.get("kind")).lower().endswith("spec")


def _build(
    P: ModelLike | None,
    K: ModelLike,
    kind: str = "match",
    *,
    weight: ModelLike | None = None,
    minimax: bool = False,
    offset: float | None = None,
) -> Reducer:
    controller, kind = working_model(K), checks.choice("kind", kind, KINDS)
    if takes_weight({"kind": kind}) and weight is None:
        raise OptionError(f'The kind "{kind}" needs a weight, V.')
    if weight is not None and not takes_weight({"kind": kind}):
        warn(f'The kind "{kind}" does not use the weight; "match spec" and "input spec" do.')
        weight = None
    inward, outward = checked_weight("weight", weight, controller, 1), None
    if P is not None:
        loop = Loop(P, controller)
        loop._require_stable()
        if kind == "input stab":
            inward = loop._disturbance
        elif kind != "input spec":
            outward = loop._disturbance
        if kind.startswith("match"):
            inward = loop._sensitivity.series(inward) if inward else loop._sensitivity
    elif kind != "input spec":
        raise OptionError(f'The kind "{kind}" needs the plant. Only "input spec" works with P = None.')
    weighted = partial(WeightedReducer, controller, output_weight=outward, input_weight=inward, offset=offset)
    reducer = weighted()
    reducer._plant = None if P is None else working_model(P)
    return MinimaxReducer([reducer, weighted(match_dc=True)]) if flag("minimax", minimax) else reducer


WTBALANCE = Method(
    name="wtbalance",
    title="balanced truncation, weighted by the loop",
    build=_build,
    operands=("P", "K", "kind"),
    options=(
        Choice(name="kind", label="Kind", default="match", choices=KINDS, hint="Which weighted error to keep small"),
        replace(INPUT_WEIGHT, name="weight", label="Weight V", applies=lambda model, options: takes_weight(options)),
        OFFSET,
        MINIMAX_FLAG,
    ),
)


def wtbalance(
    P: ModelLike | None,
    K: ModelLike,
    kind: str,
    order: Orders = None,
    *,
    weight: ModelLike | None = None,
    minimax: bool = False,
    bound: float | None = None,
    offset: float | None = None,
) -> Reductions:
    """Reduce the controller K of the plant P, in negative feedback. K's unstable part is kept.

    With E = K - Kr and S = (I + P K)^-1, `kind` chooses the error that is made small:

    =============  ============  ==========================================
    "input stab"   E S P         below 1, the loop is sure to stay stable
    "output stab"  S P E         likewise
    "match"        S P E S       the change in the closed loop, to first order
    "match spec"   S P E S V     the same, where `weight` V is large
    "input spec"   E V           no loop is involved, and P may be None
    =============  ============  ==========================================

    The result has `closed_loop` and `loop_stable`. No bound is known, so `bound` is refused.
    With `minimax`, that error is then lowered further by optimisation, which takes seconds.

    Raises
    ------
    ModelError
        If K does not stabilise P.

    Examples
    --------
    >>> disks = mr.examples.four_disk()
    >>> mr.wtbalance(disks.plant, disks.controller, "match", 2).loop_stable
    True
    """
    return WTBALANCE.factor(P, K, kind, weight=weight, minimax=minimax, offset=offset).reduce(order, bound=bound)
