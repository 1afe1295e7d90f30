"""Relative-error reduction: bst, mulhank, and balred with error="relative"."""

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from numpy.testing import assert_allclose
from rounding import disturbed
from support import assert_same_response, benchmark, direct, disguised, gains, grid, lyapunov, random_model, values_of

import mrwidgets as mr

BOTH = [mr.bst, mr.mulhank]
STRICTLY_PROPER = mr.zpk([-0.5, 3, -6, -11], [-1, -2 + 3j, -2 - 3j, -7, -12, -20], 5)
WASHOUT = mr.tf([1, 0], [1, 4])


def relative_errors(G, result, side="right", w=None):
    """The singular values of the relative error, by plain inverses."""
    w = grid(G, 400) if w is None else w
    full, error = direct(G, w), direct(G, w) - direct(result, w)
    ratio = np.linalg.pinv(full) @ error if side == "right" else error @ np.linalg.pinv(full)
    return np.linalg.svd(ratio, compute_uv=False)


def outside_zeros(G):
    zeros = mr.ss(G).zeros()
    return zeros[np.abs(zeros) > 1] if mr.ss(G).dt else zeros[(zeros.real > 0) & (np.abs(zeros) < 1e5)]


def assert_error_is_true_and_bounded(G, result, side="right"):
    sampled = relative_errors(G, result, side).max()
    assert result.stable
    assert sampled <= result.error * (1 + 1e-6) + 1e-9
    assert result.error <= min(1.15 * sampled, result.bound * (1 + 1e-6)) + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("reduce", BOTH)
@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize(("seed", "size", "dt"), [(0, 1, 0), (1, 2, 0), (2, 3, 0), (3, 1, 0.1), (4, 2, True)])
def test_bound_on_the_proper_side_and_zeros_that_survive(reduce, side, seed, size, dt):
    G = random_model(seed, 8, size, size, dt, feedthrough=3)
    factored = mr.reducer(reduce.__name__, G, side=side)
    assert factored.orders[0] == len(outside_zeros(G)) == np.count_nonzero(factored.hsv == 1)
    for order in factored.orders[:-1]:
        result = factored.reduce(order)
        assert_error_is_true_and_bounded(G, result, side)
        assert_allclose(np.poly(outside_zeros(result)), np.poly(outside_zeros(G)), rtol=1e-5)
    assert_same_response(result.model, reduce(disguised(G, decades=4), result.order, side=side), 1e-7)


@pytest.mark.parametrize(("shape", "side", "wrong"), [((2, 3), "right", "left"), ((3, 1), "left", "right")])
@pytest.mark.parametrize("match_dc", [False, True])
def test_models_that_are_not_square(shape, side, wrong, match_dc):
    G = random_model(5, 7, *shape)
    result = mr.bst(G, 4, match_dc=match_dc)
    assert_error_is_true_and_bounded(G, result, side)
    assert_allclose(*((result.model.dcgain(), G.dcgain()) if match_dc else (result.model.D, G.D)))
    if not match_dc:
        left, right = result.projection
        assert_allclose(left @ G.A @ right, result.model.A, atol=1e-9)
    with pytest.raises(mr.OptionError, match=f"needs side='{side}'"):
        mr.bst(G, 4, side=wrong)
    with pytest.raises(mr.ModelError, match="square"):
        mr.mulhank(G, 4)


@pytest.mark.parametrize("shape", [(2, 2), (2, 3)])
def test_values_agree_with_the_textbook_riccati_equation(shape):
    G = random_model(6, 6, *shape)
    P = lyapunov(G.A, G.B, False)
    Q = -scipy.linalg.solve_continuous_are(G.A, P @ G.C.T + G.B @ G.D.T, np.zeros((6, 6)), G.D @ G.D.T, s=G.C.T)
    assert_allclose(mr.reducer("bst", G).hsv, values_of(P, Q), rtol=1e-6)


def test_the_manuals_bound_fails_where_greens_holds():
    G = mr.zpk([-1, -2, -500], [-20, -50, -100], 1)
    result = mr.bst(G, 1)
    dropped = result.hsv[1:]
    assert_allclose([2 * np.sum(dropped / (1 - dropped)), result.error, result.bound], [5.83, 12.42, 12.93], atol=5e-3)
    assert mr.bst(G, bound=13).order == 1
    assert mr.bst(G, bound=12).order == 2


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("size", [1, 3])
def test_one_mulhank_step_is_all_pass_and_keeps_the_other_values(size, copies):
    G = random_model(7, 5, size, size, feedthrough=4)
    G = disguised(mr.ss(*(np.kron(np.eye(copies), matrix) for matrix in (G.A, G.B, G.C, G.D))))
    result = mr.mulhank(G, G.order - copies)
    assert_allclose(relative_errors(G, result), result.hsv[-1], rtol=1e-6)
    assert_allclose(mr.reducer("mulhank", result).hsv, result.hsv[:-copies], rtol=1e-7)
    assert result.bound == pytest.approx(result.hsv[-1])
    assert mr.mulhank(G, 3 * copies).bound == pytest.approx(np.prod(1 + result.hsv[3 * copies :: copies]) - 1)


@pytest.mark.parametrize("reduce", BOTH)
@pytest.mark.parametrize("G", [STRICTLY_PROPER, STRICTLY_PROPER * WASHOUT, mr.examples.ladder_filter(4)])
def test_the_error_for_a_singular_d_suggests_values_that_work(reduce, G):
    with pytest.raises(mr.ModelError, match=r"D is rank-deficient.*bilinear, epsilon.*try") as caught:
        reduce(G, 3)
    for offer in str(caught.value).split("try ")[1].removesuffix(".").split(" or "):
        assert mr.reducer(reduce.__name__, G, **eval(f"dict({offer})")).orders[0] < G.order


@pytest.mark.parametrize("reduce", BOTH)
@pytest.mark.parametrize(("factor", "pair"), [(1, (0, 0.02)), (WASHOUT, (0.2, 0.02))])
def test_the_bilinear_pair_keeps_zeros_on_the_axis_and_the_bound(reduce, factor, pair):
    G = STRICTLY_PROPER * factor
    result = reduce(G, G.order - 2, bilinear=pair)
    assert_error_is_true_and_bounded(G, result)
    assert_allclose(result.hsv, mr.reducer("bst", mr.bilinear(G, 1, -pair[0], -pair[1], 1)).hsv, rtol=1e-6)
    assert not result.model.D.any()
    with pytest.raises(mr.OptionError, match=r"b must be below 0\.05"):
        reduce(G, 4, bilinear=(0, 0.1))


ON_THE_AXIS = {
    "at zero": (STRICTLY_PROPER * WASHOUT, (0.2, 0.02)),
    "twice at zero": (STRICTLY_PROPER * WASHOUT * WASHOUT, (0.2, 0.02)),
    "close to the circle": (STRICTLY_PROPER * WASHOUT, (1e-3, 0.02)),
    "all but at zero": (STRICTLY_PROPER * mr.tf([1, 1e-13], [1, 4]), (0.2, 0.02)),
    "in one direction": (random_model(1, 6) * mr.ss([[-4]], [[1, 0]], [[-4], [0]], np.eye(2)), (0.05, 0.02)),
    "thrice at z = 1": (mr.zpk([1, 1, 1, 0.5, -0.3, 0.8], [0.4, 0.2, -0.1, 0.7, 0.3j, -0.3j], 1, dt=1), (0.08, 0.1)),
}


def assert_last_bits_change_nothing(reduce, G, pair, w):
    """The grid w stays off the zeros, and so may fall a little short of a peak that is the limit at one."""
    orders = mr.reducer(reduce.__name__, G, bilinear=pair).orders[:-1]
    sampled = [relative_errors(G, result, w=w).max() for result in reduce(G, orders, bilinear=pair)]
    assert len(orders) > 1
    for seed in range(20):
        results = reduce(disturbed(G, seed), orders, bilinear=pair)
        assert_allclose([result.error for result in results], sampled, rtol=0.01)
        assert all(result.error <= result.bound * (1 + 1e-6) for result in results)


@pytest.mark.slow
@pytest.mark.parametrize("reduce", BOTH)
@pytest.mark.parametrize("zero", ON_THE_AXIS)
def test_rounding_at_a_zero_on_the_axis_is_not_taken_for_an_error(reduce, zero):
    G, pair = ON_THE_AXIS[zero]
    assert_last_bits_change_nothing(reduce, G, pair, grid(G, 1000)[5:])


@pytest.mark.slow
@pytest.mark.parametrize("reduce", BOTH)
def test_the_error_is_true_where_a_sixfold_zero_spoils_the_inverse(reduce):
    lowpass = mr.zpk(*scipy.signal.butter(6, 0.4, output="zpk"), dt=1)
    G = lowpass * mr.zpk([0.5, 0.1, -0.3, 0.8], [0.4, 0.2, -0.1, 0.7], 1, dt=1)
    assert_last_bits_change_nothing(reduce, G, (0.088, 0.069), np.linspace(0, 2.5, 500))


def test_a_bilinear_pair_proves_no_bound_for_a_model_that_is_not_square():
    G = random_model(1, 6, 1, 2, feedthrough=0)
    result = mr.bst(G, 4, bilinear=(0, 0.01))
    assert result.bound is None
    assert result.error == pytest.approx(relative_errors(G, result).max(), rel=0.02)


def test_epsilon_fits_low_frequencies_and_explains_instability():
    G = mr.examples.ladder_filter(6)
    result = mr.bst(G, 4, epsilon=0.5)
    assert (result.bound, result.error) == (None, np.inf)
    assert relative_errors(G, result, w=np.linspace(0, 0.4, 20)).max() < 0.05
    with pytest.warns(mr.ReductionWarning, match="map of epsilon.*bst with regularization"):
        results = mr.bst(G, [1, 2, 3], epsilon=0.097)
    assert [result.stable for result in results] == [(result.model.poles().real < 0).all() for result in results]


@pytest.mark.parametrize("reduce", BOTH)
@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("dt", [0, 1])
def test_unstable_minimum_phase_models_go_through_the_inverse(reduce, side, dt):
    H = random_model(11, 7, 2, 2, dt, feedthrough=2 if dt else 0.5)
    inverse = np.linalg.inv(H.D)
    G = mr.ss(H.A - H.B @ inverse @ H.C, H.B @ inverse, -inverse @ H.C, inverse, dt=dt)
    unstable = outside_zeros(H)
    result = reduce(G, 5, side=side)
    assert 0 < len(unstable) == np.isinf(result.hsv).sum()
    assert_error_is_true_and_bounded(G, result, side)
    assert_allclose(np.poly(mr.stable(result)[1].poles()), np.poly(unstable), rtol=1e-6)
    assert len(outside_zeros(result)) == 0


@pytest.mark.parametrize("reduce", BOTH)
def test_other_unstable_models_keep_their_poles_and_a_true_bound(reduce):
    G = mr.zpk([2, -1.5, -3, -7, -9], [0, -1, -4, -6, -12], 1)
    assert_error_is_true_and_bounded(G, reduce(G, 4))


def test_regularization_reduces_the_padded_model():
    G = random_model(2, 6, 2, 2, feedthrough=0)
    padded = mr.ss(G.A, np.hstack([G.B, np.zeros((6, 2))]), G.C, np.hstack([G.D, 0.1 * np.eye(2)]))
    result, reference = mr.bst(G, 3, regularization=0.1), mr.bst(padded, 3)
    assert_same_response(reference.model[:, :2], result)
    assert_allclose([result.error, result.bound, result.regularization], [reference.error, reference.bound, 0.1])


def test_balred_picks_and_reports_its_regularization():
    result = mr.balred(STRICTLY_PROPER, 4, error="relative")
    assert result.regularization > 0
    assert_same_response(result.model, mr.bst(STRICTLY_PROPER, 4, match_dc=True, regularization=result.regularization))
    assert mr.balred(STRICTLY_PROPER + 1, 4, error="relative").regularization == 0


@pytest.mark.slow
def test_relative_error_follows_the_cd_players_roll_off():
    G, w = benchmark("CDplayer")[0][0, 1], np.geomspace(1e3, 4e4, 100)
    absolute, relative = (
        relative_errors(G, mr.balred(G, 15, error=error, match_dc=False), w=w) for error in ("absolute", "relative")
    )
    assert relative.max() < 1 < 10 < absolute.max()
    assert np.median(relative) < np.median(absolute) / 3


@pytest.mark.slow
@pytest.mark.parametrize(("G", "pair"), [(mr.examples.flexible_beam(), (0, 1.7e-5)), ("iss", (7.8e-4, 4.1e-5))])
def test_mulhank_survives_long_runs_of_steps_through_close_values(G, pair):
    G = benchmark(G)[0] if isinstance(G, str) else G
    for result in mr.mulhank(G, [17, 24], bilinear=pair):
        w = np.geomspace(0.1, 500, 200)
        assert result.stable
        assert gains(np.linalg.solve(G.freqresp(w), G.freqresp(w) - direct(result, w))).max() <= result.bound
