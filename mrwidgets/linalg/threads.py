"""Small dense work is faster on one BLAS thread, since NumPy's and SciPy's thread pools compete."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_SMALL_ORDER = 900
_LOCK = threading.Lock()
_LIMITS: list[Any] = []


@cache
def _pools() -> Any:
    import scipy.linalg  # noqa: F401
    import threadpoolctl

    return threadpoolctl.ThreadpoolController().select(user_api="blas")


@contextmanager
def threads_for(order: int) -> Iterator[None]:
    """The limit is the whole process's, so the last block to leave, on any thread, puts the user's setting back."""
    if order > _SMALL_ORDER:
        yield
        return
    with _LOCK:
        _LIMITS.append(None if _LIMITS else _pools().limit(limits=1))
    try:
        yield
    finally:
        with _LOCK:
            if (limit := _LIMITS.pop()) is not None:
                limit.restore_original_limits()
