"""A continuous controller as a vector of parameters, in sections that may hold a complex pair or two real poles."""

import numpy as np
import scipy.linalg

from ...linalg.arrays import Array
from ...linalg.blocks import block_diagonalize
from ...linalg.stacks import inverses
from ...systems.factored import Factored
from ...systems.realization import Realization

# Keeps the ratio of |B| to |C| finite for a section that is not driven, or not seen.
_TINY = 1e-100


def _sections(system: Realization) -> list[Realization]:
    """The model as a sum of parts of order 2 where it can be, with neighbouring real poles together."""
    T, B, C, D = Factored(system, False, snap_integrators=False).triangular
    T, left, right, blocks = block_diagonalize(T)
    parts = [Realization(T, left @ B, C @ right, 0 * D).states(block) for block in blocks]
    sizes = [(np.linalg.norm(part.B) + _TINY) / (np.linalg.norm(part.C) + _TINY) for part in parts]
    parts = [part.rescaled(np.full(part.order, np.sqrt(size))) for part, size in zip(parts, sizes, strict=True)]
    singles = sorted((part for part in parts if part.order == 1), key=lambda part: abs(part.A.item()))
    pairs = [Realization.sum(singles[k : k + 2], 0 * D) for k in range(0, len(singles), 2)]
    return [part for part in parts if part.order > 1] + pairs


class ControllerForm:
    """Every entry of B, C and the diagonal blocks of A is free, but for the poles of `fixed`, which stay.

    The entries are more than a controller needs. The optimiser sees only the directions that change the loop.
    """

    def __init__(self, system: Realization, fixed: Realization) -> None:
        parts = [fixed._replace(D=0 * system.D), *_sections(system)]
        A, B, C, D = Realization.sum(parts, system.D)
        self.n, self.fixed = len(A), fixed.order
        ends = np.cumsum([part.order for part in parts])
        self._blocks = [slice(end - part.order, end) for part, end in zip(parts, ends, strict=True) if part.order]
        self._matrix = np.block([[A, B], [C, D]])
        self._free = np.ones(self._matrix.shape, dtype=bool)
        self._free[: self.n, : self.n] = scipy.linalg.block_diag(
            *(np.full(part.A.shape, k > 0) for k, part in enumerate(parts))
        )
        self.rows, self.columns = np.nonzero(self._free)
        self.start: Array = self._matrix[self._free]

    def matrix(self, x: Array) -> Array:
        """[[A, B], [C, D]]."""
        matrix = self._matrix.copy()
        matrix[self._free] = x
        return matrix

    def realization(self, x: Array) -> Realization:
        matrix, n = self.matrix(x), self.n
        return Realization(matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:])

    def response(self, x: Array, s: Array) -> tuple[Array, Array, Array]:
        """K at each point, and the factors for which a change dM of [[A, B], [C, D]] changes it by left dM right."""
        A, B, C, D = self.realization(x)
        resolvent = np.zeros((len(s), self.n, self.n), dtype=complex)
        for block in self._blocks:
            resolvent[:, block, block] = inverses(s[:, None, None] * np.eye(block.stop - block.start) - A[block, block])
        # With R the resolvent, K = C R B + D, left = [C R, I] and right = [R B; I].
        CR = np.tensordot(resolvent, C, (1, 1)).transpose(0, 2, 1)
        RB = np.tensordot(resolvent, B, 1)
        outputs, inputs = D.shape
        left = np.concatenate([CR, np.broadcast_to(np.eye(outputs), (len(s), outputs, outputs))], axis=2)
        right = np.concatenate([RB, np.broadcast_to(np.eye(inputs), (len(s), inputs, inputs))], axis=1)
        return np.tensordot(CR, B, 1) + D, left, right
