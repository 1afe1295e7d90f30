"""Limited Gramians and exponentials must not turn on the last bits of a repeated pole."""

import pytest
from numpy.testing import assert_allclose
from rounding import disturbed

import mrwidgets as mr

# Far above the rounding in these small, well-conditioned problems, and far below a wrong answer.
UNMOVED = 1e-9
REPEATED_POLE = mr.zpk([-3], [-1] * 5, 1)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("limits", [{"time_intervals": [(0, 1), (2, 3.5)]}, {"freq_intervals": [(0.5, 2)]}], ids=str)
def test_limited_values_of_a_repeated_pole(limits, seed):
    exact, moved = (mr.reducer("balred", G, **limits).hsv for G in (REPEATED_POLE, disturbed(REPEATED_POLE, seed)))
    assert_allclose(moved[:3], exact[:3], rtol=UNMOVED)


def test_a_window_that_ends_long_after_the_response():
    values = mr.reducer("balred", REPEATED_POLE, time_intervals=[(0, 1e12)]).hsv
    assert_allclose(values, mr.hankelsv(REPEATED_POLE), rtol=UNMOVED)


@pytest.mark.parametrize("seed", range(4))
def test_a_repeated_pole_under_a_hold(seed):
    exact, moved = (mr.discretize(G, 3.5, "zoh") for G in (REPEATED_POLE, disturbed(REPEATED_POLE, seed)))
    assert_allclose(moved.A, exact.A, rtol=UNMOVED)
