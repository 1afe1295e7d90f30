"""A loop's plants and controller, as models or as files."""

import os
from typing import TypeAlias

from ...analysis.plant_set import Plants
from ...files.loading import load
from ...lti.model import ModelLike

Path: TypeAlias = str | os.PathLike[str]


def plants_from(P: Plants | Path) -> Plants:
    """A file may hold an array of them."""
    return load(P, array=True) if isinstance(P, str | os.PathLike) else P


def controller_from(K: ModelLike | Path) -> ModelLike:
    return load(K) if isinstance(K, str | os.PathLike) else K
