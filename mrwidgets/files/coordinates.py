"""Sparse matrices as lists of coordinates, which is how .npz and .json files hold them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..limits import require_size
from ..linalg.arrays import Array

PARTS = ("shape", "row", "col", "data")


def to_parts(matrix: Any) -> dict[str, Array]:
    entries = matrix.tocoo()
    return {part: np.asarray(getattr(entries, part)) for part in PARTS}


def from_parts(name: str, parts: Mapping[str, Any]) -> Any:
    import scipy.sparse

    shape = tuple(int(size) for size in parts["shape"])
    require_size(name, shape, sparse=True)
    return scipy.sparse.coo_array((np.asarray(parts["data"]), (parts["row"], parts["col"])), shape=shape)
