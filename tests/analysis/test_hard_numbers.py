"""Small models on which a single scaling, a threshold that follows |A|, or an unchecked promise goes wrong."""

import json
import math

import bqplot
import control
import numpy as np
import pytest
import scipy.signal
from designs import closed, exact
from support import data_path, descendants, direct, gains, random_model

import mrwidgets as mr


def saved_design(index):
    design = json.loads(data_path("models", "hinf_controllers.json").read_text())[index]
    return *(mr.ss(*(design[part][letter] for letter in "ABCD")) for part in ("plant", "controller")), design


def free_chain(count=8, spread=0.3, stiffness=400.0, drag=0.06):
    M = np.diag(1 + spread * np.sin(np.arange(count)))
    difference = np.diff(np.eye(count), axis=0)
    K = stiffness * difference.T @ difference
    inverse, zero = np.linalg.inv(M), np.zeros((count, count))
    A = np.block([[zero, np.eye(count)], [-inverse @ K, -inverse @ (0.0005 * K + drag * M)]])
    return mr.ss(A, np.r_[zero[0], inverse[0]][:, None], np.eye(2 * count)[[count - 1]])


@pytest.mark.parametrize("index", range(4))
@pytest.mark.filterwarnings("ignore:The reduced model of order . is unstable. Weights")
def test_stiff_loops_are_stable_and_their_controllers_accurate(index):
    P, K, design = saved_design(index)
    loop = mr.Loop(P, K)
    assert loop.stable
    assert loop.closed_loop.poles().real.max() == pytest.approx(design["loop_rightmost_pole"], rel=1e-5)
    assert K.poles().real.max() == pytest.approx(design["controller_rightmost_pole"], rel=1e-8)
    assert np.allclose(K.dcgain(), design["controller_dcgain"], rtol=1e-7, atol=0)
    assert np.isfinite(mr.hankelsv(K)).all()
    w = np.geomspace(1e-6, 1e3, 10)
    assert np.abs(loop.closed_loop.freqresp(w) - exact(closed, w, P, K)).max() < 1e-6
    assert mr.wtbalance(P, K, "match", K.order - 1).order == K.order - 1


@pytest.mark.parametrize("index", range(4))
@pytest.mark.parametrize("method", [mr.balred, mr.balmoore, mr.ophank])
def test_the_error_of_a_stiff_controller_is_the_true_one(index, method):
    K, w = saved_design(index)[1], np.r_[0, np.geomspace(1e-7, 1e11, 55)]
    for order in range(2, K.order):
        result = method(K, order)
        seen = gains(exact(lambda full, reduced: full - reduced, w, K, result.model)).max()
        assert result.stable
        assert 0.9 * result.error <= seen <= result.error * (1 + 1e-4) <= result.bound * (1 + 2e-4)


def test_an_integrator_beside_fast_poles_is_not_rounding():
    L = mr.tf([1.6e14, 1.6e14 * 2500], np.poly([0, 0, -4e4, -4e5]))
    assert L.dcgain() == math.inf
    assert mr.Loop(L, 1).gain_margin == pytest.approx(40.975, rel=1e-6)


def test_a_weak_integrator_is_kept():
    G = mr.tf([1, 1e-9], [1, 0]) * mr.tf(1e4, [1, 1e4])
    assert mr.minreal(G).order == 2
    assert mr.hinfnorm(G) == math.inf


def test_a_rigid_body_pole_is_never_stable():
    rng = np.random.default_rng(0)
    others = [free_chain(int(rng.integers(3, 12)), *rng.uniform([0, 50, 0.01], [0.5, 2000, 0.5])) for _ in range(150)]
    for G in [free_chain(), *others]:
        assert np.isinf(mr.hankelsv(G)).sum() == 1
        assert mr.hinfnorm(G) == math.inf
        assert mr.minreal(G).order == G.order
    result, w = mr.balred(free_chain(), 4), np.geomspace(1e-3, 100, 400)
    assert gains(direct(free_chain(), w) - direct(result, w)).max() <= result.error * (1 + 1e-6) <= result.bound


@pytest.mark.parametrize("focus", [{"time_intervals": (0, 0.7431)}, {"freq_intervals": (6, 9)}])
@pytest.mark.filterwarnings("ignore:The reduced model of order 8 is unstable")
def test_a_band_or_a_window_still_matches_dc(focus):
    assert direct(mr.balred(mr.examples.mass_spring_chain(), 8, **focus), [0]).item() == pytest.approx(0.2, rel=1e-8)


def test_relative_error_matches_dc_over_twelve_decades():
    poles = -np.geomspace(1e-6, 1e6, 13)
    G, w = mr.zpk(2 * poles[:-1], poles, 1), np.geomspace(1e-8, 1e8, 200)
    result = mr.balred(G, 3, error="relative")
    assert direct(result, [0]).item() == pytest.approx(2.0**12 / 1e6, rel=1e-8)
    size = np.hypot(np.abs(direct(G, w)), result.regularization)
    assert (np.abs(direct(G, w) - direct(result, w)) / size).max() <= result.error * (1 + 1e-6) <= result.bound


@pytest.mark.parametrize(
    ("L", "overshoot", "settling"),
    [
        (mr.zpk([-0.183118, -0.012561], [0, 0, -10.0571], 21.6652), 2.00, 41.5),
        (mr.zpk([-0.169, -0.021], [0, -7.6, -4.98 + 19.75j, -4.98 - 19.75j], 3540), 43.55, None),
    ],
)
def test_step_figures_are_right_to_the_digits_shown(L, overshoot, settling):
    loop = mr.Loop(L, 1)
    assert round(loop.overshoot, 2) == overshoot
    assert settling is None or round(loop.settling_time, 1) == settling


def test_no_margin_is_read_off_rounding():
    assert mr.Loop(mr.discretize(mr.tf(2, [1, 1, 0]), 0.001, "tustin"), 1).gain_margin == math.inf


def test_a_sharp_filter_keeps_its_bound():
    G, w = mr.zpk(*scipy.signal.butter(30, 0.05, output="zpk"), dt=1), np.linspace(0, 0.5, 500)
    result = mr.redschur(G, 22)
    assert gains(direct(G, w) - direct(result, w)).max() <= result.bound
    assert result.error == pytest.approx(3.7e-10, rel=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_mulhank_is_stable_and_within_its_bound_or_refuses(seed):
    rng = np.random.default_rng(seed)
    modes = [w * np.array([[-0.01, 1], [-1, -0.01]]) for w in rng.uniform(1, 30, 15)]
    G = mr.ss(scipy.linalg.block_diag(*modes), *(rng.standard_normal(size) for size in [(30, 20), (20, 30), (20, 20)]))
    reducer, w, kept = mr.reducer("mulhank", G), np.geomspace(0.1, 1e3, 300), 0
    for order in reducer.orders[:-1]:
        try:
            result = reducer.reduce(order)
        except mr.OrderError as refusal:
            assert "Rounding spoils" in str(refusal)
            continue
        kept += 1
        full = direct(G, w)
        assert np.linalg.eigvals(result.model.A).real.max() < 0
        assert gains(np.linalg.solve(full, full - direct(result, w))).max() <= result.bound * (1 + 1e-5)
        assert result.error <= result.bound * (1 + 1e-5)
    assert kept >= 3


def test_a_model_is_not_refused_for_its_coordinates():
    G = mr.zpk(*scipy.signal.butter(12, [990, 1010], "band", analog=True, output="zpk"))
    result, after = (mr.balred(each, 20, error="relative") for each in (G, mr.balreal(G).model))
    assert result.error == pytest.approx(after.error, rel=1e-3)


@pytest.mark.parametrize("side", [None, "right"])
@pytest.mark.parametrize("method", [mr.bst, mr.mulhank])
def test_a_model_is_not_refused_for_its_units(method, side):
    G, units = random_model(3, order=8, feedthrough=5), np.diag([1e7, 1e-7])
    expected = method(G, 5).error
    assert method(mr.ss(G.A, G.B, units @ G.C, units @ G.D), 5, side=side).error == pytest.approx(expected, rel=1e-6)
    scaled = mr.ss(G.A, G.B @ units, G.C, G.D @ units)
    assert method(scaled, 5, side="left").error == pytest.approx(method(G, 5, side="left").error, rel=1e-6)


def test_python_controls_integrators_survive_its_rounding():
    rng = np.random.default_rng(0)
    for _ in range(60):
        count, poles = int(rng.integers(1, 4)), -(10 ** rng.uniform(-1, 2, rng.integers(1, 4)))
        zeros = -(10 ** rng.uniform(-1, 2, rng.integers(0, count + len(poles))))
        G = control.ss(control.tf(np.poly(zeros), np.poly(np.r_[poles, [0] * count])))
        for each in (G, control.c2d(G, 0.01), control.c2d(G, 0.01, "tustin")):
            assert mr.ss(each).dcgain() == math.inf
            assert np.isinf(mr.hankelsv(each)).sum() == count


@pytest.mark.parametrize("count", range(1, 6))
@pytest.mark.parametrize("dt", [0, 1e-3])
def test_each_integrator_lags_by_a_quarter_turn(count, dt):
    G = mr.zpk([], [0] * count, 1)
    plot = mr.compare(mr.discretize(G, dt) if dt else G, w=np.geomspace(0.1, 10, 50))
    phase = next(mark for mark in descendants(plot, bqplot.Figure)[1].marks if isinstance(mark, bqplot.Lines))
    assert np.allclose(phase.y, -90 * count, atol=1e-3)
