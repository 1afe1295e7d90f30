"""A study's file: what it keeps, and what happens when it is damaged or cannot be written."""

import io
import json
import os
import zipfile
from pathlib import Path

import control as ct
import numpy as np
import pytest
from networks import rlc, scattering
from support import assert_same_response, control, data_path, direct, downloads, random_model, run_code, settle, upload

import mrwidgets as mr
from mrwidgets.reduction.core.reducer import algorithm_of
from mrwidgets.reduction.table import METHODS

CHAIN, DISKS = mr.examples.mass_spring_chain(), mr.examples.four_disk()
FORMATS = Path(__file__).parents[1] / "formats"


def reopened(study):
    study.save("work.study")
    return mr.Study.open("work.study")


def assert_same_result(first, second):
    speeds = np.abs(first.model.poles())
    w = np.linspace(0.01, 3, 40) / first.model.dt if first.model.dt else np.geomspace(0.1, 10, 41) * speeds.mean()
    assert_same_response(first.model, second.model, 1e-6, w)
    assert (first.method, first.measure, first.verdict.level) == (second.method, second.measure, second.verdict.level)
    assert second.error == pytest.approx(first.error, rel=1e-4)
    assert [getattr(first.model, each) for each in ("name", "inputs", "outputs", "ports")] == [
        getattr(second.model, each) for each in ("name", "inputs", "outputs", "ports")
    ]


def assert_same_study(first, second):
    assert (type(first), first.order, first.options.keys()) == (type(second), second.order, second.options.keys())
    for pair in zip((first.result, *first.pins), (second.result, *second.pins), strict=True):
        assert_same_result(*pair)


@pytest.fixture
def no_search(monkeypatch):
    """Once this is called, any optimisation fails the test."""

    def forbid(*studies):
        for study in studies:
            kind = type(algorithm_of(study._session.state.outcome.reducer))
            monkeypatch.setattr(kind, "approximate", lambda *_: pytest.fail("It optimised again."))

    return forbid


def measured():
    G, w = mr.tf([1, 5], [1, 0.4, 4]) * mr.tf(10, [1, 10]), np.geomspace(0.1, 100, 80)
    return mr.frd(w, direct(G, w), name="rig")


MODELS = {
    "discrete": lambda: random_model(0, 8, dt=0.01),
    "unstable": lambda: random_model(1, 8, unstable=2),
    "python-control": lambda: ct.tf([1, 3], [1, 4, 6, 5, 1]),
    "named": lambda: mr.ss(random_model(2), name="<b>wing</b> é", inputs=["a'b", "c"], outputs=["tip", "root"]),
    "network": lambda: scattering(rlc(0, 4), [50, 75]),
    "measured": measured,
    "sparse": lambda: mr.examples.heated_plate(25),
    "structure": pytest.param(lambda: mr.examples.cantilever_plate(8), marks=pytest.mark.slow),
    "descriptor": pytest.param(lambda: mr.examples.transmission_line(30), marks=pytest.mark.slow),
    "touchstone": pytest.param(lambda: data_path("measured", "ntwk1.s2p"), marks=pytest.mark.slow),
}


@pytest.mark.slow
@pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)
def test_every_kind_of_model_comes_back_and_goes_on_working(make):
    study = mr.Study(make())
    study.pin()
    study.order = 3
    again = reopened(study)
    assert_same_study(study, again)
    assert_same_result(study.result, run_code(again))
    study.order = again.order = 4
    assert_same_result(study.result, again.result)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, each in METHODS.items() if "G" in each.operands and name != "fit"])
def test_every_method_comes_back(name):
    G = mr.ss(rlc(0, 4, henry=1, farad=1) + 0.1 * np.eye(2), ports="impedance")
    study = mr.Study(G, order=4)
    study.method = name
    assert study.result.method == name
    assert_same_study(study, reopened(study))


@pytest.mark.slow
def test_settings_and_pins_come_back_with_their_sliders(opened, no_figure):
    explorer = opened(mr.explore(CHAIN, order=6))
    control(explorer, "Input weight").value = "notch"
    control(explorer, "centre").value = 2.5
    explorer.study.pin()
    explorer.options = {"freq_intervals": [(1, 2), (5, np.inf)], "output_weight": mr.tf(1, [1, 3])}
    explorer.method = "ophank"
    control(explorer, "Export").value = True
    settle(explorer)
    Path("wing.study").write_bytes(downloads(explorer)["mass-spring-chain.study"])
    again = opened(mr.explore("wing.study"))
    assert_same_study(explorer.study, again.study)
    again.method = "balred"
    assert again.options["freq_intervals"] == [(1, 2), (5, np.inf)]
    control(again, "Pins").value = True
    control(again, "Restore").click()
    assert (control(again, "Input weight").value, control(again, "centre").value) == ("notch", 2.5)


@pytest.mark.slow
def test_opening_optimises_nothing_again(no_search):
    model = mr.Study(CHAIN, "minimax", order=3)
    loop = mr.LoopStudy(
        [DISKS.plant, 1.1 * DISKS.plant], DISKS.controller, order=2, constraints=DISKS.constraints, phase_margin=25
    )
    loop.method = "tune"
    no_search(model, loop)
    assert_same_study(model, reopened(model))
    loop.method, loop.order = "wtbalance", 5
    again = reopened(loop)
    assert_same_study(loop, again)
    assert (again.constraints, again.phase_margin, len(again.plant)) == (tuple(DISKS.constraints), 25, 2)
    assert again.pins[0].method == "tune" and again.pins[0].loop_stable


def test_the_gains_of_an_lqg_design_come_back():
    study = mr.LoopStudy(DISKS.plant, Kr=DISKS.Kr, Ke=DISKS.Ke, method="fracred", order=4)
    assert_same_study(study, again := reopened(study))
    assert_same_result(study.result, run_code(again))


def test_a_functions_results_are_kept_without_the_function():
    def truncated(G, order):
        return mr.balred(G, order, match_dc=False)

    study = mr.Study(CHAIN, truncated, order=4)
    study.pin()
    study.order = 6
    assert_same_study(study, again := reopened(study))
    again.order = 7
    assert "not the function" in again.message and again.result.order == 6
    again.method = truncated
    assert (again.result.order, again.message) == (7, "")


def test_an_uploaded_study_joins_the_pins_on_the_page(opened):
    mr.Study(mr.examples.heated_rod(), "ophank", order=3).save("rod.study")
    explorer = opened(mr.explore())
    explorer.study.pin()
    upload(explorer, {"rod.study": Path("rod.study").read_bytes()})
    assert (explorer.method, explorer.order, explorer.model.name) == ("ophank", 3, "heated rod")
    assert [each.model.name for each in explorer.pins] == [CHAIN.name]


def test_the_files_of_format_version_1_open_whole():
    study = mr.Study.open(FORMATS / "version-1-model.study")
    G = mr.examples.mass_spring_chain(4)
    assert_same_response(G, study.model)
    assert_same_response(mr.balred(G, 4, freq_intervals=(1, 5), match_dc=False).model, study.result, 1e-6)
    weighted, optimised = study.pins
    assert (weighted.measure, weighted.order, optimised.method) == ("weighted", 3, "minimax")
    assert mr.hankelsv(G)[2] <= mr.hinfnorm(G - optimised.model) < mr.ophank(G, 2).error
    loop = mr.Study.open(FORMATS / "version-1-loop.study")
    assert (loop.method, loop.order, loop.phase_margin, len(loop.plant)) == ("tune", 2, 25, 2)
    assert loop.constraints == tuple(DISKS.constraints) and loop.result.loop_stable
    assert_same_response(1.1 * DISKS.plant, loop.plant[1])
    data = mr.Study.open(FORMATS / "version-1-data.study")
    assert np.allclose(data.model.response, measured().response) and (data.method, data.order) == ("balred", 3)
    assert_same_response(mr.tf([10, 50], np.polymul([1, 0.4, 4], [1, 10])), data.result, 1e-6)


def with_manifest(content, change):
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(stream := io.BytesIO(), "w") as new:
        manifest = json.loads(old.read("study.json"))
        change(manifest)
        for name in old.namelist():
            new.writestr(name, json.dumps(manifest) if name == "study.json" else old.read(name))
    return stream.getvalue()


def flipped(content):
    return content[: len(content) // 2] + bytes(8) + content[len(content) // 2 + 8 :]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda content: b"", "damaged"),
        (lambda content: content[: len(content) // 2], "cut off"),
        (flipped, "damaged"),
        (lambda content: with_manifest(content, lambda each: each.pop("result")), "'result' is missing"),
        (lambda content: with_manifest(content, lambda each: each["result"].update(method="eval")), "damaged"),
        (lambda content: with_manifest(content, lambda each: each.update(version=2)), "version 2.*Upgrade"),
    ],
)
def test_a_damaged_or_newer_file_gets_a_clear_error(damage, cause, opened):
    mr.Study(random_model(0, 30), order=4).save("work.study")
    Path("bad.study").write_bytes(content := damage(Path("work.study").read_bytes()))
    for read in (mr.Study.open, mr.explore):
        with pytest.raises(mr.FileError, match=f"bad.study.*{cause}"):
            read("bad.study")
    explorer = opened(mr.explore())
    before = explorer.result
    upload(explorer, {"bad.study": content})
    assert explorer.result is before and explorer.message.startswith("bad.study")


def test_a_study_and_a_model_are_not_mistaken_for_each_other():
    study = mr.Study(CHAIN, order=4)
    with pytest.raises(mr.FileError, match=r"must end in \.study"):
        study.save("work.mat")
    study.save("work.study")
    for read in (mr.load, mr.Study):
        with pytest.raises(mr.FileError, match=r"Study\.open"):
            read("work.study")
    with pytest.raises(mr.FileError, match=r"study\.save"):
        mr.save("model.study", CHAIN)


def test_a_save_that_fails_leaves_the_old_file_whole(monkeypatch, tmp_path):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    study = mr.Study(CHAIN, order=4)
    study.save("work.study")
    study.order = 5
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "replace", full_disk)
        study.save("work.study")
    assert mr.Study.open("work.study").order == 4 and len(list(tmp_path.iterdir())) == 1
