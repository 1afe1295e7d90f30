"""Responses in frequency and in time, and their grids, against closed forms."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from support import random_model

from mrwidgets.systems import transient
from mrwidgets.systems.axis import frequency_range
from mrwidgets.systems.factored import Factored
from mrwidgets.systems.frequency import dc_gain, frequency_grid, relative_weigher
from mrwidgets.systems.polynomial import from_coefficients, from_roots
from mrwidgets.systems.realization import Realization
from mrwidgets.systems.transfer import polynomials_of, roots_of, sections_of


def fraction(num, den, discrete=False):
    return Factored(from_coefficients(num, den, discrete), discrete)


def test_the_dc_gain_is_infinite_only_in_channels_that_integrate():
    system = Realization(np.diag([0.0, -2]), np.eye(2), np.array([[-1.0, 1], [0, 4]]), np.zeros((2, 2)))
    assert_allclose(dc_gain(Factored(system, False)), [[-np.inf, 0.5], [0, 2]])


def test_the_range_covers_the_poles_and_stops_at_nyquist():
    assert frequency_range(np.array([-0.5, -20.0]), 0) == pytest.approx((0.1, 100))
    assert frequency_range(np.exp([-0.05]), 0.1) == pytest.approx((0.1, 10 * np.pi))


def test_the_grid_finds_a_sharp_peak():
    G = fraction([1], [1, 2e-4 * 3.3, 3.3**2])
    assert np.abs(G.evaluate(1j * frequency_grid(G, 0))).max() == pytest.approx(1 / (2e-4 * 3.3**2), rel=1e-3)


@pytest.mark.parametrize("left", [False, True])
def test_relative_sizes(left):
    G, E = np.random.default_rng(0).standard_normal((2, 5, 3, 3))
    ratios = E @ np.linalg.inv(G) if left else np.linalg.solve(G, E)
    assert_allclose(relative_weigher(G, left, 0.0)(E), np.linalg.norm(ratios, 2, axis=(1, 2)))


def test_a_lag_is_followed_until_it_settles():
    G = fraction([2], [1, 2])
    t, y = transient.step(G, 0, None)
    assert_allclose(y.ravel(), 1 - np.exp(-2 * t), atol=1e-12)
    assert 4 < 2 * t[-1] < 8
    assert_allclose(transient.impulse(G, 0, t)[1].ravel(), 2 * np.exp(-2 * t))


def test_a_discrete_response_holds_between_samples():
    G = fraction([1], [1, -0.5], discrete=True)
    assert_allclose(transient.step(G, 0.1, [0, 0.1, 0.15, 0.3])[1].ravel(), [0, 1, 1, 1.75])
    assert_allclose(transient.impulse(G, 0.1, [0, 0.1, 0.2])[1].ravel(), [0, 1, 0.5])


@pytest.mark.parametrize(
    ("zeros", "poles"),
    [([], [-2, -1]), ([-3j, 3j], [-4, -2, -1]), ([-5, 2], [-1 - 2j, -1 + 2j]), ([-0.5], [-3, -1 - 2j, -1 + 2j, 0])],
)
def test_roots_there_and_back(zeros, poles):
    G, s = Factored(from_roots(zeros, poles, 7), False), np.array([0.4j, 1 + 2j])
    num, den = 7 * np.atleast_1d(np.poly(zeros)), np.poly(poles)
    assert_allclose(G.evaluate(s).ravel(), np.polyval(num, s) / np.polyval(den, s))
    assert roots_of(G).gain == pytest.approx(7)
    for found, expected in zip(polynomials_of(G), (num, den), strict=True):
        assert_allclose(found, expected, atol=1e-8)


def test_sections_keep_the_delay():
    den, z = np.poly([0.5, 0.2, -0.3]), np.exp(0.7j)
    sections = sections_of(roots_of(fraction([2, 1], den, discrete=True)))
    found = np.prod([np.polyval(section[:3], z) / np.polyval(section[3:], z) for section in sections])
    assert found == pytest.approx((2 * z + 1) / np.polyval(den, z))


def test_a_transfer_matrix_holds_shared_poles_once():
    G, s = fraction([[[1]], [[2, 1]]], [1, 3, 2]), 0.7j
    assert G.system.order == 2
    assert_allclose(G.evaluate(np.array([s])).ravel(), np.array([1, 2 * s + 1]) / (s**2 + 3 * s + 2))


@pytest.mark.parametrize("dt", [0, 0.05])
@pytest.mark.parametrize(("outputs", "inputs"), [(1, 1), (3, 2), (2, 3)])
@pytest.mark.parametrize("unstable", [0, 1])
def test_long_even_stretches_of_time_agree_with_one_exponential_for_each(dt, outputs, inputs, unstable):
    G = random_model(0, 6, outputs, inputs, dt, unstable)
    t = np.r_[0, 0.05, 0.15, 0.05 * np.arange(5, 330), 0.05 * np.arange(333, 1100, 3)]
    powers = [np.linalg.matrix_power(G.A, round(each / dt)) if dt else scipy.linalg.expm(G.A * each) for each in t]
    x0 = np.arange(6.0)
    right = np.array([G.C @ power @ x0 for power in powers])
    sizes = np.abs(right).max(axis=1, keepdims=True) if unstable else np.abs(right).max()
    assert (np.abs(G.initial(x0, t)[1] - right) <= 1e-9 * sizes).all()
    steps = np.array([G.step([each])[1][0] for each in t[::37]])
    assert np.allclose(G.step(t)[1][::37], steps, rtol=1e-9, atol=1e-9)
