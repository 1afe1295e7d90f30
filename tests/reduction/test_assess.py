"""mr.assess, against python-control's norms and direct computation."""

import math

import control
import numpy as np
import pytest
from support import direct, disguised, gains, random_model

import mrwidgets as mr

DISKS = mr.examples.four_disk()


def as_control(G):
    return control.ss(G.A, G.B, G.C, G.D, G.dt)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("seed", range(3))
def test_the_error_of_another_tools_model_is_slicots(seed, dt):
    G, other = random_model(seed, 8, dt=dt), as_control(random_model(seed + 10, 3, dt=dt))
    result = mr.assess(G, other)
    assert result.error == pytest.approx(control.linfnorm(as_control(G) - other)[0], rel=1e-6)
    assert (result.order, result.bound, result.verdict.level) == (3, None, "poor")


@pytest.mark.parametrize("order", [1, 3, 6, 12])
@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_one_of_our_own_results_gets_its_own_verdict(order, scale):
    G = scale * mr.examples.mass_spring_chain(10)
    own = mr.balred(G, order)
    result = mr.assess(G, disguised(own.model))
    assert result.error == pytest.approx(own.error, rel=1e-6) and result.verdict.level == own.verdict.level


def test_a_model_of_the_full_order_is_not_taken_for_exact():
    G = random_model(0)
    assert mr.assess(G, 1.5 * G).error == pytest.approx(0.5 * mr.hinfnorm(G), rel=1e-6)


def test_unstable_poles_must_be_the_same():
    G = random_model(2, 8, unstable=2)
    own = mr.balred(G, 5)
    assert mr.assess(G, disguised(own.model)).error == pytest.approx(own.error, rel=1e-5)
    moved = mr.assess(G, mr.ss(own.model.A + 0.05 * np.eye(5), own.model.B, own.model.C, own.model.D))
    assert (moved.error, moved.verdict.level) == (math.inf, "poor")


@pytest.mark.filterwarnings("ignore:The reduced model")
def test_an_unstable_model_of_a_stable_one_is_poor():
    result = mr.assess(mr.tf(1, [1, 1]), mr.tf(-1, [1, -1]))
    assert (result.error, result.stable, result.verdict.level) == (math.inf, False, "poor")


def test_a_controller_is_judged_by_its_loop():
    P, K, w = DISKS.plant, DISKS.controller, np.geomspace(1e-3, 10, 20000)
    reduced = mr.wtbalance(P, K, "match", 4).model
    T, Tr = (direct(mr.feedback(P * each), w) for each in (K, reduced))
    result = mr.assess(K, reduced, plant=P)
    assert result.loop_stable and result.error == pytest.approx(gains(T - Tr).max(), rel=1e-3)


@pytest.mark.slow
def test_measured_data_and_a_large_model():
    G, w = mr.tf([1, 5], [1, 0.4, 4]) * mr.tf(100, [1, 100]), np.geomspace(0.1, 50, 200)
    small = mr.tf([1, 5], [1, 0.4, 4])
    assert mr.assess(mr.frd(w, direct(G, w)), small).error == pytest.approx(gains(direct(G - small, w)).max(), rel=0.02)
    plate = mr.examples.heated_plate(30)
    own = mr.balred(plate, 3)
    assert mr.assess(plate, own).error == pytest.approx(own.error, rel=1e-3)


@pytest.mark.parametrize(
    ("reduced", "cause"), [(random_model(1, 2, 1, 2), "1x2|1 x 2"), (random_model(1, 2, dt=0.1), "discrete")]
)
def test_a_model_that_cannot_be_compared_is_refused(reduced, cause):
    with pytest.raises(mr.ModelError, match=cause):
        mr.assess(random_model(0), reduced)


@pytest.mark.parametrize(("labels", "cause"), [({"ports": "impedance"}, "ports"), ({"reference": 75}, "renormalize")])
def test_other_ports_or_ohms_are_another_network(labels, cause):
    S = mr.ss(mr.tf(0.5, [1, 1]), ports="scattering")
    with pytest.raises(mr.ModelError, match=cause):
        mr.assess(S, mr.ss(S, **labels))
