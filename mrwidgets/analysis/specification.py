"""What a loop must meet, and the exact test of it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import OptionError
from ..linalg.arrays import Array, singular_values
from ..lti.statespace import StateSpace, factorization, realization
from ..systems import checks
from ..systems.axis import axis_points, nyquist, resonance_points
from ..systems.frequency import frequency_grid
from ..systems.peak import highest
from .constraints import Constraint, checked_constraints, excess
from .loop import Loop

# A limit counts as met to within this share, which is about the accuracy of the test.
_SLACK = 1e-9


class Failure(NamedTuple):
    """`excess` is the natural log of the factor by which a requirement is missed."""

    text: str
    excess: float
    frequency: float = 0.0


@dataclass(frozen=True)
class Specification:
    """Margins are a factor either way, and degrees. With several channels they hold for each one, with the others
    closed."""

    constraints: tuple[Constraint, ...] = ()
    gain_margin: float | None = None
    phase_margin: float | None = None

    @staticmethod
    def checked(constraints: Any, gain_margin: Any, phase_margin: Any) -> "Specification":
        gain = None if gain_margin is None else checks.number("gain_margin, a factor,", gain_margin, least=1)
        phase = None if phase_margin is None else checks.number("phase_margin", phase_margin, least=0)
        if phase is not None and phase >= 180:
            raise OptionError(f"phase_margin must be below 180 degrees, not {phase:g}.")
        return Specification(checked_constraints(constraints), gain, phase)

    def __bool__(self) -> bool:
        return bool(self.constraints or self.gain_margin or self.phase_margin)

    def failures(self, loop: Loop) -> list[Failure]:
        if not loop.stable:
            return [Failure("the loop is unstable", math.inf)]
        found = []
        for constraint in self.constraints:
            factor, w = worst_excess(constraint, loop.open_loop)
            if factor > 1 + _SLACK:
                side = "below its lower" if constraint.kind == "min" else "above its upper"
                found.append(
                    Failure(
                        f"the loop gain is {20 * math.log10(factor):.2g} dB {side} limit at {w:.3g} rad/s",
                        math.log(factor),
                        w,
                    )
                )
        singles = single_loops(loop) if self.gain_margin or self.phase_margin else []
        for k, single in enumerate(singles):
            where = f" of channel {k}" * (len(singles) > 1)
            gain, phase = max(single.gain_margin, 1 / single.gain_margin), abs(single.phase_margin)
            if self.gain_margin and gain < self.gain_margin * (1 - _SLACK):
                found.append(
                    Failure(
                        f"the gain margin{where} is {_below(gain, self.gain_margin)}, not {self.gain_margin:.4g}",
                        math.log(self.gain_margin / gain),
                    )
                )
            if self.phase_margin and phase < self.phase_margin * (1 - _SLACK):
                found.append(
                    Failure(
                        f"the phase margin{where} is {_below(phase, self.phase_margin)}°, not {self.phase_margin:g}°",
                        math.radians(self.phase_margin - phase),
                    )
                )
        return found


def _below(value: float, limit: float) -> str:
    """With enough digits not to look like the limit."""
    return next(text for digits in range(3, 18) if float(text := f"{value:.{digits}g}") < limit)


def single_loops(loop: Loop) -> list[Loop]:
    """The loop as each of the plant's outputs sees it, with the others closed."""
    L, count = realization(loop.open_loop), loop.open_loop.shape[0]
    if count == 1:
        return [loop]
    paths = (
        L.closed(np.diag(np.arange(count) != k) * 1.0).channels(slice(k, k + 1), slice(k, k + 1)) for k in range(count)
    )
    return [Loop(StateSpace(*path, dt=loop.open_loop.dt), 1.0) for path in paths]


def worst_excess(constraint: Constraint, L: StateSpace) -> tuple[float, float]:
    """The largest factor by which L breaks a limit, and its frequency. Every local maximum is climbed."""
    factored, dt = factorization(L), L.dt
    low, high = constraint.w[0], min(constraint.w[-1], nyquist(dt))
    if high <= low:
        return 0.0, low
    roots = np.r_[factored.poles, L.zeros() if constraint.kind == "min" else []]
    sharp = resonance_points(roots, dt, (-3.0, -1.0, -0.3, 0.0, 0.3, 1.0, 3.0))
    w = np.r_[frequency_grid(factored, dt, (low, high), 60 + int(60 * math.log10(high / low))), sharp, constraint.w]

    def factors(w: Array) -> Array:
        return excess(constraint, w, singular_values(factored.evaluate(axis_points(w, dt))))

    factor, where = highest(factors, w, [(low, high)], most=200)
    return min(factor, 1e30), where
