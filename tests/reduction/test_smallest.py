"""The lowest order that meets a target."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import benchmark, direct, gains

import mrwidgets as mr


@pytest.mark.slow
@pytest.mark.parametrize(("name", "percent", "order"), [("iss", 1, 18), ("building", 5, 13)])
def test_the_smallest_public_models(name, percent, order):
    G = benchmark(name)[0]
    result, limit = mr.smallest(G, percent=percent), percent / 100 * mr.hinfnorm(G)
    assert result.order == order and mr.hinfnorm(G - result.model) <= limit
    assert ("No lower order can" in result.notes[-1]) == (mr.hankelsv(G)[order - 1] > limit)


@pytest.mark.slow
def test_smallest_honours_a_method_a_band_and_a_weight():
    G, w, weight = mr.examples.mass_spring_chain(8), np.linspace(6, 9, 500), mr.tf(1, [1, 1])
    result = mr.smallest(G, 0.02, method="balmoore")
    assert result.error <= 0.02 < min(each.error for each in mr.balmoore(G, range(result.order)))
    banded = mr.smallest(G, percent=2, freq_intervals=(6, 9))
    assert banded.order < 6 and gains(direct(G, w) - direct(banded, w)).max() <= 0.02 * gains(direct(G, w)).max()
    weighted = mr.smallest(G, percent=1, input_weight=weight, match_dc=True)
    assert mr.hinfnorm((G - weighted) * weight) <= 0.01 * mr.hinfnorm(G * weight)
    assert_allclose(weighted.model.dcgain(), G.dcgain())
    with pytest.raises(mr.OptionError, match="either an error or a percent"):
        mr.smallest(G)
