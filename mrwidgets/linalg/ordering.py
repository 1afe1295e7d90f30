"""An order of elimination for the sparse matrices of solids, on which minimum degree leaves too much fill."""

import zlib
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from .arrays import Array

# A front across a flat mesh has about sqrt(n) nodes, and up to twice that on a diagonal. Across a solid it has n^(2/3).
# On flat meshes, and on small ones, nested dissection saves nothing, and takes as long as the factorisation.
_SOLID_FRONT_SQUARED, _FEWEST_ROWS = 8, 2000
# One model's matrices share a pattern, or have two. A clash of checksums would only cost time, for any order is valid.
_REMEMBERED = 4

_orders: dict[tuple[int, int], Array | None] = {}


def dissection_order(matrix: Any) -> Array | None:
    """METIS's order for a CSC matrix. None where that would not pay, or pymetis is not installed."""
    if matrix.shape[0] < _FEWEST_ROWS:
        return None
    key = matrix.shape[0], zlib.crc32(np.ascontiguousarray(matrix.indices).data)
    try:
        return _orders[key]
    except KeyError:
        order = _orders[key] = _dissected(matrix)
    for old in list(_orders)[:-_REMEMBERED]:
        _orders.pop(old, None)
    return order


def _dissected(matrix: Any) -> Array | None:
    try:
        import pymetis
    except ImportError:
        return None
    pattern = matrix != 0
    graph = scipy.sparse.csr_array(pattern + pattern.T)
    if _widest_front(graph) ** 2 <= _SOLID_FRONT_SQUARED * graph.shape[0]:
        return None
    graph.setdiag(False)
    graph.eliminate_zeros()
    return np.asarray(pymetis.nested_dissection(pymetis.CSRAdjacency(graph.indptr, graph.indices))[0])


def _widest_front(graph: Any) -> int:
    """The most nodes at one distance from a far corner of the largest connected part."""
    parts = csgraph.connected_components(graph)[1]
    corner = csgraph.breadth_first_order(graph, int(np.argmax(parts == np.bincount(parts).argmax())))[0][-1]
    distances = csgraph.shortest_path(graph, "D", unweighted=True, indices=corner)
    return int(np.bincount(distances[np.isfinite(distances)].astype(int)).max())
