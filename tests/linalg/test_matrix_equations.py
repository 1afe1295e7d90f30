"""Lyapunov, Sylvester and Riccati equations, and the Gramians built on them, against SciPy and quadrature."""

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from numpy.testing import assert_allclose
from support import lyapunov, values_of

from mrwidgets.linalg.balancing import balancing_bases
from mrwidgets.linalg.limited import Gramian
from mrwidgets.linalg.lyapunov import lyapunov_factor
from mrwidgets.linalg.riccati import stabilizing_solution
from mrwidgets.linalg.scaling import SingularMatrixError
from mrwidgets.linalg.sylvester import decoupler, solve_shifted, solve_sylvester

JORDAN = np.eye(4, k=1) - np.eye(4)


def stable_schur_form(rng, n):
    A = rng.standard_normal((n, n)) / np.sqrt(n)
    return scipy.linalg.schur(A - (np.linalg.eigvals(A).real.max() + 0.5) * np.eye(n))[0]


@pytest.mark.parametrize("n", [1, 2, 7, 110])
@pytest.mark.parametrize("inputs", [1, 3])
def test_lyapunov_factor(n, inputs):
    rng = np.random.default_rng(n)
    T, B = stable_schur_form(rng, n), rng.standard_normal((n, inputs))
    U, M, N = lyapunov_factor(T, B)
    assert_allclose(U @ U.T, lyapunov(T, B, False), atol=1e-10)
    assert_allclose(T @ U, U @ M, atol=1e-10)
    assert_allclose(U @ N, B, atol=1e-10)
    driven = np.ix_(U.any(axis=0), U.any(axis=0))
    assert_allclose((M + M.T)[driven], -(N @ N.T)[driven], atol=1e-10)


def test_a_lyapunov_factor_keeps_values_that_the_gramian_would_lose():
    """With a diagonal T the Gramian is a Cauchy matrix, whose determinant is known."""
    rates = np.arange(1.0, 21)
    U = lyapunov_factor(np.diag(-rates), np.ones((20, 1))).U
    i, j = np.triu_indices(20, 1)
    log_determinant = 2 * np.log(rates[j] - rates[i]).sum() - np.log(rates[:, None] + rates).sum()
    assert 2 * np.linalg.slogdet(U)[1] == pytest.approx(log_determinant, abs=1e-3)


@pytest.mark.parametrize("driven", [0, 3])
def test_states_that_no_input_drives_have_no_gramian(driven):
    T, B = np.diag(-np.arange(1.0, 25)), np.zeros((24, 1))
    B[:driven] = 1
    U = lyapunov_factor(T, B).U
    assert not U[driven:].any()
    assert_allclose(U @ U.T, lyapunov(T, B, False), atol=1e-12)


@pytest.mark.parametrize("shape", [(1, 1), (5, 2), (100, 3), (3, 100), (60, 70)])
def test_sylvester(shape):
    rng = np.random.default_rng(0)
    A, B = (stable_schur_form(rng, n) for n in shape)
    C = rng.standard_normal(shape)
    assert_allclose(solve_sylvester(A, B, C), scipy.linalg.solve_sylvester(A, B.T, C), atol=1e-10)


def test_sylvester_with_slow_poles_beside_fast_ones():
    poles = np.array([-1e-12, -1.0, -1e12])
    X = solve_sylvester(np.diag(poles), np.diag(poles), np.ones((3, 3)))
    assert_allclose(X, 1 / (poles[:, None] + poles), rtol=1e-12)


def test_the_decoupler_clears_the_corner():
    rng = np.random.default_rng(1)
    first, second = stable_schur_form(rng, 4), -stable_schur_form(rng, 5)
    corner = rng.standard_normal((4, 5))
    X = decoupler(np.block([[first, corner], [np.zeros((5, 4)), second]]), 4)
    assert_allclose(first @ X - X @ second, -corner, atol=1e-12)


@pytest.mark.parametrize("T", [JORDAN, stable_schur_form(np.random.default_rng(2), 70)], ids=["defective", "random"])
@pytest.mark.parametrize("count", [1, 30])
def test_shifted_solves(T, count):
    B, points = np.random.default_rng(0).standard_normal((len(T), 2)), np.r_[0, 2 - 3j, 1j * np.linspace(1, 2, count)]
    expected = np.stack([np.linalg.solve(z * np.eye(len(T)) - T, B) for z in points], axis=2)
    assert_allclose(solve_shifted(T, points, B), expected, atol=1e-11)


def test_a_shift_on_an_eigenvalue_spoils_only_its_own_point():
    X = solve_shifted(JORDAN, np.array([-1.0, 1j]), np.ones((4, 1)))
    assert np.isfinite(X).all(axis=(0, 1)).tolist() == [False, True]


@pytest.mark.parametrize("slow", [[[-1e-12]], [[-1e-12, 1e-12], [-1e-12, -1e-12]]], ids=["real", "pair"])
@pytest.mark.parametrize("points", [[0], [1e-12j], [0, 1e-12j, 1e150j]])
def test_shifted_solves_with_slow_poles_beside_fast_ones(slow, points):
    T = scipy.linalg.block_diag([[-1e12, 1], [0, -1]], slow)
    T[:2, 2:] = 1
    B = np.ones((len(T), 1))
    expected = np.stack([np.linalg.solve(z * np.eye(len(T)) - T, B) for z in points], axis=2)
    assert_allclose(solve_shifted(T, np.array(points, dtype=complex), B), expected, rtol=1e-12)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_riccati_in_any_unit(unit):
    rng = np.random.default_rng(3)
    A, B, C = (rng.standard_normal(shape) for shape in [(6, 6), (6, 2), (2, 6)])
    expected = scipy.linalg.solve_continuous_are(A, B, C.T @ C, np.eye(2))
    X = stabilizing_solution(A, B @ B.T / unit, unit * C.T @ C)
    assert_allclose(X / unit, expected, atol=1e-9 * np.abs(expected).max())


def test_riccati_with_no_state_cost_mirrors_the_unstable_poles():
    A, G = np.array([[2.0, 1], [0, -3]]), np.ones((2, 2))
    X = stabilizing_solution(A, G, np.zeros((2, 2)))
    assert_allclose(np.sort(np.linalg.eigvals(A - G @ X)), [-3, -2])


@pytest.mark.parametrize(("a", "g", "q"), [(1.0, 0.0, 1.0), (0.0, 1.0, 0.0)], ids=["unstabilisable", "on the axis"])
def test_riccati_with_no_stabilizing_solution(a, g, q):
    with pytest.raises(SingularMatrixError):
        stabilizing_solution(np.array([[a]]), np.array([[g]]), np.array([[q]]))


@pytest.mark.parametrize("rank", [3, 5])
def test_balancing_makes_both_gramians_diagonal(rank):
    rng = np.random.default_rng(4)
    Lc, Lo = rng.standard_normal((5, rank)), rng.standard_normal((5, 5))
    hsv, left, right, _ = balancing_bases(Lc, Lo)
    P, Q = Lc @ Lc.T, Lo @ Lo.T
    assert_allclose(hsv[:rank], values_of(P, Q)[:rank], rtol=1e-8)
    assert_allclose(left @ right, np.eye(rank), atol=1e-10)
    assert_allclose(left @ P @ left.T, np.diag(hsv[:rank]), atol=1e-10)
    assert_allclose(right.T @ Q @ right, np.diag(hsv[:rank]), atol=1e-10)


@pytest.mark.parametrize("T", [JORDAN, stable_schur_form(np.random.default_rng(5), 4)], ids=["defective", "random"])
def test_limited_gramians_are_their_integrals(T):
    B = np.ones((4, 1))

    def at_frequency(w):
        x = np.linalg.solve(1j * w * np.eye(4) - T, B)
        return (x @ x.conj().T).real / np.pi

    def at_time(t):
        x = scipy.linalg.expm(T * t) @ B
        return x @ x.T

    gramian = Gramian(T, B)
    for factor, expected in [
        (gramian.in_bands([(0.5, 2)]), scipy.integrate.quad_vec(at_frequency, 0.5, 2)[0]),
        (gramian.in_windows([(0.5, 2)], False), scipy.integrate.quad_vec(at_time, 0.5, 2)[0]),
        (gramian.in_bands([(0, 1), (1, np.inf)]), lyapunov(T, B, False)),
        (gramian.in_windows([(0, np.inf)], False), lyapunov(T, B, False)),
    ]:
        assert_allclose(factor @ factor.T, expected, atol=1e-8)


@pytest.mark.parametrize("damping", [0.3, 1e-3, 1e-9])
def test_the_gramian_of_modes_keeps_its_digits_however_sharp_they_are(damping):
    """Each mode's own block of the Gramian has the trace |b|² / (2 decay)."""
    speeds, B = np.geomspace(1, 3, 30), np.random.default_rng(0).standard_normal((60, 2))
    U = lyapunov_factor(np.kron(np.diag(speeds), [[-damping, 1], [-1, -damping]]), B).U
    traces, inputs = ((each**2).reshape(30, -1).sum(axis=1) for each in (U, B))
    assert_allclose(traces, inputs / (2 * damping * speeds), rtol=1e-10)


def test_shifted_solves_with_uncoupled_modes():
    T, points = scipy.linalg.block_diag([[-1, 2], [-3, -1]], -4.0, 0.0, [[0, 1], [-1, 0]]), np.array([0.5j, 2 + 1j])
    B = np.arange(12.0).reshape(6, 2)
    expected = [np.linalg.solve(point * np.eye(6) - T, B) for point in points]
    assert_allclose(solve_shifted(T, points, B).transpose(2, 0, 1), expected)
