"""LQG design, controller reduction, and the figures of a loop."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import assert_same_response, direct, enns_values, gains, grid, lyapunov, random_model, values_of

import mrwidgets as mr

pytestmark = pytest.mark.filterwarnings("ignore:The reduced model of order")

DISKS = mr.examples.four_disk()
LOOP_KINDS = ["input stab", "output stab", "match", "match spec", "input spec"]
FRACTION_KINDS = ["right stab", "left stab", "right perf", "left perf"]


def reduced_disks(name, order=2):
    if name in FRACTION_KINDS:
        return mr.fracred(DISKS.plant, DISKS.Kr, DISKS.Ke, name, order)
    if name in LOOP_KINDS:
        return mr.wtbalance(DISKS.plant, DISKS.controller, name, order, weight=DISKS.weight if "spec" in name else None)
    return getattr(mr, name)(DISKS.controller, order)


def test_four_disk_controller_poles():
    upper = [-0.29686 + 0.29204j, -0.23919 + 1.41506j, -0.15093 + 0.76540j, -0.12967 + 1.84092j]
    assert_allclose(DISKS.controller.poles()[1::2], upper, atol=8e-6)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("redschur", ".06260 .04899 .02585 .02480 .01536 .01318 .00909 .00901"),
        ("match", "1.4853 .45087 .08426 .05879 .02007 .01397 .00680 .00596"),
        ("right stab", "3.3073 .72738 .11238 .07844 .02422 .01823 .01011 .00941"),
        ("left stab", "1.4033 1.3314 1.1334 1.0922 .96466 .54948 .52710 .31267"),
        ("left perf", "4.9077 4.8745 3.8456 3.7812 1.2289 1.1785 .51758 .11476"),
        ("right perf", "9.8843 2.1057 .05996 .03913 .02139 .01634 .01163 .01089"),
    ],
)
def test_four_disk_values(name, values):
    printed = [f"{value:.4f}" if value > 1 else f"{value:.5f}"[1:] for value in reduced_disks(name).hsv]
    assert printed == values.split()


@pytest.mark.parametrize(
    ("name", "rightmost", "overshoot", "distance"),
    [
        (None, -0.0152, 42, 0),
        ("redschur", -0.0210, 52, 0.746),
        ("ophank", -0.0088, 78, 3.99),
        ("input stab", -0.0211, 41, 0.241),
        ("output stab", -0.0211, 41, 0.241),
        ("match", -0.0212, 41, 0.251),
        ("match spec", -0.0209, 40, 0.228),
        ("input spec", -0.0203, 52, 0.912),
        # Given as 44, which is 43.48 rounded twice; scipy.signal.step also finds 43.48.
        ("right stab", -0.0219, 43.48, 0.329),
        ("right perf", -0.0226, 44, 0.370),
        ("left stab", 0.0014, np.nan, np.inf),
        ("left perf", 0.0002, np.nan, np.inf),
    ],
)
def test_four_disk_loops(name, rightmost, overshoot, distance):
    loop = mr.Loop(DISKS.plant, reduced_disks(name) if name else DISKS.controller)
    assert loop.stable == (rightmost < 0)
    assert_allclose(loop.closed_loop.poles().real.max(), rightmost, atol=5e-5)
    assert_allclose(loop.overshoot, overshoot, atol=0.5)
    assert_allclose(loop.distance(mr.Loop(DISKS.plant, DISKS.controller)), distance, rtol=2.5e-3, atol=1e-9)


def test_four_disk_constraints():
    def violations(K):
        return [band for constraint in DISKS.constraints for band in constraint.violations(DISKS.plant * K)]

    assert violations(DISKS.controller) == []
    broken = violations(reduced_disks("redschur"))
    assert sum(any(low < rate < high for low, high in broken) for rate in (0.765, 1.41, 1.85)) == 2


@pytest.fixture(params=[(0, 2, 2, 0, 0), (1, 3, 2, 0, 1), (2, 2, 3, 0.1, 1), (3, 1, 2, 0.1, 0)], ids=str)
def design(request):
    seed, outputs, inputs, dt, feedthrough = request.param
    P = random_model(seed, 6, outputs, inputs, dt, unstable=1, feedthrough=feedthrough)
    Kr, Ke = mr.regulator(P, 1, 2), mr.estimator(P, np.eye(6), 0.5)
    return P, Kr, Ke, mr.lqgcomp(P, Kr, Ke)


def test_the_design_matches_python_control_and_separates(design):
    P, Kr, Ke, K = design
    lqr = control.dlqr if P.dt else control.lqr
    assert_allclose(Kr, lqr(P.A, P.B, np.eye(6), 2 * np.eye(P.shape[1]))[0], atol=1e-8)
    assert_allclose(Ke.T, lqr(P.A.T, P.C.T, np.eye(6), 0.5 * np.eye(P.shape[0]))[0], atol=1e-8)
    expected = np.convolve(np.poly(P.A - P.B @ Kr), np.poly(P.A - Ke @ P.C))
    assert_allclose(np.poly(mr.feedback(P, K).A), expected, rtol=1e-6, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("kind", LOOP_KINDS)
def test_wtbalance_against_direct_computation(design, kind):
    P, _, _, K = design
    p = P.shape[0]
    V = random_model(9, 2, p, p, P.dt) if "spec" in kind else None
    SP, S = mr.feedback(P, K), mr.feedback(np.eye(p), P * K)
    Wo, Wi = {
        "input stab": (None, SP),
        "output stab": (SP, None),
        "match": (SP, S),
        "match spec": (SP, S * (V or 1)),
        "input spec": (None, V),
    }[kind]
    factored = mr.reducer("wtbalance", P, K, kind, weight=V)
    stable, unstable = mr.stable(K)
    assert_allclose(factored.hsv[unstable.order :], enns_values(stable, Wo, Wi), rtol=1e-4, atol=1e-6)
    *results, whole = factored.reduce(factored.orders)
    assert_same_response(K, whole, 1e-7)
    for result in results:
        # At order 0 the closed loop can be zero, which gives rounding no scale. The sensitivity never is.
        assert_same_response(mr.feedback(np.eye(p), P * result.model), np.eye(p) - result.closed_loop, 1e-6)
        assert np.isinf(result.hsv).sum() == unstable.order
        sampled = gains(direct((Wo or 1) * (K - result) * (Wi or 1), grid(P, 500))).max()
        assert sampled == pytest.approx(result.error, rel=0.05)
        assert result.loop_stable or "stab" not in kind or result.error >= 1
    assert results[-1].loop_stable or results[-1].error >= 1


@pytest.mark.slow
@pytest.mark.parametrize("kind", FRACTION_KINDS)
def test_fracred_against_direct_computation(design, kind):
    P, Kr, Ke, K = design
    A, B, C, D = P.A, P.B, P.C, P.D
    regulated, estimated = A - B @ Kr, A - Ke @ C
    if kind.startswith("right"):
        factors = mr.ss(regulated, Ke, np.vstack([Kr, C - D @ Kr]), dt=P.dt)
        weights = mr.ss(estimated, np.hstack([B - Ke @ D, -Ke]), C, np.hstack([D, np.eye(len(C))]), dt=P.dt), None
    else:
        factors = mr.ss(estimated, np.hstack([B - Ke @ D, Ke]), Kr, dt=P.dt)
        weights = None, mr.ss(regulated, B, np.vstack([-Kr, C - D @ Kr]), np.vstack([np.eye(len(Kr)), D]), dt=P.dt)
    *results, whole = mr.fracred(P, Kr, Ke, kind, range(1, 7))
    assert_allclose(whole.hsv, enns_values(factors, *(weights if "stab" in kind else (None, None))), rtol=1e-5)
    assert_same_response(K, whole, 1e-7)
    for result in results:
        assert (
            (result.loop_stable or result.error >= 1) if "stab" in kind else result.error <= result.bound * (1 + 1e-8)
        )


def test_qyy_weights_the_right_factors(design):
    P, Kr, Ke, _ = design
    Qyy, regulated = np.diag(np.arange(2.0, 2 + P.shape[0])), P.A - P.B @ Kr
    Q = lyapunov(regulated.T, np.vstack([Kr, P.C - P.D @ Kr]).T, P.dt)
    expected = values_of(lyapunov(regulated, Ke @ np.sqrt(Qyy), P.dt), Q)
    assert_allclose(mr.fracred(P, Kr, Ke, "right perf", 3, Qyy=Qyy).hsv, expected, rtol=1e-6)
    with pytest.warns(mr.ReductionWarning, match="does not use Qyy"):
        mr.fracred(P, Kr, Ke, "left perf", 3, Qyy=Qyy)


def test_input_spec_needs_no_plant():
    result = mr.wtbalance(None, DISKS.controller, "Input Spec", 2, weight=DISKS.weight)
    assert (result.closed_loop, result.loop_stable) == (None, None)
    assert_same_response(reduced_disks("input spec").model, result)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda P, K, Kr, Ke: mr.wtbalance(P, -K, "match", 2), "does not stabilise.*opposite sign"),
        (lambda P, K, Kr, Ke: mr.wtbalance(P, 100 * K, "match", 2), "does not stabilise the plant. Check"),
        (lambda P, K, Kr, Ke: mr.wtbalance(None, K, "match", 2), "needs the plant"),
        (lambda P, K, Kr, Ke: mr.wtbalance(P, K, "match spec", 2), "needs a weight"),
        (lambda P, K, Kr, Ke: mr.wtbalance(P, K, "left stab", 2), "kind must be"),
        (lambda P, K, Kr, Ke: mr.wtbalance(P, random_model(0), "match", 2), "needs a 1 x 1 controller"),
        (lambda P, K, Kr, Ke: mr.fracred(P, -Kr, Ke, "left stab", 2), "A - B Kr is not stable.*pass -Kr"),
        (lambda P, K, Kr, Ke: mr.lqgcomp(P, Ke, Kr), "Kr must be 1 x 8"),
        (lambda P, K, Kr, Ke: mr.regulator(P, 0, 1), "undamped"),
        (lambda P, K, Kr, Ke: mr.regulator(P, 1, 0), "R must be positive definite"),
        (lambda P, K, Kr, Ke: mr.estimator(mr.ss(1, 1, 0), 1, 1), "unstable mode"),
        (lambda P, K, Kr, Ke: mr.loop_map(P, 0.9 * K, Kr=Kr, Ke=Ke), "not the controller"),
        (lambda P, K, Kr, Ke: mr.reducer("fracred", P, Kr), "takes P, Kr, Ke, kind"),
    ],
)
def test_bad_problems_name_their_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(*DISKS[:4])


@pytest.mark.parametrize(
    ("P", "K"),
    [
        DISKS[:2],
        (mr.tf([4], [1, 3, 3, 1]), 1),
        (mr.tf([3], [1, -1]), mr.tf([10], [1, 10])),
        (mr.tf([0.3], [1, -1.2, 0.3], 0.1), 1),
    ],
)
def test_loop_figures_agree_with_python_control(P, K):
    loop = mr.Loop(P, K)
    L = loop.open_loop.to_control()
    assert_allclose([loop.gain_margin, loop.phase_margin], control.stability_margins(L)[:2], rtol=1e-4)
    assert loop.sensitivity_peak == pytest.approx(control.linfnorm(control.feedback(1, L))[0])
    t = np.arange(300) * P.dt if P.dt else np.linspace(0, 3 * loop.settling_time, 5000)
    figures = control.step_info(control.feedback(L), t)
    assert_allclose([loop.overshoot, loop.settling_time], [figures["Overshoot"], figures["SettlingTime"]], rtol=0.01)
