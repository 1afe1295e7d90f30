"""How a method declares its options. The explorers build their controls and exported code from these."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..errors import OptionError
from ..linalg.boundary import margins
from ..lti.statespace import StateSpace

Options: TypeAlias = Mapping[str, Any]


class Span(NamedTuple):
    """The range of a logarithmic slider, and where it starts."""

    low: float
    start: float
    high: float


def _always(model: StateSpace, options: Options) -> bool:
    return True


@dataclass(frozen=True, kw_only=True)
class Option:
    """An option is shown when it `applies`, and turning it on in an explorer turns off those that it `excludes`."""

    name: str
    label: str
    hint: str
    default: Any = None
    applies: Callable[[StateSpace, Options], bool] = _always
    excludes: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Flag(Option):
    """True or False."""


@dataclass(frozen=True, kw_only=True)
class Choice(Option):
    """One of a few words."""

    choices: tuple[str | None, ...]


@dataclass(frozen=True, kw_only=True)
class Scale(Option):
    """A positive number; off when None."""

    span: Callable[[StateSpace], Span]


@dataclass(frozen=True, kw_only=True)
class ScalePair(Option):
    """Two numbers, of which the first may be 0; off when None."""

    names: tuple[str, str]
    spans: Callable[[StateSpace], tuple[Span, Span]]


@dataclass(frozen=True, kw_only=True)
class Focus(Option):
    """Intervals of "frequency" or of "time"; off when None."""

    domain: str


@dataclass(frozen=True, kw_only=True)
class Weight(Option):
    """A stable model; off when None."""


@dataclass(frozen=True, kw_only=True)
class Given(Option):
    """A value that is given from Python and has no control."""


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, int | np.bool_) or value not in (0, 1):
        raise OptionError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _offset_span(model: StateSpace) -> Span:
    factored = model._factored
    distances = margins(factored.poles[~factored.unstable()], bool(model.dt))
    low, high = (float(distances.min()), float(distances.max())) if len(distances) else (1e-3, 1.0)
    return Span(low / 10, low / 2, high * 2)


OFFSET = Scale(
    name="offset", label="Offset", span=_offset_span, hint="Keep exactly the poles this near the stability boundary"
)


def match_dc(default: bool) -> Flag:
    hint = "No error at zero frequency, instead of at infinite frequency"
    return Flag(name="match_dc", label="Match DC", default=default, hint=hint)
