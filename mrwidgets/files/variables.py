"""Finds the models among a file's variables, whatever its format.

Readers give a dict of variables: arrays, sparse matrices, strings, dicts (structs), object arrays (cells) and Instance.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..errors import ModelError
from ..lti.statespace import StateSpace
from . import assembly

Variables: TypeAlias = Mapping[str, Any]

VERSION_KEY = "mrwidgets_format"
FORMAT_VERSION = 1
MODEL_CLASSES = re.compile(r"(id|gen|u)?(ss|tf|zpk|frd)|sparss|mechss|pid(std)?2?|id(poly|proc|grey)|l[tp]vss")
_MATRIX_NAMES = {"a", "b", "c", "d", "e", "m", "k", "cp", "cv", "num", "den"}
_OTHER_NAMES = {"ts", "dt", "name", "inputname", "outputname", "inputs", "outputs", "format", "version", VERSION_KEY}


class Instance(NamedTuple):
    """An object of a MATLAB or Octave class."""

    kind: str
    properties: Variables


class Candidate(NamedTuple):
    """A model that a file holds. `build` makes it, and may still refuse it."""

    name: str
    size: str
    build: Callable[[], StateSpace]
    loose: bool = False
    is_object: bool = False


def is_relevant(name: str) -> bool:
    """Whether a plain variable of this name can be part of a model."""
    return name.lower() in _MATRIX_NAMES | _OTHER_NAMES or name.lower().endswith("delay")


def find_models(variables: Variables, default_name: str) -> list[Candidate]:
    if VERSION_KEY in variables:
        return [_saved_model(variables)]
    found = [candidate._replace(loose=True) for candidate in _matrix_sets(variables, None, default_name)]
    for name, value in variables.items():
        found += _nested_models(name, value)
    if not found:
        raise ModelError(_absence(variables))
    return found


def _saved_model(variables: Variables) -> Candidate:
    version = np.ravel(variables[VERSION_KEY]).tolist()
    if version != [FORMAT_VERSION]:
        raise ModelError(f"It has format version {version}; this mrwidgets reads version {FORMAT_VERSION}. Upgrade it.")
    fields = {name.lower(): value for name, value in variables.items()}
    for names in (("ts", "dt"), ("inputname", "inputs"), ("outputname", "outputs"), *"abcd"):
        if all(fields.get(name) is None for name in names):
            raise ModelError(
                f"It is incomplete, perhaps cut off: {names[-1] if names[1:] else names[0].upper()} is missing."
            )
    name = assembly.text(fields.get("name"))
    return Candidate(name or "A", _size(fields), partial(assembly.first_order, fields, name, exact_names=True))


def _nested_models(path: str, value: Any) -> Iterator[Candidate]:
    if isinstance(value, Instance):
        if MODEL_CLASSES.fullmatch(value.kind):
            fields = dict(_flattened(value.properties))
            build = partial(assembly.from_object, value.kind, fields, path)
            yield Candidate(path, f"{value.kind}, {_size(fields)}", build, is_object=True)
    elif isinstance(value, dict):
        yield from _matrix_sets(value, path, path)
        for name, field in value.items():
            yield from _nested_models(f"{path}.{name}", field)
    elif isinstance(value, np.ndarray) and value.dtype == object:
        for index, item in enumerate(value.ravel(order="F"), start=1):
            yield from _nested_models(f"{path}({index})", item)


def _flattened(properties: Variables) -> Iterator[tuple[str, Any]]:
    """An object's properties and those of its parts. MATLAB has moved them about from release to release."""
    for name, value in properties.items():
        key, inner = name.lower().rstrip("_"), value.properties if isinstance(value, Instance) else value
        if key in ("data", "lti", "dynamics", "dynamicsys") and isinstance(inner, dict):
            yield from _flattened(inner)
        else:
            yield key, value


def _is_matrix(value: Any) -> bool:
    return not isinstance(value, dict | Instance | str)


def _matrix_sets(variables: Variables, path: str | None, model_name: str) -> list[Candidate]:
    """The sets A, B, C or M, K, B, C, in either letter case, and failing those num and den."""
    matrices = {name: value for name, value in variables.items() if name.lower() in _MATRIX_NAMES and _is_matrix(value)}
    shared = {name.lower(): value for name, value in variables.items() if name.lower() not in _MATRIX_NAMES}
    groups = [
        {name: value for name, value in matrices.items() if name[0].isupper() == upper} for upper in (True, False)
    ]
    only_model = all(map(is_relevant, variables))
    if len({name.lower() for name in matrices}) == len(matrices) and (only_model or not any(map(_builder, groups))):
        groups = [matrices, {}]
    found = []
    for group, other in (groups, groups[::-1]):
        builder = _builder(group)
        if builder is not None:
            fields = shared | {name.lower(): value for name, value in group.items()}
            first = next(name for name in sorted(group, key=str.lower) if name.lower() in ("a", "m", "num"))
            strays = {} if _builder(other) else other
            label = first if path is None else f"{path}.{first}" if _builder(other) else path
            found.append(Candidate(label, _size(fields), partial(_built, builder, fields, strays, model_name)))
    return found


def _builder(group: Variables) -> Callable[[Variables, str | None], StateSpace] | None:
    names = {name.lower() for name in group}
    if names >= set("abc"):
        return assembly.first_order
    if names >= set("mkb") and names & {"c", "cp", "cv"}:
        return assembly.second_order
    return assembly.from_polynomials if names >= {"num", "den"} and "a" not in names else None


def _built(builder: Callable[..., StateSpace], fields: Variables, strays: Variables, name: str) -> StateSpace:
    model = builder(fields, name)
    for stray, value in strays.items():
        shape = {"d": model.shape, "e": (model.order,) * 2}.get(stray.lower())
        if stray.lower() not in fields and assembly.shape_of(value) == shape and abs(value).sum() != 0:
            raise ModelError(f"{stray} fits the model, but is in the other letter case. Rename it, or remove it.")
    return model


def _size(fields: Variables) -> str:
    def shape(*names: str) -> tuple[int, ...]:
        return next((assembly.shape_of(fields[name]) for name in names if name in fields), (0, 0))

    if "a" in fields or "m" in fields:
        states = shape("a")[0] if "a" in fields else 2 * shape("m")[0]
        return f"{states} states, {shape('c', 'cp', 'cv')[0]} x {shape('b')[-1]}"
    return " x ".join(map(str, shape("k", "num"))) + " transfer function"


def _absence(variables: Variables) -> str:
    scopes = [("", variables), *((f"{name}.", value) for name, value in variables.items() if isinstance(value, dict))]
    for prefix, scope in scopes:
        present = {name.upper() for name in scope}
        wanted = "MKBC" if "A" not in present and present & set("MK") else "ABC"
        if present & set(wanted):
            missing = " and ".join(prefix + letter for letter in wanted if letter not in present) or "a numeric matrix"
            verb = "are" if " and " in missing else "is"
            return f"{missing} {verb} missing. The variables are: {', '.join(list(scope)[:30])}."
    return (
        "It holds no model: no ss, tf or zpk object, and no matrices A, B, C or M, D, K, B, C. "
        f"Its variables are: {', '.join(list(variables)[:30]) or 'none'}."
    )
