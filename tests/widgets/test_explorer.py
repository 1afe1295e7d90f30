"""The model explorer and `compare`, driven through their traits and controls."""

import base64
import itertools
import re
import warnings

import bqplot
import ipywidgets
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose
from scipy.linalg import lapack
from support import (
    assert_same_response,
    control,
    descendants,
    direct,
    disguised,
    gains,
    grid,
    part,
    plot,
    random_model,
    run_code,
    settle,
    shown_text,
    upload,
)

import mrwidgets as mr
import mrwidgets.widgets as mw
from mrwidgets.lti.statespace import factorization
from mrwidgets.widgets.comparison import KINDS
from mrwidgets.widgets.study.models.weights import WeightShape, shaped_weight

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


def curve(explorer, title, key):
    mark = plot(explorer, title).marks[key]
    return mark.x, mark.y


def test_traits_and_controls_move_each_other(opened):
    explorer = opened(mr.explore(CHAIN))
    slider, limits = control(explorer, "Order"), plot(explorer, "Magnitude").scales["y"].min
    explorer.order = 6
    assert (slider.value, explorer.result.order) == (6, 6)
    slider.value = 2
    control(explorer, "Match DC").value = False
    assert (explorer.order, explorer.options) == (2, {"match_dc": False})
    w, level = curve(explorer, "Magnitude", "reduced")
    assert_allclose(level, 20 * np.log10(np.abs(direct(mr.redschur(CHAIN, 2), w).ravel())), atol=1e-4)
    assert plot(explorer, "Magnitude").scales["y"].min == limits
    explorer.method = "ophank"
    assert (control(explorer, "Method").value, explorer.options, explorer.result.method) == ("ophank", {}, "ophank")
    explorer.options = {"onepass": False}
    assert not control(explorer, "One pass").value


# Orders that leave something to reduce, where the model has it.
ORDERS = {"unstable": 4, "integrators": 3, "undamped": 3, "stiff": 1, "no period": 4}
NO_RELATIVE_ERROR = dict.fromkeys(("bst", "mulhank"), "D is rank-deficient")
REFUSED_METHODS = {
    "unstable": {"mulhank": "needs a square model"},
    "integrators": {"mreduce": "no steady state"},
    "only integrators": NO_RELATIVE_ERROR,
    "undamped": {"mreduce": "no steady state"},
    "zero": NO_RELATIVE_ERROR,
}
# These promise neither stability nor to keep the unstable poles as they are.
MOVE_POLES = ("coprime", "xelim", "truncate", "mreduce")


def growing_poles(G):
    """With those on the imaginary axis, where rounding splits a double one. No discrete model here has any such."""
    poles = np.linalg.eigvals(G.A)
    return np.sort_complex(poles[np.abs(poles) >= 1 if G.dt else poles.real > -1e-6].round(5))


def assert_is_right(explorer, G):
    """The result has the settings on show, keeps what it must, and has the error that direct solves find."""
    result, lost = explorer.result, len(growing_poles(explorer.result.model)) > 0
    assert (result.method, result.order) == (explorer.method, explorer.order)
    if result.method in MOVE_POLES:
        assert not explorer.message or (lost and "is unstable" in explorer.message)
        assert explorer.message or not lost or len(growing_poles(G))
    else:
        assert explorer.message == ""
        assert_allclose(growing_poles(result.model), growing_poles(G), atol=2e-5)
    w = np.r_[grid(G, 1500), [] if G.dt else np.geomspace(1e-4, 1e8, 300)]
    w = w[w > 1e-2] if len(growing_poles(G)) else w
    full = direct(G, w)
    misses, rounding = gains(full - direct(result, w)), 1e-9 * gains(full)
    if result.order == G.order:
        assert (misses <= 1e-6 * gains(full) + 1e-12).all()
    elif result.measure == "additive" and not explorer.message and np.isfinite(result.error):
        assert (misses <= result.error * (1 + 1e-6) + rounding).all() and misses.max() >= 0.9 * result.error
    elif result.measure == "in-band":
        low, high = explorer.options["freq_intervals"]
        assert (misses <= result.error * (1 + 1e-6) + rounding)[(w >= low) & (w <= high)].all()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*stab", mr.ReductionWarning)
        assert np.array_equal(run_code(explorer, G=G).model.A, result.model.A)


@pytest.mark.slow
@pytest.mark.parametrize("name", AWKWARD)
def test_every_method_gives_a_right_result_that_its_code_reproduces_or_is_refused_for_a_reason(opened, name):
    G, refused = AWKWARD[name], {"passive": "does not say what its ports are", **REFUSED_METHODS.get(name, {})}
    explorer = opened(mr.explore(G, order=ORDERS.get(name)))
    assert explorer.message == ""
    control(explorer, "Zoom").value = True
    methods = [method for _, method in control(explorer, "Method").options]
    assert refused.keys() < set(methods)
    for method in methods:
        last = explorer.result
        explorer.method = method
        for tab in ("Poles and zeros", "Impulse", "Responses"):
            control(explorer, tab).value = True
        if method in refused:
            assert refused[method] in explorer.message and explorer.result is last
        else:
            assert_is_right(explorer, G)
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
    explorer.options = {"bound": 0.05}
    assert explorer.order == mr.balred(CHAIN, bound=0.05).order == run_code(explorer, G=CHAIN).order
    control(explorer, "Order").value = 1
    assert explorer.options == {}


def test_offset_and_alpha_sliders(opened):
    explorer = opened(mr.explore(AWKWARD["no period"], "ophank"))
    control(explorer, "Alpha").value = 3.0
    control(explorer, "Offset").value = True
    assert (explorer.options["alpha"], sorted(explorer.options), explorer.message) == (3.0, ["alpha", "offset"], "")
    assert_same_response(explorer.result.model, run_code(explorer, G=AWKWARD["no period"]), 1e-14)


def test_the_order_slider_does_no_work_on_the_full_model(opened, monkeypatch):
    explorer = opened(mr.explore(G := random_model(0, 80)))
    settle(explorer)
    explorer._session.jobs.close()
    sizes, schur = [], lapack.dgees
    monkeypatch.setattr(lapack, "dgees", lambda sort, A, **options: sizes.append(len(A)) or schur(sort, A, **options))
    monkeypatch.setattr(factorization(G), "evaluate", None)
    explorer.order = 5
    explorer.method = "redschur"
    assert (explorer.message, max(sizes)) == ("", 5)


def test_a_grid_error_is_marked_until_the_exact_norm_arrives(opened):
    explorer = opened(mr.explore(CHAIN))
    with explorer._session.lock:
        explorer.order = 3
        assert "≈" in shown_text(explorer)
    settle(explorer)
    assert "≈" not in shown_text(explorer)


def test_no_resonance_is_missed(opened):
    G = mr.tf([1], [1, 1]) + mr.tf([1e-4], [1, 2e-6, 7.3])
    level = curve(opened(mr.explore(G)), "Magnitude", "full")[1]
    assert 10 ** (level.max() / 20) == pytest.approx(mr.hinfnorm(G), rel=0.1)


def test_phases_share_a_branch(opened):
    explorer = opened(mr.explore(mr.zpk([1, 2], [-1, -2, -3, -40], -1), "redschur", 3))
    (w, full), reduced = curve(explorer, "Phase", "full"), curve(explorer, "Phase", "reduced")
    assert abs(np.interp(1, w, full) - np.interp(1, *reduced)) < 10


def test_channels_units_and_pins(opened):
    G = mr.ss(random_model(0, dt=0.1), inputs=["<i>", "b"])
    explorer = opened(mr.explore(G, order=2))
    control(explorer, "Pin").click()
    explorer.order = 4
    control(explorer, "Channel").value = (1, 0)
    control(explorer, "Frequency unit").value = "Hz"
    f, level = curve(explorer, "Magnitude", "pin 0")
    assert f[-1] == pytest.approx(5)
    assert_allclose(level, 20 * np.log10(np.abs(direct(mr.balred(G, 2), 2 * np.pi * f)[:, 1, 0])), atol=1e-4)
    assert "&lt;i&gt; → y[1]" in shown_text(explorer)
    assert plot(explorer, "Step").marks["full"].interpolation == "step-after"


def test_close_releases_every_widget():
    before = set(ipywidgets.widgets.widget._instances)
    explorer = mr.explore(CHAIN)
    for label in ("Impulse", "Zoom", "Impulse", "Zoom"):
        control(explorer, label).value ^= True
    for _, method in control(explorer, "Method").options:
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


@pytest.mark.slow
@pytest.mark.parametrize("method", ["bst", "mulhank"])
def test_a_relative_method_picks_its_own_remedy_and_shows_it(opened, method):
    explorer = opened(mr.explore(CHAIN, order=8))
    explorer.method = method
    assert (explorer.message, control(explorer, "Bilinear").value) == ("", True)
    for words in ("bilinear map with a = 0", "not removable", "Relative error", "circle of the map"):
        assert words in shown_text(explorer)
    control(explorer, "Epsilon").value = True
    assert list(explorer.options) == ["epsilon"]
    control(explorer, "Epsilon").value = False
    assert "rank-deficient" in explorer.message


SLID = {
    "discrete": random_model(2, dt=0.1),
    "unstable": AWKWARD["unstable"][:2, :],
    "integrators": AWKWARD["integrators"],
}
EMPTY, OUTSIDE = "must be (low, high) with 0 <= low < high", "needs every pole inside the circle"


def objections(name, method):
    """By the switch that was flipped, the slider and its end: the message, and whether the setting is refused."""
    found = {}
    if method == "balred":
        ends = [("Band", "from", "max"), ("Band", "to", "min"), ("Window", "from", "max")]
        found |= dict.fromkeys(ends, (EMPTY, True))
    if method in ("bst", "mulhank") and name != "unstable":
        found["Bilinear", "a", "max"] = OUTSIDE, True
    if name == "integrators" and method in ("bst", "mulhank"):
        switch = "Epsilon" if method == "bst" else "Offset"
        found[switch, "Epsilon value", "max"] = "epsilon carried a pole across the boundary", False
    if (name, method) == ("integrators", "mulhank"):
        # This offset keeps every pole, and the rest has no gain.
        found["Offset", "Offset value", "max"] = "the gain falls to rounding level", True
    return found


def sliders_of(explorer):
    return {
        each.description: each for each in descendants(part(explorer, mw.OptionControls), ipywidgets.FloatLogSlider)
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", SLID)
@pytest.mark.parametrize("method", ["balred", "ophank", "bst", "mulhank"])
def test_each_end_of_each_slider_gives_a_right_result_or_is_refused_for_a_reason(opened, name, method):
    G, expected = SLID[name], objections(name, method)
    explorer = opened(mr.explore(G, method, G.order - 1))
    switches = [each.description for each in descendants(part(explorer, mw.OptionControls), ipywidgets.Checkbox)]
    opening, visited = explorer.options, set()
    for switch in switches:
        explorer.options = opening
        control(explorer, switch).value ^= True
        start = explorer.options
        for label, end in itertools.product(sliders_of(explorer), ("min", "max")):
            explorer.options, explorer.order = start, G.order - 1
            slider, last = sliders_of(explorer)[label], explorer.result
            slider.value = 10 ** getattr(slider, end)
            visited.add(position := (switch, label, end))
            if position in expected:
                cause, is_refused = expected[position]
                assert cause in explorer.message and (explorer.result is last) == is_refused, position
            else:
                # A window starts at its slider's lowest end.
                assert explorer.options != start or position == ("Window", "from", "min")
                assert_is_right(explorer, G)
    assert visited >= {*expected, ("Offset", "Offset value", "min")}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["discrete", "several channels"])
@pytest.mark.parametrize("shape", ["low-pass", "high-pass", "band-pass", "notch", "lead-lag"])
def test_the_weight_editor_moves_the_values_and_exports_its_weight(opened, name, shape):
    G = AWKWARD[name]
    explorer = opened(mr.explore(G, order=4))
    control(explorer, "Output weight").value = shape
    before = explorer.result.hsv
    descendants(part(explorer, mw.OptionControls), ipywidgets.FloatLogSlider)[0].value *= 1.5
    assert not np.allclose(explorer.result.hsv, before)
    assert "output weight" in shown_text(explorer)
    assert np.array_equal(run_code(explorer, G=G).model.A, explorer.result.model.A)


def test_weight_shapes_have_their_depth_where_their_names_say():
    for shape, expected in [("low-pass", [1, 0.01]), ("high-pass", [0.01, 1]), ("lead-lag", [1, 0.25])]:
        assert_allclose(np.abs(shaped_weight(WeightShape(shape, 4, 1, 40), 0).freqresp([0, 1e9])).ravel(), expected)
    for shape, expected in [("band-pass", [0.01, 1]), ("notch", [1, 0.01])]:
        assert_allclose(np.abs(shaped_weight(WeightShape(shape, 2, 1.5, 40), 0).freqresp([0, 2])).ravel(), expected)


def test_the_users_own_weight(opened):
    weight = mr.tf([1, 2], [1, 0.5])
    explorer = opened(mr.explore(CHAIN, input_weight=weight))
    assert control(explorer, "Input weight").value == "your model"
    assert_allclose(run_code(explorer, G=CHAIN).hsv, explorer.result.hsv)
    control(explorer, "Input weight").value = "notch"
    control(explorer, "Input weight").value = "your model"
    assert explorer.options["input_weight"] is weight


def test_bands_by_drag_slider_and_keyboard(opened):
    explorer = opened(mr.explore(CHAIN, order=4))
    control(explorer, "Impulse").value = True
    plot(explorer, "Impulse").figure.interaction.selected = np.array([-1.0, 30.0])
    assert explorer.options == {"time_intervals": (0, 30), "refine": True, "match_dc": False}
    plot(explorer, "Magnitude").figure.interaction.selected = np.array([1.0, 8.0])
    control(explorer, "to").value = 9
    assert explorer.options == {"freq_intervals": (1, 9), "refine": True}
    box = control(explorer, "Typed band")
    box.value = "1e-1 to 3, 15-inf"
    assert explorer.options == {"freq_intervals": [(0.1, 3), (15, np.inf)], "refine": True}
    assert_allclose(run_code(explorer, G=CHAIN).hsv, explorer.result.hsv)
    box.value = "about ten"
    assert "'about ten'" in explorer.message


@pytest.mark.slow
def test_examples_and_uploads(opened, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    explorer = opened(mr.explore())
    for example, _ in control(explorer, "Example").options:
        control(explorer, "Example").value = example
        settle(explorer)
        assert (explorer.message, run_code(explorer).model.name) == ("", example)
    good = explorer.result
    upload(explorer, {"../<i>.mat": b"not a model"})
    assert (explorer.message[:8], explorer.result) == ("<i>.mat:", good)
    assert "&lt;i&gt;.mat" in shown_text(explorer)
    upload(explorer, {"A.csv": b"-1;0\n0;-2,5", "B.csv": b"1\n1", "C.csv": b"1;1"})
    assert (explorer.message, len(explorer.result.hsv)) == ("", 2)
    scipy.io.savemat(
        "it's.mat", {name: {"A": -np.eye(n), "B": np.eye(n), "C": np.eye(n)} for name, n in [("p", 1), ("q", 3)]}
    )
    upload(explorer, {"it's.mat": (tmp_path / "it's.mat").read_bytes()})
    assert "several models" in explorer.message
    control(explorer, "Model").value = "q"
    assert explorer.result.model.shape == run_code(explorer).model.shape == (3, 3)


def test_a_path_opens_and_the_download_is_the_current_result(opened, no_figure, tmp_path):
    path = tmp_path / 'a "b".json'
    mr.save(path, mr.ss(CHAIN, name='"><script>'))
    explorer = opened(mr.explore(path))
    control(explorer, "Export").value = True
    explorer.order = 3
    links = re.findall(r'download="([\w.-]+)" title="[^"]*" href="data:[^,]+,([^"]+)"', shown_text(explorer))
    assert len(links) == 3
    for name, content in links:
        (tmp_path / name).write_bytes(base64.b64decode(content))
        assert np.array_equal(mr.load(tmp_path / name).A, run_code(explorer).model.A)
    assert "<script>" not in shown_text(explorer)


def test_a_band_of_modes_sets_the_order(opened):
    explorer = opened(mr.explore(AWKWARD["several channels"], "modal"))
    plot(explorer, "Magnitude").figure.interaction.selected = np.array([5.0, 40.0])
    assert (explorer.order, explorer.options) == (6, {"band": (5, 40)})
    assert "Dominance" in shown_text(explorer)


def test_minimax_runs_on_its_button_and_any_move_leaves_it(opened):
    explorer = opened(mr.explore(CHAIN, order=3, input_weight=mr.tf([5], [1, 5])))
    before = explorer.result
    with explorer._session.lock:
        control(explorer, "Minimise error").click()
        control(explorer, "Stop").click()
    settle(explorer)
    assert (explorer.result, explorer.message) == (before, "")
    control(explorer, "Minimise error").click()
    settle(explorer)
    assert explorer.result.error < 0.6 * before.error
    assert run_code(explorer, G=CHAIN).error == explorer.result.error
    control(explorer, "Order").value = 6
    assert (explorer.method, list(explorer.options)) == ("balred", ["input_weight"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["unstable", "discrete", "static", "only integrators"])
def test_compare_methods_selects_from_its_table(opened, name):
    explorer = opened(mr.explore(AWKWARD[name]))
    control(explorer, "Compare methods").value = True
    settle(explorer)
    assert explorer.message == ""
    control(part(explorer, mw.Ranking), "ophank").click()
    assert explorer.result.method == "ophank"


def test_choices_that_mean_none_show_their_label(opened):
    explorer = opened(mr.explore(random_model(0, feedthrough=5), "bst", side="left"))
    control(explorer, "Side").label = "auto"
    assert (control(explorer, "Side").label, control(explorer, "Channel").label) == ("auto", "all")
    assert "side" not in explorer.options


def test_a_kept_undamped_mode_adds_nothing_to_the_error_curve(opened):
    G = disguised(mr.tf([1], [1, 0, 2]) + mr.tf([1], [1, 1]) + mr.tf([1e-3], [1, 5]))
    explorer = opened(mr.explore(G, order=3))
    assert 10 ** (np.nanmax(curve(explorer, "Magnitude", "error")[1]) / 20) == pytest.approx(
        explorer.result.error, rel=0.05
    )
    control(explorer, "Compare methods").value = True
    settle(explorer)
    errors = plot(explorer, "Error against").marks["balred"]
    assert errors.y[errors.x == 3] == pytest.approx([explorer.result.error], rel=0.05)


def test_the_method_list_goes_back_when_minimax_is_stopped(opened):
    explorer = opened(mr.explore(CHAIN, order=3))
    with explorer._session.lock:
        control(explorer, "Method").value = "minimax"
        control(explorer, "Stop").click()
    settle(explorer)
    assert control(explorer, "Method").value == explorer.result.method == "balred"


def test_a_method_that_cannot_reach_the_order_does_not_lose_it(opened):
    explorer = opened(mr.explore(mr.examples.fir_filter(21), order=4))
    explorer.method = "modal"
    assert explorer.order == 0
    explorer.method = "ophank"
    assert explorer.order == 4


@pytest.mark.parametrize(
    ("options", "measure", "said"),
    [({"method": "modal", "band": (0.1, 8)}, "in-band", False), ({"time_intervals": (0, 9)}, "additive", True)],
)
def test_minimax_keeps_the_focus_or_says_that_it_cannot(opened, options, measure, said):
    explorer = opened(mr.explore(CHAIN, order=2, **options))
    control(explorer, "Minimise error").click()
    settle(explorer)
    assert (explorer.method, explorer.result.measure, "no window" in explorer.message) == ("minimax", measure, said)


def test_the_phases_share_a_branch_where_the_weight_is_large(opened):
    peak = mr.tf([3, 0], [1, 3, 54])
    explorer = opened(mr.explore(mr.examples.mass_spring_chain(), order=8, match_dc=False, input_weight=peak * peak))
    full, reduced = (plot(explorer, "Phase").marks[name] for name in ("full", "reduced"))
    assert abs(np.interp(7, full.x, full.y) - np.interp(7, reduced.x, reduced.y)) < 90
