"""Eliminating the states that the user names."""

import numpy as np
import pytest
from small_models import lags
from support import assert_same_response

import mrwidgets as mr


def test_dc_match_changes_the_feedthrough():
    assert_same_response(mr.tf([1], [1, 1]) + 0.1, mr.xelim(lags(-1, -10), [1]), 1e-14)


@pytest.mark.parametrize("elim", [[False, False, True], [2], [-1], 2, np.array([2], dtype=np.uint8)])
def test_a_mask_is_not_read_as_indices(elim):
    assert_same_response(lags(-1, -2), mr.modred(lags(-1, -2, -3), elim, "Truncate"), 1e-14)


@pytest.mark.parametrize(("elim", "cause"), [([0, 0, 1], "twice"), ([True], "each of the 3"), ([3], "0 to 2")])
def test_doubtful_eliminations_are_refused(elim, cause):
    with pytest.raises(mr.OptionError, match=cause):
        mr.xelim(lags(-1, -2, -3), elim)


def test_an_integrator_has_no_steady_state():
    with pytest.raises(mr.OrderError, match="no steady state"):
        mr.mreduce(lags(-1, 0), 1)
