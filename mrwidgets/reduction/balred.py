"""balred: one front for balanced reduction."""

from ..lti.convert import ModelLike
from .balanced import BalancedReducer
from .options import OFFSET, match_dc
from .reducer import Method, Orders, Reducer, Reductions


def _build(G: ModelLike, *, match_dc: bool = True, offset: float | None = None) -> Reducer:
    return BalancedReducer(G, match_dc=match_dc, offset=offset)


BALRED = Method(name="balred", title="balanced reduction", build=_build, options=(match_dc(True), OFFSET))


def balred(
    G: ModelLike,
    order: Orders = None,
    *,
    match_dc: bool = True,
    bound: float | None = None,
    offset: float | None = None,
) -> Reductions:
    """Balanced reduction."""
    return BALRED.factor(G, match_dc=match_dc, offset=offset).reduce(order, bound=bound)
