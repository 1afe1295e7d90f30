"""Reduction of a model through its stable coprime factors, which `fracred` and `coprime` share."""

from ..lti.factored import Balanced
from ..lti.statespace import StateSpace
from .measures import Approximation, FactorMeasure
from .reducer import Reducer, tail_sums


class FactorReducer(Reducer):
    """The factors have the model's own states, so one projection reduces both them and the model.

    With `rounding`, the factors' own Gramians were balanced, and twice the dropped values bound their error.
    """

    _values_name = "Hankel singular values of the factors"

    def __init__(self, model: StateSpace, balanced: Balanced, measure: FactorMeasure, rounding: float | None) -> None:
        self._model, self._balanced, self._measure = model, balanced, measure
        self._factors = measure.target.projected(balanced.left, balanced.right)
        self._rank_states(0, balanced.hsv, balanced.system.order, balanced.noise)
        if rounding is not None:
            self._set_bounds(2 * tail_sums(balanced.hsv), rounding)

    def _approximate(self, order: int) -> Approximation:
        system, factors = self._balanced.system.truncated(order), self._factors.truncated(order)
        return Approximation(system, factors, lambda: self._balanced.bases(order))
