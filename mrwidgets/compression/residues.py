"""Least-squares fits of a response, for poles that are given."""

import numpy as np

from ..linalg.arrays import TINY, Array
from ..linalg.sylvester import solve_shifted
from ..systems.realization import Realization

# Among columns of unit length, a singular value below this is some tens of roundings: the poles coincide.
RANK_TOLERANCE = 1e-14


def pole_basis(poles: Array) -> Realization:
    """A single-input model with a state for each real pole, and two for each complex one and its conjugate."""
    parts = []
    for pole in poles:
        A = np.array([[pole.real, pole.imag], [-pole.imag, pole.real]] if pole.imag else [[pole.real]])
        parts.append(Realization(A, np.eye(len(A), 1), np.zeros((1, len(A))), np.zeros((1, 1))))
    return Realization.sum(parts, np.zeros((1, 1)))


def real_least_squares(columns: Array, targets: Array) -> Array:
    """The real x that makes columns @ x nearest to the complex targets."""
    matrix = np.vstack([columns.real, columns.imag])
    lengths = np.maximum(np.linalg.norm(matrix, axis=0), TINY)
    solution = np.linalg.lstsq(matrix / lengths, np.vstack([targets.real, targets.imag]), rcond=RANK_TOLERANCE)[0]
    return np.asarray(solution / lengths[:, None])


def basis_values(A: Array, b: Array, points: Array) -> Array:
    """Each state's response, and a constant, shaped (points, states + 1)."""
    return np.column_stack([solve_shifted(A, points, b)[:, 0].T, np.ones(len(points))])


def fitted_residues(A: Array, b: Array, points: Array, response: Array, weights: Array | None = None) -> Realization:
    """A copy of (A, b) for each input, with the C and D that fit the response best."""
    _, outputs, inputs = response.shape
    scale = np.ones((len(points), 1)) if weights is None else weights[:, None]
    solution = real_least_squares(scale * basis_values(A, b, points), scale * response.reshape(len(points), -1))
    coefficients = solution.reshape(len(A) + 1, outputs, inputs)
    C = coefficients[:-1].transpose(1, 2, 0).reshape(outputs, inputs * len(A))
    return Realization(np.kron(np.eye(inputs), A), np.kron(np.eye(inputs), b), C, coefficients[-1])
