"""Second-order sections against direct filtering, and zeros against their closed forms."""

import warnings

import numpy as np
import pytest
import scipy.optimize
import scipy.signal
from support import direct, disguised

import mrwidgets as mr

PULSE = np.eye(1, 900)[0]
FIRS = {
    "low-pass": scipy.signal.firwin(201, 0.2),
    "band-pass": scipy.signal.firwin(151, [0.3, 0.5], pass_zero=False),
    "comb": np.r_[1.0, np.zeros(119), -1.0],
    "random": np.random.default_rng(0).standard_normal(180),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FIRS)
@pytest.mark.parametrize("gain", [1e-9, 1.0])
def test_the_sections_of_a_long_fir_filter_give_its_taps(name, gain):
    taps = gain * FIRS[name]
    sections = mr.tf(taps, np.eye(1, len(taps))[0], dt=1).to_sos()
    assert np.abs(scipy.signal.sosfilt(sections, PULSE)[: len(taps)] - taps).max() < 1e-7 * np.abs(taps).max()


@pytest.mark.parametrize(
    "design",
    [
        scipy.signal.butter(24, 0.05, output="zpk"),
        scipy.signal.ellip(10, 0.5, 80, [0.1, 0.15], "bandpass", output="zpk"),
        scipy.signal.cheby2(14, 70, 0.6, "highpass", output="zpk"),
    ],
)
def test_sections_are_scaled_for_single_precision(design):
    sections = mr.zpk(*design, dt=1).to_sos()
    exact = scipy.signal.sosfilt(scipy.signal.zpk2sos(*design), PULSE)
    single = scipy.signal.sosfilt(sections.astype(np.float32), PULSE.astype(np.float32))
    assert np.abs(single - exact).max() < 1e-3 * np.abs(exact).max()
    peaks = [np.abs(scipy.signal.sosfreqz(sections[:k], 8000)[1]).max() for k in range(1, len(sections))]
    assert 0.9 < min(peaks) <= max(peaks) < 1.5


def test_sections_that_cannot_hold_the_poles_say_so():
    with pytest.warns(mr.ReductionWarning, match="sections hold the response only"):
        mr.discretize(mr.tf(1, [1, 0.01, 1]), 1e-7, "zoh").to_sos()


@pytest.mark.parametrize("order", [3, 8, 14, 20, 30, 50])
@pytest.mark.parametrize("delay", [1e-6, 1.0])
def test_zeros_are_right_or_warned_of(order, delay):
    exact = -2 / delay * scipy.signal.besselap(order, norm="delay")[1]
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        zeros = mr.pade(delay, order).to_zpk()[0]
    is_right = np.abs(zeros[:, None] - exact).min(axis=0).max() < 1e-4 * np.abs(exact).max()
    assert is_right or "zeros" in str(said[0].message)
    assert order > 14 or not said


def assert_same_roots(found, exact, scale):
    """To the half of the digits that a section's double zero has."""
    assert len(found) == len(exact)
    distances = np.abs(found[:, None] - exact) / np.maximum(np.abs(exact), scale)
    assert distances[scipy.optimize.linear_sum_assignment(distances)].max(initial=0.0) < 2e-6


def sharp_filter(family, order, band, edge, analog=False):
    edges = [edge, 1.05 * edge] if band.startswith("band") else edge
    return scipy.signal.iirfilter(order, edges, 0.5, 90, band, analog, family, "zpk")


@pytest.mark.slow
@pytest.mark.parametrize("family", ["butter", "cheby1", "cheby2", "ellip", "bessel"])
@pytest.mark.parametrize("band", ["lowpass", "highpass", "bandpass", "bandstop"])
@pytest.mark.parametrize("analog", [False, True])
def test_a_sharp_filter_gives_back_its_zeros_and_gain(family, band, analog):
    rng = np.random.default_rng(list(f"{family}{band}{analog}".encode()))
    edge = 10 ** (rng.uniform(-3, 5) if analog else rng.uniform(-3, -0.1))
    zeros, poles, gain = sharp_filter(family, rng.integers(12, 25), band, edge, analog)
    G = mr.zpk(zeros, poles, gain, dt=0 if analog else 1)
    order, units = rng.permutation(G.order), 10 ** rng.uniform(-2, 2, G.order)
    A, B, C = (G.A * units / units[:, None])[order][:, order], (G.B / units[:, None])[order], (G.C * units)[:, order]
    for form in (G, mr.ss(A.T, C.T, B.T, G.D, dt=G.dt)):
        found, _, found_gain = form.to_zpk()
        assert found_gain == pytest.approx(gain, rel=1e-8, abs=0)
        assert_same_roots(found, zeros, edge if analog else 1)
        assert_same_roots(form.zeros(), zeros, edge if analog else 1)


def test_a_filter_keeps_its_zeros_when_saved_sampled_or_built_from_sections(tmp_path):
    analog = sharp_filter("cheby1", 20, "lowpass", 0.03, analog=True)
    zeros, poles, gain = scipy.signal.bilinear_zpk(*analog, 1)
    product = mr.tf(1, 1, dt=1)
    for section in scipy.signal.zpk2sos(zeros, poles, gain):
        product = mr.tf(section[:3], section[3:], dt=1) * product
    mr.save(tmp_path / "filter.mat", mr.zpk(zeros, poles, gain, dt=1))
    for G in (product, mr.discretize(mr.zpk(*analog), 1), mr.load(tmp_path / "filter.mat")):
        assert_same_roots(G.zeros(), zeros, 1)
        assert G.to_zpk()[2] == pytest.approx(gain, rel=1e-8, abs=0)


@pytest.mark.parametrize("design", [(12, 0.3), (10, 0.9, "high"), (5, [0.3, 0.6], "pass"), (5, [0.3, 0.6], "stop")])
def test_a_filter_given_as_polynomials_has_its_zeros_or_a_warning(design):
    zeros, _, gain = scipy.signal.butter(*design, output="zpk")
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        found, _, found_gain = mr.tf(*scipy.signal.butter(*design), dt=1).to_zpk()
    assert len(found) == len(zeros) and found_gain == pytest.approx(gain, rel=1e-8, abs=0)
    if not any("fix the zeros only" in str(warning.message) for warning in said):
        assert_same_roots(found, zeros, 1)


def test_a_feedthrough_whose_square_underflows_still_counts():
    zeros, poles, gain = sharp_filter("cheby1", 41, "bandpass", 1e-3)
    assert gain**2 == 0
    assert_same_roots(mr.zpk(zeros, poles, gain, dt=1).zeros(), zeros, 1)


def test_a_state_that_carries_no_signal_adds_its_pole_to_the_zeros():
    zeros, poles, gain = sharp_filter("butter", 16, "lowpass", 0.01)
    G = mr.zpk(zeros, poles, gain, dt=1) + mr.ss(0.5, 0, 1, dt=1)
    assert_same_roots(G.zeros(), np.r_[zeros, 0.5], 1)


@pytest.mark.parametrize("design", [("ellip", 24, "bandpass", 0.1, True), ("cheby1", 41, "bandstop", 0.9, False)])
def test_a_long_cascade_holds_its_response(design):
    zeros, poles, gain = sharp_filter(*design)
    G = mr.zpk(zeros, poles, gain, dt=0 if design[-1] else 1)
    w = design[3] * np.linspace(0.98, 1.07, 23) * (np.pi if G.dt else 1)
    points = (np.exp(1j * w) if G.dt else 1j * w)[:, None]
    exact = gain * np.prod((points - zeros) / (points - poles), axis=1)
    assert np.abs(direct(G, w)[:, 0, 0] - exact).max() < 1e-8


@pytest.mark.filterwarnings("ignore::mrwidgets.ReductionWarning")
@pytest.mark.parametrize("seed", range(8))
def test_zeros_and_to_zpk_agree_in_any_coordinates(seed):
    rng = np.random.default_rng(seed)
    G = disguised(mr.zpk(-(10 ** rng.uniform(-3, 3, 3)), -(10 ** rng.uniform(-3, 3, 7)), 1), seed, 3)
    assert np.array_equal(G.zeros(), G.to_zpk()[0])
