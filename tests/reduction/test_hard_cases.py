"""Small inputs that are easy to get wrong, with their known answers."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from support import assert_same_response, direct, disguised

import mrwidgets as mr

ADDITIVE = [mr.balred, mr.balmoore, mr.redschur, mr.ophank]


def lags(*poles, **labels):
    return mr.ss(np.diag(poles), np.ones(len(poles)), np.ones(len(poles)), **labels)


@pytest.mark.parametrize("reduce", ADDITIVE)
def test_unstable_and_not_minimal(reduce):
    result = reduce(lags(2, -1, -1), 2)
    assert_same_response(mr.tf([1], [1, -2]) + mr.tf([2], [1, 1]), result, 1e-12)
    assert result.hsv[0] == np.inf
    assert result.stable


@pytest.mark.parametrize("reduce", ADDITIVE)
def test_too_low_an_order(reduce):
    with pytest.raises(mr.OrderError, match="lowest possible order is 2"):
        reduce(lags(1, 2, -1), 1)


def test_dc_match_changes_the_feedthrough():
    assert_same_response(mr.tf([1], [1, 1]) + 0.1, mr.xelim(lags(-1, -10), [1]), 1e-14)


def test_discrete_gramians():
    assert_allclose(mr.gramians(mr.ss(-0.5, 1, 1, dt=0.1))[1], 4 / 3)
    P = mr.gramians(mr.ss([[0.5, 1], [0, 0]], np.eye(2), np.eye(2), dt=True))[0]
    assert_allclose(P, np.diag([8 / 3, 1]), atol=1e-14)


@pytest.mark.parametrize("reduce", [*ADDITIVE, mr.truncate, mr.mreduce])
def test_sample_time_and_names_are_kept(reduce):
    G = mr.ss(np.diag([0.5, 0.2]), [1, 1], [1, 0], dt=0.1, inputs="valve", outputs="level")
    model = mr.ss(reduce(G, 1))
    assert (model.dt, model.inputs, model.outputs) == (0.1, ("valve",), ("level",))
    assert_same_response(mr.tf([1], [1, -0.5], 0.1), model, 1e-12)


def test_badly_scaled_states():
    scale = np.array([1e-9, 1, 1e9])
    A = (np.eye(3, k=1) - 2 * np.eye(3) + np.eye(3, k=-1)) * scale / scale[:, None]
    G = mr.ss(A, np.eye(3)[0] / scale, np.eye(3)[2] * scale)
    assert_allclose(mr.hankelsv(G), [0.153196, 0.030340, 0.002144], atol=6e-7)
    assert_allclose(mr.balred(G, 2).model.poles(), [-1.5452, -0.5994], atol=6e-5)
    assert_allclose(mr.mreduce(G, 1).dcgain(), 0.25)
    assert (mr.minreal(G).order, len(G.zeros()), mr.hinfnorm(G)) == (3, 0, pytest.approx(0.25))


def test_a_weak_link_between_badly_scaled_blocks_is_not_lost():
    block = np.array([[-1.0, 2], [-3, -1]])
    A = np.block([[block, np.zeros((2, 2))], [1e-20 * np.eye(2), block.T]])
    plain = mr.ss(np.where(np.abs(A) == 1e-20, 1, A), [1, 0, 0, 0], [0, 0, 0, 1])
    assert_allclose(mr.hankelsv(mr.ss(A, [1e10, 0, 0, 0], [0, 0, 0, 1e10])), mr.hankelsv(plain), rtol=1e-9, atol=1e-14)


def test_peak_near_the_feedthrough():
    norm, frequency = mr.hinfnorm(mr.tf([1, 1, 0], [1, 1, 1]), return_frequency=True)
    assert (norm, frequency) == (pytest.approx(1.467890, abs=1e-6), pytest.approx(1.16877, abs=1e-5))


def test_stiff_step_response():
    G = mr.tf([0.01], [1, 0.01]) + mr.tf([1e5], [1, 1e5])
    t = np.array([1e-4, 100])
    assert_allclose(G.step(t)[1].ravel(), 2 - np.exp(-0.01 * t) - np.exp(-1e5 * t), rtol=1e-12)
    times, y = G.step()
    assert len(times) < 3000
    assert_allclose(np.interp(t, times, y.ravel()), [0.99996, 1.632], atol=1e-3)


def test_integer_matrices():
    assert_allclose(mr.ss([[-2]], [[1]], [[1]]).step([1])[1], 0.432332, atol=1e-6)
    assert_allclose(mr.gramians(mr.ss(-0.5, np.array([[200]], dtype=np.uint8), 1))[0], 40000)


@pytest.mark.parametrize("elim", [[False, False, True], [2], [-1], 2, np.array([2], dtype=np.uint8)])
def test_a_mask_is_not_read_as_indices(elim):
    assert_same_response(lags(-1, -2), mr.modred(lags(-1, -2, -3), elim, "Truncate"), 1e-14)


@pytest.mark.parametrize(("elim", "cause"), [([0, 0, 1], "twice"), ([True], "each of the 3"), ([3], "0 to 2")])
def test_doubtful_eliminations_are_refused(elim, cause):
    with pytest.raises(mr.OptionError, match=cause):
        mr.xelim(lags(-1, -2, -3), elim)


def test_an_integrator_has_no_steady_state():
    with pytest.raises(mr.OrderError, match="no steady state"):
        mr.mreduce(lags(-1, 0), 1)


def test_flat_hankel_error():
    G = lags(-1, -2)
    assert_allclose(np.abs(direct(G - mr.ophank(G, 1), [0, 0.3, 2, 1e3])), 0.01899984, atol=1e-8)


# So near an integrator the slow pole's response has about five digits, which is where the warning sets in.
@pytest.mark.filterwarnings("ignore:The model is ill-conditioned")
@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(("chain", "slow"), [(1, 1e-9), (2, 1e-5), (3, 1e-2)])
@pytest.mark.parametrize("dt", [0, 1])
def test_integrators_split_by_rounding_are_kept_and_a_slow_pole_is_not(seed, chain, slow, dt):
    A = scipy.linalg.block_diag(np.eye(chain, k=1), np.diag([-slow, -0.5, -1.5])) + dt * np.eye(chain + 3)
    G = disguised(mr.ss(A, np.ones(len(A)), np.ones(len(A)), dt=dt), seed)
    assert np.isinf(mr.hankelsv(G)).sum() == chain
    assert np.isinf(mr.hankelsv(mr.balred(G, chain + 1))).sum() == chain


def test_undamped_modes_are_kept():
    G = disguised(mr.tf([1], [1, 0, 4]) + lags(-1, -2, -5))
    result = mr.balred(G, 3)
    assert_allclose(result.model.poles()[1:], [-2j, 2j], atol=1e-9)
    assert mr.hinfnorm(G) == mr.h2norm(G) == np.inf
    assert mr.hinfnorm(G - result) == pytest.approx(result.error, rel=1e-6)


def test_a_long_stable_jordan_chain_is_stable():
    assert np.isfinite(mr.hankelsv(mr.zpk([], [0.9] * 25, 1e-25, dt=1))).all()


def test_fir_values_are_those_of_the_hankel_matrix():
    G = mr.examples.fir_filter(41)
    assert_allclose(mr.hankelsv(G), scipy.linalg.svdvals(scipy.linalg.hankel(G.C[0])), atol=1e-13)


@pytest.mark.parametrize("reduce", ADDITIVE)
def test_an_order_may_not_split_a_repeated_value(reduce):
    G = disguised(mr.examples.ladder_filter(3) * np.eye(2))
    with pytest.raises(mr.OrderError, match="nearest valid orders are 2 and 4"):
        reduce(G, 3)
    result = reduce(G, 2)
    assert result.hsv[2] * (1 - 1e-9) <= result.error <= result.bound


def test_an_all_pass_has_only_the_two_ends():
    G = mr.zpk([1, 2, 3], [-1, -2, -3], 1)
    assert mr.reducer("ophank", G).orders.tolist() == [0, 3]
    assert (mr.ophank(G, 0).error, mr.hinfnorm(G)) == (pytest.approx(1), pytest.approx(1))


@pytest.mark.parametrize("order", [-1, 1.5, "2", True, None, np.nan])
def test_impossible_orders(order):
    with pytest.raises(mr.OrderError, match="order"):
        mr.balred(lags(-1, -2), order)


@pytest.mark.parametrize("reduce", ADDITIVE)
@pytest.mark.parametrize("order", [3, 50])
def test_an_order_above_the_minimal_one_warns(reduce, order):
    G = disguised(lags(-1, -1, -2, -2))
    with pytest.warns(mr.ReductionWarning, match="minimal order") as caught:
        result = reduce(G, order)
    assert (result.order, caught[0].filename) == (2, __file__)
    assert_same_response(G, result, 1e-12)
