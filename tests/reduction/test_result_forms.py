"""A model as polynomials, as second-order sections, and in a notebook."""

import numpy as np
import pytest
import scipy.signal
from support import assert_same_response, disguised, random_model

import mrwidgets as mr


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
