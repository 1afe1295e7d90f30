"""A loop is judged only where its plant is known, and a limit only where it can be checked."""

import math

import numpy as np
import pytest
from support import direct, shown_text

import mrwidgets as mr
from mrwidgets.widgets import VerdictStrip

LAGS = mr.zpk([], [-1, -1, -1], 1)
K = mr.zpk([-0.7, -0.9], [0, -17, -50], 1100)


def measured(P, low, high):
    w = np.geomspace(low, high, 120)
    return mr.frd(w, direct(P, w))


def random_loop(seed):
    """(plant, controller, crossover) of a stable loop, in some unit of time."""
    rng = np.random.default_rng(seed)
    speed = 10 ** rng.uniform(-3, 4)
    poles = -speed * np.array([1, *rng.uniform(3, 6, 2)])
    P, controller = mr.zpk([], poles, -poles.prod()), mr.zpk([-speed], [0], rng.uniform(0.4, 1))
    w = speed * np.geomspace(0.01, 100, 2000)
    return P, controller, w[np.abs(direct(P * controller, w)).ravel() < 1][0]


@pytest.mark.parametrize("seed", range(4))
def test_a_band_that_covers_the_crossovers_gives_the_true_figures(seed):
    P, controller, crossover = random_loop(seed)
    true, found = mr.Loop(P, controller), mr.Loop(measured(P, crossover / 30, 60 * crossover), controller)
    for figure in ("stable", "gain_margin", "phase_margin", "sensitivity_peak"):
        assert getattr(found, figure) == pytest.approx(getattr(true, figure), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("band", [(0.01, 0.5), (2, 100)])
@pytest.mark.parametrize("form", ["data", "fit", "sampled"])
def test_a_crossover_outside_the_band_settles_nothing(seed, band, form):
    P, controller, crossover = random_loop(seed)
    plant = measured(P, *(crossover * np.array(band)))
    plant = mr.fit(plant, 3).model if form == "fit" else plant
    controller = mr.discretize(controller, 0.01 / crossover) if form == "sampled" else controller
    with pytest.warns(mr.ReductionWarning, match="stability is unknown: the plant is known only from"):
        loop = mr.Loop(plant, controller)
    assert np.isnan([loop.gain_margin, loop.phase_margin, loop.sensitivity_peak, loop.overshoot]).all()
    assert "UNKNOWN" in repr(loop)


def test_a_gain_margin_beyond_the_band_is_known_only_from_below():
    plant = measured(LAGS, 0.01, 1.2)
    loop, at_the_top = mr.Loop(plant, 2), 1 / abs(2 * direct(LAGS, [1.2]).item())
    assert math.isnan(loop.gain_margin) and loop.phase_margin == pytest.approx(mr.Loop(LAGS, 2).phase_margin)

    def findings(margin):
        study = mr.LoopStudy(plant, mr.tf(2, 1), method=lambda K, order: K, order=0, gain_margin=margin)
        return " ".join(study.result.verdict.findings)

    assert "specification" not in findings(0.99 * at_the_top)
    assert f"known only to be at least {at_the_top:.3g}" in findings(1.05 * at_the_top)


def test_a_reduced_controller_says_that_its_loop_is_unknown():
    with pytest.warns(mr.ReductionWarning, match="stability is unknown"):
        result = mr.wtbalance(measured(LAGS, 0.005, 0.3), K, "match", 2)
    assert result.verdict.level == "poor" and "covers the crossover" in result.verdict.findings[0]
    assert "UNKNOWN" in repr(result) and "UNKNOWN" in result._repr_html_()


@pytest.mark.parametrize("kind", ["min", "max"])
@pytest.mark.parametrize(
    ("P", "controller", "cause"),
    [(LAGS, mr.discretize(K, 0.1), "Nyquist frequency is 31.4"), (measured(LAGS, 0.01, 30), K, "known only from")],
)
def test_a_limit_that_cannot_be_checked_is_not_met(kind, P, controller, cause):
    limit = mr.Constraint(kind, [50, 100], [1e-9 if kind == "min" else 10] * 2)
    with pytest.raises(mr.OptionError, match=cause):
        mr.tune(P, controller, 2, constraints=[limit])
    with pytest.warns(mr.ReductionWarning, match=cause):
        assert limit.violations(mr.Loop(P, controller).open_loop) == []
    verdict = mr.LoopStudy(P, controller, order=3, constraints=[limit]).result.verdict
    assert verdict.level == "poor" and "cannot be checked" in verdict.findings[0]


@pytest.mark.slow
def test_a_limit_that_runs_out_of_the_band_is_met_only_as_far_as_is_known():
    limit = mr.Constraint("max", [10, 1000], [0.1, 0.001])
    with pytest.warns(mr.ReductionWarning, match="met as far as is known"):
        result = mr.tune(measured(LAGS, 0.01, 30), K, 3, constraints=[limit])
    assert result.meets and result.verdict.level == "fair"
    assert mr.tune(LAGS, mr.discretize(K, 0.1), 3, constraints=[limit]).verdict.level == "good"


@pytest.mark.parametrize(
    "call",
    [
        lambda: mr.Loop(LAGS, 1).distance(LAGS),
        lambda: mr.balred(LAGS, 10**400),
        lambda: mr.balred(LAGS, 2, freq_intervals=(0, 10**400)),
        lambda: mr.bst(LAGS, 2, bilinear=np.array(2)),
        lambda: mr.bst(LAGS, 2, regularization=1e160),
        lambda: mr.bst(LAGS, 2, epsilon=1e200),
        lambda: mr.discretize(LAGS, 1e-308),
        lambda: mr.ss(LAGS, inputs=np.array(2)),
        lambda: mr.xelim(LAGS, [[1, 2], [0]]),
        lambda: mr.zpk([10**400], [-1], 1),
    ],
)
def test_odd_arguments_are_refused_in_words(call):
    with pytest.raises((mr.ModelError, mr.OptionError, mr.OrderError)):
        call()


@pytest.mark.parametrize(
    "change",
    [lambda F: mr.xelim(F, []), lambda F: mr.pade(0.01, 1) * F + 0, mr.minreal, lambda F: -(-F)[0, 0]],
)
def test_what_is_made_from_a_fit_is_known_no_further(change):
    with pytest.warns(mr.ReductionWarning, match="stability is unknown"):
        mr.Loop(change(mr.fit(measured(LAGS, 0.005, 0.3), 3).model), K)


@pytest.mark.slow
def test_an_unknown_loop_meets_nothing():
    with pytest.warns(mr.ReductionWarning, match="stability is unknown"):
        assert mr.tune(measured(LAGS, 0.005, 0.3), K, 3).meets is False


def test_a_controller_of_no_gain_has_no_known_gain_margin_and_no_crossover():
    loop = mr.Loop(measured(LAGS, 0.01, 1.2), 0)
    assert loop.stable and math.isnan(loop.gain_margin) and loop.phase_margin == math.inf


def test_a_study_says_once_that_its_loop_is_unknown():
    study = mr.LoopStudy(measured(LAGS, 0.005, 0.3), K)
    strip = VerdictStrip(study)
    assert shown_text(strip).count("stability is unknown") == 1 and "Nothing can be dropped" not in shown_text(strip)
    strip.close()
