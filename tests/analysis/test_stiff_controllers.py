"""Saved H∞ controllers whose poles span many decades, judged by 50-digit arithmetic."""

import json

import numpy as np
import pytest
from designs import closed, exact
from support import data_path, gains

import mrwidgets as mr


def saved_design(index):
    design = json.loads(data_path("models", "hinf_controllers.json").read_text())[index]
    return *(mr.ss(*(design[part][letter] for letter in "ABCD")) for part in ("plant", "controller")), design


@pytest.mark.slow
@pytest.mark.parametrize("index", range(4))
@pytest.mark.filterwarnings("ignore:The reduced model of order . is unstable. Weights")
def test_stiff_loops_are_stable_and_their_controllers_accurate(index):
    P, K, design = saved_design(index)
    loop = mr.Loop(P, K)
    assert loop.stable
    assert loop.closed_loop.poles().real.max() == pytest.approx(design["loop_rightmost_pole"], rel=1e-5)
    assert K.poles().real.max() == pytest.approx(design["controller_rightmost_pole"], rel=1e-8)
    assert np.allclose(K.dcgain(), design["controller_dcgain"], rtol=1e-7, atol=0)
    assert np.isfinite(mr.hankelsv(K)).all()
    w = np.geomspace(1e-6, 1e3, 10)
    assert np.abs(loop.closed_loop.freqresp(w) - exact(closed, w, P, K)).max() < 1e-6
    assert mr.wtbalance(P, K, "match", K.order - 1).order == K.order - 1


@pytest.mark.slow
@pytest.mark.parametrize("index", range(4))
@pytest.mark.parametrize("method", [mr.balred, mr.balmoore, mr.ophank])
def test_the_error_of_a_stiff_controller_is_the_true_one(index, method):
    K, w = saved_design(index)[1], np.r_[0, np.geomspace(1e-7, 1e11, 55)]
    for order in range(2, K.order):
        result = method(K, order)
        seen = gains(exact(lambda full, reduced: full - reduced, w, K, result.model)).max()
        assert result.stable
        assert 0.9 * result.error <= seen <= result.error * (1 + 1e-4) <= result.bound * (1 + 2e-4)
