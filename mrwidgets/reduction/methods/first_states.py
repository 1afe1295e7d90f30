"""Truncation and residualisation in the model's own coordinates, as methods that an explorer can offer."""

from functools import partial

import numpy as np

from ...analysis.norms import hankelsv
from ...errors import ModelError
from ...linalg.arrays import frozen
from ...lti.model import ModelLike
from ...lti.statespace import as_model, realization, working_model
from ..core.algorithm import Algorithm
from ..core.measures import Approximation, Measure
from ..core.method import Method
from .balanced import Shortener, steady_point_of


class CoordinateAlgorithm(Algorithm):
    """Keeps the first states as they stand. The Hankel singular values serve only to show what is possible."""

    instability_advice = "Nothing guarantees stability in the model's own coordinates; balred does."

    def __init__(self, match_dc: bool, G: ModelLike) -> None:
        self.model = working_model(G)
        if self.model is not as_model(G):
            raise ModelError("A large sparse model is compressed first, which leaves none of its own coordinates.")
        self._shorten = Shortener(realization(self.model), steady_point_of(self.model.dt, match_dc))
        self.hsv = frozen(hankelsv(self.model))
        self.orders = frozen(np.arange(self.model.order + 1))
        self.measure = Measure(realization(self.model), self.model.dt)

    def approximate(self, order: int) -> Approximation:
        system, n = self._shorten(order), self.model.order
        return Approximation(system, system, lambda: (np.eye(order, n), np.eye(n, order)))


TRUNCATE = Method(
    name="truncate",
    title="the first states",
    purpose="Keep states",
    build=partial(CoordinateAlgorithm, False),
    options=(),
    returns_reduction=False,
)
MREDUCE = Method(
    name="mreduce",
    title="the first states, matching DC",
    purpose="Keep states",
    build=partial(CoordinateAlgorithm, True),
    options=(),
    returns_reduction=False,
)
