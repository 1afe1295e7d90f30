"""Balanced truncation of the normalised coprime factors."""

import numpy as np

from ..errors import ModelError, warn
from ..linalg.arrays import singular_values
from ..linalg.scaling import SingularMatrixError
from ..lti.convert import ModelLike, working_model
from ..lti.factored import Balanced, Factored
from ..lti.minimal import minimal_unstable_part
from ..lti.spectral import SpectralFactor, padded_with_identity
from .factors import FactorReducer
from .measures import Approximation, FactorMeasure
from .reducer import Method, Orders, Reductions
from .result import Reduction

_WORST_ROUNDING = 1e-5


def _rounding(factors: Factored) -> float:
    """How far the factors can be trusted: their singular values should be 1 at every frequency."""
    response = factors.evaluate(1j * np.r_[0.0, np.abs(factors.poles), np.abs(factors.poles.imag)])
    return max(float(np.abs(singular_values(response) - 1).max()), factors.split().stable.rounding)


class CoprimeReducer(FactorReducer):
    """The left factors [N, M] of G = M^-1 N are [G, I] divided by its own spectral factor."""

    _instability_advice = "Only the coprime factors are sure to stay stable; balred keeps the model so."

    def __init__(self, G: ModelLike) -> None:
        model = working_model(G)
        split, unstable = model._factored.split(), minimal_unstable_part(model._factored)
        balanced = split.stable.balanced
        # The factors exist only if no unstable state is hidden, so start from a minimal model.
        system = unstable.plus(balanced.system)
        try:
            system = system.to_continuous() if model.dt else system
            with np.errstate(over="raise", invalid="raise"):
                factors = SpectralFactor(padded_with_identity(system, 1.0), 0.0).inner
            rounding = _rounding(factors)
            if not rounding < _WORST_ROUNDING:
                raise SingularMatrixError
        except (SingularMatrixError, FloatingPointError):
            raise ModelError(
                "The coprime factors cannot be computed: a pole on the stability boundary is all but hidden, "
                "or lies at z = -1, or the gain is too far from 1 for working precision. Rescale the inputs or outputs."
            ) from None
        own = Balanced.from_factors(system, *factors.gramian_factors)
        super().__init__(model, own, FactorMeasure(factors.system, 0), rounding)
        self._measure = FactorMeasure(factors.system.to_discrete(), model.dt) if model.dt else self._measure
        self._to_minimal = split.lift(balanced.left, balanced.right) if unstable.order == split.kept.order else None

    def _lost_stability(self, result: Reduction) -> bool:
        return not result.stable and self._model._factored.is_stable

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
    and outputs are scaled. No stability boundary is used, so `offset` has no effect, and a stable model can come out
    unstable, with a warning. A discrete model may not have a pole at z = -1.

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
