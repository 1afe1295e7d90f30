"""Models with a mass matrix, E x' = A x + B u."""

from typing import Any

from ..errors import ModelError
from ..linalg.scaling import SingularMatrixError, regular_inverse
from ..systems import checks
from .statespace import StateSpace, realization, with_system

SINGULAR_E = "E is singular, so the model has algebraic constraints, which are not supported. Eliminate them first."


def without_e(model: StateSpace, E: Any) -> StateSpace:
    """Given the model of the right-hand side, the one in the same states with E divided out."""
    if E is None:
        return model
    matrix = checks.square_matrix("E", E)
    if len(matrix) != model.order:
        raise ModelError(
            f"E must be {model.order} x {model.order}, like A, but its shape is {checks.shape_text(matrix)}."
        )
    try:
        inverse = regular_inverse(matrix)
    except SingularMatrixError:
        raise ModelError(SINGULAR_E) from None
    return with_system(model, realization(model)._replace(A=inverse @ model.A, B=inverse @ model.B))
