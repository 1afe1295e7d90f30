"""The sizes past which input is refused, before anything large is allocated."""

import math
from collections.abc import Sequence

from .errors import ModelError

SPARSE_ABOVE = 2_000
MAX_DENSE_ORDER = 10_000
MAX_SPARSE_ORDER = 5_000_000
MAX_FILE_BYTES = 2 * 2**30
MAX_TEXT_BYTES = 512 * 2**20


def is_too_large(shape: Sequence[int], *, sparse: bool = False) -> bool:
    return max(shape, default=0) > MAX_SPARSE_ORDER if sparse else math.prod(map(int, shape)) > MAX_DENSE_ORDER**2


def require_size(name: str, shape: Sequence[int], *, sparse: bool = False) -> None:
    if is_too_large(shape, sparse=sparse):
        limit = f"{MAX_SPARSE_ORDER:,} rows" if sparse else f"{MAX_DENSE_ORDER:,} x {MAX_DENSE_ORDER:,} entries"
        kind = "sparse" if sparse else "dense"
        raise ModelError(
            f"{name} is too large: {' x '.join(map(str, shape))}. The limit for a {kind} matrix is {limit}."
        )
