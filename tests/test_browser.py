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
