"""Matrix exponentials and powers, against SciPy and closed forms."""

import numpy as np
import scipy.linalg
from numpy.testing import assert_allclose

from mrwidgets.linalg.exponential import exponential, iterate, propagate


def test_uneven_times():
    rng = np.random.default_rng(0)
    A, X, times = rng.standard_normal((5, 5)) - 2 * np.eye(5), rng.standard_normal((5, 2)), np.array([3.7, 0, 1e-9, 20])
    expected = np.stack([scipy.linalg.expm(A * t) @ X for t in times], axis=1)
    assert_allclose(propagate(A, X, times), expected, atol=1e-11)


def test_a_slow_mode_keeps_its_digits_beside_a_fast_one():
    states = propagate(np.diag([-1e-6, -1e9]), np.ones((2, 1)), np.array([1e6]))
    assert_allclose(states.ravel(), [np.exp(-1), 0], atol=1e-12)


def test_nearly_equal_diagonal_entries():
    A = np.array([[-3.5, 1], [0, -3.5 + 1e-15]])
    assert_allclose(exponential(A), np.exp(-3.5) * np.array([[1, 1], [0, 1]]), rtol=1e-12)


def test_the_exponential_of_zero_and_of_infinity():
    assert_allclose(exponential(np.zeros((2, 2))), np.eye(2))
    assert np.isnan(exponential(np.array([[np.inf]]))).all()


def test_powers():
    A, counts = scipy.linalg.expm(np.array([[-0.01, 1], [-1, -0.01]])), np.array([5, 0, 1, 300])
    expected = np.stack([np.linalg.matrix_power(A, k) for k in counts], axis=1)
    assert_allclose(iterate(A, np.eye(2), counts), expected, atol=1e-12)
