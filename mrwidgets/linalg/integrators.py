"""Entries that other tools leave at rounding level where an integrator needs an exact zero."""

import numpy as np

from .arrays import EPS, Array
from .scaling import connected_labels


def with_exact_integrators(A: Array, origin: float) -> Array:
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
        # Sampling grades the entries, and so fills the gap above the dust.
        graded = bool(origin) and top <= 100
        apart = graded or sizes[block][~dust].min(initial=np.inf) >= 1e-8 * top
        # The ones of a companion matrix can be that small too.
        if not apart or not entries[dust].any() or (np.abs(entries[dust]) == 1).any():
            continue
        if _hides_integrators(entries, np.where(dust, 0.0, entries), origin):
            clean[block] = np.where(dust, origin * np.eye(len(entries)), A[block])
    return clean


def _hides_integrators(snap_integrators: Array, clean: Array, origin: float) -> bool:
    labels = connected_labels(clean, "strong")
    count = np.count_nonzero((np.bincount(labels)[labels] == 1) & (np.diagonal(clean) == 0))
    if count == 0:
        return False
    poles = np.linalg.eigvals(snap_integrators)
    ring, radius = poles[np.argsort(np.abs(poles))[:count]], np.abs(poles).max() or 1.0
    # The small coefficients of a slow polynomial fill one row or column. Rounding is scattered.
    scattered = min(np.count_nonzero((snap_integrators != clean).any(axis=axis)) for axis in (0, 1)) > 1
    alone = count < len(poles) and np.abs(ring).max() < 1e-6 * np.sort(np.abs(poles))[count]
    # Where small entries are all that joins some states to the others, they come of the states' units.
    scattered &= not connected_labels(clean, "weak").any()
    if scattered and (alone or abs(ring.mean()) < 1e-2 * np.abs(ring).max()):
        return True
    # A sampled model has a unit of time of its own.
    radius = max(radius, min(origin, np.abs(clean).max()))
    return bool(np.abs(np.poly(ring / radius)[1:]).max() <= 200 * EPS * max(1.0, origin / radius))
