"""The table of methods."""

from typing import Any

from ..errors import OptionError
from ..lti import checks
from .balanced import BALMOORE, REDSCHUR
from .balred import BALRED
from .coordinates import MREDUCE, TRUNCATE
from .coprime import COPRIME
from .fracred import FRACRED
from .hankel import OPHANK
from .minimax import MINIMAX
from .modal import MODAL
from .multiplicative import MULHANK
from .reducer import Method, Reducer
from .stochastic import BST
from .wtbalance import WTBALANCE

METHODS = {
    method.name: method
    for method in (
        BALRED,
        BALMOORE,
        REDSCHUR,
        OPHANK,
        BST,
        MULHANK,
        MODAL,
        COPRIME,
        MINIMAX,
        TRUNCATE,
        MREDUCE,
        WTBALANCE,
        FRACRED,
    )
}
MODEL_METHODS = {name: method for name, method in METHODS.items() if method.operands == ("G",)}


def find_method(name: Any) -> Method:
    return METHODS[checks.choice("method", name, list(METHODS))]


def reducer(method: str, G: Any, *arguments: Any, **options: Any) -> Reducer:
    """Factor a model for one method, whose own arguments follow, less the order.

    The result has `hsv`, `orders`, `bounds`, and a cheap `reduce(order)` or `reduce(bound=...)`.

    Examples
    --------
    >>> factored = mr.reducer("balred", mr.examples.heated_rod(), match_dc=False)
    >>> [factored.reduce(order).order for order in (2, 4)]
    [2, 4]
    """
    entry = find_method(method)
    entry.require_known(options, *entry.operands[1:])
    missing = [name for name in entry.operands[1 + len(arguments) :] if name not in options]
    if missing or len(arguments) >= len(entry.operands):
        raise OptionError(f"{entry.name} takes {', '.join(entry.operands)}, and then only keywords.")
    return entry.factor(G, *arguments, **options)
