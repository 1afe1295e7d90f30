"""Stable and unstable parts, minimal parts, modes and spectral factors, against the response that they came from."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from support import at_points, disguised, lyapunov, random_model, values_of

import mrwidgets as mr
from mrwidgets.linalg.scaling import SingularMatrixError
from mrwidgets.systems.factored import Factored
from mrwidgets.systems.minimal import minimal, minimal_unstable_part
from mrwidgets.systems.modes import modes_of
from mrwidgets.systems.realization import Realization
from mrwidgets.systems.spectral import SpectralFactor, padded_with_identity

POINTS = np.array([0.3j, 1.5j, 7j])


def factored(G):
    return Factored(Realization(G.A, G.B, G.C, G.D), bool(G.dt))


def values(system):
    return at_points(mr.ss(*system), POINTS)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_stable_and_unstable_parts_add_up(dt):
    G = random_model(0, 7, 2, 3, dt, unstable=2)
    form = factored(disguised(G, decades=5))
    split = form.split()
    assert (split.stable.system.order, split.kept.order) == (5, 2)
    assert form.cautions == ()
    assert_allclose(form.evaluate(POINTS), at_points(G, POINTS))
    assert_allclose(values(split.stable.system) + values(split.kept), at_points(G, POINTS))
    assert_allclose(values(form.system.projected(*split.lift(np.eye(5), np.eye(5)))), at_points(G, POINTS))


@pytest.mark.parametrize("dt", [0, 0.1])
def test_gramians_and_hankel_singular_values(dt):
    G = random_model(1, dt=dt)
    form = factored(G)
    P, Q = lyapunov(G.A, G.B, dt), lyapunov(G.A.T, G.C.T, dt)
    for factor, gramian in zip(form.gramian_factors, (P, Q), strict=True):
        assert_allclose(factor @ factor.T, gramian, atol=1e-9)
    assert_allclose(form.split().stable.balanced.hsv, values_of(P, Q), rtol=1e-6)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("unstable", [0, 2])
def test_a_model_added_to_itself_needs_its_states_once(dt, unstable):
    G = random_model(2, 5, dt=dt, unstable=unstable)
    doubled = factored(G + G)
    assert minimal_unstable_part(doubled).order == unstable
    assert minimal(doubled).order == 5
    assert_allclose(values(minimal(doubled)), 2 * at_points(G, POINTS))


def test_a_chain_of_unstable_poles_is_cut_to_the_part_that_shows():
    G = mr.ss(np.eye(3) + np.eye(3, k=1), [[0], [1], [0]], [[1, 0, 0]])
    small = minimal(factored(disguised(G)))
    assert small.order == 2
    assert_allclose(values(small).ravel(), (POINTS - 1) ** -2, atol=1e-10)


def test_modes_add_up_and_leave_out_what_is_hidden():
    A = scipy.linalg.block_diag(-2.0, [[-0.05, 5], [-5, -0.05]], -9.0)
    G = mr.ss(A, [[1], [0], [1], [0]], [[3, 1, 0, 1]])
    lag, resonance = sorted(modes_of(factored(G).split().stable, 0), key=lambda mode: mode.system.order)
    assert_allclose(values(lag.system) + values(resonance.system), at_points(G, POINTS))
    assert (lag.dominance, resonance.dominance) == pytest.approx((1.5, 10), rel=1e-3)
    assert resonance.dominance <= resonance.bound
    assert_allclose(resonance.frequencies, np.hypot(5, 0.05))


@pytest.mark.parametrize("rho", [0, 0.5])
def test_the_spectral_factor_whitens_the_model(rho):
    system = padded_with_identity(factored(random_model(3, 5, 2, 3)).triangular, rho)
    factor = SpectralFactor(system, 0.0)
    inner = values(factor.inverse) @ values(system)
    assert np.linalg.eigvals(factor.inverse.A).real.max() < 0
    assert_allclose(inner @ inner.conj().transpose(0, 2, 1), [np.eye(2)] * len(POINTS), atol=1e-9)
    assert_allclose(factor.inner.evaluate(POINTS), inner, atol=1e-9)


@pytest.mark.parametrize("G", [mr.tf(1, [1, 1]), mr.tf([1, 0], [1, 1])], ids=["at infinity", "at the origin"])
def test_a_zero_on_the_axis_leaves_no_spectral_factor(G):
    with pytest.raises(SingularMatrixError):
        SpectralFactor(factored(G).triangular, 0.0)
