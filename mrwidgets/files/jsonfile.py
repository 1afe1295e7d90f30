"""JSON files."""

import contextlib
import json
from typing import Any

import numpy as np

from ..errors import ModelError
from ..limits import MAX_DENSE_ORDER
from ..lti.model import Model, labels_of
from ..systems import checks
from . import triplets
from .saved import version_and_matrices
from .variables import VERSION_KEY, Variables


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    seen: dict[str, Any] = {}
    for key, value in pairs:
        if key in seen:
            raise ModelError(f"The key {key!r} appears twice.")
        seen[key] = value
    return seen


def _loaded(text: str) -> Any:
    if text.count(",") > MAX_DENSE_ORDER**2:
        raise ModelError(f"It is too large: the limit is {MAX_DENSE_ORDER:,} x {MAX_DENSE_ORDER:,} entries.")
    try:
        return json.loads(text, object_pairs_hook=_unique)
    except ModelError:
        raise
    except (ValueError, RecursionError) as error:
        raise ModelError(f"It is not valid JSON, or is cut off: {error}.") from None


def _plain(name: str, value: Any) -> Any:
    """JSON's values in the forms that `variables` describes."""
    if isinstance(value, dict):
        if set(value) == set(triplets.PARTS):
            return triplets.from_parts(name, value)
        return {key: _plain(key, each) for key, each in value.items()}
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        return np.fromiter((_plain(name, item) for item in value), dtype=object, count=len(value))
    with contextlib.suppress(ValueError):
        if isinstance(value, list) and (array := np.array(value)).dtype.kind in "biuf":
            return array
    return value


def parse(text: str) -> Variables:
    content = _plain("", _loaded(text))
    return content if isinstance(content, dict) else {"models": content}


def parse_matrix(text: str) -> Any:
    return checks.real_matrix("The matrix", _loaded(text))


def write(model: Model) -> bytes:
    version, matrices = version_and_matrices(model)

    def encoded(matrix: Any) -> str:
        if checks.is_sparse(matrix):
            return json.dumps({part: values.tolist() for part, values in triplets.to_parts(matrix).items()})
        return "[" + ",".join(f"\n    {json.dumps(row)}" for row in matrix.tolist()) + "\n  ]"

    fields = {key: json.dumps(value) for key, value in {VERSION_KEY: version, **labels_of(model)}.items()}
    fields |= {name: encoded(matrix) for name, matrix in matrices.items()}
    return ("{\n" + ",\n".join(f'  "{key}": {value}' for key, value in fields.items()) + "\n}\n").encode()
