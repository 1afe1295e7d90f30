"""Peak-error minimisation, and the ranking of methods."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import assert_same_response, benchmark, direct, gains, grid, random_model

import mrwidgets as mr
from mrwidgets.lti.statespace import realization
from mrwidgets.reduction.optimize.peak_fit import log_norm
from mrwidgets.reduction.optimize.poles_residues import PoleResidueForm

DISKS = mr.examples.four_disk()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "order", "target"), [("building", 10, 1.2), ("CDplayer", 12, 1.45), ("iss", 20, 1.1)])
def test_the_public_models_come_near_the_floor(name, order, target):
    G = benchmark(name)[0]
    result = mr.minimax(G, order)
    assert result.error == pytest.approx(control.linfnorm((G - result).to_control())[0], rel=1e-5)
    assert 1 <= result.error / result.hsv[order] <= target


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_never_worse_than_the_classical_methods_and_repeatable(seed):
    G = random_model(seed, 9, 1 + seed % 3, 1 + seed % 2, 0.1 * (seed // 4), unstable=seed % 2)
    order = max(seed % 5, seed % 2)
    result = mr.minimax(G, order)
    classical = [mr.balred(G, order), mr.redschur(G, order), mr.ophank(G, order), mr.ophank(G, order, onepass=False)]
    assert result.hsv[order] * (1 - 1e-7) <= result.error <= min(each.error for each in classical) * (1 + 1e-7)
    assert gains(direct(G - result, grid(G))).max() <= result.error * (1 + 1e-7) <= result.bound * (1 + 1e-6)
    assert (result.stable, result.order, result.model.dt) == (True, order, G.dt)
    assert_allclose(mr.stable(result)[1].poles(), mr.stable(G)[1].poles())
    assert_array_equal(result.model.A, mr.minimax(mr.ss(G.A, G.B, G.C, G.D, dt=G.dt), order).model.A)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The reduced model of order")
@pytest.mark.parametrize("dt", [0, 0.1])
def test_weights_and_bands(dt):
    G, Wi, Wo = random_model(1, 10, 2, 3, dt), random_model(2, 2, 3, 2, dt), random_model(3, 2, 1, 1, dt)
    for options in ({"input_weight": Wi, "output_weight": Wo}, {"freq_intervals": (0.5, 6)}):
        result = mr.minimax(G, 3, **options)
        assert (result.stable, result.bound) == (True, None)
        assert result.error < 0.9 * mr.balred(G, 3, **options).error
    assert result.error == pytest.approx(gains(direct(G - result, np.linspace(0.5, 6, 500))).max(), rel=1e-3)


def test_defective_starts_and_the_full_order():
    G = mr.zpk([], [-1] * 4, 1)
    assert mr.minimax(G, 2).error <= mr.ophank(G, 2).error
    assert_same_response(G, mr.minimax(G, 4))


@pytest.mark.parametrize("shape", [(1, 1), (3, 2)])
def test_the_optimisers_derivatives_match_differences(shape):
    G, s = random_model(0, 5, *shape), 1j * np.array([0, 0.4, 2.0])
    form = PoleResidueForm(realization(G))
    x = form.start
    assert_same_response(G, mr.ss(*form.realization(x)))
    steps = 1e-6 * np.eye(len(x))
    differences = [(form.response(x + step, s) - form.response(x - step, s)) / 2e-6 for step in steps]
    assert_allclose(form.jacobian(x, s), differences, atol=1e-6)

    def norm(point):
        return np.log(np.linalg.norm(np.linalg.svd(form.response(point, s).T, compute_uv=False).ravel(), 8))

    value, active, Y = log_norm(form.response(x, s), 2)
    assert value == pytest.approx(norm(x))
    assert_allclose(form.gradient(x, s[active], Y), [(norm(x + h) - norm(x - h)) / 2e-6 for h in steps], atol=1e-6)


def test_a_controllers_weighted_error_is_lowered():
    P, K = DISKS[:2]
    result = mr.wtbalance(P, K, "input stab", 2, minimax=True)
    assert result.error == pytest.approx(mr.hinfnorm((K - result) * mr.feedback(P, K)), rel=1e-6)
    assert result.error < 0.95 * mr.wtbalance(P, K, "input stab", 2).error
    assert result.loop_stable
    assert result.notes[0].startswith("Optimised")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Minimising this error")
@pytest.mark.parametrize("kind", ["right stab", "left stab", "right perf", "left perf"])
def test_optimised_factors_give_back_a_controller(kind):
    P = random_model(1, 6, 3, 2, unstable=1)
    arguments = (P, mr.regulator(P, 1, 1), mr.estimator(P, 1, 1), kind)
    options = {"Qyy": np.diag([1.0, 2, 3])} if kind == "right perf" else {}
    assert_same_response(mr.lqgcomp(*arguments[:3]), mr.fracred(*arguments, 6, minimax=True, **options))
    result = mr.fracred(*arguments, 4, minimax=True, **options)
    assert result.error < mr.fracred(*arguments, 4, **options).error
    assert result.loop_stable or "perf" in kind or result.error >= 1


@pytest.mark.slow
@pytest.mark.parametrize("G", [random_model(0, 8, 2, 3), random_model(1, 8, dt=0.1, unstable=1, feedthrough=5)])
def test_the_ranking_is_by_true_additive_error(G):
    ranking = mr.rank_methods(G, 5)
    assert_allclose(ranking.errors, [gains(direct(G - result, grid(G, 600))).max() for result in ranking], rtol=0.02)
    assert ranking.errors == sorted(ranking.errors)
    assert ranking[0].method == "minimax"
    assert len(ranking) + len(ranking.skipped) == 13
    assert (
        "square" in ranking.skipped["mulhank"] if G.shape == (2, 3) else "unstable poles" in ranking.skipped["coprime"]
    )
    with pytest.raises(mr.OrderError, match="whole number"):
        mr.rank_methods(G, -1)


@pytest.mark.slow
def test_the_ranking_leaves_out_a_result_that_lost_stability():
    # Its own first states are positions, which alone are integrators that no input reaches.
    ranking = mr.rank_methods(mr.examples.mass_spring_chain(8), 4)
    assert "unstable" in ranking.skipped["truncate"]
    assert all(result.stable for result in ranking)


def test_the_ranking_respects_an_offset_and_kept_unstable_poles():
    G = mr.ss(np.diag([-0.01, -1, -10, -20]), np.ones((4, 1)), [[1e-4, 1, 10, 3]])
    ranking = mr.rank_methods(G, 1, offset=0.1)
    assert_allclose([result.model.poles()[0] for result in ranking], -0.01)
    assert "offset" in ranking.skipped["coprime"]
    ranking = mr.rank_methods(mr.ss(np.diag([2.0, -1, -10]), np.ones((3, 1)), np.ones((1, 3))), 2)
    assert ranking.errors[[result.method for result in ranking].index("truncate")] == pytest.approx(0.1)


@pytest.mark.slow
def test_optimising_for_stability_stays_near_the_full_loop_or_says_so():
    full = mr.Loop(*DISKS[:2])
    plain, optimised = (mr.fracred(DISKS.plant, DISKS.Kr, DISKS.Ke, "right stab", 3, minimax=on) for on in (0, 1))
    assert optimised.error < plain.error / 2
    assert full.distance(mr.Loop(DISKS.plant, optimised)) < full.distance(mr.Loop(DISKS.plant, plain))
    with pytest.warns(mr.ReductionWarning, match="made the loop worse"):
        mr.wtbalance(*DISKS[:2], "input spec", 4, weight=DISKS.weight, minimax=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "G",
    [
        mr.examples.flexible_beam(6),
        mr.discretize(mr.examples.heated_rod(20), 0.01),
        random_model(2, 12, 1, 2, unstable=1),
    ],
)
@pytest.mark.parametrize(("dc", "feedthrough"), [(True, False), (False, True), (True, True)])
def test_minimax_keeps_what_it_is_asked_to(G, dc, feedthrough):
    result = mr.minimax(G, 4, match_dc=dc, keep_feedthrough=feedthrough)
    assert not dc or np.allclose(direct(result, [0]), direct(G, [0]), rtol=1e-8, atol=0)
    assert not feedthrough or np.array_equal(result.model.D, G.D)
    assert result.error == pytest.approx(mr.hinfnorm(G - result.model), rel=1e-6)
    assert result.error < (2 if dc and feedthrough else 0.99) * mr.balred(G, 4, match_dc=dc).error
