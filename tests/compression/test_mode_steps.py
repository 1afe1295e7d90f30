"""The steps from a structure to its modes and its basis, against formulas and dense solves."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from support import at_points

from mrwidgets.compression.modes import Eigensolver, Modes, modal_system
from mrwidgets.compression.pencil import Pencil
from mrwidgets.compression.rigid import rigid_modes
from mrwidgets.compression.structural import damping_matrix, default_band, modal_bases


def chain(n, *, free=False):
    """K and M of unit masses and springs, with both ends fixed or both free."""
    diagonal = np.r_[1, np.full(n - 2, 2.0), 1] if free else 2.0
    K = scipy.sparse.diags_array([-1.0, diagonal, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csc")
    return K, scipy.sparse.eye_array(n, format="csc")


def eigensolver(K, M):
    return Eigensolver(K, M, 2.0, lambda text: None)


@pytest.mark.parametrize("n", [200, 800])
def test_every_mode_up_to_a_frequency_is_found(n):
    exact = 2 * np.sin(np.arange(1, n + 1) * np.pi / (2 * n + 2))
    modes = eigensolver(*chain(n)).up_to(0.2)
    assert_allclose(np.sqrt(modes.values[: modes.count_below(0.2)]), exact[exact < 0.2], rtol=1e-7)


@pytest.mark.parametrize("bodies", [0, 1, 3])
@pytest.mark.parametrize("digits", [17, 12, 8, 6])
def test_each_free_body_has_a_rigid_mode(bodies, digits):
    rng = np.random.default_rng(digits)
    links = [np.diff(np.eye(8 + (k >= bodies)), axis=0)[:, :8] for k in range(3)]
    K = scipy.sparse.block_diag([each.T * rng.uniform(1, 9, len(each)) @ each for each in links], "csc")
    K.data = np.array([float(f"{value:.{digits - 1}e}") for value in K.data])
    modes = eigensolver(K, scipy.sparse.eye_array(24, format="csc")).lowest(24)
    assert rigid_modes(K, modes.shapes) == (bodies, (), ())


def test_the_default_band_ends_in_a_gap():
    w = np.r_[1:30, 40:50]
    assert 29 < default_band(Modes(w**2.0, np.eye(len(w))), 0)[1] < 40


@pytest.mark.parametrize("derivatives", [0, 1, 2])
@pytest.mark.parametrize("as_matrix", [False, True])
def test_the_modal_form_of_a_free_chain(derivatives, as_matrix):
    K, M = chain(6, free=True)
    D, B, C, s = (0.02 * K).toarray(), np.eye(6, 2), np.eye(1, 6, 4), 1j * np.array([0.1, 0.7, 3])
    system = modal_system(eigensolver(K, M).lowest(6), 1, D if as_matrix else (0.0, 0.02), B, C, derivatives)
    exact = [each**derivatives * C @ np.linalg.solve(each**2 * M + each * D + K, B) for each in s]
    assert system.order == 12 - derivatives
    assert_allclose(at_points(tuple(system), s), exact, rtol=1e-6)


def test_a_basis_of_a_few_modes_has_the_static_deflection_of_all():
    K, M = chain(100)
    solver, pencil = eigensolver(K, M), Pencil((K, 0 * K, M), np.eye(100, 1, -30), np.eye(1, 100, 33))
    basis = next(modal_bases(pencil, solver.up_to(0.1), 0.1, solver.factors))
    assert len(basis) < 20
    assert basis.C @ np.linalg.solve(basis.terms[0], basis.B) == pytest.approx(31 * (101 - 34) / 101)


def test_rayleigh_damping_has_the_ratio_at_both_frequencies():
    w = np.array([2.0, 30.0])
    assert_allclose(damping_matrix(np.ones(2), w**2, 0.05, *w) / (2 * w), 0.05)
