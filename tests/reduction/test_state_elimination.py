"""Eliminating the states that the user names."""

import warnings

import numpy as np
import pytest
import scipy.linalg
from small_models import lags
from support import assert_same_response, data_path, direct, random_model

import mrwidgets as mr
from mrwidgets.reduction.methods import state_costs


def test_dc_match_changes_the_feedthrough():
    assert_same_response(mr.tf([1], [1, 1]) + 0.1, mr.xelim(lags(-1, -10), [1]), 1e-14)


@pytest.mark.parametrize("elim", [[False, False, True], [2], [-1], 2, np.array([2], dtype=np.uint8)])
def test_a_mask_is_not_read_as_indices(elim):
    assert_same_response(lags(-1, -2), mr.modred(lags(-1, -2, -3), elim, "Truncate"), 1e-14)


@pytest.mark.parametrize(("elim", "cause"), [([0, 0, 1], "twice"), ([True], "each of the 3"), ([3], "0 to 2")])
def test_doubtful_eliminations_are_refused(elim, cause):
    with pytest.raises(mr.OptionError, match=cause):
        mr.xelim(lags(-1, -2, -3), elim)


NAMED = mr.ss(lags(-1, -2, -3), states=["tank", "valve", "sensor"])


@pytest.mark.parametrize(
    "picks",
    [
        {"elim": "valve"},
        {"elim": np.array(["valve"])},
        {"keep": ["sensor", 0]},
        {"keep": {"tank", "sensor"}},
        {"keep": [True, False, True]},
        {"keep": (name for name in NAMED.states if name != "valve")},
    ],
)
def test_states_are_picked_by_name_and_keep_their_names(picks):
    reduced = mr.xelim(NAMED, method="truncate", **picks)
    assert reduced.states == ("tank", "sensor")
    assert_same_response(lags(-1, -3), reduced, 1e-14)


def test_a_state_with_no_name_keeps_its_number():
    assert mr.xelim(mr.xelim(lags(-1, -2, -3), [0]), ["x[2]"]).states == ("x[1]",)
    assert mr.mreduce(NAMED, 2).states == mr.reducer("truncate", NAMED).reduce(2).model.states == ("tank", "valve")
    assert mr.balance(NAMED).model.states == ("x[0]", "x[1]", "x[2]")


@pytest.mark.parametrize(
    ("G", "picks", "cause"),
    [
        (NAMED, {}, "either elim"),
        (NAMED, {"elim": [0], "keep": [1]}, "either elim"),
        (NAMED, {"keep": ["valv"]}, "keep holds 'valv'.*like it are 'valve'"),
        (NAMED, {"elim": ["tank", 0]}, "twice"),
        (mr.ss(NAMED, states=["a", "b", "a"]), {"elim": ["a"]}, r"states \[0, 2\]"),
    ],
)
def test_doubtful_names_are_refused(G, picks, cause):
    with pytest.raises(mr.OptionError, match=cause):
        mr.xelim(G, **picks)


def test_the_state_that_has_no_steady_state_is_named():
    G = mr.ss([[0, 1, 0], [-1, -1, 1], [0, 0, -9]], [0, 0, 1], [1, 0, 0], states=["angle", "rate", "current"])
    with pytest.raises(mr.OrderError, match=r"include 'angle'\.$"):
        mr.xelim(G, ["angle", "current"])
    assert state_costs.state_costs(G, np.zeros(3, dtype=bool), True)[0] == np.inf


@pytest.mark.filterwarnings("ignore::mrwidgets.ReductionWarning")
@pytest.mark.parametrize("method", ["matchdc", "truncate"])
@pytest.mark.parametrize("G", [random_model(3, 6, 2, 2), random_model(4, 6, 1, 3, 0.1), mr.zpk([], [-1] * 6, 1)])
def test_a_cost_is_the_error_with_that_one_state_changed(G, method):
    dropped, w = np.arange(6) % 3 == 1, np.r_[0, np.geomspace(1e-2, 31.4 if G.dt else 1e3, 500)]
    costs, full = state_costs.state_costs(G, dropped, method == "matchdc"), direct(G, w)
    for state in np.flatnonzero(np.isfinite(costs)):
        other = mr.xelim(G, dropped ^ (np.arange(6) == state), method)
        shares = np.abs(full - direct(other, w)).max(axis=0) / np.abs(full).max(axis=0)
        assert costs[state] == pytest.approx(shares.max(), rel=0.05)
    assert np.isfinite(costs).sum() >= 3


def test_the_costs_of_a_delay_line_need_no_eigenvectors():
    taps = np.array([1, 0.5, 0.25, 0.01])
    G = mr.ss(np.eye(4, k=-1), np.eye(4, 1), taps, dt=1)
    costs = state_costs.state_costs(G, np.zeros(4, dtype=bool), False)
    assert costs == pytest.approx(np.cumsum(taps[::-1])[::-1] / taps.sum())


def test_an_order_drops_the_cheapest_states():
    G = mr.ss(np.diag([-1, -300, -2, -50]), np.ones(4), np.ones(4), states=list("abcd"))
    kept = [mr.reducer("xelim", G).reduce(order).model.states for order in (3, 2)]
    assert kept == [("a", "c", "d"), ("a", "c")]
    chosen = mr.reducer("xelim", G, elim=["a"])
    assert [chosen.reduce(order).model.states for order in (3, 2)] == [("b", "c", "d"), ("c", "d")]
    assert "The choice left 3 states" in chosen.reduce(2).notes[0]


def test_an_integrator_has_no_steady_state():
    with pytest.raises(mr.OrderError, match="no steady state"):
        mr.mreduce(lags(-1, 0), 1)


def with_integrators(core, rng, undriven, unseen, leak=0.0):
    """After the core's states, a chain that feeds it and that nothing drives, and a chain that only listens."""
    n, (outputs, inputs) = core.order, core.shape
    A = scipy.linalg.block_diag(core.A, np.eye(undriven, k=1), np.eye(unseen, k=1))
    A[:n, n : n + undriven] = rng.standard_normal((n, undriven))
    A[n + undriven :, : n + undriven] = rng.standard_normal((unseen, n + undriven))
    B = np.vstack([core.B, np.zeros((undriven, inputs)), rng.standard_normal((unseen, inputs))])
    C = np.hstack([core.C, rng.standard_normal((outputs, undriven)), np.full((outputs, unseen), leak)])
    return mr.ss(A, B, C, core.D)


def mixed_after(G, kept, rng):
    """The later states rotated into one another, and every state in units of its own."""
    Q = scipy.linalg.block_diag(np.eye(kept), np.linalg.qr(rng.standard_normal((G.order - kept,) * 2))[0])
    units = 10 ** rng.uniform(-6, 6, G.order)
    T, inverse = units[:, None] * Q, Q.T / units
    return mr.ss(T @ G.A @ inverse, T @ G.B, G.C @ inverse, G.D, dt=G.dt)


def sampled(G, dt):
    return mr.discretize(G, dt, "zoh") if dt else G


@pytest.mark.parametrize("dt", [0, 0.1, 1e-3])
@pytest.mark.parametrize(("undriven", "unseen"), [(1, 0), (0, 1), (2, 0), (0, 2), (1, 2)])
def test_integrators_that_carry_no_signal_can_go(dt, undriven, unseen):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        core = mr.ss(rng.normal(size=(4, 4)) - 4 * np.eye(4), rng.normal(size=(4, 2)), rng.normal(size=(2, 4)))
        G, (A, B, C) = sampled(with_integrators(core, rng, undriven, unseen), dt), (core.A, core.B, core.C)
        if dt:
            A, B = G.A[:4, :4], G.B[:4]
        # The textbook's formula, on the core alone.
        steady = np.linalg.solve(bool(dt) * np.eye(2) - A[2:, 2:], np.hstack([A[2:, :2], B[2:]]))
        right = np.block([[A[:2, :2], B[:2]], [C[:, :2], core.D]]) + np.vstack([A[:2, 2:], C[:, 2:]]) @ steady
        expected = mr.ss(right[:2, :2], right[:2, 2:], right[2:, :2], right[2:, 2:], dt=dt)
        for form in (G, mixed_after(G, 2, rng)):
            assert_same_response(expected, mr.xelim(form, range(2, G.order)), w=[0, 0.3, 3])
        assert_same_response(expected, mr.reducer("mreduce", G).reduce(2), w=[0, 0.3, 3])


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("leak", [1.0, 1e-7])
def test_an_integrator_that_carries_a_faint_signal_is_refused(dt, leak):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        G = sampled(with_integrators(random_model(seed, 4), rng, 1, 1, leak), dt)
        for form in (G, mixed_after(G, 2, rng)):
            with pytest.raises(mr.OrderError, match="no steady state"):
                mr.mreduce(form, 2)


def test_two_integrators_that_cancel_in_the_output_can_go():
    G = mr.ss(np.diag([-1, 0, 0]), [1, 0.3, 0.7], [1, 7, -3])
    assert_same_response(lags(-1), mr.mreduce(G, 1))


def test_a_wind_turbine_can_lose_its_hydrodynamics():
    G = mr.load(data_path("user_files", "openfast_IEA15.lin"))
    slow = direct(G, [1e-9])[0].real
    assert np.abs(mr.xelim(G, range(10, G.order)).dcgain() - slow).max() < 1e-6 * np.abs(slow).max()


def unstable_poles(G):
    poles = np.linalg.eigvals(G.A)
    return np.count_nonzero(np.abs(poles) > 1 if G.dt else poles.real > 0)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("unstable", [0, 1])
def test_a_new_unstable_pole_is_warned_of_with_advice_that_works(dt, unstable):
    advice = set()
    for seed in range(20):
        G, rng = random_model(seed, 5, dt=dt, unstable=unstable), np.random.default_rng(seed)
        T = rng.standard_normal((5, 5))
        G = mr.ss(np.linalg.solve(T, G.A @ T), np.linalg.solve(T, G.B), G.C @ T, dt=dt)
        for reduce, other in ((mr.truncate, mr.mreduce), (mr.mreduce, mr.truncate)):
            with warnings.catch_warnings(record=True) as said:
                warnings.simplefilter("always")
                reduced = reduce(G, 3)
            assert len(said) == (unstable_poles(reduced) > unstable)
            for warning in said:
                remedy = other if f"mr.{other.__name__}" in str(warning.message) else mr.balred
                assert f"mr.{remedy.__name__}" in str(warning.message)
                assert unstable_poles(mr.ss(remedy(G, 3))) <= unstable
                advice.add(remedy)
    assert len(advice) > 1


def test_a_pole_that_lands_on_the_boundary_is_warned_of():
    with pytest.warns(mr.ReductionWarning, match="unstable, though the model is stable"):
        mr.truncate(mr.ss([[0, 1], [-1, -1]], [0, 1], [1, 0]), 1)
