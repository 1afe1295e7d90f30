"""`h2red`: judged by Lyapunov equations, by quadrature, and by the conditions that hold at an optimum."""

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from numpy.testing import assert_allclose
from support import at_points, benchmark, direct, lyapunov, random_model

import mrwidgets as mr


def distance(G, H):
    A, B, C = scipy.linalg.block_diag(G.A, H.A), np.vstack([G.B, H.B]), np.hstack([G.C, -H.C])
    return np.sqrt(np.trace(C @ lyapunov(A, B, G.dt) @ C.T))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "order", "target"), [("building", 10, 0.1625), ("CDplayer", 12, 3.88e-5), ("iss", 20, 0.059)]
)
def test_benchmarks(name, order, target):
    G, _ = benchmark(name)
    result = mr.h2red(G, order)
    assert result.stable and result.error / mr.h2norm(G) <= target
    assert result.error == pytest.approx(distance(G, result.model), rel=1e-3)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("seed", range(4))
def test_it_interpolates_at_its_mirrored_poles(seed, dt):
    G = random_model(seed, 12, 1 + seed % 2, 1 + seed % 3, dt)
    result = mr.h2red(G, 4)
    Gr = result.model
    assert (result.measure, result.stable, Gr.dt) == ("h2", True, dt) and np.array_equal(Gr.D, G.D)
    assert result.error == pytest.approx(distance(G, Gr), rel=1e-8)
    assert result.error <= distance(G, mr.balred(G, 4, match_dc=False).model)
    poles, vectors = np.linalg.eig(Gr.A)
    points = 1 / poles if dt else -poles
    for full, own, b in zip(at_points(G, points), at_points(Gr, points), np.linalg.solve(vectors, Gr.B), strict=True):
        assert np.linalg.norm((full - own) @ b) < 1e-3 * np.linalg.norm(full - G.D) * np.linalg.norm(b)


def test_unstable_poles_are_kept():
    G = random_model(0, 10, unstable=2)
    result = mr.h2red(G, 5)
    assert_allclose(result.model.poles()[-2:], G.poles()[-2:])
    assert result.error == pytest.approx(distance(mr.stable(G)[0], mr.stable(result)[0]), rel=1e-6)


@pytest.mark.parametrize("G", [mr.zpk([], [-1] * 10, 1), mr.tf(np.arange(1.0, 9), np.eye(9)[0], 1)])
def test_repeated_poles(G):
    result = mr.h2red(G, 3)
    assert result.error == pytest.approx(distance(G, result.model), rel=1e-6)
    assert result.error < distance(G, mr.balred(G, 3, match_dc=False).model)


@pytest.mark.parametrize("speed", [1e-6, 1e9])
def test_the_unit_of_time_does_not_matter(speed):
    G = random_model(1, 12)
    fast = mr.ss(speed * G.A, speed * G.B, G.C, G.D)
    assert mr.h2red(fast, 4).error == pytest.approx(speed**0.5 * mr.h2red(G, 4).error, rel=1e-4)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_in_a_band_the_error_is_taken_there(dt):
    G, w = random_model(2, 14, dt=dt), np.linspace(1, 6, 2001)
    result = mr.h2red(mr.ss(G, band=(1, 6)), 3)

    def in_band(H):
        squares = (np.abs(direct(G, w) - direct(H, w)) ** 2).sum(axis=(1, 2))
        return np.sqrt(scipy.integrate.simpson(squares, x=w) * (dt or 1) / np.pi)

    assert result.error == pytest.approx(in_band(result.model), rel=1e-5)
    assert result.error < in_band(mr.h2red(G, 3).model) and np.array_equal(result.model.D, G.D)


def test_measured_data_and_a_target():
    G, w = random_model(3, 8, feedthrough=0), np.geomspace(1e-2, 1e3, 400)
    assert mr.h2red(mr.frd(w, G.freqresp(w)), 3).error == pytest.approx(mr.h2red(G, 3).error, rel=0.02)
    result = mr.smallest(G, percent=10, method="h2red")
    assert result.error <= 0.1 * mr.h2norm(G) < mr.h2red(G, result.order - 1).error


def test_an_order_may_cut_between_equal_hankel_singular_values():
    assert mr.h2red(mr.ss(-np.eye(3), np.eye(3), np.eye(3)), 2).error == pytest.approx(0.5**0.5)
    delay = mr.h2red(mr.tf([1], np.eye(7)[0], 1), 3)
    assert delay.stable and delay.order == 3 and delay.error < 0.9
