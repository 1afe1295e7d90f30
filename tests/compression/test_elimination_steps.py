"""The elimination of algebraic equations, on models whose transfer function is known."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose
from support import at_points

from mrwidgets.compression.elimination import Separated, agrees, is_improper, semi_explicit
from mrwidgets.compression.pencil import Pencil

S, NO_D = 1j * np.array([0.1, 1, 30]), np.zeros((1, 1))


def lag_plus(*coefficients):
    """1/(s + 2), and a polynomial in rising powers from a nilpotent chain."""
    n = len(coefficients)
    A, E = np.diag(np.r_[-2.0, np.ones(n)]), scipy.linalg.block_diag(1.0, np.eye(n, k=1))
    B, C = np.r_[1.0, -np.array(coefficients)][:, None], np.r_[1.0, np.eye(n)[0]][None]
    return Pencil((scipy.sparse.csc_array(-A), scipy.sparse.csc_array(E)), B, C)


def test_only_a_model_of_index_one_is_semi_explicit():
    system = semi_explicit(lag_plus(5), NO_D, most=10)
    assert_allclose(at_points(tuple(system), S).ravel(), 1 / (S + 2) + 5)
    assert semi_explicit(lag_plus(5, 3), NO_D, most=10) is None
    assert semi_explicit(lag_plus(5), NO_D, most=0) is None


@pytest.mark.parametrize("coefficients", [(5, 0, 0), (5, 3), (5, 0, 7)])
@pytest.mark.parametrize("speed_factor", [1.0, 100.0])
def test_the_proper_part_and_the_polynomial(coefficients, speed_factor):
    pencil = lag_plus(*coefficients)
    system, polynomial = Separated(pencil, NO_D, speed_factor).parts()
    assert_allclose(at_points(tuple(system), S).ravel(), 1 / (S + 2) + 5)
    assert_allclose(np.ravel(polynomial), coefficients[1:])
    assert is_improper(pencil) == any(coefficients[1:]) != agrees(system, pencil, NO_D, False)
