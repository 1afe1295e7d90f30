"""A result can come back from a worker, whole."""

import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import direct, random_model

import mrwidgets as mr

G, DISKS = random_model(3, 8, 2, 2) + np.eye(2), mr.examples.four_disk()
P, K = mr.zpk([], [-1, -1, -1], 1), mr.zpk([-0.7, -0.9], [0, -17, -50], 1100)
W = np.geomspace(0.1, 10, 60)
RESULTS = {
    **{
        name: lambda name=name: getattr(mr, name)(G, 6) for name in ("balred", "redschur", "ophank", "coprime", "h2red")
    },
    "unstable": lambda: mr.balred(G + mr.tf(1, [1, -1]) * np.ones((2, 2)), 6, scale=True),
    "relative": lambda: mr.bst(mr.zpk([-3, -20, -80], [-1, -2, -10], 1), 2),
    "mapped": lambda: mr.mulhank(mr.examples.ladder_filter(6), 5, epsilon=0.5),
    "weighted": lambda: mr.balred(G, 4, freq_intervals=(0, 1), refine=True),
    "window": lambda: mr.balred(G, 4, time_intervals=(0, 1), refine=True),
    "large": lambda: mr.modal(mr.structure(np.eye(3), np.diag([1.0, 4, 9]) + 0.1, [0], [1], damping=0.01), 4),
    "fit": lambda: mr.fit(mr.frd(W, direct(P, W)), 3, relative=True),
    "passive": lambda: mr.passive(mr.ss(mr.tf([1, 0], [1, 1, 1]) + mr.tf(1, [1, 9]), ports="impedance"), 2),
    "given": lambda: mr.assess(K, mr.balred(K, 2), plant=P),
    "loop": lambda: mr.wtbalance(DISKS.plant, DISKS.controller, "match", 2),
    "factors": lambda: mr.fracred(DISKS.plant, DISKS.Kr, DISKS.Ke, "right stab", 2),
    "tuned": lambda: mr.tune(P, K, 3, phase_margin=20),
}
FIGURES = (
    "method",
    "order",
    "error",
    "bound",
    "notes",
    "measure",
    "stable",
    "estimated",
    "regularization",
    "loop_stable",
    "meets",
    "gamma",
)


@pytest.mark.parametrize("name", RESULTS)
def test_every_kind_of_result_survives_a_pickle(name):
    result = RESULTS[name]()
    other = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(result))))
    assert [getattr(other, each) for each in FIGURES] == [getattr(result, each) for each in FIGURES]
    assert (repr(other), other._repr_html_()) == (repr(result), result._repr_html_())
    assert_array_equal(other.hsv, result.hsv)
    assert_array_equal(other.verdict.channel_errors, result.verdict.channel_errors)
    for part in ("model", "antistable", "closed_loop"):
        if getattr(result, part) is not None:
            assert_allclose(direct(getattr(other, part), W), direct(getattr(result, part), W), rtol=1e-9)
    for own, given in zip(other.projection or (), result.projection or (), strict=True):
        assert np.array_equal(own, given) and not own.flags.writeable


def test_what_holds_results_survives_a_pickle():
    loop = mr.Loop(P, K)
    for each in (mr.rank_methods(P, 2), mr.loop_map(P, K, orders=2), mr.balred(G, 2).verdict, loop):
        assert repr(pickle.loads(pickle.dumps(each))) == repr(each)
    assert loop.gain_margin == pytest.approx(pickle.loads(pickle.dumps(loop)).gain_margin)


@pytest.mark.slow
def test_a_result_comes_back_from_another_process():
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        result = pool.submit(mr.balred, G, 4).result()
    assert result.error == pytest.approx(mr.hinfnorm(G - result), rel=1e-6)


def test_a_fit_that_was_pickled_still_knows_where_its_data_ended():
    fit = pickle.loads(pickle.dumps(mr.fit(mr.frd(W / 30, direct(P, W / 30)), 3)))
    with pytest.warns(mr.ReductionWarning, match="stability is unknown"):
        mr.Loop(fit, K)
