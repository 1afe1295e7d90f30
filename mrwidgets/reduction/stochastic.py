"""Balanced stochastic truncation."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..linalg.arrays import Array
from ..lti.convert import ModelLike
from ..lti.realization import Realization
from .advice import with_advice
from .balanced import shortener
from .options import OFFSET, flag, match_dc
from .reducer import Method, Orders, Reducer, Reductions
from .relative import SIDE, RelativeReducer
from .remedies import BILINEAR, EPSILON, REGULARIZATION, Remedy


class StochasticReducer(RelativeReducer):
    def __init__(
        self,
        G: ModelLike,
        *,
        side: str | None = None,
        match_dc: bool = False,
        bilinear: tuple[float, float] | None = None,
        epsilon: float | None = None,
        regularization: float | None = None,
        offset: float | None = None,
    ) -> None:
        remedy = Remedy.checked(bilinear, epsilon, regularization)
        self._matches_dc = flag("match_dc", match_dc)
        # The bilinear map moves zero frequency to s = a.
        self._steady_point = (remedy.pair or (0.0,))[0] if self._matches_dc else None
        super().__init__(G, side, remedy, offset)
        self._shorten = shortener(self._balanced, self._steady_point)
        self._bound_errors()

    def _growth(self, values: Array) -> Array | None:
        return None if self._steady_point else np.log1p(values) - np.log1p(-values)

    def _shrink(self, order: int) -> Realization:
        return self._shorten(order)

    def _bases(self, order: int) -> Callable[[], tuple[Array, Array]]:
        left, right = self._balanced.bases(order)
        return lambda: (right.T, left.T) if self._transposed else (left, right)


def _build(G: ModelLike, **options: Any) -> Reducer:
    return with_advice(StochasticReducer, ("bilinear", "epsilon", "regularization"), G, options)


BST = Method(
    name="bst",
    title="balanced stochastic truncation: relative error",
    build=_build,
    options=(match_dc(False), SIDE, BILINEAR, EPSILON, REGULARIZATION, OFFSET),
)


def bst(
    G: ModelLike,
    order: Orders = None,
    *,
    side: str | None = None,
    match_dc: bool = False,
    bilinear: tuple[float, float] | None = None,
    epsilon: float | None = None,
    regularization: float | None = None,
    bound: float | None = None,
    offset: float | None = None,
) -> Reductions:
    """Balanced stochastic truncation, for a small relative error. Zeros in the right half-plane are kept.

    The bound is Green's: the product of (1 + v)/(1 - v) over the dropped phase-matrix values v, less 1.

    Parameters
    ----------
    order, bound, offset : as for `balmoore`.
    side : "right" measures G^-1 (G - Gr), and "left" (G - Gr) G^-1. The default is "right" where that is possible.
    match_dc : no error at zero frequency, instead of at infinite frequency.
    bilinear : (a, b), to reduce G((s - a)/(1 - b s)). For zeros on the axis or at infinity.
    epsilon : to reduce G(s/(epsilon s + 1)). For all-pole models; no bound is proven.
    regularization : rho, to reduce [G, rho I].

    Raises
    ------
    ModelError
        If G loses rank at some frequency and none of the last three is given. It suggests values that work.

    Examples
    --------
    >>> result = mr.bst(mr.zpk([-1, -2, -500], [-20, -50, -100], 1), 1)
    >>> round(result.error, 2), round(result.bound, 2)
    (12.42, 12.93)
    """
    remedies = {"bilinear": bilinear, "epsilon": epsilon, "regularization": regularization}
    return BST.factor(G, side=side, match_dc=match_dc, offset=offset, **remedies).reduce(order, bound=bound)
