"""Which orders may be asked for, and what is said of the others."""

import numpy as np
import pytest
from small_models import ADDITIVE, lags
from support import assert_same_response, disguised

import mrwidgets as mr


@pytest.mark.parametrize("reduce", ADDITIVE)
def test_an_order_may_not_split_a_repeated_value(reduce):
    G = disguised(mr.examples.ladder_filter(3) * np.eye(2))
    with pytest.raises(mr.OrderError, match="nearest valid orders are 2 and 4"):
        reduce(G, 3)
    result = reduce(G, 2)
    assert result.hsv[2] * (1 - 1e-9) <= result.error <= result.bound


def test_an_all_pass_has_only_the_two_ends():
    G = mr.zpk([1, 2, 3], [-1, -2, -3], 1)
    assert mr.reducer("ophank", G).orders.tolist() == [0, 3]
    assert (mr.ophank(G, 0).error, mr.hinfnorm(G)) == (pytest.approx(1), pytest.approx(1))


@pytest.mark.parametrize("order", [-1, 1.5, "2", True, None, np.nan])
def test_impossible_orders(order):
    with pytest.raises(mr.OrderError, match="order"):
        mr.balred(lags(-1, -2), order)


@pytest.mark.parametrize("reduce", ADDITIVE)
@pytest.mark.parametrize("order", [3, 50])
def test_an_order_above_the_minimal_one_warns(reduce, order):
    G = disguised(lags(-1, -1, -2, -2))
    with pytest.warns(mr.ReductionWarning, match="minimal order") as caught:
        result = reduce(G, order)
    assert (result.order, caught[0].filename) == (2, __file__)
    assert_same_response(G, result, 1e-12)
