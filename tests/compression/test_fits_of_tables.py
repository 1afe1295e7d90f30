"""Fits of rounded tables, judged between the samples and on the fit's own resonances by the true response."""

import numpy as np
import pytest

import mrwidgets as mr
from mrwidgets.compression.rounding import last_places

FINE = np.geomspace(0.1, 100, 2000)


def digits(values, count):
    return np.reshape([float(f"{value:.{count}g}") for value in np.ravel(values)], np.shape(values))


def polar(H, decibels, degrees):
    return 10 ** (np.round(20 * np.log10(abs(H)), decibels) / 20) * np.exp(
        1j * np.radians(np.angle(H, deg=True).round(degrees))
    )


ROUNDINGS = {
    "0.1 dB, 1 degree": lambda H: polar(H, 1, 0),
    "0.01 dB, 0.01 degree": lambda H: polar(H, 2, 2),
    "three digits": lambda H: digits(H.real, 3) + 1j * digits(H.imag, 3),
    "two decimals": lambda H: H.round(2),
}


def plant(seed):
    """A resonance in series with a lead or a lag: three states."""
    rng = np.random.default_rng(seed)
    peak, damping, pole, zero = 10 ** rng.uniform([0, -1.4, 0, 0], [1.3, -1, 1.3, 1.3])
    return lambda w: peak**2 / (peak**2 - w**2 + 2j * damping * peak * w) * (1 + 1j * w / zero) / (1 + 1j * w / pole)


def worst_between(model, truth, scale=1.0):
    peaks = model.poles().imag / scale
    w = np.r_[FINE, peaks[(peaks > FINE[0]) & (peaks < FINE[-1])]]
    return abs(model.freqresp(scale * w) - truth(w).reshape(len(w), *model.shape)).max()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("rounding", "w", "scale"),
    [
        ("0.1 dB, 1 degree", np.geomspace(0.1, 100, 150), 2e9 * np.pi),
        ("0.01 dB, 0.01 degree", np.geomspace(0.1, 100, 110), 1.0),
        ("0.01 dB, 0.01 degree", np.linspace(0.1, 100, 1300), 1.0),
        ("three digits", np.geomspace(0.1, 100, 200), 3.7e-4),
        ("two decimals", np.geomspace(0.1, 100, 300), np.pi / 30),
    ],
)
def test_a_fit_is_no_further_from_the_plant_than_its_table_is(rounding, w, scale, seed):
    truth = plant(seed)
    data = mr.frd(scale * digits(w, 3), ROUNDINGS[rounding](truth(w)))
    table_error = abs(data.response.ravel() - truth(data.w / scale)).max()
    for model in (data.compressed(), mr.fit(data).model):
        assert model.order == 3 and worst_between(model, truth, scale) < table_error


def test_spare_states_make_no_false_peak():
    truth, w = plant(2), np.geomspace(0.1, 100, 130)
    data = mr.frd(digits(w, 3), polar(truth(w), 1, 1))
    assert worst_between(mr.fit(data, 7).model, truth) < 2 * abs(data.response.ravel() - truth(data.w)).max()


def test_a_table_of_several_channels():
    def truth(w):
        return np.stack([plant(3)(w), plant(4)(w)], axis=1)[:, None, :] * [[1, 0.6], [-0.5, 1]]

    w = np.geomspace(0.1, 100, 150)
    data = mr.frd(digits(w, 3), polar(truth(w), 1, 1))
    assert data.order == 6 and worst_between(mr.fit(data).model, truth) < abs(data.response - truth(data.w)).max()


def test_a_table_that_is_mostly_zeros():
    def truth(w):
        return 0.25 / (0.25 - w**2 + 0.15j * w) / (1 + 1j * w)

    w = np.linspace(0.1, 100, 1500)
    assert worst_between(mr.fit(mr.frd(w, truth(w).round(2))).model, truth) < 0.03


@pytest.mark.parametrize("noise", [0, 1e-6])
def test_round_frequencies_that_are_exact_hide_no_faint_mode(noise):
    def truth(w):
        return plant(0)(w) + 0.01 / (16 - w**2 + 0.4j * w)

    w, rng = np.unique(digits(np.geomspace(0.1, 100, 110), 2)), np.random.default_rng(0)
    result = mr.fit(mr.frd(w, truth(w) + noise * (rng.standard_normal((len(w), 2)) @ [1, 1j])))
    assert result.order == 5 and worst_between(result.model, truth) < 1e-4


@pytest.mark.parametrize("unit", [1.0, 2 * np.pi, 1.234e-7])
def test_the_last_place_is_read_from_the_numbers_in_any_unit(unit):
    values = np.geomspace(1, 999, 90)
    assert last_places(unit * values.round(1)) == pytest.approx(np.full(90, 0.1 * unit))
    multiples = last_places(unit * digits(values, 3)) / (unit * 10 ** (np.floor(np.log10(values)) - 2))
    # The last number of a decade may also lie on a coarser step.
    assert multiples.min() == pytest.approx(1) and np.count_nonzero(multiples > 1.5) <= 2
    assert not last_places(unit * values).any()
