"""Finds the numbers in a file that could be the parameter of its array of models, such as a wind speed for each."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...linalg.arrays import Array
from ..remarks import remark
from ..variables import VERSION_KEY, Unread, Variables, is_real, is_vector
from . import naming
from .candidate import Candidate
from .workspace import walk

# Steps that differ by less than this share were meant to be equal, even in single precision.
_EVEN_STEPS = 1e-4
_GRID = "SamplingGrid."
# How near to the models a vector stands: in their SamplingGrid, in their own struct or workspace, or elsewhere.
_DECLARED, _BESIDE, _ELSEWHERE = range(3)


class Vector(NamedTuple):
    """One value for each member."""

    values: Array
    distance: int = _BESIDE


def _home(member: Candidate) -> str:
    """The path of the struct that the model stands in, with its dot."""
    return "".join((member.parts[0] if member.parts else member.name).rpartition(".")[:2])


def _is_label(path: str) -> bool:
    """Such as a sample time or a delay. A matrix's letter is none: m may be a mass that varies."""
    name = path.rpartition(".")[2]
    return naming.is_plain(name) and name.lower() not in naming.MATRICES


def _places(everything: Variables, members: Sequence[Candidate]) -> Iterator[tuple[str, list[str], int]]:
    """For each vector of the right length: its name, the paths of the variables that hold it, and its distance."""
    homes = list(map(_home, members))
    home = homes[0]
    if len(set(homes)) > 1:
        # The members are structs, and each may have a field for its own value.
        fields = defaultdict(list)
        for path, value in everything.items():
            if (element := re.fullmatch(r"(.*\)\.)([^()]+)", path)) and is_vector(value, 1):
                fields[element[2]].append(path)
        for name, paths in fields.items():
            if set(paths) >= set(own := [each + name for each in homes]):
                yield name, own, _BESIDE
        home = "".join(members[0].name.rpartition(".")[:2])
    for path, value in everything.items():
        name = path.removeprefix(home)
        if "(" in name or not is_vector(value, len(members)):
            continue
        if path.startswith(home + _GRID) and members[0].parts:
            yield name.removeprefix(_GRID), [path], _DECLARED
        else:
            is_beside = path.startswith(home) and "." not in name
            yield path if name in everything else name, [path], _BESIDE if is_beside else _ELSEWHERE


def unread_names(variables: Variables, members: Sequence[Candidate]) -> set[str]:
    """What a format must still read before `vectors_of` can see every vector."""
    everything = dict(walk(variables))
    paths = (path for _, paths, _ in _places(everything, members) for path in paths)
    return {name for path in paths if isinstance(everything[path], Unread) for name in re.split(r"[.()]", path)}


def vectors_of(variables: Variables, members: Sequence[Candidate], parts: Collection[str]) -> dict[str, Vector]:
    """The real vectors with one value for each member. `parts` are the paths of all models' matrices in the file."""
    names = [name for name in members[0].point if all(name in member.point for member in members)]
    found = {name: Vector(np.array([member.point[name] for member in members]), _DECLARED) for name in names}
    everything: dict[str, Any] = {} if VERSION_KEY in variables else dict(walk(variables))
    for name, paths, distance in sorted(_places(everything, members), key=lambda place: place[2]):
        if all(is_real(everything[path]) and path not in parts for path in paths) and not _is_label(name):
            values = np.concatenate([np.ravel(everything[path]) for path in paths]).astype(float)
            found.setdefault(name, Vector(values, distance))
    return found


def joined(files: Sequence[Mapping[str, Vector]]) -> dict[str, Vector]:
    """The vectors that every file has, end to end."""
    shared = {name: [file[name] for file in files] for name in files[0] if all(name in file for file in files)}
    return {
        name: Vector(np.concatenate([each.values for each in pieces]), max(each.distance for each in pieces))
        for name, pieces in shared.items()
    }


def _unlikelihood(vector: Vector) -> tuple[int, ...]:
    """A parameter is chosen, so it has no value twice, and mostly has even steps in order. What it causes has not."""
    values = vector.values
    steps, ordered = np.diff(values), np.diff(np.sort(values))
    is_numbering = values[0] in (0, 1) and bool((steps == 1).all())
    is_even = np.allclose(ordered, ordered[:1], rtol=_EVEN_STEPS, atol=0) and not is_numbering
    is_monotonic = bool((steps > 0).all() or (steps < 0).all())
    return vector.distance != _DECLARED, not ordered.all(), vector.distance, not is_even, not is_monotonic, is_numbering


def ranked(vectors: Mapping[str, Vector], names: Sequence[str]) -> tuple[dict[str, Array], str | None]:
    """Those that could be the parameter of the members with these `names`, best first; and the one that is declared."""
    declared = [name for name, vector in vectors.items() if vector.distance == _DECLARED]
    varying = [name for name, vector in vectors.items() if len(np.unique(vector.values)) > 1]
    # A row of a grid of two variables still has both, and one of them is constant.
    declared = declared if len(declared) == 1 else [name for name in declared if name in varying]
    usable = {name: vector for name, vector in vectors.items() if name in varying or name in declared}
    gaps = {name: np.flatnonzero(~np.isfinite(vector.values)) for name, vector in usable.items()}
    usable = {name: vector for name, vector in usable.items() if not len(gaps[name])}
    for name, missing in gaps.items():
        if len(missing) and (name in declared or not usable):
            remark(f"{name} cannot be the parameter, since it is not finite for the member {names[missing[0]]}.")
    order = sorted(usable, key=lambda name: _unlikelihood(usable[name]))
    return {name: usable[name].values for name in order}, declared[0] if len(declared) == 1 else None
