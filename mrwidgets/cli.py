"""The `mrwidgets` command: copy the notebooks to a folder, and open JupyterLab there."""

import argparse
import importlib.util
import itertools
import json
import os
import re
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from .files.loading import open_model
from .files.questions import SeveralModelsError
from .files.recognize.candidate import Request
from .files.remarks import Remark

DEFAULT_FOLDER = Path("mrwidgets-notebooks")
_OWN_OPTIONS = ("-h", "--help", "--name", "--dt", "--copy-to")
_LAB_FLAGS = (
    "--no-browser",
    "--allow-root",
    "--debug",
    "--autoreload",
    "--core-mode",
    "--custom-css",
    "--collaborative",
    "-y",
)


def bundled_notebooks() -> list[Path]:
    """The notebooks in course order: inside the package when it came from a wheel, and beside it in a clone."""
    package = Path(__file__).parent
    inside = package / "notebooks"
    return sorted((inside if inside.is_dir() else package.parent / "notebooks").glob("*.ipynb"))


def write_new(path: Path, content: bytes) -> bool:
    """Write a file unless it exists, and say whether it was written."""
    try:
        with path.open("xb") as stream:
            stream.write(content)
    except FileExistsError:
        return False
    return True


def copy_notebooks(folder: Path) -> Path:
    """Copy the notebooks that the folder lacks, and give the path of the first."""
    folder.mkdir(parents=True, exist_ok=True)
    notebooks = bundled_notebooks()
    copied = sum(write_new(folder / notebook.name, notebook.read_bytes()) for notebook in notebooks)
    kept = len(notebooks) - copied
    print(f"Copied {copied} notebooks to {folder}" + (f", and kept the {kept} already there." if kept else "."))
    return folder / notebooks[0].name


def write_model_notebook(folder: Path, model: Path, choices: dict[str, object]) -> Path:
    """Write a notebook that explores a file, or find the same one written before."""
    arguments = ", ".join([repr(str(model.resolve())), *(f"{key}={value!r}" for key, value in choices.items())])
    source = f"import mrwidgets as mr\n\nG = mr.load({arguments})\nexplorer = mr.explore(G)\nexplorer"
    cells: list[dict[str, object]] = [
        {"cell_type": "markdown", "source": "# Your model\n\nChoose **Run ▸ Run All Cells** to open the explorer."},
        {"cell_type": "code", "source": source, "execution_count": None, "outputs": []},
    ]
    notebook = {
        "cells": [cell | {"id": f"cell-{k}", "metadata": {}} for k, cell in enumerate(cells)],
        "metadata": {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}},
        "nbformat": 4,
        "nbformat_minor": 5,
    }
    content, stem = json.dumps(notebook, indent=1).encode(), re.sub(r"[^A-Za-z0-9]+", "-", model.stem)[:60]
    paths = (folder / f"explore-{stem}{f'-{k}' if k > 1 else ''}.ipynb" for k in itertools.count(1))
    return next(path for path in paths if write_new(path, content) or (path.is_file() and path.read_bytes() == content))


def lab_command(notebook: Path, options: Sequence[str]) -> list[str]:
    # Jupyter refuses to run as root, as every container does, unless told to. Its token and address stay as they are.
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0 and "--allow-root" not in options
    flags = ["--allow-root"] if as_root else []
    return [sys.executable, "-m", "jupyterlab", *flags, str(notebook.resolve()), *options]


def open_lab(notebook: Path, options: Sequence[str] = ()) -> int:
    if importlib.util.find_spec("jupyterlab") is None:
        print("mrwidgets: JupyterLab is not installed. Install it with: pip install jupyterlab", file=sys.stderr)
        return 1
    lab = subprocess.Popen(lab_command(notebook, options), cwd=notebook.parent)
    while True:
        try:
            return lab.wait()
        except KeyboardInterrupt:
            # JupyterLab gets the same signal, and asks before it shuts down.
            continue


def _split_options(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Our arguments, and JupyterLab's. The word after one of its options is that option's value."""
    ours: list[str] = []
    theirs: list[str] = []
    wants_value = False
    for word in arguments:
        if word.startswith("-") and not any(own.startswith(word.partition("=")[0]) for own in _OWN_OPTIONS):
            theirs.append(word)
            wants_value = "=" not in word and word not in _LAB_FLAGS
        else:
            (theirs if wants_value and not word.startswith("-") else ours).append(word)
            wants_value = False
    return ours, theirs


def _remark_text(remark: Remark) -> str:
    if not remark.time_doubt:
        return remark.text
    return f"{remark.time_doubt} Choose with --dt, which takes the sample time, or 0 for continuous time."


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="mrwidgets",
        description=f"Copy the notebooks to ./{DEFAULT_FOLDER}, never overwriting, and open JupyterLab there.",
        epilog="Any other option, such as --no-browser or --port 8890, goes to JupyterLab.",
    )
    parser.add_argument("model", nargs="?", type=Path, help="a model file to open in a notebook of its own")
    parser.add_argument("--name", help="which model, if the file holds several")
    parser.add_argument("--dt", type=float, help="the sample time, in place of any in the file; 0 is continuous")
    parser.add_argument("--copy-to", type=Path, metavar="DIR", help="only copy the notebooks, to DIR")
    ours, lab_options = _split_options(sys.argv[1:] if arguments is None else arguments)
    given = parser.parse_args(ours)
    choices = {key: value for key in ("name", "dt") if (value := getattr(given, key)) is not None}
    if choices and given.model is None:
        parser.error(f"--{next(iter(choices))} needs a model file")
    if lab_options and given.copy_to:
        parser.error(f"--copy-to starts no JupyterLab, so {lab_options[0]} has no use")
    try:
        if given.model:
            model, remarks = open_model(given.model, given.name, Request(given.dt))
            print(model)
            for each in remarks:
                print(f"mrwidgets: {_remark_text(each)}", file=sys.stderr)
        first = copy_notebooks(given.copy_to or DEFAULT_FOLDER)
        if given.model:
            first = write_model_notebook(first.parent, given.model.expanduser(), choices)
    except SeveralModelsError as error:
        print(f"mrwidgets: {error.problem} Pick one with --name: {error.listing}.", file=sys.stderr)
        return 1
    except (OSError, ValueError) as error:
        print(f"mrwidgets: {error}", file=sys.stderr)
        return 1
    return 0 if given.copy_to else open_lab(first, lab_options)
