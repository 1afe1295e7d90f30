"""A sparse model as a matrix polynomial, and direct solves with it, here or on an executor's workers."""

import itertools
import os
import secrets
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from ..errors import OptionError
from ..linalg.arrays import EPS, Array
from ..linalg.scaling import SingularMatrixError
from ..linalg.sparse_lu import SparseLU, equilibrating_scales, scaled


class Sample(NamedTuple):
    """The response at a point, the size of its own rounding, and real vectors that span some moments there."""

    point: complex
    response: Array
    noise: float
    vectors: Array


class Pencil(NamedTuple):
    """C (terms[0] + s terms[1] + ...)^-1 B. For E x' = A x the terms are -A and E, and for a structure K, D and M."""

    terms: tuple[Any, ...]
    B: Array
    C: Array

    def at(self, point: complex) -> Any:
        s = point if point.imag else point.real
        return sum((s**k * term for k, term in enumerate(self.terms[1:], start=1)), self.terms[0])

    @property
    def size(self) -> int:
        return len(self.B)

    @property
    def speed(self) -> float:
        """The frequency at which the first and the last term are of a size: about that of the faster poles."""
        first, last = (abs(self.terms[k]).sum(axis=1) for k in (0, -1))
        both = (first > 0) & (last > 0)
        return float(np.exp(np.log(first[both] / last[both]).mean() / (len(self.terms) - 1))) if both.any() else 1.0

    def equilibrated(self, speed: float, *, symmetric: bool) -> "Pencil":
        """The same response. A `symmetric` scaling keeps whatever makes the model stable under projection."""
        magnitude: Any = sum(speed**k * abs(term) for k, term in enumerate(self.terms))
        rows, columns = equilibrating_scales(magnitude + magnitude.T if symmetric else magnitude)
        rows = columns if symmetric else rows
        return Pencil(
            tuple(scaled(term, rows, columns) for term in self.terms), rows[:, None] * self.B, self.C * columns
        )

    def sample(self, point: complex, moments: int = 0) -> Sample:
        """One factorisation serves both B and C'. Raises SingularMatrixError on a pole."""
        factors = SparseLU(self.at(point))
        x = factors.solve(self.B)
        correction = factors.correction(x, self.B)
        x += correction
        if not np.isfinite(x).all():
            raise SingularMatrixError
        blocks, noise = [x], float(np.linalg.norm(self.C @ correction))
        for transposed in (False, True) if moments else ():
            block = factors.solve(self.C.T, True) if transposed else x
            if transposed:
                blocks.append(block)
                sizes = self._replace(terms=tuple(map(abs, self.terms))).at(complex(abs(point)))
                noise = max(noise, EPS / 3 * float(np.linalg.norm(np.abs(block).T @ (sizes @ np.abs(x)))))
            chain = np.zeros((self.size, 0))
            for _ in range(moments - 1):
                # Without this the moments would all turn toward the nearest mode.
                block = np.linalg.qr(block - chain @ (chain.conj().T @ block))[0]
                chain, last = np.hstack([chain, block]), self.terms[-1]
                block = factors.solve((last.T if transposed else last) @ block, transposed)
                blocks.append(block)
        vectors = np.hstack(blocks) if moments else np.zeros((self.size, 0))
        real = np.hstack([vectors.real, vectors.imag]) if point.imag else vectors
        return Sample(point, np.asarray(self.C @ x, dtype=complex), noise, real)


# In each worker process, the pencils that it has been sent.
_HELD: dict[str, Pencil] = {}


class _Task:
    """With no point, it tells a worker to forget the pencil. Each is unlike any other, or Dask would reuse a result."""

    def __init__(self, key: str, pencil: Pencil | None, point: complex | None, moments: int) -> None:
        self._arguments, self._serial = (key, pencil, point, moments), secrets.token_hex(8)

    def __call__(self) -> Sample | None:
        key, pencil, point, moments = self._arguments
        if point is None:
            _HELD.pop(key, None)
            return None
        if pencil is not None:
            for old in list(_HELD)[:-1]:
                _HELD.pop(old, None)
            _HELD[key] = pencil
        held = _HELD.get(key, pencil)
        return None if held is None else _off_poles(held, point, moments)


def _off_poles(pencil: Pencil, point: complex, moments: int) -> Sample:
    try:
        return pencil.sample(point, moments)
    except SingularMatrixError:
        return pencil.sample(point * (1 + 1e-4), moments)


class Solver:
    """Samples a pencil at several points at once. Each worker keeps the matrices, and its factors never leave it."""

    def __init__(self, pencil: Pencil, executor: Executor | None) -> None:
        if executor is not None and not hasattr(executor, "submit"):
            raise OptionError(f"executor must be a concurrent.futures.Executor, not a {type(executor).__name__}.")
        self.pencil, self._executor, self._key = pencil, executor, secrets.token_hex(8)
        self.width = 1 if executor is None else int(np.clip(os.cpu_count() or 2, 2, 4))
        self.count = 0

    def samples(self, points: list[complex], moments: int) -> list[Sample]:
        self.count += len(points)
        if self._executor is None:
            return [_off_poles(self.pencil, point, moments) for point in points]
        found: dict[int, Sample] = {}
        # An Executor cannot address a worker, so the matrices go only with a task that has found them missing.
        for attempt in itertools.count():
            waiting = [k for k in range(len(points)) if k not in found]
            if not waiting:
                break
            pencil, waiting = (self.pencil, waiting[: self.width]) if attempt % 2 else (None, waiting)
            futures = {k: self._executor.submit(_Task(self._key, pencil, points[k], moments)) for k in waiting}
            found |= {k: sample for k, future in futures.items() if (sample := future.result()) is not None}
        return [found[k] for k in range(len(points))]

    def close(self) -> None:
        for _ in range(self.width if self._executor else 0):
            self._executor.submit(_Task(self._key, None, None, 0))  # type: ignore[union-attr]
