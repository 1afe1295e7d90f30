"""Slow poles beside integrators, as ships, aircraft and drives have them, judged in 80 digits."""

import numpy as np
import pytest
import scipy.linalg
from boundary_models import drive_train, exact_response, vehicle
from numpy.testing import assert_allclose
from support import direct, gains

import mrwidgets as mr
from mrwidgets.reduction.core.algorithm import StablePartAlgorithm
from mrwidgets.reduction.lowest_good import lowest_good

BAND = np.array([0.03, 1, 5])


def assert_true_and_just(G, w, method="balred", **options):
    """The highest order is the model, and a lower one misses by what it says. Any warning is an error."""
    reducer, full = mr.reducer(method, G, **options), exact_response(G, w)
    whole, lower = reducer.reduce(reducer.orders[[-1, -2]])
    assert whole.verdict.level == "good"
    assert (np.abs(exact_response(whole.model, w) - full) <= 1e-4 * np.abs(full).max(axis=0)).all()
    assert "stability boundary" not in str(lower.verdict.findings) and lower.stable
    if lower.measure == "additive":
        misses = np.maximum(np.abs(exact_response(lower.model, w) - full) - 1e-6 * np.abs(full), 0)
        assert gains(misses).max() <= 1.001 * lower.error and lower.bound is not None


@pytest.mark.parametrize("seed", range(18))
def test_vehicles(seed):
    G, time = vehicle(seed)
    assert_true_and_just(mr.discretize(G, 0.02 * time, "zoh") if seed % 4 == 3 else G, BAND / time)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("method", ["redschur", "ophank", "modal", "h2red"])
def test_vehicles_by_the_other_methods(method, seed):
    G, time = vehicle(seed + 20)
    assert_true_and_just(G, BAND[1:] / time, method)


# In the last four, rounding has moved the integrator by some millionths of the friction's pole.
@pytest.mark.parametrize("seed", [*range(20), 45, 58, 125, 143])
def test_drive_trains(seed):
    G, resonance = drive_train(seed)
    assert_true_and_just(G, BAND * resonance)


@pytest.mark.parametrize("seed", range(6))
def test_drag_costs_no_more_states_than_an_integrator_would(seed):
    G, time = vehicle(3 * seed)
    diagonal = np.diagonal(G.A)
    free = mr.ss(G.A - np.diag(np.where(np.abs(diagonal) * time < 1e-3, diagonal, 0)), G.B, G.C)
    order = G.order - 2
    assert mr.balred(G, order).error == pytest.approx(mr.balred(free, order).error, rel=0.01)
    orders = [lowest_good(mr.reducer("balred", each, scale=True)).result.order for each in (G, free)]
    assert orders[0] <= orders[1]


def test_the_lowest_orders_drop_a_slow_pole():
    G = mr.zpk([], [0, -1, -1e7, -2e7], 2e14)
    assert_allclose(mr.hankelsv(G)[:2], [np.inf, 0.5], rtol=1e-5)
    for method in ("balred", "ophank", "modal", "h2red"):
        assert mr.reducer(method, G).orders[:2].tolist() == [1, 2]
    result = mr.redschur(G, 1)
    assert_allclose(result.hsv, mr.hankelsv(G))
    assert result.error == pytest.approx(1, rel=1e-5) and result.bound == pytest.approx(1, rel=1e-5)
    assert mr.assess(G, mr.tf(1, [1, 0])).error == pytest.approx(1, rel=1e-5)


def test_an_output_that_sees_no_integrator_keeps_its_dc_gain():
    G = mr.ss(np.eye(4, k=-1) - np.diag([2, 1e-7, 0, 0]) * 1.0, np.eye(4, 1), np.eye(4))
    assert_allclose(mr.balred(G, 4).model.dcgain().ravel(), [0.5, 5e6, np.inf, np.inf])


def test_a_huge_dc_gain_excuses_no_error_among_the_dynamics():
    A = np.eye(5, k=-1) - np.diag([1, 3, 2e-8, -3e-9, -1e-9])
    A[0, 4], A[1, 3] = 1e-26, 1e-17
    G = mr.ss(A, np.eye(5, 1), np.eye(5))
    for response in (G.freqresp([0.1, 1]), direct(mr.balred(G, 5), [0.1, 1])):
        assert_allclose(response, exact_response(G, [0.1, 1]), rtol=1e-5)


@pytest.mark.parametrize("method", ["balred", "ophank", "modal", "h2red", "minimax"])
def test_the_last_check_is_of_the_whole(monkeypatch, method):
    G, joined = mr.zpk([], [0, -1, -2, -30], 1), StablePartAlgorithm._joined

    def spoilt(self, *arguments):
        found = joined(self, *arguments)
        return found._replace(system=found.system._replace(D=found.system.D + 1))

    monkeypatch.setattr(StablePartAlgorithm, "_joined", spoilt)
    with pytest.warns(mr.ReductionWarning, match="rounding"):
        lower = mr.reducer(method, G).reduce(3)
    assert lower.verdict.level == "poor" and (method == "h2red" or lower.error > 0.99)
    if method != "h2red":
        whole = mr.reducer(method, G).reduce(4)
        assert whole.error == pytest.approx(1, rel=1e-3) and whole.bound is None


@pytest.mark.parametrize("dt", [0, 1])
def test_a_mode_in_wild_units_is_no_pair_of_integrators(dt):
    blocks = [[[-0.002 * w, w * unit], [-w / unit, -0.002 * w]] for w, unit in [(0.003, 1e12), (0.002, 1)]]
    G = mr.ss(scipy.linalg.block_diag(*blocks) + dt * np.eye(4), [1e12, 1, 1, 1], [1e-12, 1, 1, 1], dt=dt)
    assert_allclose(G.freqresp([1e-3, 3e-3]), exact_response(G, [1e-3, 3e-3]), rtol=1e-6)


@pytest.mark.parametrize("method", ["minimax", lambda G, order: mr.redschur(G, order)])
def test_a_saved_study_at_a_lowest_order_keeps_its_error(tmp_path, method):
    study = mr.Study(mr.zpk([], [0, -1, -1e7, -2e7], 2e14), method=method, order=1)
    study.save(tmp_path / "low.study")
    assert mr.Study.open(tmp_path / "low.study").result.error == pytest.approx(study.result.error, rel=1e-6)
    assert 0.49 < study.result.error < 1.01


def aircraft(strays):
    """A heading and two positions, at the poles that a numerical linearisation left them, behind the dynamics."""
    dynamics = mr.zpk([-0.3, -2 + 3j, -2 - 3j], [-0.02, -1.5, -4, -9, -0.2 + 2j, -0.2 - 2j], 20)
    A = scipy.linalg.block_diag(dynamics.A, np.diag(strays) + np.eye(3, k=-1))
    A[6, :6] = dynamics.C
    return mr.ss(A, np.r_[dynamics.B.ravel(), 0, 0, 0], np.eye(9)[7])


STRAYS = [(-1e-8, -1e-10, -2e-10), (1e-7, -2e-7, 3e-8), (5e-10, -6e-5, 6e-5), (0, -1e-9, 0)]


@pytest.mark.parametrize("strays", STRAYS)
def test_a_good_result_has_the_flight_dynamics_whatever_the_signs_of_the_slow_poles(strays):
    G, w = aircraft(strays), np.array([0.01, 0.1])
    for result in (lowest_good(mr.reducer("balred", G)).result, mr.smallest(G, percent=1)):
        assert result.verdict.level == "good" and result.order < 8
        assert_allclose(exact_response(result.model, w), exact_response(G, w), rtol=0.1)


def test_coprime_takes_an_aircraft():
    G, w = aircraft(STRAYS[1]), [0.1, 1]
    assert_allclose(direct(mr.coprime(G, 8), w), direct(G, w), rtol=1e-4)


def test_friction_that_rounding_hides_in_each_pole_is_still_kept():
    G, _ = drive_train(31)
    friction = -np.sort_complex(np.linalg.eigvals(G.A))[-2:].real.sum()
    assert np.isinf(mr.hankelsv(G)).sum() == 2
    assert -np.trace(mr.balred(G, 2).model.A) == pytest.approx(friction, rel=0.01)


SHIP = [0, 0, -3e-6, -1 / 118, -1 / 7.8, -0.4, -0.03 + 0.6j, -0.03 - 0.6j]


@pytest.mark.parametrize("speed", [1e-3, 1e4])
@pytest.mark.parametrize(
    ("poles", "w"), [(SHIP, 0.01), ([0, 0, -1e-6, -1], 1), ([0, -1e-6, -0.01 + 1j, -0.01 - 1j], 1)]
)
def test_the_lowest_good_order_has_the_dynamics_above_the_friction(poles, w, speed):
    G = mr.zpk([], speed * np.array(poles), 1)
    result = lowest_good(mr.reducer("balred", G)).result
    assert result.verdict.level == "good"
    assert_allclose(exact_response(result.model, [speed * w]), exact_response(G, [speed * w]), rtol=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_a_vehicle_opens_with_its_modes(seed):
    G, time = vehicle(seed)
    result, w = lowest_good(mr.reducer("balred", G)).result, np.array([0.1, 0.5]) / time
    assert_allclose(exact_response(result.model, w), exact_response(G, w), rtol=0.1)


@pytest.mark.parametrize(("poles", "order"), [([0, -1, -1e4, -1e5], 2), ([0, 0, 3, -3, -1e4], 4)])
def test_parasitic_lags_may_go(poles, order):
    assert mr.balred(mr.zpk([], poles, 1), order).verdict.level == "good"


def two_masses(motor, load, spring, damper, friction, sensor):
    """In the two angles and their speeds, with friction on both."""
    twist = np.array([[-1, 1], [1, -1]]) / [[motor], [load]]
    A = np.block(
        [[np.zeros((2, 2)), np.eye(2)], [spring * twist, damper * twist - np.diag([1 / motor, 1 / load]) * friction]]
    )
    return mr.ss(A, [0, 0, 1 / motor, 0], sensor)


@pytest.mark.parametrize("dt", [0, 1e-3])
def test_a_channel_that_sees_no_integrator_is_judged_by_its_step_too(dt):
    torque = two_masses(9, 1, 1e4, 1, 1e-3, [1e4, -1e4, 0, 0])
    torque = mr.discretize(torque, dt, "zoh") if dt else torque
    lower, whole = mr.reducer("balred", torque).reduce([3, 4])
    assert lower.model.step([20])[1].item() > 4 * torque.step([20])[1].item()
    assert lower.verdict.level == "poor" and "step response" in str(lower.verdict.findings)
    assert whole.verdict.level == "good"


def test_an_integrator_beside_slight_friction_is_not_taken_for_a_hidden_one():
    G, w = two_masses(0.01, 0.03, 500, 0.05, 1e-6, [0, 1, 0, 0]), [1, 260]
    assert mr.hinfnorm(G) == G.dcgain().item() == np.inf
    for whole in (mr.coprime(G, 4), mr.minreal(G)):
        assert_allclose(direct(whole, w), direct(G, w), rtol=1e-6)


def test_an_early_swing_is_not_excused_as_a_jump():
    phugoid, short_period = mr.tf([0.03, 0], [1, 1e-3, 4.5e-3]), mr.tf([1.5, 0.3], [1, 0.75, 0.92])
    result = mr.balred(phugoid + short_period, 2)
    assert result.verdict.channel_errors.item() < 0.1 and result.verdict.level == "poor"
    assert "step response" in result.verdict.findings[0]
