"""python-control's H∞ designs, from the loop to the explorer, judged by 50-digit arithmetic."""

import numpy as np
import pytest
from designs import PLANTS, closed, design, exact, exact_loop_poles, flexible_design
from support import gains, shown_text

import mrwidgets as mr

pytestmark = pytest.mark.filterwarnings("ignore:The reduced model of order . is unstable. Weights")
SAMPLED = ["lags", "unstable", "delay", "column"]
CASES = [(name, False) for name in PLANTS] + [(name, True) for name in SAMPLED]


def loop_of(name, sampled):
    (P, K), bandwidth = design(name), PLANTS[name][1]
    w = bandwidth * np.geomspace(1e-3, 1e2, 11)
    if not sampled:
        return P, K, w
    return mr.discretize(P, 0.002 / bandwidth, "zoh"), mr.discretize(K, 0.002 / bandwidth), w


def is_stable(P, K):
    poles = exact_loop_poles(P, K)
    return bool(np.abs(poles).max() < 1 if P.dt else poles.real.max() < 0)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "sampled"), CASES)
def test_the_loop(name, sampled):
    P, K, w = loop_of(name, sampled)
    loop, controller = mr.Loop(P, K), exact(lambda K: K, w, K)
    assert loop.stable and is_stable(P, K)
    assert np.abs(K.freqresp(w) - controller).max() < 1e-7 * np.abs(controller).max()
    assert np.abs(loop.closed_loop.freqresp(w) - exact(closed, w, P, K)).max() < 1e-6
    if P.shape == (1, 1):
        assert is_stable(P, 0.99 * min(loop.gain_margin, 1e3) * K) or loop.gain_margin < 1
        assert loop.gain_margin > 1e3 or not is_stable(P, loop.gain_margin**1.01 * K)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "sampled"), CASES)
def test_reducing_the_controller(opened, name, sampled):
    P, K, w = loop_of(name, sampled)
    order, full = K.order - (2 if name == "coupled" else 1), exact(closed, w, P, K)
    found = mr.loop_map(P, K, orders=[order])
    for kind in ("input stab", "match"):
        result, row = mr.wtbalance(P, K, kind, order), found.methods.index(("wtbalance", kind))
        assert result.loop_stable == is_stable(P, result.model) == found.stable[row, 0]
        if result.loop_stable:
            assert gains(exact(closed, w, P, result.model) - full).max() <= found.error[row, 0] * (1 + 1e-4) + 1e-6
    explorer = opened(mr.explore_controller(P, K, order=order))
    assert explorer.result.loop_stable == is_stable(P, explorer.result.model)
    assert ("The loop is unstable" in shown_text(explorer)) != explorer.result.loop_stable


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2, 11, 12, 13, 15, 32, 89, 156, 172, 192])
def test_a_loop_whose_controller_is_all_last_digits_has_its_exact_poles(seed):
    P, K = flexible_design(seed)
    slowest, loop = exact_loop_poles(P, K).real.max(), mr.Loop(P, K)
    assert loop.stable == (slowest < 0) and loop.closed_loop.poles().real.max() == pytest.approx(slowest, rel=1e-3)
    assert not mr.Loop(P, -K).stable or exact_loop_poles(P, -K).real.max() < 0
    if loop.stable:
        w, result = [0.01, 3.0], mr.wtbalance(P, K, "match", K.order)
        assert np.abs(exact(closed, w, P, result.model) - exact(closed, w, P, K)).max() < 1e-5
