"""MATLAB's and Octave's model objects."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ..errors import ModelError
from ..lti.statespace import StateSpace
from . import assembly, timing
from .remarks import remark
from .variables import Candidate, Instance, Request, Variables, text

_FORMS = (
    ("abc", assembly.first_order),
    (("num", "den"), assembly.from_polynomials),
    ("zpk", assembly.from_zeros_and_poles),
)


def candidate(name: str, value: Instance) -> Candidate:
    fields = dict(flattened(value.properties))
    return Candidate(
        name, f"{value.kind}, {assembly.size(fields)}", partial(_built, value.kind, fields, name), is_object=True
    )


def flattened(properties: Variables) -> Iterator[tuple[str, Any]]:
    """An object's properties and those of its parts. MATLAB has moved them about from release to release."""
    for name, value in properties.items():
        key, inner = name.lower().rstrip("_"), value.properties if isinstance(value, Instance) else value
        if key in ("data", "lti", "dynamics", "dynamicsys") and isinstance(inner, dict):
            yield from flattened(inner)
        else:
            yield key, value


def remark_on_time_unit(fields: Variables, name: str) -> None:
    unit = text(fields.get("timeunit")) or "seconds"
    if unit not in ("seconds", "s"):
        remark(f"{name} counts time in {unit}: read every s and rad/s in those.")


def _built(kind: str, fields: Variables, name: str, request: Request) -> StateSpace:
    build = next((build for keys, build in _FORMS if fields.keys() >= set(keys)), None)
    if build is None or kind not in ("ss", "sparss", "tf", "zpk"):
        what = "an array of models" if "data" in fields and kind in ("ss", "tf", "zpk") else f"a {kind} object"
        raise ModelError(f"{name} is {what}, which cannot be read. Save one plain ss, tf or zpk model instead.")
    assembly.refuse_delays(fields)
    model = build(fields, request._replace(dt=timing.own_sample_time(fields)) if request.dt is None else request)
    remark_on_time_unit(fields, name)
    if any(np.any(fields.get(key, 0)) for key in ("dx0", "x0", "u0", "y0")):
        remark(f"{name} has an operating point. Its signals here are deviations from it.")
    return assembly.labelled(model, fields, name)


def numeric_fields(value: Instance) -> dict[str, Any]:
    """The fields that make up the model, under the names that MATLAB shows."""
    fields = dict(flattened(value.properties))
    names = ("A", "B", "C", "D", "E", "num", "den", "z", "p", "k", "Ts")
    return {name: fields[name.lower()] for name in names if assembly.given(fields, name.lower()) is not None}
