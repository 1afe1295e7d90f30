"""Modal truncation, and truncation of the normalised coprime factors."""

import math

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from support import assert_same_response, direct, disguised, gains, grid, random_model, values_of

import mrwidgets as mr


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("match_dc", [False, True])
def test_modal_keeps_poles_and_residues_exactly(seed, match_dc):
    G = random_model(seed, 9, 2, 3, 0.1 * (seed % 2), unstable=seed % 3)
    poles, vectors = np.linalg.eig(G.A)
    points = np.exp(1j * grid(G) * G.dt) if G.dt else 1j * grid(G)
    factored = mr.reducer("modal", G, match_dc=match_dc)
    assert (np.diff(factored.hsv[seed % 3 :]) <= 0).all()
    for result in factored.reduce(factored.orders[1:]):
        kept = np.abs(poles[:, None] - result.model.poles()).min(axis=1) < 1e-9
        terms = (G.C @ vectors)[:, kept] / (points[:, None, None] - poles[kept]) @ np.linalg.solve(vectors, G.B)[kept]
        assert kept.sum() == result.order
        assert_allclose(direct(result, grid(G)) - result.model.D, terms, atol=1e-8)
        assert_allclose(*((result.model.dcgain(), G.dcgain()) if match_dc else (result.model.D, G.D)), atol=1e-9)
        assert result.error <= result.bound * (1 + 1e-9)
        left, right = result.projection
        assert_allclose(left @ G.A @ right, result.model.A, atol=1e-8)


def test_modal_ranks_by_peak_gain_and_keeps_pairs_together():
    sharp, broad, slow = mr.tf([1], [1, 0.01, 25]), mr.tf([10], [1, 2, 4]), mr.tf([0.001], [1, 0.01])
    G = disguised(broad + slow + sharp)
    assert_same_response(sharp, mr.modal(G, 2))
    assert_allclose(mr.modal(G, 2).hsv, [20, 20, mr.hinfnorm(broad), mr.hinfnorm(broad), 0.1], rtol=0.05)
    with pytest.raises(mr.OrderError, match=r"conjugate pair.*2 and 4"):
        mr.modal(G, 3)
    assert_same_response(broad + slow, mr.modal(G, band=(0, 3)))
    assert_same_response(broad, mr.modal(G, 2, band=[(0, 1), (1.5, 3)]))
    with pytest.warns(mr.ReductionWarning, match="states in the band"):
        assert mr.modal(G, 4, band=(4, np.inf)).order == 2


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("gap", [0, 1e-7])
def test_modal_keeps_defective_and_clustered_poles_whole(seed, gap):
    cluster = mr.zpk([], [-1, -1 - gap, -1 + gap], 5)
    G = disguised(cluster + mr.tf([0.1], [1, 0.4, 4]) + mr.tf([1], [1, 7]), seed)
    assert_same_response(cluster, mr.modal(G, 3))
    assert mr.reducer("modal", mr.examples.fir_filter(12)).orders.tolist() == [0, 11]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The reduced model of order")
@pytest.mark.parametrize("seed", range(6))
def test_coprime_values_bound_and_error(seed):
    G = random_model(seed, 7, 1 + seed % 3, 2, unstable=seed % 3, feedthrough=seed % 2)
    A, B, C, D = G.A, G.B, G.C, G.D
    R, S = np.eye(2) + D.T @ D, np.eye(len(D)) + D @ D.T
    X = scipy.linalg.solve_continuous_are(A, B, C.T @ C, R, s=C.T @ D)
    Y = scipy.linalg.solve_continuous_are(A.T, C.T, B @ B.T, S, s=B @ D.T)
    lqg_values = values_of(X, Y)
    *results, whole = mr.coprime(G, range(8))
    assert_allclose(whole.hsv, lqg_values / np.sqrt(1 + lqg_values**2), rtol=1e-5, atol=1e-8)
    assert_same_response(G, whole)
    for result in results:
        # The distance between the two graphs at each frequency cannot exceed that between the factors.
        graphs = [
            np.concatenate([direct(each, grid(G)), np.tile(np.eye(len(D)), (120, 1, 1))], 2) for each in (G, result)
        ]
        full, reduced = (np.linalg.pinv(graph) @ graph for graph in graphs)
        assert max(gains(full - reduced).max(), result.hsv[result.order]) <= result.error * (1 + 1e-7)
        assert result.error <= result.bound * (1 + 1e-7)
        assert result.stable == (result.model.poles().real < 0).all()


def test_coprime_reduces_unstable_hidden_and_discrete_states():
    # Under this much gain the slow poles hardly matter to a loop, unstable though they are.
    core = mr.zpk([-1], [0, 2], 100)
    G = disguised(core + mr.ss(3, 0, 1))
    result = mr.coprime(G, 1)
    assert np.isfinite(result.hsv).all()
    assert_same_response(core, mr.coprime(G, 2))
    assert_same_response(mr.feedback(core), mr.feedback(result), 2 * result.error)
    assert result.error < 0.05
    sampled = mr.coprime(mr.discretize(G, 0.1), 1)
    assert_allclose([*sampled.hsv, sampled.error], [*result.hsv, result.error], rtol=1e-5)
    assert_same_response(mr.discretize(result, 0.1), sampled, 1e-7)


def test_modal_separates_distinct_poles_in_series():
    G = mr.zpk([], -np.arange(1.0, 12), 1)
    residue = 1 / math.factorial(10)
    assert_same_response(mr.tf([residue], [1, 1]) - mr.tf([10 * residue], [1, 2]), mr.modal(G, band=(0, 2.5)))


def test_modal_says_when_a_band_cannot_be_met():
    with pytest.warns(mr.ReductionWarning, match="2 poles outside the band"):
        assert mr.modal(mr.zpk([], [-1, -1.0001, -1.0002], 1), band=(0, 1.00005)).order == 3
    with pytest.warns(mr.ReductionWarning, match="holds no stable mode"):
        assert mr.modal(mr.tf([1], [1, 1]), band=(2, 3)).order == 0


def test_modal_drops_hidden_states_and_spare_copies_of_a_pole():
    G = mr.ss(np.diag([2.0, -1, -1, -3]), [[1], [1], [1], [0]], np.ones((1, 4)))
    with pytest.warns(mr.ReductionWarning, match="has 2 states"):
        result = mr.modal(G, 3)
    assert_same_response(mr.tf([1], [1, -2]) + mr.tf([2], [1, 1]), result)
    left, right = result.projection
    assert_allclose(left @ G.A @ right, result.model.A, atol=1e-12)


@pytest.mark.parametrize("G", [mr.tf([1], [1, 1, 1]), mr.tf([1, 0.3], [1, 0.2, 4]), mr.tf([1, 0], [1, -1, 0.6], 0.1)])
def test_dominance_is_the_modes_peak_gain(G):
    assert mr.modal(G, 2).hsv[0] == pytest.approx(mr.hinfnorm(G - G.D), rel=0.01)


def test_coprime_warns_when_a_stable_model_loses_stability():
    with pytest.warns(mr.ReductionWarning, match="is unstable"):
        result = mr.coprime(mr.zpk([], [-1, -2], 100), 1)
    assert result.error <= result.bound * (1 + 1e-9)


def test_extreme_gains_give_a_true_bound_or_a_refusal():
    faint = mr.coprime(mr.zpk([], [0, -2, -3], 1e-8), 2)
    assert faint.error <= faint.bound
    with pytest.raises(mr.ModelError, match="too far from 1"):
        mr.coprime(mr.zpk([], [1, -2, -3], 1e12), 2)
    with pytest.raises(mr.ModelError, match="overflow"):
        mr.balred(mr.ss(-np.diag([1.0, 2]), np.full((2, 1), 1e160), np.ones((1, 2))), 1)


@pytest.mark.parametrize("masses", [4, 8, 11])
@pytest.mark.parametrize(("stiffness", "damping"), [(1e-6, 0.01), (1, 0.3), (1e8, 1e-4)])
def test_matching_a_velocitys_steady_state_adds_no_feedthrough(masses, stiffness, damping):
    K = stiffness * (2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1))
    chain = mr.structure(np.eye(masses), K, [0, 1], [0, 1], damping=damping, measure="velocity")
    result = mr.modal(chain, 2 * masses - 2, match_dc=True)
    assert not result.model.D.any() and mr.is_passive(result)


def test_a_tiny_steady_state_is_matched_beside_an_integrator():
    A = scipy.linalg.block_diag([[0, 1], [-1, -2e-5]], [[0, 1], [-9, -6e-5]], 0)
    G = mr.ss(A, [0, 1, 0, 1, 1], [[0, 1, 9e-9, 0.9, 0], [0, 0, 0, 0, 1]])
    assert mr.modal(G, 3, match_dc=True).model.D[0, 0] == pytest.approx(1e-9, rel=1e-4)
