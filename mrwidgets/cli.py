"""The `mrwidgets` command: copy the notebooks to a folder, and open JupyterLab there."""

import argparse
import importlib.util
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

DEFAULT_FOLDER = Path("mrwidgets-notebooks")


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


def open_lab(notebook: Path) -> int:
    if importlib.util.find_spec("jupyterlab") is None:
        print("mrwidgets: JupyterLab is not installed. Install it with: pip install jupyterlab", file=sys.stderr)
        return 1
    lab = subprocess.Popen([sys.executable, "-m", "jupyterlab", str(notebook.resolve())], cwd=notebook.parent)
    while True:
        try:
            return lab.wait()
        except KeyboardInterrupt:
            # JupyterLab gets the same signal, and asks before it shuts down.
            continue


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="mrwidgets",
        description=f"Copy the notebooks to ./{DEFAULT_FOLDER}, never overwriting, and open JupyterLab there.",
    )
    parser.add_argument("--copy-to", type=Path, metavar="DIR", help="only copy the notebooks, to DIR")
    given = parser.parse_args(arguments)
    try:
        first = copy_notebooks(given.copy_to or DEFAULT_FOLDER)
    except OSError as error:
        print(f"mrwidgets: {error}", file=sys.stderr)
        return 1
    return 0 if given.copy_to else open_lab(first)
