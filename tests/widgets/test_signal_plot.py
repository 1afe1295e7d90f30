"""The Signal tab, and SignalPlot alone."""

import io
import re
import zipfile
from pathlib import Path

import ipywidgets
import numpy as np
import pytest
import scipy.io
import scipy.signal
from numpy.testing import assert_allclose
from support import control, descendants, part, plot, random_model, settle, shown_text, upload

import mrwidgets as mr
import mrwidgets.widgets as mw
from mrwidgets.lti.measured import MeasuredModel
from mrwidgets.widgets.study.signals import simulations

CHAIN, DISKS = mr.examples.mass_spring_chain(), mr.examples.four_disk()
PLANT = mr.ss(random_model(0, 8, 3, 2), inputs=["wind", "<b>pitch"])
TIMES = np.linspace(0, 20, 400)


def curves(widget, title):
    settle(widget)
    return [(layer.x, layer.y) for layer in plot(widget, title).picture.layers]


def assert_code_gives_the_plot(signal, output=0, title="Response", **names):
    exec(signal.code, names)
    t = signal.signal[0]
    for (x, y), name in zip(curves(signal, title), ("y", "y_reduced"), strict=True):
        assert_allclose(y, names[name][np.searchsorted(t, x), output], atol=1e-7 * np.abs(y).max())


@pytest.fixture
def simulated(monkeypatch):
    """The order of each model that is simulated."""
    orders, original = [], simulations.simulated
    monkeypatch.setattr(simulations, "simulated", lambda G, *a, **k: orders.append(G.order) or original(G, *a, **k))
    return orders


def test_it_draws_both_responses_their_difference_and_its_rms(opened):
    u, study = np.sin(TIMES**2 / 9), mr.Study(CHAIN, order=4)
    signal = opened(mw.SignalPlot(study, TIMES, u))
    full, reduced = (scipy.signal.lsim(G.to_scipy(), u, TIMES)[1] for G in (CHAIN, study.result.model))
    drawn = [y for title in ("Response", "Input", "Difference") for _, y in curves(signal, title)]
    assert_allclose(drawn, [full, reduced, u, full - reduced], atol=1e-10)
    said = re.search(r"rms (\S+), (\S+)%", signal.figure().axes[2].get_title("left")).groups()
    error = np.sqrt(np.mean((full - reduced) ** 2))
    assert_allclose(list(map(float, said)), [error, 100 * error / np.sqrt(np.mean(full**2))], rtol=0.01)


def test_the_slider_the_pins_and_the_outputs_leave_the_full_response_alone(opened, simulated):
    explorer = opened(mr.explore(PLANT, order=3))
    assert simulated == []
    control(explorer, "Signal").value = True
    explorer.study.pin()
    explorer.order = 5
    signal = part(explorer, mw.SignalPlot)
    source = control(signal, "Input").value
    control(explorer, "Channel").value = (2, source)
    assert simulated == [8, 3, 5] and len(curves(explorer, "Response: y[2]")) == 3
    control(signal, "Input").value = 1 - source
    assert control(explorer, "Channel").value == (2, 1 - source) and signal.signal[1].any(axis=0)[1 - source]
    assert "<b>pitch" not in shown_text(explorer)


@pytest.mark.parametrize("G", [PLANT, random_model(1, 6, 1, 1, 0.01), mr.zpk([-3e8], [0, -1e8, -1e9, -2e9], 1e27)])
def test_each_waveform_suits_the_model_and_its_code_gives_it_again(opened, G):
    signal = opened(mw.SignalPlot(mr.Study(G, order=2)))
    if G is PLANT:
        control(signal, "Output").value = 0
    poles = np.abs(np.log(G.poles()) / G.dt if G.dt else G.poles())
    for kind in ("pulse", "chirp", "noise"):
        control(signal, "Signal").value = kind
        t = signal.signal[0]
        assert "mr-message" not in shown_text(signal) and t[1] * poles[poles > 0].min() < 1 < t[-1] * poles.max()
        assert_code_gives_the_plot(signal)


def test_typed_settings_are_obeyed_or_refused(opened):
    signal = opened(mw.SignalPlot(mr.Study(CHAIN, order=4)))
    control(signal, "Duration").value, control(signal, "Width").value = "1 min", "700 ms"
    t, u = signal.signal
    assert (t[-1], t[u.argmin()]) == pytest.approx((60, 0.7), rel=1e-3)
    control(signal, "Duration").value = "1,000"
    assert "could be 1000 or 1.000" in shown_text(signal) and control(signal, "Duration").value == "60 s"
    control(signal, "Signal").value = "chirp"
    for text, phase in (("2 Hz", lambda t: 4 * np.pi * t), ("0 to 6", lambda t: t**2 / 20)):
        control(signal, "Frequencies").value = text
        t, u = signal.signal
        assert_allclose(u[:, 0], np.sin(phase(t)), atol=0.05)
        assert_code_gives_the_plot(signal)
    for text, cause in (("5 to 1", "lower end"), ("1 to inf", "must lie"), ("1 to 1 MHz", "Shorten"), ("x", "number")):
        control(signal, "Frequencies").value = text
        assert cause in shown_text(signal)
    control(signal, "Frequencies").value, control(signal, "Signal").value = "2 to 5", "noise"
    t, u = signal.signal
    w = 2 * np.pi * np.fft.rfftfreq(len(t), t[1])
    assert np.abs(np.fft.rfft(u[:, 0]))[(w < 2) | (w > 5)].max() < 1e-9 and u.std() == pytest.approx(1)
    control(signal, "Seed").value = "7"
    assert not np.allclose(signal.signal[1], u)


def as_text(heading, *columns):
    return "\n".join([heading, *(",".join(map(str, row)) for row in zip(*columns, strict=True))]).encode()


def as_mat(**variables):
    scipy.io.savemat(stream := io.BytesIO(), variables)
    return stream.getvalue()


COUNT, GUST = np.arange(50), np.round(np.cos(np.arange(50.0)), 3)


@pytest.mark.parametrize(
    ("name", "content", "t", "u"),
    [
        ("log.csv", as_text("speed,Time (ms),Wind [m/s]", COUNT**2, 40 * COUNT, GUST), 0.04 * COUNT, [GUST, 0 * GUST]),
        ("A.csv", as_text("", COUNT, GUST, 2 * GUST), COUNT, [GUST, 2 * GUST]),
        ("run.mat", as_mat(gain=3, u=np.c_[GUST, -GUST], t=COUNT**1.1), COUNT**1.1, [GUST, -GUST]),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
@pytest.mark.filterwarnings("ignore:.*taken for a numbering")
def test_a_table_is_understood_and_its_code_reads_it_again(opened, name, content, t, u):
    signal = opened(mw.SignalPlot(mr.Study(PLANT, order=3)))
    control(signal, "Signal").value, control(signal, "Output").value = "table", 0
    upload(signal, {name: content}, "Upload table")
    assert_allclose(np.column_stack(signal.signal), np.column_stack([t, *u]))
    control(signal, "<b>pitch ←").value, control(signal, "Start steady").value = control(signal, "wind ←").value, True
    assert_allclose(signal.signal[1], np.c_[GUST, GUST])
    assert "mr.read" in signal.code and "mr-message" not in shown_text(signal)
    assert_code_gives_the_plot(signal)


def test_a_table_that_cannot_be_used_says_why(opened):
    signal = opened(mw.SignalPlot(mr.Study(CHAIN, order=3)))
    control(signal, "Signal").value = "table"
    for content, cause in (
        (b"no numbers", "bad.csv"),
        (b"1.5\n2.5\n", "a column of times"),
        (b"t,u\n0.5,1\n1.5,nan\n", "u has no number in row 2"),
        (b"t,u\n0.5,1\n0.2,3\n", "must rise"),
    ):
        upload(signal, {"bad.csv": content}, "Upload table")
        assert cause in shown_text(signal) and "Unexpected" not in shown_text(signal)
    control(signal, "Time").value = 1
    assert_allclose(np.column_stack(signal.signal), [[1, 0.5], [3, 0.2]])


def test_the_signal_is_saved_with_the_study(opened):
    study = mr.Study(PLANT, order=3)
    signal = opened(mw.SignalPlot(study))
    control(signal, "Duration").value, control(signal, "Signal").value = "7", "table"
    upload(signal, {"log.csv": as_text("t_min,a", COUNT / 4, GUST)}, "Upload table")
    control(signal, "Hold").value, control(signal, "Output").value = "constant", 1
    study.save("work.study")
    next(Path().rglob("log.csv")).unlink()
    again = opened(mw.SignalPlot(mr.Study.open("work.study")))
    assert_allclose(curves(again, "Response"), curves(signal, "Response"), atol=1e-9)
    assert_code_gives_the_plot(again, 1)
    control(again, "Signal").value = "pulse"
    assert control(again, "Duration").value == "7 s"
    with zipfile.ZipFile("work.study") as good, zipfile.ZipFile("bad.study", "w") as bad:
        for name in good.namelist():
            bad.writestr(name, good.read(name).replace(b'"time": 0', b'"time": 9'))
    with pytest.raises(mr.FileError, match="damaged"):
        mr.Study.open("bad.study")


def test_each_plot_keeps_the_signal_that_it_was_given(opened, variables):
    t, study = np.linspace(0, 20, 1500), mr.Study(CHAIN, order=4)
    variables.update(t=t, gust=np.sin(t), study=study)
    first, second = (opened(mw.SignalPlot(study, t, u)) for u in (np.sin(t), np.cos(t)))
    assert_allclose([curves(each, "Input")[0][1] for each in (first, second)], [np.sin(t), np.cos(t)])
    assert "simulate(t, gust)" in first.code and "SignalPlot(study).signal" in second.code
    for arguments, cause in (((t,), "both"), ((t, t[1:]), "shaped"), ((-t, t), "rise")):
        with pytest.raises(ValueError, match=cause):
            mw.SignalPlot(study, *arguments)


def test_a_signal_that_is_given_while_the_model_opens_stays(opened, paused):
    with paused(MeasuredModel, "compressed") as reached:
        study = mr.Study(mr.frd(TIMES, mr.tf(1, [1, 1, 4]).freqresp(TIMES)), order=1)
        assert reached.wait(30)
        opened(mw.SignalPlot(study, TIMES, np.sin(TIMES)))
    assert_allclose(opened(mw.SignalPlot(study)).signal[1][:, 0], np.sin(TIMES))


def test_a_million_samples_keep_their_peaks_and_a_zoom_shows_them_all(opened):
    t, u = 1.7e9 + np.arange(10**6) / 100, np.random.default_rng(0).standard_normal(10**6)
    u[[123_457, 123_459, 777_777]] = 40, -30, 25
    study = mr.Study(random_model(0, 5, 1, 1), order=2)
    signal, view = opened(mw.SignalPlot(study, t, u)), opened(mw.ViewControls(study))
    settle(study)
    canvas = plot(signal, "Input")
    mark = canvas.marks["input"]
    assert len(mark.y) < 3000 and {40, -30, 25} <= set(mark.y) and "since 1700000000" in canvas.axes["x"].label
    control(view, "Zoom").value = True
    canvas.scales["x"].min, canvas.scales["x"].max = 5000, 5003
    settle(study)
    assert set(u[500_001:500_300]) <= set(mark.y) and signal.chart.axes[0].scale.max == 5003


def test_long_work_leaves_the_slider_free_and_can_be_stopped(opened, paused, simulated):
    t, study = np.linspace(0, 9, 2500) ** 2, mr.Study(CHAIN, order=4)
    with paused(simulations, "simulated") as reached:
        signal = opened(mw.SignalPlot(study, t, np.sin(t)))
        assert reached.wait(30)
        study.order = 6
        assert "Simulating" in shown_text(signal)
    assert len(curves(signal, "Response")) == 2 and simulated.count(40) == 1 and "Simulating" not in shown_text(signal)
    with paused(simulations, "simulated"):
        study.order = 8
        control(signal, "Stop").click()
    settle(study)
    assert "out of date" in shown_text(signal)
    control(signal, "Go on").click()
    assert_code_gives_the_plot(signal, G=CHAIN, t=t, u=np.sin(t))
    assert not descendants(signal, ipywidgets.Button)


def test_warnings_reach_the_page_and_no_default_brings_one(opened):
    w = np.geomspace(0.5, 30, 60)
    signal = opened(mw.SignalPlot(mr.Study(mr.frd(w, mr.tf([1, 3, 90], [1, 1, 25]).freqresp(w)), order=1)))
    for kind in ("pulse", "noise", "chirp"):
        control(signal, "Signal").value = kind
        assert "mr-message" not in shown_text(signal)
    control(signal, "Frequencies").value = "20 to 90"
    settle(signal)
    assert "lies above it" in shown_text(signal)


def test_a_reduced_model_that_overflows_hides_nothing(opened):
    study, t = mr.Study(CHAIN, lambda G, order: mr.tf(1, [1, -50]), order=1), 2 * TIMES
    signal = opened(mw.SignalPlot(study, t, np.sin(t)))
    assert "Reduced: The model is unstable" in shown_text(signal) and "rms ∞" in shown_text(signal)
    assert signal.chart.axes[1].scale.max < 10 * curves(signal, "Response")[0][1].max()


@pytest.mark.parametrize("P", [DISKS.plant, [DISKS.plant, 1.05 * DISKS.plant]])
def test_in_a_loop_the_signal_is_the_reference(opened, P):
    signal = opened(mw.SignalPlot(mr.LoopStudy(P, DISKS.controller, order=4), 9 * TIMES, 1 + 0 * TIMES))
    step = mr.Loop(DISKS.plant, DISKS.controller).closed_loop.step(9 * TIMES)[1].ravel()
    assert_allclose(curves(signal, "Closed-loop response")[0][1], step, atol=1e-8)
    assert_code_gives_the_plot(signal, title="Closed-loop response")
