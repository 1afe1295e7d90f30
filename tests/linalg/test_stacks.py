"""The formulas for stacks of small matrices, and the other array helpers, against NumPy and exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mrwidgets.linalg.arrays import accurate_product, semidefinite_factor, singular_values, tail_sums
from mrwidgets.linalg.stacks import determinants, inverses, times


def complex_stack(rows, columns, seed=0):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, 20, rows, columns))
    return real + 1j * imaginary


@pytest.mark.parametrize("n", [1, 2, 3])
def test_products_determinants_and_inverses(n):
    square, wide = complex_stack(n, n), complex_stack(n, 4, seed=1)
    assert_allclose(times(square, wide), square @ wide)
    assert_allclose(determinants(square), np.linalg.det(square))
    assert_allclose(inverses(square), np.linalg.inv(square))


@pytest.mark.parametrize("size", [1e-200, 1, 1e200])
@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (2, 2), (2, 5), (5, 2), (3, 4)])
def test_singular_values(shape, size):
    stack = complex_stack(*shape)
    stack[0] = 0
    expected = size * np.linalg.svd(stack, compute_uv=False)
    stack = size * stack
    stack[1, 0, 0], expected[1] = np.nan, np.inf
    assert_allclose(singular_values(stack), expected, rtol=1e-10)


def test_an_accurate_product_survives_cancellation():
    first = np.random.default_rng(0).standard_normal((1, 30))
    second = np.linalg.svd(first)[2][1:].T
    exact = [float(sum(Fraction(a) * Fraction(b) for a, b in zip(first[0], each, strict=True))) for each in second.T]
    assert np.abs(exact).max() < 1e-14
    assert_allclose(accurate_product(first, second)[0], exact, atol=1e-21)


def test_a_semidefinite_factor_drops_negative_rounding():
    F = semidefinite_factor(np.diag([4.0, -1e-17, 1]))
    assert F.shape == (3, 2)
    assert_allclose(F @ F.T, np.diag([4.0, 0, 1]), atol=1e-14)


def test_tail_sums():
    assert tail_sums(np.array([4.0, 2, 1])).tolist() == [7, 3, 1, 0]
