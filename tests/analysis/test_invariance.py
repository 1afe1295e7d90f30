"""No answer depends on the units of time, states or signals, or on a much faster pole."""

import math

import numpy as np
import pytest
import scipy.linalg
from support import direct, disguised, gains, random_model

import mrwidgets as mr

SEEDS = range(12)


class Units:
    """Random changes of unit, each over many decades."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.time, self.gain = 10.0 ** self.rng.uniform(-7, 7, 2)

    def __call__(self, G, outputs=1.0, inputs=1.0):
        """gain outputs G(s / time) inputs, in rescaled states."""
        scale, outputs = 10.0 ** self.rng.uniform(-6, 6, G.order), self.gain * np.reshape(outputs, (-1, 1))
        A, B, C = G.A * scale / scale[:, None], G.B / scale[:, None], G.C * scale
        return mr.ss(self.time * A, self.time * B * inputs, outputs * C, outputs * G.D * inputs)

    def signals(self, count):
        return 10.0 ** self.rng.uniform(-5, 5, count)

    def with_fast_pole(self, G):
        """Behind lags so fast that they change nothing at the model's own frequencies."""
        speed, identity = 10.0 ** self.rng.uniform(8, 11), np.eye(G.shape[1])
        return G * mr.ss(-speed * identity, speed * identity, identity)


def with_poles(G, poles, seed, reached=True):
    """G with more states, mixed into its own."""
    rng, extra = np.random.default_rng(seed + 50), np.atleast_2d(poles)
    B = np.vstack([G.B, reached * rng.standard_normal((len(extra), G.shape[1]))])
    C = np.hstack([G.C, rng.standard_normal((G.shape[0], len(extra)))])
    return disguised(mr.ss(scipy.linalg.block_diag(G.A, extra), B, C, G.D), seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("poles", "count"), [(-1e-3, 0), (0.0, 1), (1e-3, 1), ([[0, 1], [0, 0]], 2), ([[0, 2], [-2, 0]], 2)]
)
def test_stability(seed, poles, count):
    G, units = with_poles(random_model(seed), poles, seed), Units(seed)
    for changed in (units(G, units.signals(2), units.signals(2)), units(units.with_fast_pole(G))):
        assert np.isinf(mr.hankelsv(changed)).sum() == count
        assert math.isinf(mr.hinfnorm(changed)) == bool(count)


@pytest.mark.parametrize("seed", SEEDS)
def test_dc_gain(seed):
    G, units = random_model(seed), Units(seed)
    outputs, inputs = units.signals(2), units.signals(2)
    expected = units.gain * outputs[:, None] * direct(G, [0])[0].real * inputs
    for each in (G, units.with_fast_pole(G)):
        assert np.allclose(units(each, outputs, inputs).dcgain(), expected, rtol=1e-8, atol=0)
    integrating = disguised(G * mr.ss([[0.0]], [[1.0, 0.0]], [[1.0], [0.0]], np.diag([0.0, 1.0])), seed)
    for each in (integrating, units.with_fast_pole(integrating)):
        gain = units(each, outputs, inputs).dcgain()
        assert np.array_equal(gain[:, 0], np.sign(expected[:, 0]) * np.inf)
        assert np.allclose(gain[:, 1], expected[:, 1], rtol=1e-6, atol=0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("pole", [-0.7, 0.0, 0.9])
def test_hidden_states(seed, pole):
    units = Units(seed)
    for reached in (True, False):
        G = with_poles(random_model(seed, 4), pole, seed, reached)
        assert mr.minreal(units(G, units.signals(2), units.signals(2))).order == 4 + reached
        assert mr.minreal(units(units.with_fast_pole(G))).order == 6 + reached


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_norms(seed):
    G, units = random_model(seed, feedthrough=0), Units(seed)
    for each in (G, units.with_fast_pole(G)):
        assert mr.hinfnorm(units(each)) == pytest.approx(units.gain * mr.hinfnorm(G), rel=1e-6, abs=0)
        assert mr.h2norm(units(each)) == pytest.approx(units.gain * units.time**0.5 * mr.h2norm(G), rel=1e-6, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("L", [mr.tf(2, [1, 3, 2, 0]), mr.zpk([-0.1], [0, 0, -4, -9], 20), mr.tf(5, [1, 3, 3, 1])])
def test_margins_and_step_figures(seed, L):
    units, plain = Units(seed), mr.Loop(L, 1)
    for each in (disguised(L, seed), units.with_fast_pole(L)):
        loop = mr.Loop(units(each), 1 / units.gain)
        assert loop.stable
        for name in ("gain_margin", "phase_margin", "sensitivity_peak", "overshoot"):
            assert getattr(loop, name) == pytest.approx(getattr(plain, name), rel=1e-5)
        assert loop.settling_time * units.time == pytest.approx(plain.settling_time, rel=1e-4)


REDUCERS = {
    "balred": mr.balred,
    "balmoore": mr.balmoore,
    "redschur": mr.redschur,
    "ophank": mr.ophank,
    "modal": mr.modal,
    "minimax": mr.minimax,
    "bst": mr.bst,
    "mulhank": mr.mulhank,
    "relative": lambda G, order: mr.balred(G, order, error="relative"),
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS[:5])
@pytest.mark.parametrize("name", REDUCERS)
def test_reducers(seed, name):
    G, units, w = random_model(seed, 8, feedthrough=30), Units(seed), np.geomspace(1e-2, 1e2, 40)
    order = int(mr.reducer("modal", G).orders[-2]) if name == "modal" else 6
    plain, changed = REDUCERS[name](G, order), REDUCERS[name](units(G), order)
    size = 1.0 if plain.measure == "relative" else units.gain
    # An optimiser's path turns on rounding.
    assert changed.error == pytest.approx(size * plain.error, rel=0.05 if name == "minimax" else 1e-5, abs=0)
    if name != "minimax":
        difference = direct(changed, w * units.time) / units.gain - direct(plain, w)
        assert gains(difference).max() < 1e-7 * gains(direct(G, w)).max()


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS[:5])
@pytest.mark.parametrize("name", REDUCERS)
def test_reducers_keep_their_promises_beside_a_fast_pole(seed, name):
    units, w = Units(seed), np.r_[0, np.geomspace(1e-2, 1e12, 300)]
    speed = 10.0 ** units.rng.uniform(7, 10)
    G = random_model(seed, 8, feedthrough=30) + mr.ss([[-speed]], [[speed, speed]], [[1.0], [2.0]])
    order = int(mr.reducer("modal", G).orders[-2]) if name == "modal" else 7
    result = REDUCERS[name](units(G), order)
    full = direct(G, w)
    difference = direct(result, w * units.time) / units.gain - full
    seen = gains(np.linalg.solve(full, difference) if result.measure == "relative" else units.gain * difference)
    assert result.stable
    assert 0.8 * result.error <= seen.max() <= result.error * (1 + 1e-4)
    assert result.bound is None or result.error <= result.bound * (1 + 1e-6)
    assert name not in ("balred", "relative") or np.abs(difference[0]).max() < 1e-7 * np.abs(full[0]).max()


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS[:5])
def test_coprime_factors_and_controllers(seed):
    units, G = Units(seed), random_model(seed, unstable=1)
    units.gain = 1.0
    assert mr.coprime(units(G), 3).error == pytest.approx(mr.coprime(G, 3).error, rel=1e-6)
    design = mr.examples.four_disk()
    plain = mr.wtbalance(design.plant, design.controller, "input stab", 6)
    for P in (design.plant, units.with_fast_pole(design.plant)):
        changed = mr.wtbalance(units(P), units(design.controller), "input stab", 6)
        assert changed.loop_stable == plain.loop_stable
        assert changed.error == pytest.approx(plain.error, rel=1e-5)
