"""Balanced truncation of the normalised coprime factors."""

import numpy as np

from ..errors import ModelError
from ..linalg.scaling import SingularMatrixError
from ..lti.convert import ModelLike, working_model
from ..lti.factored import Balanced
from ..lti.minimal import minimal_unstable_part
from ..lti.spectral import SpectralFactor, padded_with_identity
from .factors import FactorReducer
from .measures import Approximation, FactorMeasure
from .reducer import Method, Orders, Reductions, warn


class CoprimeReducer(FactorReducer):
    """The left factors [N, M] of G = M^-1 N are [G, I] divided by its own spectral factor."""

    def __init__(self, G: ModelLike) -> None:
        model = working_model(G)
        split, unstable = model._factored.split(), minimal_unstable_part(model._factored)
        balanced = split.stable.balanced
        # The factors exist only if no unstable state is hidden, so start from a minimal model.
        system = unstable.plus(balanced.system)
        try:
            system = system.to_continuous() if model.dt else system
            factors = SpectralFactor(padded_with_identity(system, 1.0), 0.0).inner
        except SingularMatrixError:
            raise ModelError(
                "The coprime factors cannot be computed: a pole on the stability boundary is all but hidden, "
                "or lies at z = -1, or the gain is too far from 1 for working precision."
            ) from None
        own = Balanced.from_factors(system, *factors.gramian_factors)
        super().__init__(model, own, FactorMeasure(factors.system, 0), factors.split().stable.rounding)
        self._measure = FactorMeasure(factors.system.to_discrete(), model.dt) if model.dt else self._measure
        self._to_minimal = split.lift(balanced.left, balanced.right) if unstable.order == split.kept.order else None

    def _approximate(self, order: int) -> Approximation:
        system, factors, *_ = super()._approximate(order)
        if self._model.dt:
            try:
                system, factors = system.to_discrete(), factors.to_discrete()
            except SingularMatrixError:
                raise ModelError(f"At order {order} the reduced model would not be causal. Choose another.") from None
        if self._to_minimal is None:
            return Approximation(system, factors)
        (left, right), (outer_left, outer_right) = self._balanced.bases(order), self._to_minimal
        return Approximation(system, factors, lambda: (np.asarray(left @ outer_left), np.asarray(outer_right @ right)))


COPRIME = Method(name="coprime", title="truncation of the normalised coprime factors", build=CoprimeReducer, options=())


def coprime(
    G: ModelLike, order: Orders = None, *, bound: float | None = None, offset: float | None = None
) -> Reductions:
    """Balanced truncation of the normalised left coprime factors of G, which also reduces its unstable part.

    Every value in `hsv` is finite, and below 1. `error` and `bound` are those of the factors [N, M]: a controller
    whose robust stability margin is above that error stabilises both models. The result depends on how the inputs
    and outputs are scaled. No stability boundary is used, so `offset` has no effect.

    Examples
    --------
    >>> two_unstable_poles = mr.zpk([-1], [1, 2], 100)
    >>> result = mr.coprime(two_unstable_poles, 1)
    >>> result.hsv.round(3), round(result.bound, 3)
    (array([0.721, 0.029]), 0.059)
    """
    if offset is not None:
        warn("coprime reduces stable and unstable poles alike, and does not use offset.")
    return COPRIME.factor(G).reduce(order, bound=bound)
