"""Poles on or beyond the stability boundary are kept exactly, and no others."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from small_models import ADDITIVE, lags
from support import assert_same_response, disguised

import mrwidgets as mr


@pytest.mark.parametrize("reduce", ADDITIVE)
def test_unstable_and_not_minimal(reduce):
    result = reduce(lags(2, -1, -1), 2)
    assert_same_response(mr.tf([1], [1, -2]) + mr.tf([2], [1, 1]), result, 1e-12)
    assert result.hsv[0] == np.inf
    assert result.stable


@pytest.mark.parametrize("reduce", ADDITIVE)
def test_too_low_an_order(reduce):
    with pytest.raises(mr.OrderError, match="lowest possible order is 2"):
        reduce(lags(1, 2, -1), 1)


# So near an integrator the slow pole's response has about five digits, which is where the warning sets in.
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The model is ill-conditioned")
@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(("chain", "slow"), [(1, 1e-9), (2, 1e-5), (3, 1e-2)])
@pytest.mark.parametrize("dt", [0, 1])
def test_integrators_split_by_rounding_are_kept_and_a_slow_pole_is_not(seed, chain, slow, dt):
    A = scipy.linalg.block_diag(np.eye(chain, k=1), np.diag([-slow, -0.5, -1.5])) + dt * np.eye(chain + 3)
    G = disguised(mr.ss(A, np.ones(len(A)), np.ones(len(A)), dt=dt), seed)
    assert np.isinf(mr.hankelsv(G)).sum() == chain
    assert np.isinf(mr.hankelsv(mr.balred(G, chain + 1))).sum() == chain


def test_undamped_modes_are_kept():
    G = disguised(mr.tf([1], [1, 0, 4]) + lags(-1, -2, -5))
    result = mr.balred(G, 3)
    assert_allclose(result.model.poles()[1:], [-2j, 2j], atol=1e-9)
    assert mr.hinfnorm(G) == mr.h2norm(G) == np.inf
    assert mr.hinfnorm(G - result) == pytest.approx(result.error, rel=1e-6)


def test_a_long_stable_jordan_chain_is_stable():
    assert np.isfinite(mr.hankelsv(mr.zpk([], [0.9] * 25, 1e-25, dt=1))).all()
