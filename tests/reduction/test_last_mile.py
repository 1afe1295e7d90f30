"""From a target to a model in the form that it will be used in."""

import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose
from support import assert_same_response, benchmark, direct, disguised, gains, random_model

import mrwidgets as mr


@pytest.mark.parametrize(("name", "percent", "order"), [("iss", 1, 18), ("building", 5, 13)])
def test_the_smallest_public_models(name, percent, order):
    G = benchmark(name)[0]
    result, limit = mr.smallest(G, percent=percent), percent / 100 * mr.hinfnorm(G)
    assert result.order == order and mr.hinfnorm(G - result.model) <= limit
    assert ("No lower order can" in result.notes[-1]) == (mr.hankelsv(G)[order - 1] > limit)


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


@pytest.mark.parametrize(
    "G",
    [
        mr.examples.flexible_beam(6),
        mr.discretize(mr.examples.heated_rod(20), 0.01),
        random_model(2, 12, 1, 2, unstable=1),
    ],
)
@pytest.mark.parametrize(("dc", "feedthrough"), [(True, False), (False, True), (True, True)])
def test_minimax_keeps_what_it_is_asked_to(G, dc, feedthrough):
    result = mr.minimax(G, 4, match_dc=dc, keep_feedthrough=feedthrough)
    assert not dc or np.allclose(direct(result, [0]), direct(G, [0]), rtol=1e-8, atol=0)
    assert not feedthrough or np.array_equal(result.model.D, G.D)
    assert result.error == pytest.approx(mr.hinfnorm(G - result.model), rel=1e-6)
    assert result.error < (2 if dc and feedthrough else 0.99) * mr.balred(G, 4, match_dc=dc).error


@pytest.mark.parametrize(
    "G",
    [
        random_model(0),
        random_model(1, 5, 1, 1, feedthrough=0),
        mr.examples.ladder_filter(8),
        mr.tf([1, 2], [1, 0, 0]),
        mr.tf(3, 1),
    ],
)
def test_polynomials(G):
    assert_same_response(G, mr.tf(*G.to_tf()))
    assert_same_response(G[0, 0], mr.zpk(*G[0, 0].to_zpk()))


FILTERS = [
    mr.balreal(mr.zpk(*scipy.signal.ellip(16, 0.5, 70, 0.05, output="zpk"), dt=1)).model,
    mr.zpk(*scipy.signal.butter(24, 0.1, output="zpk"), dt=1),
    mr.discretize(mr.examples.mass_spring_chain(15), 0.01, "zoh"),
    disguised(mr.zpk([0.3], [0.5, 0.2, -0.4, 0.1], 2, dt=1)),
    mr.ophank(mr.examples.fir_filter(), 19).model,
    mr.examples.fir_filter(41),
]


@pytest.mark.parametrize("G", FILTERS)
def test_sections_filter_as_the_model_does(G):
    pulse, expected = np.eye(1, 600)[0], scipy.signal.dlsim(G.to_scipy(), np.eye(1, 600)[0])[1].ravel()
    assert np.abs(scipy.signal.sosfilt(G.to_sos(), pulse) - expected).max() < 1e-7 * np.abs(expected).max()


def test_forms_that_cannot_hold_a_model_say_so():
    with pytest.warns(mr.ReductionWarning, match="to_sos"):
        FILTERS[0].to_tf()
    for call, cause in [(random_model(0).to_zpk, "one channel"), (mr.tf(1, [1, 1]).to_sos, "discretize")]:
        with pytest.raises(mr.ModelError, match=cause):
            call()


def test_a_notebook_shows_mathematics_and_a_table():
    assert mr.tf([2, -3e6], [1, 0.5, 0])._repr_latex_() == r"$$\frac{2 s - 3 \times 10^{6}}{s^{2} + 0.5 s}$$"
    assert "hline" in random_model(0, 3)._repr_latex_() and mr.examples.heated_rod()._repr_latex_() is None
    assert "100 → 3" in mr.balred(mr.examples.heated_rod(), 3)._repr_html_()
