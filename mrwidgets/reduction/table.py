"""The table of methods."""

import inspect
from typing import Any

from ..errors import OptionError
from ..lti import checks
from .balanced import BALMOORE, REDSCHUR
from .balred import BALRED
from .coordinates import MREDUCE, TRUNCATE
from .hankel import OPHANK
from .reducer import Method, Reducer

METHODS = {method.name: method for method in (BALRED, BALMOORE, REDSCHUR, OPHANK, TRUNCATE, MREDUCE)}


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
    try:
        inspect.signature(entry.build).bind(G, *arguments, **options)
    except TypeError as error:
        known = ", ".join(option.name for option in entry.options) or "none"
        raise OptionError(f"{entry.name}: {error}. Its options are: {known}.") from None
    return entry.factor(G, *arguments, **options)
