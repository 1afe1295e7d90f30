"""Fits of data that no stable rational model gives exactly, judged between the samples by the true response."""

import numpy as np
import pytest
from support import data_path, direct, gains, random_model

import mrwidgets as mr


def miss_between(model, truth, w):
    """As a share of the peak, on a fine grid and on the model's own resonances."""
    peaks = mr.ss(model).poles().imag
    fine = np.r_[np.interp(np.linspace(0, len(w) - 1, 7 * len(w)), np.arange(len(w)), w), peaks]
    fine = fine[(fine >= w[0]) & (fine <= w[-1])]
    exact = truth(fine).reshape(len(fine), *mr.ss(model).shape)
    return gains(mr.ss(model).freqresp(fine) - exact).max() / gains(exact).max()


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-4, 1.0, 1e7])
@pytest.mark.parametrize("pole", [0.02, 0.1, 0.3])
def test_an_unstable_plant_is_followed_between_the_samples_and_named(scale, pole):
    def truth(w):
        return 1 / ((1j * w / scale - pole) * (1j * w / scale + 5))

    w = scale * np.geomspace(0.5, 100, 200)
    try:
        result = mr.fit(mr.frd(w, truth(w)))
    except mr.ModelError as error:
        assert pole > 0.2 and "unstable" in str(error)
    else:
        assert miss_between(result, truth, w) < max(3 * result.error / abs(truth(w)).max(), 1e-4)
        assert result.verdict.level != "good" and "unstable" in " ".join(result.verdict.findings)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_loss_factor_damping(seed):
    rng = np.random.default_rng(seed)
    scale, losses, gains_ = 10 ** rng.uniform(-3, 6), rng.uniform(0.01, 0.06, 3), rng.uniform(0.5, 1, 3) * [1, -1, 1]

    def truth(w):
        return (gains_ / (np.array([30, 110, 260]) ** 2 * (1 + 1j * losses) - (w[:, None] / scale) ** 2)).sum(axis=1)

    w = scale * np.geomspace(1, 400, 300)
    data = mr.frd(w, truth(w))
    for result in (mr.fit(data), mr.fit(data, 6)):
        assert miss_between(result, truth, w) < 0.04 and result.verdict.level == "good"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_plot_that_was_rounded_to_a_tenth_of_a_decibel(seed):
    G, w = random_model(seed, 5, 1, 1), np.geomspace(0.03, 60, 250)
    H = direct(G, w).ravel()
    rounded = 10 ** (np.round(20 * np.log10(abs(H)), 1) / 20) * np.exp(1j * np.radians(np.round(np.angle(H, deg=True))))
    result = mr.fit(mr.frd(w, rounded))
    # Half a degree and 0.05 dB move a sample by 1%.
    assert result.order <= 9 and miss_between(result, lambda w: direct(G, w), w) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("drift", [0.01, 0.05])
def test_a_cell_that_drifts_during_the_sweep(drift):
    w = 2 * np.pi * np.geomspace(0.01, 1e5, 70)

    def truth(w):
        return 10 + 100 / (1 + (1j * w * 1e-2) ** 0.8) * (1 + drift / (1 + w))

    result = mr.fit(mr.frd(w, truth(w)))
    assert miss_between(result, truth, w) < drift and "unstable" not in " ".join(result.notes)


@pytest.mark.slow
@pytest.mark.parametrize(("turns", "count", "noise"), [(12, 101, 0), (45, 201, 0), (45, 401, 1e-3), (110, 801, 1e-4)])
def test_a_cable(turns, count, noise):
    w, rng = 2 * np.pi * np.linspace(0, 20e9, count), np.random.default_rng(turns)

    def truth(x):
        return np.exp(-2j * np.pi * turns * x / w[-1] - 0.2 * np.sqrt(1j * x / w[-1]))

    data = mr.frd(w, truth(w) + noise * (rng.standard_normal((count, 2)) @ [1, 1j]))
    # A pair of poles for each turn, some to spare, and real ones for the skin effect, which has no last one.
    assert data.order < 3 * turns + 30 and data.tolerance < 0.02
    assert miss_between(data.compressed(), truth, w) < 0.03


@pytest.mark.parametrize("place", [100, 101, 102, 103, 104])
def test_one_wild_sample_is_no_mode(place):
    G, w = mr.tf(4, [1, 0.4, 4]), np.geomspace(0.1, 100, 300)
    H = direct(G, w).ravel() + 1e-3 * (np.random.default_rng(place).standard_normal((300, 2)) @ [1, 1j])
    H[place + 100] += 1.0
    result = mr.fit(mr.frd(w, H))
    assert miss_between(result, lambda w: direct(G, w), w) < 0.002 and result.order == 2
    assert result.verdict.level == "fair" and f"{w[place + 100]:.4g} rad/s" in result.verdict.findings[0]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_resonance_that_is_sharper_than_the_samples_is_found_by_its_flanks(seed):
    G, w = mr.tf(1, [1, 1]) + mr.tf(0.1, [1, 2e-3, 9 + seed]), np.geomspace(0.1, 100, 100)
    assert miss_between(mr.fit(mr.frd(w, direct(G, w))), lambda w: direct(G, w), w) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_each_signal_counts_whatever_its_units(seed, noise):
    rng, w = np.random.default_rng(seed), np.geomspace(0.03, 60, 300)
    exact = np.concatenate([direct(random_model(seed + k, 4, 1, 2), w) for k in (0, 10)], axis=1)
    exact = exact * np.outer(10 ** rng.uniform(-7, 7, 2), 10 ** rng.uniform(-7, 7, 2))
    peaks = abs(exact).max(axis=0)
    data = mr.frd(w, exact + noise * peaks * (rng.standard_normal((*exact.shape, 2)) @ [1, 1j]))
    for model in (data.compressed(), mr.fit(data).model):
        assert (abs(model.freqresp(w) - exact).max(axis=0) < (10 * noise + 1e-6) * peaks).all()


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_many_ports_share_the_states(noise):
    G, w = random_model(0, 8, 9, 9), np.geomspace(0.03, 60, 200)
    exact = direct(G, w)
    result = mr.fit(mr.frd(w, exact + noise * (np.random.default_rng(0).standard_normal((*exact.shape, 2)) @ [1, 1j])))
    assert result.order <= 9 and gains(direct(result, w) - exact).max() < 10 * noise + 1e-7


@pytest.mark.parametrize("seed", range(2))
def test_a_weak_coupling_that_was_measured_cleanly_keeps_its_resonances(seed):
    w, rng = np.linspace(1, 30, 600), np.random.default_rng(seed)
    exact = np.zeros((600, 2, 2), complex)
    exact[:, 0, 0] = exact[:, 1, 1] = (1j * w - 9) / (1j * w + 9)
    exact[:, 0, 1] = exact[:, 1, 0] = sum(1e-4 * 1j * w / (peak**2 - w**2 + 0.3j * w) for peak in (8, 16, 24))
    result = mr.fit(mr.frd(w, exact * (1 + 1e-3 * (rng.standard_normal((600, 2, 2, 2)) @ [1, 1j]))))
    assert (abs(direct(result, w) - exact).max(axis=0) < 0.02 * abs(exact).max(axis=0)).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_noise_does_not_bias_the_damping_of_a_sharp_mode(seed):
    w, rng = np.linspace(1, 100, 200), np.random.default_rng(seed)
    exact = sum(peak**2 / (peak**2 - w**2 + 0.004j * peak * w) for peak in (21.6, 47.3, 80.1))
    result = mr.fit(mr.frd(w, exact + 1e-3 * abs(exact).max() * (rng.standard_normal((200, 2)) @ [1, 1j])))
    poles = result.model.poles()
    assert -poles.real / abs(poles) == pytest.approx([0.002] * 6, rel=0.25) and "flanks" in " ".join(result.notes)


@pytest.mark.slow
def test_a_vendors_filter_stays_tame_above_its_band_and_its_activity_is_named():
    data = mr.load(data_path("measured/LFCN-2352.s2p"))
    result = mr.fit(data)
    assert mr.hinfnorm(result.model) < 10 * gains(data.response).max() and result.error < 0.023
    assert result.verdict.level == "fair" and "themselves active, by 16%" in result.verdict.findings[0]


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-3, 1e9])
def test_a_gain_that_runs_away_above_the_band_is_poor(scale):
    # A stable model can follow a lead of the phase, as from too much de-embedding, only as a polynomial.
    w = np.linspace(0.01, 1, 200)
    result = mr.fit(mr.frd(scale * w, np.exp(2j * w)), 4)
    assert mr.hinfnorm(result.model) > 100 and result.error < 0.1
    assert result.verdict.level == "poor" and "Above the band" in result.verdict.findings[0]


@pytest.mark.parametrize("resonance", [2.0, 2.25, 2.5, 9.0])
def test_a_true_resonance_above_the_band_is_no_runaway(resonance):
    w = np.linspace(0.01, 1, 200)
    assert mr.fit(mr.frd(w, 1 / (resonance**2 - w**2 + 0.01j * w))).verdict.level == "good"


@pytest.mark.parametrize(("reverse", "level"), [(1.2, "fair"), (0.01, "good")])
def test_active_samples_are_suspect_unless_they_are_an_amplifiers(reverse, level):
    w = np.geomspace(0.01, 10, 60)
    S = np.array([[0.05, reverse], [1.2, 0.05]]) / (1 + 1j * w[:, None, None])
    verdict = mr.fit(mr.frd(w, S, ports="scattering")).verdict
    assert verdict.level == level and ("themselves active" in " ".join(verdict.findings)) == (level == "fair")
