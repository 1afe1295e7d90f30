"""Reading a study's model from a file, which may leave questions for the page to ask."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ....errors import BandNeededError, FileError
from ....files.loading import load_call, open_array, open_model, read, stamp_with_members
from ....files.questions import (
    BareStructureError,
    ColumnsError,
    MissingMatrixError,
    SeveralModelsError,
)
from ....files.recognize.candidate import Request
from ....files.remarks import Remark, collecting
from ....lti.convert import structure
from ....lti.model import Model
from ....lti.recipes import Recipe, Stamp, with_recipe
from .inputs import Source

_BAND_CHOSEN = "The model is improper, so it needs a band. One was chosen, which you can change."


@dataclass(frozen=True, eq=False)
class ModelFile:
    """A file, what has been said about it, and what reading it has shown.

    Attributes
    ----------
    path : as code is to name it
    place : the same file, whatever the working folder
    label : what the page calls it
    name, request : the arguments of `mr.load`
    structure : for a mass and a stiffness, the names of the "matrices" and the other arguments of `mr.structure`
    member, count : the model's place in the file's array of models, and the length of that array
    names, times : the models and the sample times to choose from
    form : the question that takes a form, or another upload, to answer
    question : any other that is still open, in words
    """

    path: str
    place: Path
    label: str
    name: str | None = None
    request: Request = field(default_factory=Request)
    structure: Mapping[str, Any] | None = None
    stamp: Stamp | None = None
    member: int = 0
    count: int = 1
    names: tuple[str, ...] = ()
    times: tuple[float, ...] = ()
    remarks: tuple[str, ...] = ()
    form: BareStructureError | ColumnsError | MissingMatrixError | None = None
    question: str = ""

    @staticmethod
    def at(path: str | os.PathLike[str], label: str = "") -> "ModelFile":
        return ModelFile(os.fspath(path), Path(path).expanduser().absolute(), label or Path(path).name)

    @property
    def recipe(self) -> Recipe:
        if self.structure is None:
            call = load_call(self.path, self.name, self.request, self.count > 1)
            return Recipe(call, self.path, self.stamp, self.member if self.count > 1 else None, self.count)
        said = dict(self.structure)
        matrices = f"mr.read({str(Path(self.path).parent) if said.pop('in_folder') else self.path!r})"
        written = [f"{matrices}[{name!r}]" for name in said.pop("matrices")]
        written += [repr(said.pop("forces")), repr(said.pop("sensors"))]
        damping = said.pop("damping")
        written.append(f"damping={matrices}[{damping!r}]" if isinstance(damping, str) else f"damping={damping!r}")
        written += [f"{key}={said[key]!r}" for key in ("measure", "inputs", "outputs")]
        return Recipe(f"mr.structure({', '.join(written)})", self.path, self.stamp)


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _structure(file: ModelFile, said: Mapping[str, Any]) -> tuple[ModelFile, list[Model], list[Remark]]:
    with collecting() as remarks:
        # One exported matrix stands for the folder that also holds the other.
        in_folder = file.place.is_file() and not set(said["matrices"]) <= set(read(file.place))
        matrices = read(file.place.parent if in_folder else file.place)
    M, K = (matrices[name] for name in said["matrices"])
    damping = matrices[said["damping"]] if isinstance(said["damping"], str) else said["damping"]
    labels = {key: said[key] for key in ("measure", "inputs", "outputs")}
    model = structure(M, K, said["forces"], said["sensors"], damping=damping, **labels)
    return replace(file, structure={**said, "in_folder": in_folder}), [model], remarks


def _models(file: ModelFile, arrays: bool) -> tuple[ModelFile, list[Model], list[Remark]]:
    def opened(request: Request) -> tuple[list[Model], list[Remark]]:
        if arrays:
            return open_array(file.place, file.name, request)
        model, remarks = open_model(file.place, file.name, request)
        return [model], remarks

    try:
        models, remarks = opened(file.request)
    except BandNeededError as error:
        file = replace(file, request=file.request._replace(band=error.band))
        models, remarks = opened(file.request)
        remarks.append(Remark(_BAND_CHOSEN))
    if file.request.dt is None:
        times = next((each.sample_times for each in remarks if each.sample_times), ())
        file = replace(file, times=times, request=file.request._replace(dt=models[0].dt if times else None))
    return file, models, remarks


def _for_the_page(file: ModelFile, text: str) -> str:
    """An upload's place on the server means nothing to the user."""
    return text.replace(str(file.place), file.path)


def _without_advice(remark: Remark) -> str:
    """Where the page has a menu of sample times, the advice for Python is beside the point."""
    return remark.time_doubt if remark.sample_times and remark.time_doubt else remark.text


def read_sources(file: ModelFile, *, arrays: bool = False) -> tuple[Source, ...]:
    """The file's model, or with `arrays` each member of its array. If a question is open, one Source with no model."""
    file = replace(file, stamp=stamp_with_members(file.place), question="")
    try:
        file, models, remarks = _structure(file, file.structure) if file.structure else _models(file, arrays)
    except SeveralModelsError as error:
        question = _for_the_page(file, f"{error.problem} Pick from the menu: {error.listing}.")
        return (Source(file=replace(file, names=error.names, question=question)),)
    except ColumnsError as error:
        question = f"{error.problem}." if file.form else ""
        return (Source(file=replace(file, form=file.form or error, question=question)),)
    except (BareStructureError, MissingMatrixError) as error:
        return (Source(file=replace(file, form=error)),)
    except FileError as error:
        error.args = (_for_the_page(file, str(error)),)
        raise
    file = replace(file, remarks=tuple(dict.fromkeys(map(_without_advice, remarks))), count=len(models))
    members = [replace(file, member=k) for k in range(len(models))]
    return tuple(
        Source.of(with_recipe(model, each.recipe), file=each) for model, each in zip(models, members, strict=True)
    )
