"""scale and refine, and what minimax may not do to meet a constraint."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import benchmark, direct, gains, random_model

import mrwidgets as mr
from mrwidgets.progress import STOPPED_EARLY, Stopped, listening

CHAIN = mr.examples.mass_spring_chain()
OUTPUTS, INPUTS = np.diag([1e-8, 1e5]), np.diag([1e7, 1.0, 1e-4])


@pytest.mark.slow
@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("focus", [{}, {"freq_intervals": (0.5, 4), "refine": True}, {"input_weight": None}])
def test_scale_does_not_depend_on_the_units(dt, focus):
    G, w = random_model(3, 10, 2, 3, dt), np.geomspace(0.01, 30, 50)
    focus = {"input_weight": random_model(0, 1, 1, 1, dt)} if "input_weight" in focus else focus
    first, second = (mr.balred(each, 5, scale=True, **focus) for each in (G, OUTPUTS * G * INPUTS))
    assert_allclose(direct(second, w), OUTPUTS @ direct(first, w) @ INPUTS, rtol=1e-3)
    assert second.error == pytest.approx(first.error, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("reduce", [mr.balred, mr.minimax])
def test_scale_keeps_a_channel_that_the_norm_ignores(reduce):
    G = OUTPUTS * random_model(1, 8, 2, 2) * np.diag([1.0, 1e-6])
    plain, scaled = reduce(G, 5), reduce(G, 5, scale=True)
    assert scaled.verdict.channel_errors.max() < 0.5 * plain.verdict.channel_errors.max()
    assert (scaled.measure, scaled.error <= scaled.bound) == ("weighted", True)


def test_the_scaled_error_of_one_channel_is_its_share_of_the_peak():
    plain, scaled = mr.balred(CHAIN, 4), mr.balred(CHAIN, 4, scale=True)
    assert scaled.error == pytest.approx(plain.error / mr.hinfnorm(CHAIN), rel=0.01)
    with pytest.raises(mr.OptionError, match="takes no scale"):
        mr.balred(CHAIN, 4, scale=True, error="relative")


@pytest.mark.slow
@pytest.mark.parametrize("match_dc", [True, False])
@pytest.mark.parametrize("band", [(3.8, 13), (2, 8), (1, 5), (6, 9)])
@pytest.mark.parametrize(
    "G", [CHAIN, mr.discretize(CHAIN, 0.1), mr.examples.flexible_beam(8), CHAIN + mr.tf([1], [1, -2])]
)
def test_a_refined_band_is_stable_and_better_there(G, band, match_dc):
    w = np.linspace(*band, 1500)
    result, plain = (
        mr.balred(G, 7, freq_intervals=band, match_dc=match_dc, refine=True),
        mr.balred(G, 7, match_dc=match_dc),
    )
    error, before = (gains(direct(G, w) - direct(each, w)).max() for each in (result, plain))
    assert result.stable and error < before and result.error == pytest.approx(error, rel=0.02)
    assert not match_dc or np.allclose(result.model.dcgain(), G.dcgain(), rtol=1e-7, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("G", [CHAIN, mr.discretize(CHAIN, 0.1)])
@pytest.mark.parametrize("window", [(0, 3), (2, 8), (10, 30)])
def test_a_refined_window_is_stable_and_better_there(G, window):
    t = np.arange(*window, G.dt or 0.01)
    result, plain = mr.balred(G, 6, time_intervals=window, refine=True), mr.balred(G, 6)
    error, before = (np.abs(G.impulse(t)[1] - each.model.impulse(t)[1]).max() for each in (result, plain))
    assert result.stable and error < before


def test_refined_weights_on_both_sides_stay_stable_and_bounded_elsewhere():
    weight = mr.tf([1, 0], [1, 1, 25])
    result = mr.balred(CHAIN, 4, input_weight=weight, output_weight=weight, refine=True)
    assert result.stable and result.error < mr.hinfnorm(weight * (CHAIN - mr.balred(CHAIN, 4).model) * weight)
    assert mr.hinfnorm(CHAIN - result.model) < 2 * mr.hinfnorm(CHAIN)


def test_refine_without_a_focus_changes_nothing():
    assert np.array_equal(mr.balred(CHAIN, 4, refine=True).model.C, mr.balred(CHAIN, 4).model.C)


@pytest.mark.slow
def test_no_pole_far_beyond_the_models_buys_a_constraint():
    G = benchmark("building")[0]
    speeds = np.abs(G.poles())
    assert np.abs(mr.minimax(G, 3, match_dc=True).model.poles()).min() > 0.33 * speeds.min()
    assert np.abs(mr.minimax(G, 3, keep_feedthrough=True).model.poles()).max() < 3.01 * speeds.max()


def stop_at(words):
    def hear(text):
        if words(text):
            raise Stopped

    return listening(hear)


@pytest.mark.slow
def test_a_stopped_search_gives_its_best_so_far_and_is_not_remembered():
    reducer, classical = mr.reducer("minimax", CHAIN), mr.ophank(CHAIN, 4)
    with stop_at(lambda text: "%" in text and int(text.split()[-1][:-1]) > 40):
        early = reducer.reduce(4)
    assert STOPPED_EARLY in early.notes and early.error < classical.error
    assert STOPPED_EARLY not in (whole := reducer.reduce(4)).notes and whole.error <= early.error
    disks = mr.examples.four_disk()
    with stop_at(lambda text: "polishing" in text):
        tuned = mr.tune(disks.plant, disks.controller, 3)
    assert STOPPED_EARLY in tuned.notes and tuned.error < np.nanmin(
        mr.loop_map(disks.plant, disks.controller, orders=[3]).error
    )
