"""`load` and `read`: the model in a file, or its matrices."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple, cast, overload

import numpy as np

from ..errors import BandNeededError, FileError, ModelError, warn
from ..lti.model import Model, with_band, with_labels
from ..systems import checks
from . import formats, measurements, naming, objects, sets, structures, workbook
from .candidates import find_models, walk
from .remarks import LoadWarning, Remark, collecting, remark
from .tables import NoMatrixError
from .variables import MODEL_CLASSES, VERSION_KEY, Candidate, Instance, Request, Unread, Variables, is_numeric


class MissingFileError(FileError, FileNotFoundError):
    """There is no such file, folder or set of files."""


WHOLE_ARRAY = " With array=True, load gives the whole array."


class SeveralModelsError(FileError):
    """The file holds the models in `names`, and none was picked."""

    def __init__(self, message: str, names: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.names = names


class FileBandNeededError(FileError, BandNeededError):
    """The file's model can be had only over a band."""


class Opened(NamedTuple):
    model: Model
    remarks: list[Remark]


def _place(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise FileError(f"path must be a file's name, not a {type(path).__name__}.")
    return Path(path).expanduser()


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except structures.BareStructureError as error:
        raise structures.BareStructureError(f"{path}: {error}", error.names) from None
    except (FileError, ImportError, Warning):
        raise
    except BandNeededError as error:
        raise FileBandNeededError(f"{path}: {error}", error.band) from None
    except ModelError as error:
        raise FileError(f"{path}: {error}") from None
    except OSError as error:
        raise FileError(f"{path}: {error.strerror or error}.") from error
    except MemoryError:
        raise FileError(f"{path}: It is too large for the memory that is free.") from None
    except Exception as error:
        raise FileError(f"{path}: mrwidgets failed on it, through a fault of its own ({error!r}).") from error


def _sets_at(place: Path) -> list[sets.FileSet]:
    if place.is_dir():
        found = sets.in_folder(place)
        if not any(each.is_whole for each in found):
            structures.refuse_bare(sets.read_folder(place))
        if not found:
            raise ModelError("It holds no matrix files, such as A.csv, B.csv and C.csv.")
        return found
    found = sets.with_stem(place.parent, place.name)
    if not found:
        raise MissingFileError(f"{place}: There is no such file, and no set of matrix files with that stem.")
    return found


def _measured(place: Path) -> list[Candidate]:
    def timed(model: Model, request: Request) -> Model:
        return with_labels(model, dt=request.dt)

    models = measurements.models(place)
    return [
        Candidate(each.name or "", f"frequency response, {each.shape[0]} x {each.shape[1]}", partial(timed, each))
        for each in models
    ]


def _candidates(place: Path) -> list[Candidate]:
    if not place.is_file():
        return sets.candidates(_sets_at(place))
    if measurements.is_instruments(place):
        return _measured(place)
    variables = formats.read_workspace(place, naming.model_names)
    found = sets.with_member(place) if variables is None or workbook.is_one_sheet(place, variables) else None
    if not (found and found.is_whole):
        tabular = variables is None or (workbook.is_workbook(place) and not naming.model_names(variables))
        if tabular and (measured := _measured(place)):
            return measured
        if variables is None and naming.structural_role(sets.stem_of(place)):
            structures.refuse_bare(sets.read_folder(place.parent, naming.structural_role))
    if found is not None and (variables is None or found.is_whole):
        return sets.candidates([found])
    if variables is not None:
        return find_models(variables, place.stem)
    try:
        problem = f"It holds one matrix, of {checks.shape_text(sets.read_alone(place))}, which mr.read gives."
    except NoMatrixError:
        problem = "It is not a model file."
    raise ModelError(
        f"{problem} A measured response needs headers, such as: Frequency (Hz), Magnitude (dB), Phase (deg); or use "
        "mr.frd(w, response), with w in rad/s. As text, a model is in Octave's format, JSON, or one file for "
        "each matrix, "
        "named like A.csv, B.csv and C.csv, or plant.A, plant.B and plant.C."
    )


def _matching(candidates: list[Candidate], name: str | None) -> list[Candidate]:
    if name is not None:
        matching = [each for each in candidates if each.name == name]
        # A path may leave out the structs that it lies in, and an array stands for its members.
        matching = matching or [
            each for each in candidates if re.fullmatch(rf"(.*\.)?{re.escape(name)}(\(\d+\))?", each.name)
        ]
    else:
        has_object = any(each.is_object for each in candidates)
        matching = [each for each in candidates if not (has_object and each.loose)]
    return [each for each in matching if each.rank == min(other.rank for other in matching)]


def _chosen(path: Path, candidates: list[Candidate], name: str | None) -> Candidate:
    matching = _matching(candidates, name)
    if len(matching) == 1:
        return matching[0]
    listed = [
        each for each in matching or candidates if not re.search(r"\(([3-9]|\d\d+)\)$", each.name) or len(matching) < 20
    ]
    listing = ", ".join(f"{each.name!r} ({each.size})" for each in listed) + ", and further members of arrays" * (
        len(listed) < len(matching)
    )
    problem = "It holds several models" if matching else f"It holds no model named {name!r}"
    names = tuple(each.name for each in matching or candidates)
    is_array = len({_array_of(each) for each in matching}) == 1
    whole = WHOLE_ARRAY * is_array
    raise SeveralModelsError(f"{path}: {problem}. Pick one with name=: {listing}.{whole}", names)


def _array_of(candidate: Candidate) -> str:
    return re.sub(r"\(\d+\)$", "", candidate.name)


def _members(path: Path, candidates: list[Candidate], name: str | None) -> list[Candidate]:
    """Those of one array, or one model."""
    matching = _matching(candidates, name)
    counts = Counter(map(_array_of, matching or candidates))
    if matching and len(counts) == 1:
        return matching
    problem = "It holds several models" if matching else f"It holds no model named {name!r}"
    listing = ", ".join(repr(array) + f" (an array of {count})" * (count > 1) for array, count in counts.items())
    raise SeveralModelsError(f"{path}: {problem}. Pick one with name=: {listing}.", tuple(counts))


def open_model(path: str | os.PathLike[str], name: str | None, request: Request) -> Opened:
    """As `load`, with its warnings as remarks."""
    place = _place(path)
    with _naming(place), collecting() as remarks:
        model = _chosen(place, _candidates(place), name).build(request)
        return Opened(with_band(model, request.band), remarks)


def open_array(path: str | os.PathLike[str], name: str | None, request: Request) -> tuple[list[Model], list[Remark]]:
    """As `open_model`, for every member of an array. Each is named by its place."""
    place, models = _place(path), []
    with _naming(place), collecting() as remarks:
        members = _members(place, _candidates(place), name)
        for each in members:
            model = each.build(request)
            model = with_labels(model, name=each.name.rpartition(".")[2]) if len(members) > 1 else model
            models.append(with_band(model, request.band))
    return models, remarks


def _warn(path: str | os.PathLike[str], remarks: list[Remark]) -> None:
    for text in dict.fromkeys(each.text for each in remarks):
        warn(f"{Path(path).name}: {text}", LoadWarning)


@overload
def load(
    path: str | os.PathLike[str],
    name: str | None = None,
    *,
    dt: float | None = None,
    band: tuple[float, float] | None = None,
    array: Literal[False] = False,
) -> Model: ...
@overload
def load(
    path: str | os.PathLike[str],
    name: str | None = None,
    *,
    dt: float | None = None,
    band: tuple[float, float] | None = None,
    array: Literal[True],
) -> list[Model]: ...
def load(
    path: str | os.PathLike[str],
    name: str | None = None,
    *,
    dt: float | None = None,
    band: tuple[float, float] | None = None,
    array: bool = False,
) -> Model | list[Model]:
    """Read a model. The format is told by the content.

    Whatever could belong to the model is used, or named in a warning.

    Parameters
    ----------
    path : str or path
        A MATLAB file, an Octave text file, a .npz, .json or .xlsx file, a measured response or a
        linearisation; or the folder or common stem of a set of
        files, one for each matrix.
    name : str
        Which model, where there are several. Without it a model object wins over loose matrices.
    dt : float or True
        The sample time, in place of any in the file: 0 for continuous time, or True for none stated.
    band : (low, high)
        The frequencies that matter, in rad/s. An improper model needs them.
    array : bool
        Give a list of all the members of a MATLAB model array or cell array, as `tune` takes a plant's variations.

    Returns
    -------
    Model
        The model, with the file's names for its signals.

    Raises
    ------
    FileError
        If the file is damaged, too large or ambiguous, or its model has complex entries.

    Examples
    --------
    >>> mr.save("rod.mat", mr.examples.heated_rod())
    >>> mr.load("rod.mat")
    <StateSpace 'heated rod': 100 states, 1 output, 1 input, continuous>
    """
    request = Request(None if dt is None else checks.sample_time(dt), checks.band(band, 0))
    found, remarks = open_array(path, name, request) if array else open_model(path, name, request)
    _warn(path, remarks)
    return found


def _matrices(variables: Variables) -> Iterator[tuple[str, Any]]:
    for name, value in walk(variables):
        if isinstance(value, Instance) and MODEL_CLASSES.fullmatch(value.kind):
            yield from _matrices({name: objects.numeric_fields(value)})
        elif isinstance(value, Unread) and value.reason:
            remark(f"{name} was left out. {value.reason}")
        elif checks.is_sparse(value):
            yield name, value.tocsc() if value.dtype.kind == "c" else value.tocsc().astype(float)
        elif is_numeric(value) and name != VERSION_KEY:
            matrix = np.atleast_2d(value)
            yield name, matrix if matrix.dtype.kind == "c" else np.asarray(matrix, dtype=float)


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The matrices in a file, by name, to put a model together yourself.

    Parameters
    ----------
    path : str or path
        Whatever `mr.load` takes, or a file of one matrix.

    Returns
    -------
    dict
        2-D arrays and SciPy sparse arrays. A workspace's have the names of its variables, as in "A" or "plant.A",
        and a file of one matrix gives it under the file's stem.

    Examples
    --------
    >>> mr.save("rod.mat", mr.examples.heated_rod())
    >>> matrices = mr.read("rod.mat")
    >>> mr.ss(matrices["A"], matrices["B"], matrices["B"].T)
    <StateSpace: 100 states, 1 output, 1 input, continuous>
    """
    place = _place(path)
    with _naming(place), collecting() as remarks:
        variables: Variables | None
        if place.is_file() and measurements.is_instruments(place):
            found = {
                each.name: {"w": vars(each)["w"], "response": vars(each)["response"]}
                for each in measurements.models(place)
            }
            variables = next(iter(found.values())) if len(found) == 1 else cast(Variables, found)
        elif place.is_file():
            variables = formats.read_workspace(place, set)
            if variables is None or workbook.is_one_sheet(place, variables):
                variables = {sets.stem_of(place): sets.read_alone(place)}
        else:
            variables = sets.read_folder(place) if place.is_dir() else _sets_at(place)[0].read()
        matrices = dict(_matrices(variables))
        if not matrices:
            raise ModelError(" ".join(["It holds no matrices.", *(each.text for each in remarks[:3])]))
    _warn(path, remarks)
    return matrices
