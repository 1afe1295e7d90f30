"""Limits on a loop gain."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import OptionError
from ..linalg.arrays import Array, singular_values
from ..lti.model import ModelLike
from ..lti.statespace import factorization, working_model
from ..systems import checks
from ..systems.axis import nyquist
from ..systems.frequency import frequency_grid

# Over four decades this places the edges of a violation to 0.5%.
_GRID_POINTS = 2000
# Keeps a gain of zero out of a division.
_TINY = 1e-150


@dataclass(frozen=True)
class Constraint:
    """A least ("min") or greatest ("max") gain, on straight lines in a Bode plot through the points (w, gain).

    Examples
    --------
    >>> roll_off = mr.Constraint("max", w=[10, 1000], gain=[1, 0.01])
    >>> roll_off.violations(mr.tf([5], [1, 0]))
    []
    """

    kind: str
    w: Sequence[float]
    gain: Sequence[float]

    def __post_init__(self) -> None:
        w, gain = checks.real_vector("w", self.w), checks.real_vector("gain", self.gain)
        if len(w) != len(gain) or len(w) < 2 or (np.diff(w, prepend=0) <= 0).any() or (gain <= 0).any():
            raise OptionError("A constraint needs two or more rising frequencies and as many gains, all positive.")
        kind = checks.choice("kind", self.kind, ("min", "max"))
        self.__dict__.update(kind=kind, w=tuple(w.tolist()), gain=tuple(gain.tolist()))

    def violations(self, L: ModelLike) -> list[tuple[float, float]]:
        """The bands, in rad/s and read off a fine grid, in which a model's singular values break the limit."""
        model = working_model(L)
        top = min(self.w[-1], nyquist(model.dt))
        if top <= self.w[0]:
            return []
        w = frequency_grid(factorization(model), model.dt, (self.w[0], top), _GRID_POINTS)
        broken = excess(self, w, singular_values(model.freqresp(w))) > 1
        return [(float(w[run[0]]), float(w[run[-1]])) for run in runs(broken)]


def limit_at(constraint: Constraint, w: Array) -> Array:
    return np.asarray(np.exp(np.interp(np.log(w), np.log(constraint.w), np.log(constraint.gain))))


def excess(constraint: Constraint, w: Array, gains: Array) -> Array:
    """By what factor each row of descending singular values breaks the limit; 0 outside its frequencies."""
    limit = limit_at(constraint, w)
    ratio = limit / np.maximum(gains[:, -1], _TINY) if constraint.kind == "min" else gains[:, 0] / limit
    return np.where((w >= constraint.w[0]) & (w <= constraint.w[-1]), ratio, 0.0)


def runs(mask: Array) -> list[Array]:
    """The indices of each unbroken run of True."""
    indices = np.flatnonzero(mask)
    return np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1) if len(indices) else []


def checked_constraints(constraints: Any) -> tuple[Constraint, ...]:
    if constraints is None:
        return ()
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    if not all(isinstance(each, Constraint) for each in listed):
        raise OptionError("constraints must be a list of mr.Constraint(kind, w, gain).")
    return tuple(listed)
