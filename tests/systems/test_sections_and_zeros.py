"""Second-order sections against direct filtering, and zeros against their closed forms."""

import warnings

import numpy as np
import pytest
import scipy.signal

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
