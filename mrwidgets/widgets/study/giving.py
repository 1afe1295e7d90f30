"""Models that are given from Python. What is wrong with them is raised, where the page would show a message."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...analysis.plant_set import is_several
from ...errors import ModelError, collected_warnings
from .choosing import sharing_a_file, with_plants
from .loading import first_settings, load
from .models.inputs import Inputs, Source
from .models.model_files import ModelFile, is_path, read_sources
from .session import Session

# A larger file takes a noticeable time to read, so it is read aside, while the page is already there.
_SMALL_FILE = 4 * 2**20


def source_of(model: Any) -> Source:
    return read_sources(ModelFile.at(model))[0] if is_path(model) else Source.of(model)


def _members(plants: Any) -> list[Any]:
    are_paths = isinstance(plants, tuple) and plants and all(map(is_path, plants))
    if not is_several(plants) and not are_paths:
        return [plants]
    return list(plants.ravel() if isinstance(plants, np.ndarray) else plants)


def has_path(plants: Any) -> bool:
    return any(map(is_path, _members(plants)))


def _plant_sources(plants: Any) -> tuple[Source, ...]:
    if not (members := _members(plants)):
        raise ModelError("The list of plants is empty.")
    each_read = (
        read_sources(ModelFile.at(each), arrays=True) if is_path(each) else [Source.of(each)] for each in members
    )
    return tuple(source for sources in each_read for source in sources)


def loop_inputs(P: Any, K: Any, Kr: Any, Ke: Any) -> Inputs:
    inputs = Inputs(None if K is None else source_of(K), gains=(Kr, Ke), is_loop=True)
    return sharing_a_file(inputs if P is None else with_plants(inputs, _plant_sources(P)))


def _is_large_file(value: Any) -> bool:
    return is_path(value) and (path := Path(value).expanduser()).is_file() and path.stat().st_size > _SMALL_FILE


def give_first(session: Session, make: Callable[[], Inputs], *given: Any) -> None:
    """Open the first models, which `make` gives from the arguments that were `given`.

    What is quick to check is checked here, so that its error is raised however slow the machine is.
    """
    if any(_is_large_file(member) for each in given for member in _members(each)):
        load(session, make, is_first=True, is_long=True)
    else:
        with collected_warnings() as warnings:
            inputs = make()
            session.update(inputs=inputs)
            is_long = inputs.is_complete and not all(each.is_small for each in inputs.sources)
            if inputs.is_complete and not is_long:
                first_settings(session.state.settings, inputs.problem)
        load(session, lambda: inputs, cautions=warnings, is_first=True, is_long=is_long)
    if session.first_failure:
        raise session.first_failure


def give(session: Session, **models: Any) -> None:
    """Set the `model` or the `plant` of a study that is open. If they cannot be used, it stays as it was."""
    inputs = session.state.inputs
    with collected_warnings() as warnings:
        if "plant" in models:
            inputs = with_plants(inputs, _plant_sources(models["plant"]))
        if "model" in models:
            source = source_of(models["model"])
            inputs = replace(inputs, model=source, gains=(None, None)) if inputs.is_loop else Inputs(source)
    load(session, lambda: inputs, cautions=warnings, is_undone=True)
    session.wait()
    if session.failure:
        raise session.failure
