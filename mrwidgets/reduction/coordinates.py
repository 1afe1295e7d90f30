"""Truncation and residualisation in the model's own coordinates, as methods that an explorer can offer."""

from functools import partial

import numpy as np

from ..errors import ModelError
from ..linalg.arrays import frozen
from ..lti.convert import ModelLike, ss
from ..lti.norms import hankelsv
from .balanced import Shortener
from .measures import Approximation, Measure
from .reducer import Method, Reducer


class CoordinateReducer(Reducer):
    """Keeps the first states as they stand. The Hankel singular values serve only to show what is possible."""

    _instability_advice = "Nothing guarantees stability in the model's own coordinates; balred does."

    def __init__(self, match_dc: bool, G: ModelLike) -> None:
        self._model = ss(G)
        if self._model._working._compression:
            raise ModelError("A large sparse model is compressed first, which leaves none of its own coordinates.")
        self._shorten = Shortener(self._model._system, float(bool(self._model.dt)) if match_dc else None)
        self.hsv, self.orders = frozen(hankelsv(self._model)), frozen(np.arange(self._model.order + 1))
        self._measure = Measure(self._model._system, self._model.dt)

    def _approximate(self, order: int) -> Approximation:
        system, n = self._shorten(order), self._model.order
        return Approximation(system, system, lambda: (np.eye(order, n), np.eye(n, order)))


TRUNCATE = Method(
    name="truncate",
    title="keep the first states",
    build=partial(CoordinateReducer, False),
    options=(),
    returns_reduction=False,
)
MREDUCE = Method(
    name="mreduce",
    title="keep the first states, match DC",
    build=partial(CoordinateReducer, True),
    options=(),
    returns_reduction=False,
)
