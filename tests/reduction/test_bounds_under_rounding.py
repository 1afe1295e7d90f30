"""A reduction keeps its error bound and its DC gain where rounding, coordinates or units work against it."""

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from support import direct, gains, random_model

import mrwidgets as mr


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


def test_a_sharp_filter_keeps_its_bound():
    G, w = mr.zpk(*scipy.signal.butter(30, 0.05, output="zpk"), dt=1), np.linspace(0, 0.5, 500)
    result = mr.redschur(G, 22)
    assert gains(direct(G, w) - direct(result, w)).max() <= result.bound
    assert result.error == pytest.approx(3.7e-10, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_mulhank_is_stable_and_within_its_bound_or_refuses(seed):
    rng = np.random.default_rng(seed)
    modes = [w * np.array([[-0.01, 1], [-1, -0.01]]) for w in rng.uniform(1, 30, 15)]
    G = mr.ss(scipy.linalg.block_diag(*modes), *(rng.standard_normal(size) for size in [(30, 20), (20, 30), (20, 20)]))
    reducer, w, kept = mr.reducer("mulhank", G), np.geomspace(0.1, 1e3, 300), 0
    full = direct(G, w)
    for order in reducer.orders[:-1]:
        try:
            result = reducer.reduce(order)
        except mr.OrderError as refusal:
            assert "Rounding spoils" in str(refusal)
            continue
        kept += 1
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


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("method", [mr.balred, mr.ophank, mr.modal])
def test_exact_samples_keep_their_bound_at_full_order(method, seed):
    w = np.geomspace(0.03, 60, 300)
    data = mr.frd(w, direct(random_model(seed, 4, 1, 1), w))
    result = method(data, data.order)
    assert result.error <= result.bound


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("method", [mr.balred, mr.ophank])
def test_no_error_passes_a_tight_bound(method, seed):
    result = method(random_model(seed), 5)
    assert result.error <= result.bound
