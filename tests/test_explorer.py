"""The model explorer and `compare`, driven through their traits and controls."""

import bqplot
import ipywidgets
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from support import assert_same_response, control, descendants, direct, random_model, shown_text

import mrwidgets as mr
from mrwidgets.widgets.comparison import KINDS

CHAIN = mr.examples.mass_spring_chain(6)
AWKWARD = {
    "discrete": mr.examples.fir_filter(21),
    "several channels": mr.examples.flexible_beam(4),
    "unstable": random_model(0, 6, 3, 2, unstable=2),
    "integrators": mr.tf([1, 1], [1, 2, 5, 0, 0]),
    "only integrators": mr.tf([1], [1, 0, 0]),
    "undamped": mr.tf([1], [1, 0, 4]) + mr.tf([1], [1, 3, 2]),
    "static": mr.ss([], [], [], 2),
    "zero": mr.ss(-np.eye(2), [0, 0], [1, 1]),
    "stiff": mr.tf([0.01], [1, 0.01]) + mr.tf([1e5], [1, 1e5]),
    "no period": random_model(1, dt=True, unstable=1),
}


def curve(explorer, plot, key):
    mark = explorer._plots[plot].marks[key]
    return mark.x, mark.y


def run_code(explorer, **names):
    exec(explorer.code, names)
    return names["result"]


def test_traits_and_controls_move_each_other(opened):
    explorer = opened(mr.explore(CHAIN))
    slider, limits = control(explorer, "Order"), explorer._plots["magnitude"].scales["y"].min
    explorer.order = 6
    assert (slider.value, explorer.result.order) == (6, 6)
    slider.value = 2
    control(explorer, "Match DC").value = False
    assert (explorer.order, explorer.options) == (2, {"match_dc": False})
    w, level = curve(explorer, "magnitude", "reduced")
    assert_allclose(level, 20 * np.log10(np.abs(direct(mr.redschur(CHAIN, 2), w).ravel())), atol=1e-4)
    assert explorer._plots["magnitude"].scales["y"].min == limits
    explorer.method = "ophank"
    assert (control(explorer, "Method").value, explorer.options, explorer.result.method) == ("ophank", {}, "ophank")
    explorer.options = {"onepass": False}
    assert not control(explorer, "One pass").value


@pytest.mark.parametrize("name", AWKWARD)
def test_every_method_gives_a_result_or_a_message_and_its_code_reproduces_it(opened, name):
    G = AWKWARD[name]
    explorer = opened(mr.explore(G))
    assert explorer.message == ""
    for label in ("Poles and zeros", "Impulse", "Zoom"):
        control(explorer, label).value = True
    for method in control(explorer, "Method").options:
        explorer.method = method
        assert "Unexpected" not in explorer.message
        assert explorer.message or explorer.result.method == method
        if not explorer.message:
            assert np.array_equal(run_code(explorer, G=G).model.A, explorer.result.model.A)
    for figure in descendants(explorer, bqplot.Figure):
        assert not any(np.isinf(mark.y).any() for mark in figure.marks)


def test_a_bad_setting_keeps_the_last_good_result(opened):
    explorer = opened(mr.explore(AWKWARD["unstable"], order=4))
    good = explorer.result
    for trait, bad, cause, fine in [
        ("order", 1, "lowest possible order is 2", 4),
        ("order", 2.5, "whole number", 4),
        ("method", "<b>", "method must be one of", "balred"),
        ("options", {"offset": -1}, "offset must be", {}),
        ("options", {"speed": 1}, "no option 'speed'", {}),
    ]:
        setattr(explorer, trait, bad)
        assert cause in explorer.message
        assert explorer.result is good
        assert "out of date" in shown_text(explorer)
        assert "'<b>'" not in shown_text(explorer)
        setattr(explorer, trait, fine)
        assert explorer.message == ""
        good = explorer.result
    assert "lowest possible" in opened(mr.explore(AWKWARD["unstable"], order=0)).message


def test_the_slider_visits_only_valid_orders(opened):
    explorer = opened(mr.explore(mr.examples.ladder_filter(3) * np.eye(2)))
    assert control(explorer, "Order").options == (0, 2, 4, 6)


def test_a_bound_chooses_the_order_until_the_slider_moves(opened):
    explorer = opened(mr.explore(CHAIN, order=6))
    control(explorer, "Error bound").value = True
    assert explorer.order == 6
    explorer.options = {"bound": 0.05}
    assert explorer.order == mr.balred(CHAIN, bound=0.05).order == run_code(explorer, G=CHAIN).order
    control(explorer, "Order").value = 1
    assert (explorer.options, control(explorer, "Error bound").value) == ({}, False)


def test_offset_and_alpha_sliders(opened):
    explorer = opened(mr.explore(AWKWARD["no period"], "ophank"))
    control(explorer, "Alpha").value = 3.0
    control(explorer, "Offset").value = True
    assert (explorer.options["alpha"], sorted(explorer.options), explorer.message) == (3.0, ["alpha", "offset"], "")
    assert_same_response(explorer.result.model, run_code(explorer, G=AWKWARD["no period"]), 1e-14)


def test_the_order_slider_does_no_work_on_the_full_model(opened, monkeypatch):
    explorer = opened(mr.explore(random_model(0, 80)))
    monkeypatch.setattr(explorer._background, "submit", lambda job: None)
    explorer._background.cancel()
    sizes, schur = [], scipy.linalg.schur
    monkeypatch.setattr(scipy.linalg, "schur", lambda A, **options: sizes.append(len(A)) or schur(A, **options))
    monkeypatch.setattr(explorer._subject._factored, "evaluate", None)
    explorer.order = 5
    explorer.method = "redschur"
    assert (explorer.message, set(sizes)) == ("", {5})


def test_a_grid_error_is_marked_until_the_exact_norm_arrives(opened):
    explorer = opened(mr.explore(CHAIN))
    with explorer._lock:
        explorer.order = 3
        assert "≈" in shown_text(explorer)
    explorer._background.wait()
    assert "≈" not in shown_text(explorer)


def test_no_resonance_is_missed(opened):
    G = mr.tf([1], [1, 1]) + mr.tf([1e-4], [1, 2e-6, 7.3])
    level = curve(opened(mr.explore(G)), "magnitude", "full")[1]
    assert 10 ** (level.max() / 20) == pytest.approx(mr.hinfnorm(G), rel=0.1)


def test_phases_share_a_branch(opened):
    explorer = opened(mr.explore(mr.zpk([1, 2], [-1, -2, -3, -40], -1), "redschur", 3))
    (w, full), reduced = curve(explorer, "phase", "full"), curve(explorer, "phase", "reduced")
    assert abs(np.interp(1, w, full) - np.interp(1, *reduced)) < 10


def test_channels_units_and_pins(opened):
    G = mr.ss(random_model(0, dt=0.1), inputs=["<i>", "b"])
    explorer = opened(mr.explore(G, order=2))
    control(explorer, "Pin").click()
    explorer.order = 4
    control(explorer, "Channel").value = (1, 0)
    explorer._unit.value = "Hz"
    f, level = curve(explorer, "magnitude", "pin 0")
    assert f[-1] == pytest.approx(5)
    assert_allclose(level, 20 * np.log10(np.abs(direct(mr.balred(G, 2), 2 * np.pi * f)[:, 1, 0])), atol=1e-4)
    assert "&lt;i&gt; → y[1]" in shown_text(explorer)
    assert explorer._plots["step"].marks["full"].interpolation == "step-after"


def test_close_releases_every_widget():
    before = set(ipywidgets.widgets.widget._instances)
    explorer = mr.explore(CHAIN)
    for label in ("Impulse", "Zoom", "Impulse", "Zoom"):
        control(explorer, label).value ^= True
    for method in control(explorer, "Method").options:
        explorer.method = method
    explorer.close()
    mr.compare(CHAIN).close()
    assert set(ipywidgets.widgets.widget._instances) <= before


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dt", [0, 0.1])
def test_compare_gives_the_difference(opened, kind, dt):
    G = random_model(2, 6, 3, 2, dt)
    results = mr.balred(G, [2, 4])
    plot = opened(mr.compare(G, *results, kind=kind))
    error = G - results[1]
    expected = getattr(error, kind)(plot.grid)[1] if kind in ("step", "impulse") else direct(error, plot.grid)
    assert_allclose(plot.difference[1], expected, atol=1e-9)
    assert "balred, order 4" in shown_text(plot)


def test_compare_refuses_what_it_cannot_draw():
    for others, kind, cause in [([AWKWARD["discrete"]], "bode", "sample times"), ([], "nyquist", "kind must be")]:
        with pytest.raises(ValueError, match=cause):
            mr.compare(CHAIN, *others, kind=kind)
