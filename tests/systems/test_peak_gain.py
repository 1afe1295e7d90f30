"""Peak gains, against closed forms and fine grids."""

import math

import numpy as np
import pytest
import scipy.signal
from support import direct, gains, random_model

from mrwidgets.systems.factored import Factored
from mrwidgets.systems.peak import WHOLE_AXIS, highest, overlap, peak_gain, within
from mrwidgets.systems.realization import Realization


def fraction(num, den, discrete=False):
    return Factored(Realization(*scipy.signal.tf2ss(num, den)), discrete)


@pytest.mark.parametrize("damping", [0.5, 1e-2, 1e-6])
def test_a_resonance(damping):
    peak = peak_gain(fraction([9], [1, 6 * damping, 9]), 0)
    assert peak.gain == pytest.approx(1 / (2 * damping * math.sqrt(1 - damping**2)), rel=1e-7)
    assert peak.frequency == pytest.approx(3 * math.sqrt(1 - 2 * damping**2), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("unstable", [0, 2])
@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_peak_is_attained_and_no_frequency_beats_it(seed, unstable, dt):
    G = random_model(seed, 8, 3, 2, dt, unstable)
    factored = Factored(Realization(G.A, G.B, G.C, G.D), bool(dt))
    w = np.linspace(0, math.pi / dt, 500) if dt else np.r_[0, np.geomspace(1e-2, 1e3, 500)]
    for bands in (WHOLE_AXIS, [(2.0, 3.0), (8.0, 20.0)]):
        peak = peak_gain(factored, dt, bands)
        assert gains(direct(G, [min(peak.frequency, 1e12)]))[0] == pytest.approx(peak.gain, rel=1e-8)
        assert gains(direct(G, w[within(w, bands)])).max() <= peak.gain * (1 + 1e-8)
        assert within(np.array([peak.frequency]), np.multiply(bands, [1 - 1e-9, 1 + 1e-9])).all()


def test_a_peak_at_the_end_of_the_axis():
    assert peak_gain(fraction([2, 1], [1, 1]), 0).gain == pytest.approx(2)
    assert peak_gain(fraction([1], [1, 0.5], discrete=True), 0.1) == pytest.approx((2, 10 * math.pi), rel=1e-6)


def test_an_undamped_pole_counts_only_inside_the_band():
    oscillator = fraction([1], [1, 0, 4])
    assert peak_gain(oscillator, 0) == pytest.approx((math.inf, 2))
    assert peak_gain(oscillator, 0, [(0.0, 1.0)]) == pytest.approx((1 / 3, 1))


def test_the_highest_peak_need_not_be_the_highest_on_the_grid():
    def two_humps(w):
        return np.maximum(1 - (w - 1) ** 2, 1.1 - 2 * (w - 3.4) ** 2)

    assert highest(two_humps, np.arange(6.0), [(0.0, 5.0)]) == pytest.approx((1.1, 3.4), rel=1e-5)


def test_bands_overlap():
    assert overlap([(0, 1), (2, 4), (5, 6)], (1, 3)) == [(2, 3)]
