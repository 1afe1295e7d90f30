"""Scalings, and dense and sparse solves that tell a badly scaled matrix from a singular one."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from mrwidgets.linalg.scaling import SingularMatrixError, equilibrate, regular_inverse, regular_solve
from mrwidgets.linalg.sparse_lu import SparseLU, equilibrating_scales, is_regular, scaled

UNITS = 10.0 ** np.array([-12, 5, 0, 14])
REGULAR = np.array([[2.0, 1, 3, 1], [1, -3, 1, 2], [4, 1, 1, 1], [1, 2, -1, 5]])
SINGULAR = np.vstack([REGULAR[:3], 0.1 * REGULAR[0] + 0.7 * REGULAR[1]])


def chain(n, grounded):
    """The stiffness of springs in a row, which is singular unless one end is held."""
    difference = scipy.sparse.csc_array(np.eye(n)[:-1] - np.eye(n)[1:])
    ground = scipy.sparse.diags_array(np.eye(n)[0] * grounded)
    return difference.T @ scipy.sparse.diags_array(np.linspace(0.7, 1.9, n - 1)) @ difference + ground


def test_equilibration_undoes_the_units_of_the_states():
    scale = equilibrate(REGULAR * UNITS / UNITS[:, None], 1 / UNITS[:, None], UNITS[None])
    assert (np.frexp(scale)[0] == 0.5).all()
    assert np.abs(np.log2(scale * UNITS)).max() < 4


def test_bad_scaling_is_not_singularity():
    matrix, expected = UNITS[:, None] * REGULAR * UNITS[::-1], np.linalg.inv(REGULAR)
    for inverse in (regular_inverse(matrix), regular_solve(matrix, np.eye(4), np.abs(matrix))):
        assert_allclose(UNITS[::-1, None] * inverse * UNITS, expected, atol=1e-12)


@pytest.mark.parametrize("units", [np.ones(4), UNITS])
def test_a_matrix_that_is_singular_but_for_rounding_is_refused(units):
    with pytest.raises(SingularMatrixError):
        regular_inverse(units[:, None] * SINGULAR)


def test_an_entry_that_is_left_of_a_cancellation_counts_as_zero():
    entry = np.array([[0.1 + 0.2 - 0.3]])
    assert_allclose(regular_inverse(entry), 1 / entry)
    with pytest.raises(SingularMatrixError):
        regular_solve(entry, np.ones((1, 1)), np.array([[0.6]]))


def test_sparse_scales_bring_rows_and_columns_near_one():
    magnitude = scipy.sparse.csc_array(UNITS[:, None] * np.abs(REGULAR) * UNITS[::-1])
    even = scaled(magnitude, *equilibrating_scales(magnitude))
    assert np.abs(np.log2([even.sum(axis=0), even.sum(axis=1)])).max() < 2


@pytest.mark.parametrize("matrix", [REGULAR, REGULAR + 1j * np.eye(4), REGULAR - np.diag(np.diag(REGULAR))])
def test_sparse_solves(matrix):
    factors, b = SparseLU(matrix), np.arange(4.0)
    assert_allclose(matrix @ factors.solve(b), b, atol=1e-12)
    assert_allclose(matrix.T @ factors.solve(b, transposed=True), b, atol=1e-12)
    assert_allclose(matrix @ (1 + factors.correction(np.ones(4), b)), b, atol=1e-12)


@pytest.mark.parametrize("n", [20, 500])
@pytest.mark.parametrize("decades", [0, 6])
def test_a_chain_of_springs_is_regular_only_if_it_is_held(n, decades):
    units = 10.0 ** np.random.default_rng(0).uniform(-decades, decades, n)
    assert is_regular(scaled(chain(n, 1.0), units, units))
    assert not is_regular(scaled(chain(n, 0.0), units, units))
