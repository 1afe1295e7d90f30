"""The `mrwidgets` command."""

import os
import subprocess
import tomllib
from pathlib import Path
from unittest.mock import Mock

import nbformat
import pytest
import scipy.io
from packaging.requirements import Requirement

import mrwidgets as mr
from mrwidgets import cli


@pytest.fixture
def launch(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli.subprocess, "Popen", Mock(return_value=Mock(wait=lambda: 0)))
    return cli.subprocess.Popen


def test_copying_never_overwrites_and_opens_nothing(tmp_path, launch):
    assert cli.main(["--copy-to", "a/b"]) == 0
    copies = sorted((tmp_path / "a/b").iterdir())
    assert [copy.name for copy in copies] == [notebook.name for notebook in cli.bundled_notebooks()] != []
    copies[0].write_text("my work")
    assert cli.main(["--copy-to", "a/b"]) == 0
    assert copies[0].read_text() == "my work"
    launch.assert_not_called()


def test_by_default_lab_opens_on_the_first_notebook(tmp_path, launch):
    assert cli.main([]) == 0
    assert launch.call_args.args[0][-1] == str(min((tmp_path / cli.DEFAULT_FOLDER).iterdir()))


def test_a_folder_that_cannot_be_made_is_named(tmp_path, launch, capsys):
    (tmp_path / "taken").touch()
    assert cli.main(["--copy-to", "taken"]) == 1
    assert "taken" in capsys.readouterr().err


def test_a_model_file_gets_a_notebook_in_which_its_name_stays_text(tmp_path, launch, capsys):
    path = tmp_path / "it's \"); 1 # \n.mat"
    mr.save(path, mr.examples.ladder_filter())
    assert cli.main([str(path)]) == 0
    written = Path(launch.call_args.args[0][-1])
    notebook, names = nbformat.read(written, 4), {}
    nbformat.validate(notebook)
    exec(notebook.cells[-1].source, names)
    assert names["explorer"].result.model.name == "RC ladder"
    names["explorer"].close()
    written.write_text("my work")
    assert (cli.main([str(path)]), written.read_text()) == (0, "my work")
    assert cli.main(["absent.mat"]) == 1
    assert "absent.mat" in capsys.readouterr().err


def test_advice_names_the_commands_options_and_leaves_a_files_name_alone(launch, capsys):
    lag = {"A": -1.0, "B": 1.0, "C": 1.0}
    scipy.io.savemat("with name=.mat", {"first": lag, "second": lag})
    assert cli.main(["with name=.mat"]) == 1
    assert "with name=.mat: It holds several models. Pick one with --name: 'first'" in capsys.readouterr().err
    assert cli.main(["with name=.mat", "--name", "first"]) == 0
    scipy.io.savemat("sampled.mat", {"Ad": 0.9, "Bd": 1.0, "Cd": 1.0})
    assert cli.main(["sampled.mat"]) == 0
    assert "gives no sample time" in (text := capsys.readouterr().err) and "--dt" in text and "dt=" not in text
    assert cli.main(["sampled.mat", "--dt", "0.1"]) == 0 and not capsys.readouterr().err


@pytest.mark.parametrize(("user", "flags"), [(0, ["--allow-root"]), (1000, [])])
def test_unknown_options_go_to_jupyterlab_and_root_is_allowed(tmp_path, launch, monkeypatch, user, flags):
    monkeypatch.setattr(cli.os, "geteuid", lambda: user)
    mr.save("p.mat", mr.examples.ladder_filter())
    assert cli.main(["--port", "8890", "--no-browser", "p.mat", "--dt", "0.5", "--ServerApp.base_url=/x"]) == 0
    *start, notebook = launch.call_args.args[0][3:-4]
    assert start == flags
    assert launch.call_args.args[0][-4:] == ["--port", "8890", "--no-browser", "--ServerApp.base_url=/x"]
    assert "dt=0.5" in Path(notebook).read_text()


def test_make_lab_passes_options_on():
    plan = ["make", "--dry-run", "lab", "ARGS=--no-browser"]
    command = subprocess.check_output(plan, cwd=Path(__file__).parents[1], text=True)
    command = next(line for line in command.splitlines() if "jupyter lab" in line)
    assert command.endswith("--no-browser") and ("--allow-root" in command) == (os.geteuid() == 0)


def test_the_requirements_rule_out_the_kernels_on_which_threads_fail():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    (kernel,) = (each for each in map(Requirement, project["dependencies"]) if each.name == "ipykernel")
    assert list(kernel.specifier.filter(["6.29.5", "7.0.0", "7.0.1", "7.1.0"])) == ["6.29.5", "7.1.0"]
