"""Stand-ins and fits of sampled responses."""

import numpy as np
import pytest
from support import direct, gains, random_model

import mrwidgets as mr

W = np.geomspace(0.03, 60, 300)


def noisy(G, w, level, seed=0, relative=False):
    exact, rng = direct(G, w), np.random.default_rng(seed)
    size = np.abs(exact) if relative else np.abs(exact).max()
    return exact + level * size * (rng.standard_normal(exact.shape) + 1j * rng.standard_normal(exact.shape))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("outputs", "inputs", "dt", "speed"), [(1, 1, 0, 1), (2, 3, 0, 1e9), (3, 1, 0, 1e-5), (2, 2, 0.05, 1)]
)
@pytest.mark.parametrize("level", [0, 1e-3])
def test_samples_of_a_known_model_give_it_back(seed, outputs, inputs, dt, speed, level):
    G = random_model(seed, 5, outputs, inputs, dt)
    data = mr.frd(speed * W, noisy(G, W, level), dt=dt)
    w = np.geomspace(W[0], W[-1], 3000)
    exact = direct(G, w)
    for model in (data.compressed(), mr.fit(data, 5).model):
        assert model.order <= (5 if not level else 8) and np.isfinite(mr.hankelsv(model)).all()
        assert gains(direct(model, speed * w) - exact).max() < (3 * level + 1e-7) * gains(exact).max()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_resonant_model_with_noise_in_proportion_hides_no_resonance(seed):
    G, w = mr.examples.flexible_beam(5)[0, 1], np.geomspace(0.5, 80, 900)
    data, fine = mr.frd(w, noisy(G, w, 0.01, seed, relative=True)), np.geomspace(0.5, 80, 20_000)
    exact, result = direct(G, fine), mr.fit(data, relative=True)
    assert (result.order, result.measure) == (10, "relative")
    assert np.abs(direct(result, fine) / exact - 1).max() < 0.02
    assert data.order <= 14 and np.abs(direct(data.compressed(), fine) - exact).max() < 0.02 * np.abs(exact).max()


@pytest.mark.slow
@pytest.mark.parametrize("method", [mr.balred, mr.ophank, mr.modal, mr.minimax, mr.fit])
def test_the_error_is_against_the_samples(method):
    samples = noisy(mr.examples.flexible_beam(4), W, 0.003)
    result = method(mr.frd(W, samples), 4)
    assert result.estimated and result.error == pytest.approx(gains(direct(result, W) - samples).max())
    assert result.error <= (result.bound or np.inf)
    assert mr.fit(mr.frd(W, samples), 4).error <= result.error * 1.02


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: mr.frd(W, np.where(W > 50, np.nan, 1)), "NaN"),
        (lambda: mr.frd(W, np.ones((2, 2, 300))), "moveaxis"),
        (lambda: mr.frd(W, W, dt=1), "Nyquist"),
        (lambda: mr.fit(mr.frd(W[:5], 1 / (1j * W[:5] + 1)), 6), "too few samples"),
        (lambda: mr.fit(mr.frd(W, 1 / (1j * W - 1))), "No stable model.*unstable"),
        (lambda: mr.fit(mr.frd(W, noisy(mr.tf(1, 1), W, 100))), "No stable model"),
        (lambda: mr.fit(mr.tf(1, [1, 1])), "frequency-response data"),
    ],
)
def test_what_cannot_be_fitted_says_why(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_weak_resonance_is_not_given_up_to_fit_the_noise_on_a_strong_one(seed):
    w = np.geomspace(1, 40, 200)
    true = mr.examples.mass_spring_chain(3)
    noise = np.random.default_rng(seed).standard_normal((200, 1, 1, 2)) @ [0.01, 0.01j]
    fitted = mr.fit(mr.frd(w, true.freqresp(w) * (1 + noise)), 6)
    assert np.sort(abs(fitted.model.poles())) == pytest.approx(np.sort(abs(true.poles())), rel=0.02)
