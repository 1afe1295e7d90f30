"""The table of methods."""

from typing import Any

from ..lti import checks
from .balanced import BALMOORE, REDSCHUR
from .balred import BALRED
from .coordinates import MREDUCE, TRUNCATE
from .hankel import OPHANK
from .multiplicative import MULHANK
from .reducer import Method, Reducer
from .stochastic import BST

METHODS = {method.name: method for method in (BALRED, BALMOORE, REDSCHUR, OPHANK, BST, MULHANK, TRUNCATE, MREDUCE)}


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
    entry.require_known(options)
    return entry.factor(G, *arguments, **options)
