"""A loop's margins and step figures, where rounding or a slow tail could mislead."""

import math

import pytest

import mrwidgets as mr


@pytest.mark.parametrize(
    ("L", "overshoot", "settling"),
    [
        (mr.zpk([-0.183118, -0.012561], [0, 0, -10.0571], 21.6652), 2.00, 41.5),
        (mr.zpk([-0.169, -0.021], [0, -7.6, -4.98 + 19.75j, -4.98 - 19.75j], 3540), 43.55, None),
    ],
)
def test_step_figures_are_right_to_the_digits_shown(L, overshoot, settling):
    loop = mr.Loop(L, 1)
    assert round(loop.overshoot, 2) == overshoot
    assert settling is None or round(loop.settling_time, 1) == settling


def test_no_margin_is_read_off_rounding():
    assert mr.Loop(mr.discretize(mr.tf(2, [1, 1, 0]), 0.001, "tustin"), 1).gain_margin == math.inf
