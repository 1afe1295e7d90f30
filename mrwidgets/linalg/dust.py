"""Entries that other tools leave at rounding level where an integrator needs an exact zero."""

import numpy as np

from .arrays import EPS, Array
from .scaling import connected_labels


def swept(A: Array, origin: float) -> Array:
    """A, less any dust that alone keeps poles from lying at `origin`.

    Small entries may as well come of units, so they go only if they stand far below all others of their irreducible
    block, and if the poles that they move are spread round the origin as only rounding spreads them.
    """
    shifted = A - origin * np.eye(len(A)) if origin else A
    sizes = np.abs(shifted)
    if not ((sizes > 0) & (sizes <= 32 * EPS * max(sizes.max(initial=0.0), origin))).any():
        return A
    labels, clean = connected_labels(A, "strong"), A.copy()
    for label in np.flatnonzero(np.bincount(labels) > 1):
        block = np.ix_(labels == label, labels == label)
        entries, top = shifted[block], sizes[block].max()
        dust = sizes[block] <= 32 * EPS * max(top, origin)
        # The ones of a companion matrix can be that small too.
        if sizes[block][~dust].min(initial=np.inf) < 1e-8 * top or (np.abs(entries[dust]) == 1).any():
            continue
        if entries[dust].any() and _hides_integrators(entries, np.where(dust, 0.0, entries), origin):
            clean[block] = np.where(dust, origin * np.eye(len(entries)), A[block])
    return clean


def _hides_integrators(dusty: Array, clean: Array, origin: float) -> bool:
    labels = connected_labels(clean, "strong")
    count = np.count_nonzero((np.bincount(labels)[labels] == 1) & (np.diagonal(clean) == 0))
    if count == 0:
        return False
    poles = np.linalg.eigvals(dusty)
    radius = np.abs(poles).max() or 1.0
    coefficients = np.poly(poles[np.argsort(np.abs(poles))[:count]] / radius)[1:]
    return bool(np.abs(coefficients).max() <= 200 * EPS * max(1.0, origin / radius))
