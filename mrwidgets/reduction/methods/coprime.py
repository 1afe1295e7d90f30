"""Balanced truncation of the normalised coprime factors."""

import contextlib
from collections.abc import Iterator
from typing import Unpack, overload

import numpy as np

from ...errors import ModelError, warn
from ...linalg.arrays import Array, singular_values
from ...linalg.scaling import SingularMatrixError
from ...linalg.staircase import on_signal_paths
from ...lti.model import ModelLike
from ...lti.statespace import factorization, working_model
from ...systems.factored import Balanced, Factored
from ...systems.minimal import minimal_unstable_part
from ...systems.realization import Realization
from ...systems.spectral import SpectralFactor, padded_with_identity
from ...systems.twin import Twin
from ..core.in_band import whole_only
from ..core.measures import Approximation, FactorMeasure
from ..core.method import Method
from ..core.reducer import CommonOptions, Order, Orders, Reductions
from ..core.result import Reduction
from .fractions import FactorAlgorithm

# The rounding enters the bound, and the factors have a gain of 1. With under five digits left they are refused.
_WORST_ROUNDING = 1e-5

_Bases = tuple[Array, Array]


def _rounding(factors: Factored) -> float:
    """How far the factors can be trusted: their singular values should be 1 at every frequency."""
    response = factors.evaluate(1j * np.r_[0.0, np.abs(factors.poles), np.abs(factors.poles.imag)])
    return max(float(np.abs(singular_values(response) - 1).max()), factors.split().stable.rounding)


def _realizations(factored: Factored) -> Iterator[tuple[Realization, _Bases | None]]:
    """The factors exist only if no unstable state is hidden, so a minimal model comes first."""
    split, unstable = factored.split(), minimal_unstable_part(factored)
    balanced = split.stable.balanced
    bases = split.lift(balanced.left, balanced.right) if unstable.order == split.kept.order else None
    yield unstable.plus(balanced.system), bases
    if factored.slow_poles.any():
        # Slow poles make the two parts cancel, which the given matrices do not.
        connected = on_signal_paths(*factored.system[:3])
        picks = np.eye(len(connected))[connected]
        yield factored.system.states(connected), (picks, picks.T)


class CoprimeAlgorithm(FactorAlgorithm):
    """The left factors [N, M] of G = M^-1 N are [G, I] divided by its own spectral factor."""

    instability_advice = "Only the coprime factors are sure to stay stable; balred keeps the model so."

    def __init__(self, G: ModelLike) -> None:
        model = working_model(G)
        self._twin = Twin(model.dt)
        system, factors, rounding, self._to_minimal = self._factorized(factorization(model))
        own = Balanced.from_factors(system, *factors.gramian_factors)
        super().__init__(model, own, FactorMeasure(factors.system, 0), rounding)
        if model.dt:
            self.measure = FactorMeasure(self._twin.own_system(factors.system), model.dt)

    def _factorized(self, factored: Factored) -> tuple[Realization, Factored, float, _Bases | None]:
        """The first of its realizations whose factors can be trusted, with those, their rounding and its bases."""
        for system, bases in _realizations(factored):
            with contextlib.suppress(SingularMatrixError, FloatingPointError):
                twin = self._twin.system(system)
                # [N, M] = W^-1 [G, I], where W W' = G G' + I on the axis. So M = W^-1, and N N' + M M' = I.
                with np.errstate(over="raise", invalid="raise"):
                    factors = SpectralFactor(padded_with_identity(twin, 1.0), 0.0).inner
                if (rounding := _rounding(factors)) < _WORST_ROUNDING:
                    return twin, factors, rounding, bases
        raise ModelError(
            "The coprime factors cannot be computed: a pole on the stability boundary is all but hidden, "
            "or lies at z = -1, or the gain is too far from 1 for working precision. "
            "Try modal, or for the last of these, rescale the inputs or outputs."
        )

    def lost_stability(self, result: Reduction) -> bool:
        return not result.stable and factorization(self.model).is_stable

    def approximate(self, order: int) -> Approximation:
        system, factors, *_ = super().approximate(order)
        try:
            system, factors = self._twin.own_system(system), self._twin.own_system(factors)
        except SingularMatrixError:
            raise ModelError(f"At order {order} the reduced model would not be causal. Choose another.") from None
        if self._to_minimal is None:
            return Approximation(system, factors)
        (left, right), (outer_left, outer_right) = self._balanced.bases(order), self._to_minimal
        return Approximation(system, factors, lambda: (np.asarray(left @ outer_left), np.asarray(outer_right @ right)))


COPRIME = Method(
    name="coprime",
    title="normalised coprime factors",
    purpose="Keep the loop",
    build=CoprimeAlgorithm,
    options=(),
    in_band=whole_only,
)


@overload
def coprime(G: ModelLike, order: Order = None, **options: Unpack[CommonOptions]) -> Reduction: ...
@overload
def coprime(G: ModelLike, order: Orders, **options: Unpack[CommonOptions]) -> list[Reduction]: ...
def coprime(
    G: ModelLike, order: Order | Orders = None, *, bound: float | None = None, offset: float | None = None
) -> Reductions:
    """Balanced truncation of the normalised left coprime factors of G, which also reduces its unstable part.

    Every value in `hsv` is finite, and below 1. `error` and `bound` are those of the factors [N, M]: a controller
    whose robust stability margin is above that error stabilises both models. The result depends on how the inputs
    and outputs are scaled. A stable model can come out unstable, with a warning.
    A discrete model may not have a pole at z = -1.

    Parameters
    ----------
    G : model
        Anything that `mr.ss` takes, or a Reduction.
    order : int or list of int
        How many states to keep.
    bound : float
        In place of an order, the error bound to meet.
    offset : None
        Has no effect, since no stability boundary is used.

    Returns
    -------
    Reduction
        The reduced model, with its error and bound; a list of them for a list of orders.

    Notes
    -----
    G = M^-1 N, with [N, M] stable and N N' + M M' = I on the axis. Balanced truncation of [N, M] gives Gr = Mr^-1
    Nr, and moves the factors by at most twice the sum of the dropped values.

    References
    ----------
    Balancing a system's stable factors: Y. Liu and B. D. O. Anderson, "Controller reduction via stable factorization
    and balancing", International Journal of Control 44 (1986), 507-531.

    Examples
    --------
    >>> two_unstable_poles = mr.zpk([-1], [1, 2], 100)
    >>> result = mr.coprime(two_unstable_poles, 1)
    >>> result.hsv.round(3), round(result.bound, 3)
    (array([0.721, 0.029]), 0.059)
    """
    if offset is not None:
        warn("coprime reduces stable and unstable poles alike, and does not use offset.")
    return COPRIME.reducer(G).reduce(order, bound=bound)
