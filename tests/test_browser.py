"""The widgets in a real JupyterLab. Set MRWIDGETS_SCREENSHOTS to a folder to keep pictures."""

import pytest
from lab import find_chromium, serving
from playwright.sync_api import expect
from support import data_path, unavailable


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    if not find_chromium():
        unavailable("Chromium is not on PATH, and MRWIDGETS_CHROMIUM does not name a browser")
    with serving(tmp_path_factory.mktemp("lab")) as running:
        yield running


def exploring(name, arguments=""):
    path = str(data_path("models", f"{name}.mat"))
    read = f"import scipy.io\nimport mrwidgets as mr\nv = scipy.io.loadmat({path!r})\nG = mr.ss(v['A'], v['B'], v['C'])"
    return [read, f"mr.explore(G, {arguments})"]


@pytest.mark.parametrize(
    ("name", "states", "gain_plot"), [("building", 48, "Magnitude"), ("iss", 270, "Singular values")]
)
def test_slider_bars_and_method_move_the_curves(lab, name, states, gain_plot):
    with lab.run(exploring(name, "order=10")) as notebook:
        summary = notebook.widget.locator(".mr-summary")
        expect(summary).to_contain_text(f"{states} → 10 states")
        expect(summary).not_to_contain_text("≈")
        notebook.screenshot(f"{name}-light")
        with notebook.changing(gain_plot, "Step", "Phase", "Hankel"):
            notebook.labelled("slider", "Order").locator(".noUi-handle").press("ArrowRight")
        expect(summary).to_contain_text("→ 11 states")
        with notebook.changing(gain_plot, "Step"):
            notebook.plot("Hankel").locator("rect.bar").nth(15).click()
        expect(summary).to_contain_text("→ 16 states")
        notebook.press("Pin")
        expect(notebook.plot("Step")).to_contain_text("balred 16")
        with notebook.changing(gain_plot, "Step"):
            notebook.choose("Method", "ophank")
        for label in ("Code", "Poles and zeros", "Impulse"):
            notebook.press(label)
        expect(notebook.widget.locator("pre")).to_contain_text("result = mr.ophank(G, 16)")
        expect(notebook.plot("Impulse").locator("path.line")).to_have_count(3)
        notebook.theme("Dark")
        notebook.screenshot(f"{name}-dark")
        notebook.page.set_viewport_size({"width": 560, "height": 2200})
        notebook.screenshot(f"{name}-narrow-dark")
        notebook.theme("Light")
        notebook.screenshot(f"{name}-narrow-light")
        assert notebook.widget.evaluate("root => root.scrollWidth <= root.clientWidth + 1")
        assert notebook.plot("Step").bounding_box()["x"] == notebook.plot("Phase").bounding_box()["x"]


def test_a_band_a_weight_and_a_bilinear_slider_move_the_values_and_curves(lab):
    with lab.run(exploring("building", "order=10")) as notebook:
        summary = notebook.widget.locator(".mr-summary")
        expect(summary).to_contain_text("48 → 10")
        with notebook.changing("Magnitude", "Hankel", "Step"):
            notebook.drag(notebook.plot("Magnitude").locator(".bqplot").first, 0.40, 0.49)
        expect(summary).to_contain_text("in-band error")
        notebook.screenshot("band")
        with notebook.changing("Magnitude", "Hankel"):
            notebook.drag(notebook.plot("Step").locator(".bqplot").first, 0.15, 0.4)
        expect(notebook.plot("Step")).to_contain_text("window")
        notebook.tick("Window")
        notebook.choose("Input weight", "band-pass")
        expect(summary).to_contain_text("weighted error")
        with notebook.changing("Magnitude", "Hankel"):
            notebook.drag(notebook.labelled("slider", "to").locator(".noUi-base"), 0.45, 0.3)
        notebook.screenshot("weight")
        notebook.choose("Method", "bst")
        notebook.press("Poles and zeros")
        expect(notebook.plot("Poles")).to_contain_text("circle of the map")
        with notebook.changing("Magnitude", "Phase-matrix", "Relative error", "Poles"):
            notebook.drag(notebook.labelled("slider", "a").locator(".noUi-base"), 0.8, 0.95)
        notebook.screenshot("bst")
