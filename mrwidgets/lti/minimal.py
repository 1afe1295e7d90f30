"""Minimal realizations, stable or not."""

import numpy as np

from ..linalg.arrays import Array, norm1
from ..linalg.staircase import reachable_basis
from .factored import Factored, evaluate
from .realization import Realization

_RANK_TOLERANCE = 1e-11
# Cancellations that are exact on paper leave Hankel singular values somewhat above the rounding of the SVD.
_CANCELLATION_MARGIN = 10


def minimal_unstable_part(factored: Factored) -> Realization:
    """The unstable part, without the states that no input reaches or no output sees."""
    kept = factored.split().kept
    if kept.order == 0:
        return kept
    size = norm1(factored.schur.T) or 1.0
    inputs, outputs = _lengths(factored.scaled_B), _lengths(factored.scaled_C.T)
    basis = reachable_basis(kept.A, kept.B / inputs, _RANK_TOLERANCE, size)
    small = kept.projected(basis.T, basis)
    basis = reachable_basis(small.A.T, small.C.T / outputs, _RANK_TOLERANCE, size)
    small = small.projected(basis.T, basis)
    return small if small.order < kept.order and _agree(factored, kept, small) else kept


def _lengths(matrix: Array) -> Array:
    lengths = np.linalg.norm(matrix, axis=0)
    return np.where(lengths > 0, lengths, 1.0)


def _agree(factored: Factored, kept: Realization, small: Realization) -> bool:
    """Rank decisions can be fooled by scaling, so check the response near the poles that were removed."""
    poles = factored.poles[factored.unstable()]
    radii = np.maximum(0.3 * np.abs(poles), 1e-3 * (norm1(factored.schur.T) or 1.0))
    points = poles + radii * np.exp(0.7j)
    change = Factored(kept.minus(small), factored.discrete).evaluate(points)
    T, B, C, D = factored.triangular
    # Signs are dropped so that cancellation in the model itself does not shrink the yardstick.
    terms = np.abs(evaluate(Realization(T, B, np.eye(len(T)), np.zeros(B.shape)), points))
    return bool((np.abs(change) <= 1e-7 * (np.abs(C) @ terms + np.abs(D)).max(axis=(1, 2), keepdims=True)).all())


def minimal(factored: Factored) -> Realization:
    balanced = factored.split().stable.balanced
    order = int(np.count_nonzero(balanced.hsv > _CANCELLATION_MARGIN * balanced.noise))
    return minimal_unstable_part(factored).plus(balanced.system.truncated(order))
