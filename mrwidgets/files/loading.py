"""`load`: tell a file's format by its content, and pick the model in it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import FileError, ModelError
from ..limits import MAX_FILE_BYTES
from ..lti.statespace import StateSpace
from . import jsonfile, matlab, npz, octave, sets
from .text import read_text
from .variables import Candidate, find_models


class MissingFileError(FileError, FileNotFoundError):
    """There is no such file, folder or set of files."""


class SeveralModelsError(FileError):
    """The file holds the models in `names`, and none was picked."""

    def __init__(self, message: str, names: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.names = names


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except (FileError, ImportError, Warning):
        raise
    except ModelError as error:
        raise FileError(f"{path}: {error}") from None
    except Exception as error:
        # The libraries that parse binary files fail in many ways on a damaged one.
        cause = error.strerror if isinstance(error, PermissionError) else "it is damaged, cut off, or not a model file"
        raise FileError(f"{path}: {cause} ({type(error).__name__}: {error}).") from error


def _in_file(path: Path) -> list[Candidate]:
    size = path.stat().st_size
    if not 0 < size <= MAX_FILE_BYTES:
        raise ModelError(f"It is too large: the limit is {MAX_FILE_BYTES // 2**30} GiB." if size else "It is empty.")
    with path.open("rb") as stream:
        head = stream.read(128)
    if matlab.is_matlab(head):
        return find_models(matlab.read(path), path.stem)
    if head.startswith(b"PK"):
        return find_models(npz.read(path), path.stem)
    text = read_text(path)
    if text.lstrip().startswith("{"):
        return find_models(jsonfile.parse(text), path.stem)
    if octave.is_octave(text):
        return find_models(octave.parse(text), path.stem)
    identity = sets.identify(path)
    if identity is None:
        raise ModelError(
            "It is not a model file. Text must be in Octave's format, JSON, or one file for each matrix, "
            "named like A.csv, B.csv and C.csv, or plant.A, plant.B and plant.C."
        )
    return _in_sets(path.parent, identity[0])


def _in_sets(folder: Path, stem: str | None) -> list[Candidate]:
    found = sets.sets_in(folder) if folder.is_dir() else {}
    if stem is not None:
        found = {key: members for key, members in found.items() if key in (stem, stem.rstrip("._- "))}
    whole = {key: members for key, members in found.items() if len(members) >= 3}
    if not found:
        missing = "There is no such file, and no set of matrix files with that stem"
        raise (
            MissingFileError(f"{folder / stem}: {missing}.")
            if stem is not None
            else ModelError("It holds no matrix files, such as A.csv, B.csv and C.csv.")
        )
    candidates = []
    for key, members in (whole or found).items():
        name = key or folder.resolve().name
        candidates += [each._replace(name=name) for each in find_models(sets.read(members), name)]
    return candidates


def _chosen(path: Path, candidates: list[Candidate], name: str | None) -> Candidate:
    if name is not None:
        matching = [each for each in candidates if each.name == name]
    else:
        has_object = any(each.is_object for each in candidates)
        matching = [each for each in candidates if not (has_object and each.loose)]
    if len(matching) == 1:
        return matching[0]
    listing = ", ".join(f"{each.name!r} ({each.size})" for each in matching or candidates)
    problem = "It holds several models" if matching else f"It holds no model named {name!r}"
    names = tuple(each.name for each in matching or candidates)
    raise SeveralModelsError(f"{path}: {problem}. Pick one with name=: {listing}.", names)


def load(path: str | os.PathLike[str], name: str | None = None) -> StateSpace:
    """Read a model. The format is told by the content.

    Parameters
    ----------
    path : a MATLAB file (version 5 to 7.3), an Octave text file, a .npz or .json file; or the folder or common stem
        of a set of Matrix Market or delimited text files, one for each matrix.
    name : which model, where there are several. Without it a model object wins over loose matrices.

    Raises
    ------
    FileError
        If the file is damaged, too large or ambiguous, or its model has a singular E, a delay or complex entries.

    Examples
    --------
    >>> mr.save("rod.mat", mr.examples.heated_rod())
    >>> mr.load("rod.mat")
    <StateSpace 'heated rod': 100 states, 1 output, 1 input, continuous>
    """
    if not isinstance(path, str | os.PathLike):
        raise FileError(f"path must be a file's name, not a {type(path).__name__}.")
    place = Path(path).expanduser()
    with _naming(place):
        if place.is_file():
            candidates = _in_file(place)
        else:
            candidates = _in_sets(place, None) if place.is_dir() else _in_sets(place.parent, place.name)
        return _chosen(place, candidates, name).build()
