"""JSON files."""

import json
from typing import Any

from ..errors import ModelError
from ..lti import checks
from ..lti.statespace import StateSpace
from . import coordinates
from .variables import FORMAT_VERSION, VERSION_KEY, Variables


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    seen: dict[str, Any] = {}
    for key, value in pairs:
        if key in seen:
            raise ModelError(f"The key {key!r} appears twice.")
        seen[key] = value
    return seen


def parse(text: str) -> Variables:
    try:
        variables: dict[str, Any] = json.loads(text, object_pairs_hook=_unique)
    except json.JSONDecodeError as error:
        raise ModelError(f"It is not valid JSON, or is cut off: {error}.") from None
    for name, value in variables.items():
        if isinstance(value, dict) and set(value) == set(coordinates.PARTS):
            variables[name] = coordinates.from_parts(name, value)
    return variables


def write(model: StateSpace) -> bytes:
    def encoded(matrix: Any) -> str:
        if checks.is_sparse(matrix):
            return json.dumps({part: values.tolist() for part, values in coordinates.to_parts(matrix).items()})
        return "[" + ",".join(f"\n    {json.dumps(row)}" for row in matrix.tolist()) + "\n  ]"

    fields = {key: json.dumps(value) for key, value in {VERSION_KEY: FORMAT_VERSION, **model._labels}.items()}
    fields |= {name: encoded(matrix) for name, matrix in model._matrices.items()}
    return ("{\n" + ",\n".join(f'  "{key}": {value}' for key, value in fields.items()) + "\n}\n").encode()
