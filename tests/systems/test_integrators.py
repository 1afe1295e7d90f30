"""Integrators are told from slow poles and from rounding, whatever the coordinates."""

import math

import bqplot
import control
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from support import descendants, direct, disguised, gains

import mrwidgets as mr


def free_chain(count=8, spread=0.3, stiffness=400.0, drag=0.06):
    M = np.diag(1 + spread * np.sin(np.arange(count)))
    difference = np.diff(np.eye(count), axis=0)
    K = stiffness * difference.T @ difference
    inverse, zero = np.linalg.inv(M), np.zeros((count, count))
    A = np.block([[zero, np.eye(count)], [-inverse @ K, -inverse @ (0.0005 * K + drag * M)]])
    return mr.ss(A, np.r_[zero[0], inverse[0]][:, None], np.eye(2 * count)[[count - 1]])


def test_an_integrator_beside_fast_poles_is_not_rounding():
    L = mr.tf([1.6e14, 1.6e14 * 2500], np.poly([0, 0, -4e4, -4e5]))
    assert L.dcgain() == math.inf
    assert mr.Loop(L, 1).gain_margin == pytest.approx(40.975, rel=1e-6)


def test_a_weak_integrator_is_kept():
    G = mr.tf([1, 1e-9], [1, 0]) * mr.tf(1e4, [1, 1e4])
    assert mr.minreal(G).order == 2
    assert mr.hinfnorm(G) == math.inf


@pytest.mark.slow
def test_a_rigid_body_pole_is_never_stable():
    rng = np.random.default_rng(0)
    others = [free_chain(int(rng.integers(3, 12)), *rng.uniform([0, 50, 0.01], [0.5, 2000, 0.5])) for _ in range(150)]
    for G in [free_chain(), *others]:
        assert np.isinf(mr.hankelsv(G)).sum() == 1
        assert mr.hinfnorm(G) == math.inf
        assert mr.minreal(G).order == G.order
    result, w = mr.balred(free_chain(), 4), np.geomspace(1e-3, 100, 400)
    assert gains(direct(free_chain(), w) - direct(result, w)).max() <= result.error * (1 + 1e-6) <= result.bound


@pytest.mark.slow
def test_python_controls_integrators_survive_its_rounding():
    rng = np.random.default_rng(0)
    for _ in range(60):
        count, poles = int(rng.integers(1, 4)), -(10 ** rng.uniform(-1, 2, rng.integers(1, 4)))
        zeros = -(10 ** rng.uniform(-1, 2, rng.integers(0, count + len(poles))))
        G = control.ss(control.tf(np.poly(zeros), np.poly(np.r_[poles, [0] * count])))
        for each in (G, control.c2d(G, 0.01), control.c2d(G, 0.01, "tustin")):
            assert mr.ss(each).dcgain() == math.inf
            assert np.isinf(mr.hankelsv(each)).sum() == count


@pytest.mark.parametrize("count", range(1, 6))
@pytest.mark.parametrize("dt", [0, 1e-3])
def test_each_integrator_lags_by_a_quarter_turn(count, dt):
    G = mr.zpk([], [0] * count, 1)
    plot = mr.compare(mr.discretize(G, dt) if dt else G, w=np.geomspace(0.1, 10, 50))
    phase = next(mark for mark in descendants(plot, bqplot.Figure)[1].marks if isinstance(mark, bqplot.Lines))
    assert np.allclose(phase.y, -90 * count, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [1e-9, 1, 1e9])
@pytest.mark.parametrize("length", [2, 3, 4])
@pytest.mark.parametrize("seed", range(3))
def test_a_chain_of_nothing_but_integrators_survives_a_rotation(seed, length, rate):
    G = disguised(mr.ss(rate * np.eye(length, k=1), rate * np.eye(length)[:, -1], np.eye(length)[0]), seed)
    assert mr.minreal(G).order == length and mr.hinfnorm(G) == np.inf


@pytest.mark.slow
@pytest.mark.parametrize("pole", [4e-16, 4e-14, 1e-11, 1e-8, 1e-6])
@pytest.mark.parametrize("time", [1e-3, 1.0, 1e4])
def test_a_pole_beside_an_integrator_hides_no_mode(pole, time):
    A = scipy.linalg.block_diag([[0, 1], [-1.4, -0.3]], [[0, 1], [-2.5, -1.9]], [[0, 0], [250.0, 0]])
    A[4, 0], B = 1, np.array([[0, 1, 0, 1, 0, 0.0]]).T
    exact = mr.balred(mr.ss(A / time, B / time, np.eye(6)), 5)
    A[4, 4] = -pole
    result = mr.balred(mr.ss(A / time, B / time, np.eye(6)), 5)
    assert result.order == 5 and result.error == pytest.approx(exact.error, rel=1e-3)
    assert result.verdict.level == exact.verdict.level


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("seen", range(5))
def test_minreal_drops_the_integrators_of_an_exact_chain_that_lie_past_the_output(seen, dt):
    chain = mr.ss(np.eye(5, k=-1), np.eye(5, 1), np.eye(5)[[seen]])
    assert mr.minreal(mr.discretize(chain, dt) if dt else chain).order == seen + 1


@pytest.mark.slow
@pytest.mark.parametrize("dt", [0, 0.1, 1])
def test_a_model_of_nothing_but_integrators_in_rotated_coordinates(dt):
    A = np.zeros((5, 5))
    A[0, 1] = A[2, 3] = A[4, 0] = 1
    G = mr.ss(np.eye(5) + dt * A if dt else A, np.eye(5)[:, [1, 3]], np.eye(5)[[0, 2]], dt=dt)
    for seed in range(10):
        rotated = disguised(G, seed)
        for each in (rotated, mr.minreal(rotated)):
            assert_allclose(each.freqresp([0.3, 2]), direct(G, [0.3, 2]), atol=1e-8)


def test_minreal_drops_an_integrator_that_nothing_drives():
    G = mr.ss([[0, 1, 1], [0, 0, 0], [0, 0, 0]], [[0, 1], [1, 0], [0, 0]], [[1, 0, 1], [0, 0, 1]])
    assert mr.minreal(G).order == 2
