"""Builds a model from its fields, which are named in lower case."""

import warnings
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from ..errors import ModelError
from ..limits import require_size
from ..lti import checks
from ..lti.convert import ss
from ..lti.descriptor import SINGULAR_E
from ..lti.polynomial import from_coefficients, from_entries, from_roots
from ..lti.statespace import StateSpace

Fields: TypeAlias = Mapping[str, Any]


def shape_of(value: Any) -> tuple[int, ...]:
    if hasattr(value, "shape"):
        return tuple(value.shape) if len(value.shape) >= 2 else (1, int(np.prod(value.shape)))
    return (len(value), len(value[0])) if isinstance(value, list) and value and isinstance(value[0], list) else (1, 1)


def _given(fields: Fields, *names: str) -> Any:
    """The first of these fields that is present and not empty."""
    present = (fields[name] for name in names if fields.get(name) is not None)
    return next(
        (value for value in present if 0 not in shape_of(value) and not (isinstance(value, list) and not value)), None
    )


def _strings(value: Any) -> list[str] | None:
    """The text in a string, a list or an array of any shape; None if something else is there."""
    if isinstance(value, str):
        return [str(value)]
    if not isinstance(value, list | np.ndarray):
        return None
    parts = [_strings(item) for item in (value if isinstance(value, list) else value.ravel(order="F"))]
    return None if None in parts else ["".join(part or ()) for part in parts]


def text(value: Any) -> str | None:
    return "".join(_strings(value) or ()) or None


def _sample_time(fields: Fields) -> float:
    times = []
    for name in ("ts", "dt", "tsam"):
        value = _given(fields, name)
        if value is not None:
            numbers = checks.real_array(name.replace("ts", "Ts"), value).ravel()
            if numbers.size != 1:
                raise ModelError(f"The sample time {name} must be one number, but it has {numbers.size}.")
            unspecified = (np.asarray(value).dtype == bool and numbers[0]) or numbers[0] == -1
            # Octave marks a static gain with -2.
            times.append(True if unspecified else 0 if (name, numbers[0]) == ("tsam", -2) else float(numbers[0]))
    if len(set(map(repr, times))) > 1:
        raise ModelError(f"Ts and dt disagree: they are {times[0]} and {times[1]}.")
    return checks.sample_time(times[0] if times else 0)


def _labelled(model: StateSpace, fields: Fields, name: str | None, exact_names: bool = False) -> StateSpace:
    labels: dict[str, Any] = {"name": text(fields.get("name")) or name}
    for kind, defaults in (("input", model.inputs), ("output", model.outputs)):
        key = next((key for key in (f"{kind}name", f"{kind[:-3]}name", f"{kind}s") if key in fields), "")
        names = _strings(fields.get(key))
        if exact_names:
            labels[f"{kind}s"] = fields[key] if names is None else names
        elif names and (len(names) == len(defaults) or (key.endswith("name") and any(names))):
            # MATLAB leaves the names that were never set empty.
            labels[f"{kind}s"] = [given or f"{defaults[0][0]}[{k}]" for k, given in enumerate(names)]
    return model._with_labels(**labels)


def _refuse_delays(fields: Fields) -> None:
    for name, value in fields.items():
        for part, delays in (
            (value.items() if isinstance(value, dict) else [("", value)]) if name.endswith("delay") else ()
        ):
            numbers = np.asarray(delays)
            if numbers.dtype.kind in "iuf" and (
                numbers.any() or ("internal" in (name + part).lower() and numbers.size)
            ):
                raise ModelError(
                    f"The model has a delay ({f'{part} {name}'.strip()} = {numbers.max():g}), which cannot be "
                    "represented. Replace it first, with pade or absorbDelay."
                )


def first_order(fields: Fields, name: str | None, *, exact_names: bool = False) -> StateSpace:
    _refuse_delays(fields)
    A, B, C = (np.zeros((0, 0)) if fields[letter] is None else fields[letter] for letter in "abc")
    model = ss(A, B, C, _given(fields, "d"), E=_given(fields, "e"), dt=_sample_time(fields))
    return _labelled(model, fields, name, exact_names)


def second_order(fields: Fields, name: str | None) -> StateSpace:
    """M x'' + D x' + K x = B u and y = C x + Cv x', in the states (x, x'). The damping may also be called E."""
    import scipy.sparse

    _refuse_delays(fields)
    n = shape_of(fields["m"])[0]

    def matrix(key: str, rows: int | None, columns: int | None) -> Any:
        label, value = key.capitalize(), fields[key]
        require_size(label, shape_of(value), sparse=True)
        block = scipy.sparse.coo_array(value if checks.is_sparse(value) else checks.real_matrix(label, value))
        checks.real_array(f"{label}.data", block.data)
        if key in "de" and block.shape == (1, 1) and not block.data.any():
            return scipy.sparse.coo_array((n, n))
        if block.shape != (rows or block.shape[0], columns or block.shape[1]):
            raise ModelError(f"{label} is {checks.shape_text(block)}, which does not fit M, of order {n}.")
        return block.astype(float)

    damping = "e" if _given(fields, "e") is not None else "d"
    if _given(fields, damping) is None:
        raise ModelError("D, the damping, is missing from the second-order set. For an undamped model give D = 0.")
    identity = scipy.sparse.eye_array(n)
    E = scipy.sparse.block_diag([identity, matrix("m", n, n)])
    A = scipy.sparse.block_array([[None, identity], [-matrix("k", n, n), -matrix(damping, n, n)]])
    force, position = matrix("b", n, None), "cp" if "cp" in fields else "c"
    if "cv" not in fields and shape_of(fields[position])[1] == 2 * n:
        C = matrix(position, None, 2 * n)
    else:
        parts = [matrix(key, None, n) if key in fields else None for key in (position, "cv")]
        known = [part for part in parts if part is not None]
        if known[0].shape != known[-1].shape:
            raise ModelError("Cp and Cv must have the same shape.")
        C = scipy.sparse.hstack([0 * known[0] if part is None else part for part in parts])
    B, feedthrough = scipy.sparse.vstack([0 * force, force]), _given(fields, "d") if damping == "e" else None
    try:
        return _labelled(ss(A, B, C, feedthrough, E=E, dt=_sample_time(fields)), fields, name)
    except ModelError as error:
        raise (
            ModelError("M is singular: some degrees of freedom have no mass.") if str(error) == SINGULAR_E else error
        ) from None


def from_polynomials(fields: Fields, name: str | None) -> StateSpace:
    _refuse_delays(fields)
    dt = _sample_time(fields)

    def entries(value: Any) -> Any:
        if not (isinstance(value, np.ndarray) and value.dtype == object):
            return value
        # Octave wraps each polynomial in an object of its own.
        return [
            [np.ravel(cell.properties["poly"] if hasattr(cell, "properties") else cell) for cell in row]
            for row in value
        ]

    return _labelled(
        StateSpace(*from_coefficients(entries(fields["num"]), entries(fields["den"]), bool(dt)), dt=dt), fields, name
    )


def _from_roots(fields: Fields, name: str) -> StateSpace:
    _refuse_delays(fields)
    dt, rows = _sample_time(fields), zip(fields["z"], fields["p"], np.atleast_2d(fields["k"]), strict=True)
    entries = [[from_roots(*entry) for entry in zip(*row, strict=True)] for row in rows]
    return _labelled(StateSpace(*from_entries(entries, bool(dt)), dt=dt), fields, name)


def from_object(kind: str, fields: Fields, name: str) -> StateSpace:
    for keys, build in (("abc", first_order), (("num", "den"), from_polynomials), ("zpk", _from_roots)):
        if kind in ("ss", "sparss", "tf", "zpk") and fields.keys() >= set(keys):
            model = build(fields, name)
            break
    else:
        what = "an array of models" if "data" in fields and kind in ("ss", "tf", "zpk") else f"a {kind} object"
        raise ModelError(f"{name} is {what}, which cannot be read. Save one plain ss, tf or zpk model instead.")
    unit = text(fields.get("timeunit")) or "seconds"
    if unit != "seconds":
        warnings.warn(f"{name} counts time in {unit}: read every s and rad/s in those.", stacklevel=5)
    if any(np.any(fields.get(key, 0)) for key in ("dx0", "x0", "u0", "y0")):
        warnings.warn(f"{name} has an operating point. Its signals here are deviations from it.", stacklevel=5)
    return model
