"""Ways round a gain that vanishes somewhere: the bilinear pair, epsilon and regularization, with values that suit."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ....errors import ModelError, OptionError
from ....linalg.arrays import Array, singular_values
from ....lti.statespace import StateSpace, factorization
from ....systems import checks
from ....systems.axis import axis_points, equivalent_poles, frequency_range, resonance_points
from ....systems.factored import evaluate
from ...core.options import Options, Scale, ScalePair, Span


class RemedyNeededError(ModelError):
    """A model that the method can take only with one of the options in `remedies`, best first."""

    def __init__(self, message: str, remedies: tuple[Options, ...] = ()) -> None:
        super().__init__(message)
        self.remedies = remedies


class Remedy(NamedTuple):
    """At most one of a map (a, b), an epsilon and a rho."""

    pair: tuple[float, float] | None
    epsilon: float
    rho: float

    @staticmethod
    def checked(bilinear: Any, epsilon: Any, regularization: Any) -> "Remedy":
        remedy = Remedy(
            None if bilinear is None else _checked_pair(bilinear),
            0.0 if epsilon is None else checks.number("epsilon", epsilon, least=0),
            0.0 if regularization is None else checks.number("regularization", regularization, least=0),
        )
        if sum(map(bool, remedy)) > 1:
            raise OptionError("Give only one of bilinear, epsilon and regularization.")
        return remedy

    @property
    def mobius(self) -> tuple[float, float, float, float] | None:
        """The coefficients of the substitution for s, if there is one."""
        if self.pair:
            return 1.0, -self.pair[0], -self.pair[1], 1.0
        return (1.0, 0.0, self.epsilon, 1.0) if self.epsilon else None

    def describe(self, dt: float) -> tuple[str, ...]:
        if self.pair:
            return (f"Reduced through the bilinear map with a = {self.pair[0]:g} and b = {self.pair[1]:g}.",)
        if self.epsilon:
            top = 2 / dt * math.atan(0.1 * dt / self.epsilon) if dt else 0.2 / self.epsilon
            return (f"Reduced through epsilon = {self.epsilon:g}: it fits up to about {top:.2g} rad/s.",)
        return (f"Regularized with ρ = {self.rho:g}: a gain below ρ counts as ρ.",) if self.rho else ()


def _checked_pair(pair: Any) -> tuple[float, float] | None:
    if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
        raise OptionError(f"bilinear must be a pair (a, b), not {pair!r}.")
    a, b = (checks.number(f"bilinear's {name}", value, least=0) for name, value in zip("ab", pair, strict=True))
    if a * b >= 1:
        raise OptionError(f"bilinear needs a < 1/b, but a = {a:g} and 1/b = {1 / b:g}.")
    return (a, b) if a or b else None


def twin_poles(model: StateSpace) -> Array:
    """The stable poles; for a discrete model, those of its continuous twin by Tustin's method."""
    poles = factorization(model).poles[~factorization(model).unstable()]
    poles = 2 / float(model.dt) * (poles - 1) / (poles + 1) if model.dt else poles
    return poles if len(poles) else np.array([-1.0 + 0j])


def largest_b(poles: Array, a: float) -> float:
    """The b at which the circle on the diameter [-1/b, -a] just holds every pole."""
    depth = -poles.real
    return float(1 / (depth + poles.imag**2 / (depth - a)).max())


def _tidy(value: float) -> float:
    return float(f"{value:.2g}")


def pair_spans(model: StateSpace) -> tuple[Span, Span]:
    poles = twin_poles(model)
    nearest = float(-poles.real.max())
    b = largest_b(poles, nearest / 4)
    return Span(nearest * 1e-4, _tidy(nearest / 4), 0.98 * nearest), Span(b * 1e-4, _tidy(b / 2), 0.97 * b)


def epsilon_span(model: StateSpace) -> Span:
    corners = np.abs(twin_poles(model))
    return Span(0.003 / corners.max(), _tidy(0.2 / np.median(corners)), 3 / corners.min())


def rho_span(model: StateSpace, offset: float = 0.0) -> Span:
    """Starts a little under the least gain among the dynamics, within 1e-5 to 1e-2 of the peak."""
    factored, dt = factorization(model), model.dt
    poles = factored.poles[~factored.unstable(offset)]
    low, high = frequency_range(poles, dt)
    fastest = np.abs(equivalent_poles(poles, dt)).max(initial=low)
    w = np.r_[np.geomspace(low, high if dt else 2 * fastest, 100), resonance_points(poles, dt, (0.0,))]
    gains = singular_values(evaluate(factored.split(offset).stable.system, axis_points(w, dt)))
    peak = float(gains.max()) or 1.0
    return Span(1e-8 * peak, _tidy(float(np.clip(0.3 * gains.min(), 1e-5 * peak, 1e-2 * peak))), 10 * peak)


def candidates(model: StateSpace, offset: float) -> Iterator[tuple[str, list[Any]]]:
    """Each remedy, with the values worth trying."""
    a, b = pair_spans(model)
    yield "bilinear", [(0.0, b.start), (a.start, b.start)]
    yield "regularization", [rho_span(model, offset).start * 10**k for k in range(3)]
    # The smaller epsilon is, the likelier a stable result, until the gain at 1/epsilon drowns in rounding.
    corners = np.abs(twin_poles(model))
    steps = 2 + math.ceil(2 * math.log10(corners.max() / corners.min()))
    yield "epsilon", [_tidy(value) for value in np.geomspace(0.1 / corners.max(), 1 / corners.min(), steps)]


BILINEAR = ScalePair(
    name="bilinear",
    label="Bilinear",
    names=("a", "b"),
    spans=pair_spans,
    circle=lambda pair: (-1 / max(pair[1], 1e-12), -pair[0]),
    excludes=("epsilon", "regularization"),
    hint="Moves zeros off the axis and in from infinity. The poles must lie in the circle on [-1/b, -a]",
)
EPSILON = Scale(
    name="epsilon",
    label="Epsilon",
    span=epsilon_span,
    circle=lambda epsilon: (1 / max(epsilon, 1e-12), 0.0),
    excludes=("bilinear", "regularization"),
    hint="For all-pole models: fit up to about 0.2/epsilon rad/s",
)
REGULARIZATION = Scale(
    name="regularization",
    label="Regularize ρ",
    span=rho_span,
    excludes=("bilinear", "epsilon"),
    hint="Reduce [G, ρI], so that gains below ρ count as ρ",
)
