"""Gramian factors from a few of the poles, and the reductions that rest on them, against SciPy and closed forms."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from support import lyapunov, values_of

import mrwidgets as mr
from mrwidgets.linalg.adi import adi_factor, spread_shifts
from mrwidgets.lti.statespace import factorization

ORDER = 200
IDENTITY = np.eye(ORDER)


def random_matrices(seed, inputs=2, outputs=2):
    """The poles fill the unit disc."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((ORDER, ORDER))
    B, C = rng.standard_normal((ORDER, inputs)), rng.standard_normal((outputs, ORDER))
    return A / np.abs(np.linalg.eigvals(A)).max(), B, C


def widths(G):
    part = factorization(G).split().stable
    return part.controllability_factor.shape[1], part.observability_factor.shape[1]


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_factor_is_right_in_every_state_and_input_whatever_their_scales(unit):
    A, B, _ = random_matrices(0)
    T = scipy.linalg.schur(A - 1.1 * IDENTITY)[0]
    shifts = spread_shifts(unit * np.linalg.eigvals(T), 2)
    states, inputs = np.geomspace(1e-3, 1e3, ORDER)[:, None], np.array([1, 1e-30])
    Z = adi_factor(unit * T * states / states.T, unit**0.5 * states * B * inputs, shifts)
    assert Z.shape[1] < ORDER
    for own, b, size in zip(np.hsplit(Z / states, 2), B.T, inputs, strict=True):
        assert_allclose(own @ own.T / size**2, lyapunov(T, b[:, None], False), atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_values_are_those_of_the_gramians(dt):
    A, B, C = random_matrices(1, inputs=1, outputs=6)
    A = 0.7 * A if dt else A - 1.05 * IDENTITY
    G = mr.ss(A, B, C, dt=dt)
    expected = values_of(lyapunov(A, B, bool(dt)), lyapunov(A.T, C.T, bool(dt)))
    assert_allclose(mr.hankelsv(G)[:10], expected[:10], rtol=1e-6)
    assert widths(G)[0] < ORDER == widths(G)[1]


def test_values_far_below_those_that_a_gramian_holds():
    """With A = A' and B = C' they are the eigenvalues of a Cauchy matrix, whose determinant is known."""
    rates, copies = np.arange(1.0, 10), 20
    B = np.full((copies * len(rates), 1), copies**-0.5)
    G = mr.ss(-np.diag(np.repeat(rates, copies)), B, B.T)
    values = mr.hankelsv(G)[: len(rates)]
    i, j = np.triu_indices(len(rates), 1)
    log_determinant = 2 * np.log(rates[j] - rates[i]).sum() - np.log(rates[:, None] + rates).sum()
    assert widths(G) == (len(rates), len(rates))
    assert values[-1] < 1e-11 * values[0]
    assert np.log(values).sum() == pytest.approx(log_determinant, abs=1e-3)


def test_a_chain_of_like_lags_is_not_cut_short():
    """Its one pole foretells that a single shift will do."""
    A, B, C = np.eye(ORDER, k=-1) - IDENTITY, IDENTITY[:, :1], IDENTITY[-1:]
    assert len(spread_shifts(np.diag(A) + 0j, 1).N) == 1
    expected = values_of(lyapunov(A, B, False), lyapunov(A.T, C.T, False))
    assert_allclose(mr.hankelsv((A, B, C, 0))[:10], expected[:10], rtol=1e-6)


def test_resonances_need_every_pole():
    poles = np.geomspace(1, 100, ORDER // 2) * (1j - 0.02)
    assert spread_shifts(np.r_[poles, poles.conj()], 1) is None


@pytest.mark.slow
@pytest.mark.parametrize("method", ["balred", "ophank", "bst", "coprime"])
def test_a_high_order_is_as_accurate_as_its_bound(method):
    A, B, C = random_matrices(2)
    A, D = A - 1.1 * IDENTITY, 100 * np.eye(2)
    G = mr.ss(A, B, C, D)
    result = getattr(mr, method)(G, 36)
    assert max(widths(G)) < ORDER
    assert result.error <= result.bound < 1e-6
    Gr = result.model
    for s in 0, 0.3j, 1j, 10j:
        full = C @ np.linalg.solve(s * IDENTITY - A, B) + D
        assert_allclose(Gr.C @ np.linalg.solve(s * np.eye(36) - Gr.A, Gr.B) + Gr.D, full, atol=1e-6)
