"""What is asked of an explorer, and how one request becomes the next."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...analysis.constraints import Constraint
from ...lti.statespace import StateSpace
from ...reduction.core.method import Method
from ...reduction.core.options import Choice, Focus, Minimisation, Option, Options, Refinement, Weight


@dataclass(frozen=True, eq=False)
class Settings:
    """As the user gave them, so they may be wrong. An `order` of None asks for the lowest good one."""

    method: Any = ""
    order: Any = None
    options: Options = field(default_factory=dict)


def fingerprint(value: Any) -> Hashable:
    """Equal for values that mean the same. A model counts by its identity, so whoever keeps this must keep that too."""
    if isinstance(value, dict):
        return tuple(sorted((str(name), fingerprint(each)) for name, each in value.items()))
    if isinstance(value, list | tuple | np.ndarray) and np.iterable(value):
        return tuple(map(fingerprint, value))
    return repr(value) if value is None or np.isscalar(value) or isinstance(value, Constraint) else id(value)


def without(options: Options, *names: str) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in names}


def is_optimised(method: Method, options: Options) -> bool:
    """Whether these settings take a search, which no control may wait for."""
    return method.optimises or any(options.get(each.name) for each in method.options_of(Minimisation))


def focus_of(method: Method, options: Options) -> dict[str, Any]:
    """The bands, windows and weights among the options."""
    names = (each.name for each in method.options if isinstance(each, Focus | Weight))
    return {name: options[name] for name in names if options.get(name) is not None}


def has_window(method: Method, options: Options) -> bool:
    return any(each.domain == "time" and each.name in options for each in method.options_of(Focus))


def kept_for(method: Method, options: Options, subject: StateSpace) -> dict[str, Any]:
    """The options of the last method that mean the same to this one."""
    kept = {"bound": options["bound"]} if "bound" in options else {}
    for option in method.options:
        fits = not isinstance(option, Choice) or options.get(option.name) in option.choices
        if option.name in options and fits and option.applies(subject, kept):
            kept[option.name] = options[option.name]
    return kept


def made_safe(method: Method, options: Options) -> dict[str, Any]:
    """With a focus refined, unless the user has said otherwise."""
    refinements = method.options_of(Refinement) if focus_of(method, options) else []
    return dict(options) | {each.name: True for each in refinements if each.name not in options}


def with_option(method: Method, options: Options, subject: StateSpace, option: Option, value: Any) -> dict[str, Any]:
    """The options once a control on the page has been moved."""
    changed = without(options, option.name)
    is_default = value is None or (isinstance(value, bool | str) and value == option.default)
    # An unticked refinement is written down, so that the next drag of the band does not tick it again.
    if not is_default or isinstance(option, Refinement):
        changed = without(changed, *option.excludes) | {option.name: value}
    if isinstance(option, Focus | Weight) and value is not None:
        changed = made_safe(method, changed)
    windowed = has_window(method, changed)
    if windowed != has_window(method, options) and any(
        each.name == "match_dc" and each.default for each in method.options
    ):
        # The steady state lies outside a window, and matching it would shift the whole step response inside.
        changed = changed | {"match_dc": False} if windowed else without(changed, "match_dc")
    return without(changed, *(each.name for each in method.options if not each.applies(subject, changed)))
