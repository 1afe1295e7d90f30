"""Block diagonalisation of a Schur form, after Bavely and Stewart."""

from typing import NamedTuple

import numpy as np

from .arrays import Array
from .schur import eigenvalues, reorder
from .sylvester import decoupler

# A larger transformation would cost too many digits. Close poles get less room, for their parts all but cancel.
_LARGEST_COUPLING = 1e7
_LARGEST_COUPLING_WHEN_CLOSE = 1e3
_CLOSE = 0.03


class BlockForm(NamedTuple):
    """left @ A @ right is block diagonal, with the quasi-triangular `blocks` of T."""

    T: Array
    left: Array
    right: Array
    blocks: list[slice]


def block_diagonalize(T: Array) -> BlockForm:
    """Split a Schur form into the smallest blocks that separate safely. Close or defective poles stay together."""
    n = len(T)
    T, left, right, blocks = T.copy(), np.eye(n), np.eye(n), []
    start = stop = 0
    while start < n:
        if stop == start:
            stop += 2 if stop + 1 < n and T[stop + 1, stop] else 1
        block, rest = slice(start, stop), slice(stop, n)
        poles = eigenvalues(T[start:, start:])
        poles = poles.real + 1j * np.abs(poles.imag)
        gaps = np.abs(poles[stop - start :, None] - poles[: stop - start]).min(axis=1)
        if gaps.min(initial=np.inf) > 1e-9 * np.abs(poles[0]):
            with np.errstate(all="ignore"):
                X = decoupler(T[start:, start:], stop - start)
            close = gaps.min(initial=np.inf) < _CLOSE * np.abs(poles[0])
            if np.abs(X).max(initial=0.0) <= (_LARGEST_COUPLING_WHEN_CLOSE if close else _LARGEST_COUPLING):
                left[block] -= X @ left[rest]
                right[:, rest] += right[:, block] @ X
                T[block, rest] = 0.0
                blocks.append(block)
                start = stop
                continue
        nearest = gaps <= gaps.min() * (1 + 1e-6)
        window = slice(stop, stop + int(np.flatnonzero(nearest)[-1]) + 1)
        size = window.stop - stop
        T[window, window], Q = reorder(T[window, window], np.eye(size), nearest[:size])
        T[block, window], T[window, window.stop :] = T[block, window] @ Q, Q.T @ T[window, window.stop :]
        left[window], right[:, window] = Q.T @ left[window], right[:, window] @ Q
        stop += int(nearest.sum())
        # Reordering can join two nearly equal real poles into a pair, which must not be cut.
        stop += bool(stop < n and T[stop, stop - 1])
    return BlockForm(T, left, right, blocks)
