"""Schur, block diagonal and staircase forms, against matrices that were built from known eigenvalues."""

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from numpy.testing import assert_allclose

from mrwidgets.linalg.blocks import block_diagonalize
from mrwidgets.linalg.boundary import PoleUncertainty, pinned_to_boundary
from mrwidgets.linalg.integrators import with_exact_integrators
from mrwidgets.linalg.pencils import SingularPencilError, staircase
from mrwidgets.linalg.schur import eigenvalues, reorder, schur_form
from mrwidgets.linalg.staircase import invariant_zeros
from mrwidgets.linalg.timescales import triangular_form


def rotated(*blocks, seed=0):
    A = scipy.linalg.block_diag(*blocks)
    Q = np.linalg.qr(np.random.default_rng(seed).standard_normal(A.shape))[0]
    return Q @ A @ Q.T


def form_of(A, origin=0.0):
    return triangular_form(A, np.ones((len(A), 1)), np.ones((1, len(A))), origin)


@pytest.mark.parametrize("origin", [0.0, 1.0])
def test_schur_form_and_its_reordering(origin):
    A = rotated(3.0, [[-1, 2], [-2, -1]], -4.0, 0.5)
    T, Z, _ = schur_form(A, origin)
    assert_allclose(np.sort_complex(eigenvalues(T)), [-4, -1 - 2j, -1 + 2j, 0.5, 3])
    for form, basis in [(T, Z), reorder(T, Z, eigenvalues(T).real > 0)]:
        assert not np.tril(form, -2).any()
        assert_allclose(basis.T @ basis, np.eye(5), atol=1e-12)
        assert_allclose(basis @ form @ basis.T, A, atol=1e-12)
    assert (eigenvalues(form).real > 0).tolist() == [True, True, False, False, False]


def test_a_fast_block_in_series_leaves_a_slow_one_its_digits():
    A = scipy.linalg.block_diag(rotated(-1e-9, -2e-9), rotated(-1e9, -2e9))
    A[2:, :2] = 1.0
    order = [2, 0, 3, 1]
    T, _, blocks = schur_form(A[np.ix_(order, order)])
    assert len(set(blocks)) == 2
    assert_allclose(np.sort(eigenvalues(T).real), [-2e9, -1e9, -2e-9, -1e-9], rtol=1e-10)


def test_the_slow_poles_of_a_stiff_matrix_keep_their_digits():
    """Every entry is a whole number of quarters, so the poles of A are exactly these."""
    Q, poles = scipy.linalg.hadamard(4) / 2, [-(2.0**41), -(2.0**40), -3.0, -1.0]
    A = Q @ (np.diag(poles) + np.eye(4, k=1)) @ Q.T
    form = form_of(A)
    assert form.is_separated
    assert_allclose(np.sort(eigenvalues(form.T).real), poles, rtol=1e-9)
    assert_allclose(form.left @ form.right, np.eye(4), atol=1e-12)


def test_only_poles_that_separate_safely_get_blocks_of_their_own():
    T = scipy.linalg.schur(rotated([[-1, 1], [0, -1]], [[-2, 5], [-5, -2]], -7.0, -3.0))[0]
    form = block_diagonalize(T)
    assert sorted(block.stop - block.start for block in form.blocks) == [1, 1, 2, 2]
    diagonal = scipy.linalg.block_diag(*(form.T[block, block] for block in form.blocks))
    assert_allclose(form.left @ T @ form.right, diagonal, atol=1e-10)
    assert_allclose(form.left @ form.right, np.eye(6), atol=1e-10)


def test_copies_of_a_pole_are_gathered_into_one_block():
    T = np.diag([-1.0, -2, -1, -3]) + np.triu(np.ones((4, 4)), 1)
    form = block_diagonalize(T)
    assert form.blocks == [slice(0, 2), slice(2, 3), slice(3, 4)]
    assert np.trace(form.T[:2, :2]) == pytest.approx(-2)
    assert_allclose(form.left @ T @ form.right, form.T, atol=1e-10)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("block", "marginal", "integrators"),
    [(np.eye(3, k=1), 3, 3), ([[0, 2], [-2, 0]], 2, 0), (-1e-9, 0, 0), (1e-9, 0, 0)],
    ids=["triple integrator", "undamped", "slow", "slowly growing"],
)
def test_which_poles_lie_on_the_boundary(block, marginal, integrators, seed):
    A = rotated(block, -1.0, -5.0, seed=seed)
    uncertainty = PoleUncertainty(A, form_of(A), discrete=False)
    on_boundary = uncertainty.on_boundary()
    assert on_boundary.sum() == marginal
    assert uncertainty.at_origin(on_boundary).sum() == integrators


def test_pinning_rejoins_a_split_double_integrator():
    T = np.array([[1e-8, 1], [0, -1e-8]])
    pinned, Q = pinned_to_boundary(T, False, np.ones(2, dtype=bool), 2, 1.0)
    assert not np.tril(pinned).any()
    assert_allclose(Q @ pinned @ Q.T, T, atol=1e-14)


def test_rounding_is_cleared_from_an_integrator_but_not_from_a_small_unit():
    noisy = np.array([[-1.0, 1e-17, -2e-17], [1, 3e-17, 1e-17], [0, 1, 0]])
    assert np.array_equal(with_exact_integrators(noisy, 0.0), [[-1, 0, 0], [1, 0, 0], [0, 1, 0]])
    oscillator = np.array([[0, 1e10], [-1e-10, -0.1]])
    assert np.array_equal(with_exact_integrators(oscillator, 0.0), oscillator)


@pytest.mark.parametrize("index", [0, 1, 3])
def test_the_staircase_finds_the_finite_eigenvalues_and_the_index(index):
    E = rotated(np.eye(2), np.eye(index, k=1))
    A = rotated(np.diag([-1.0, -2]), np.eye(index))
    form = staircase(E, A)
    assert (form.finite, form.depth) == (2, index)
    assert_allclose(np.sort(scipy.linalg.eigvals(form.A[:2, :2], form.E[:2, :2]).real), [-2, -1])
    assert_allclose(form.Q @ form.A @ form.Z.T, A, atol=1e-12)
    assert_allclose(form.Q @ form.E @ form.Z.T, E, atol=1e-12)


def test_a_singular_pencil_is_refused():
    with pytest.raises(SingularPencilError):
        staircase(rotated(1.0, 0.0), rotated(-2.0, 0.0))


@pytest.mark.parametrize("zeros", [[], [2.0], [-5, -1 - 1j, -1 + 1j, 3]])
def test_zeros_of_one_channel(zeros):
    found = invariant_zeros(*scipy.signal.zpk2ss(zeros, [-1, -2, -3, -4], 2))
    assert_allclose(np.poly(found), np.poly(zeros), atol=1e-9)


def test_two_outputs_have_only_the_zero_that_they_share():
    matrices = scipy.signal.tf2ss([np.poly([-5, 1]), np.poly([-5, -7])], np.poly([-1, -2, -3]))
    assert_allclose(invariant_zeros(*matrices), [-5])
