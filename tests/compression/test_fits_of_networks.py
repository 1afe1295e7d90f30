"""Fits of several ports: weak channels beside strong ones, and lines so long that a fit must know when to stop."""

import numpy as np
import pytest
from support import direct, gains

import mrwidgets as mr


def network(seed, weak, is_reciprocal):
    """Each channel has its own resonance, and one strong channel has a ripple that no stable model can follow."""
    rng, w = np.random.default_rng(seed), np.linspace(0.5, 30, 250)
    s, peaks, widths = 1j * w[:, None, None], rng.uniform(3, 27, (2, 2)), rng.uniform(1, 4, (2, 2))
    sizes = np.array([[0.6, weak], [weak if is_reciprocal else 1.0, 0.8]])
    exact = sizes * widths * s / (s**2 + widths * s + peaks**2)
    noise = np.where(sizes == weak, 0.015 * weak, 1e-3) * (rng.standard_normal((*exact.shape, 2)) @ [1, 1j])
    noise[:, 1, 1] += 0.01 * np.exp(1.5j * w)
    return mr.frd(w, exact + noise), exact


@pytest.mark.parametrize(("seed", "weak", "is_reciprocal"), [(0, 0.02, False), (1, 2e-3, True), (2, 0.08, True)])
def test_a_weak_channel_is_fitted_to_its_own_noise(seed, weak, is_reciprocal):
    data, exact = network(seed, weak, is_reciprocal)
    noise = abs(data.response - exact).max(axis=0)[0, 1]
    for model in (data.compressed(), mr.fit(data).model, mr.fit(data, data.order + 1).model):
        assert abs(direct(model, data.w) - exact).max(axis=0)[0, 1] < noise


@pytest.mark.parametrize("blank", [0, 1e-17])
def test_a_blank_channel_costs_no_states(blank):
    w, rng = np.geomspace(0.1, 100, 200), np.random.default_rng(0)
    noise = rng.standard_normal((200, 2, 2, 2)) @ [1, 1j]
    response = np.array([[1, 0], [0.5, 1]]) * (1 / (1 + 1j * w[:, None, None]) + 1e-3 * noise) + blank * noise
    assert mr.fit(mr.frd(w, response)).order == 2


@pytest.mark.slow
def test_a_long_line_stops_at_a_percent_and_goes_on_for_a_higher_order():
    def truth(w):
        echoes = np.exp(-2j * np.pi * np.outer(w, 45 + 9 * np.arange(14))) @ np.r_[1, 0.1 * 0.5 ** np.arange(13)]
        return (echoes * np.exp(-0.3 * np.sqrt(1j * w)))[:, None, None]

    w, between = np.linspace(0.01, 1, 900), np.linspace(0.0103, 0.9997, 333)
    data = mr.frd(w, truth(w))
    first = mr.fit(data)
    assert "stopped" in " ".join(first.notes) and data.tolerance < 0.015
    assert data.tolerance == pytest.approx(gains(data.compressed().freqresp(w) - data.response).max())
    assert gains(first.model.freqresp(between) - truth(between)).max() < 0.02
    more = mr.fit(data, first.order + 90)
    assert more.order == first.order + 90 and more.error < first.error / 2
    assert mr.balred(data, first.order + 10).order == first.order + 10
    assert mr.balred(data, bound=data.tolerance / 2).error <= data.tolerance / 2


@pytest.mark.slow
def test_a_clean_line_is_fitted_on_while_each_step_gains_a_digit():
    w = np.linspace(0.001, 1, 800)
    delay = np.exp(-60j * np.pi * w - 1.5 * np.sqrt(1j * w))
    data = mr.frd(w, delay / (1 - 0.006 * delay**2))
    assert data.compressed().order > 128 and data.tolerance < 1e-6
