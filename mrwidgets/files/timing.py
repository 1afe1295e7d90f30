"""Decides whether loose matrices are discrete. In a workspace, a Ts or a dt may serve something else."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..errors import ModelError
from ..systems import checks
from . import naming
from .remarks import remark
from .variables import Variables, is_empty, is_numeric, shape_of, size_text

_MOST_POLES = 300


class Setting(NamedTuple):
    """Where a set of matrices stands.

    `own` are the sample times that are named as the set's, and `elsewhere` the others in the file. `twin` names a
    sampled copy of the set. A `tidy` file holds nothing but the model.
    """

    own: Variables
    elsewhere: Variables
    names: tuple[str, ...]
    twin: str | None
    tidy: bool
    named_discrete: bool


def stated(name: str, value: Any) -> float:
    numbers = checks.real_array(name, value).ravel()
    if numbers.size != 1:
        raise ModelError(f"The sample time {name} must be one number, but it has {numbers.size}.")
    if (np.asarray(value).dtype == bool and numbers[0]) or numbers[0] == -1:
        return True
    # Octave marks a static gain with -2.
    return checks.sample_time(0 if (name, numbers[0]) == ("tsam", -2) else float(numbers[0]))


def own_sample_time(fields: Variables) -> float:
    """Of an object or a saved model, where there is no doubt."""
    given = (stated(name, fields[name]) for name in naming.SAMPLE_TIMES if not is_empty(fields.get(name)))
    return next(given, 0)


def _usable(variables: Variables, *, quietly: bool) -> dict[str, float]:
    times = {}
    for name, value in variables.items():
        try:
            if not is_empty(value):
                times[name] = stated(name, value)
        except ModelError:
            if not quietly:
                what = f"it is {size_text(value)}" if shape_of(value) != (1, 1) else "it is not a positive number"
                remark(f"{name} was not taken as the sample time, since {what}. If the model is discrete, give dt=.")
    return times


def _poles(fields: Variables) -> Any:
    """The poles, or for a large model what its diagonal says of them."""
    if "den" in fields:
        return np.roots(np.ravel(fields["den"])) if is_numeric(fields["den"]) and np.size(fields["den"]) < 300 else []
    if "a" not in fields:
        return [-2.0]
    A, E = fields["a"], fields.get("e")
    if shape_of(A)[0] > _MOST_POLES:
        return A.diagonal() / (1.0 if E is None else E.diagonal())
    return scipy.linalg.eigvals(checks.square_matrix("A", A), None if E is None else checks.square_matrix("E", E))


def _looks_discrete(fields: Variables) -> bool | None:
    """Sampling draws the poles toward 1, where those of a continuous model lie mostly to the left."""
    try:
        with np.errstate(all="ignore"):
            poles = np.asarray(_poles(fields), dtype=complex)
    except ValueError:
        return None
    poles = poles[np.isfinite(poles)]
    if len(poles) == 0:
        return None
    radius, centre = np.abs(poles).max(), poles.real.mean()
    if centre > 0.05 * radius and radius < 1.5:
        return True
    return False if radius > 1 + 1e-6 and (centre <= 1e-9 * radius or radius > 3) else None


def _spelled(times: Mapping[str, float]) -> str:
    return " and ".join(f"{name} = {'-1' if value is True else f'{value:g}'}" for name, value in times.items())


def sample_time(fields: Variables, setting: Setting) -> float:
    """The likeliest sample time, with a remark wherever it is a guess."""
    own = _usable(setting.own, quietly=False)
    agreed = len(set(map(repr, own.values()))) == 1
    if setting.tidy and own and not agreed:
        raise ModelError(f"{_spelled(own)} disagree. Choose with dt=.")
    if agreed and (setting.tidy or not any(own.values()) or next(iter(own.values())) is True):
        return next(iter(own.values()))
    times = own or {name: value for name, value in _usable(setting.elsewhere, quietly=True).items() if value}
    if not times and not setting.named_discrete:
        return 0
    discrete = _looks_discrete(fields)
    if not times:
        if discrete is not False:
            reading = "discrete" if discrete else "continuous"
            remark(f"The file gives no sample time, and the model was read as {reading}. Choose with dt=.", (0, True))
        return bool(discrete) or 0
    name = min(times, key=lambda name: name.lower() == "dt")
    axis = next((each for each in setting.names if naming.TIME_AXES.fullmatch(each.lower())), None)
    if agreed and discrete and not setting.twin and not (axis and name.lower() == "dt"):
        return times[name]
    if setting.twin and not discrete:
        chosen, reason = 0.0, f"since {setting.twin} seems to be its sampled form"
    elif discrete is not None:
        chosen, reason = times[name] if discrete else 0.0, "as its poles suggest"
    elif axis or not own:
        chosen, reason = 0.0, f"since that may be the step of {axis}" if axis else "since that may serve something else"
    else:
        chosen, reason = times[name], "though its poles would suit either"
    choices = tuple(dict.fromkeys([0, *times.values()]))
    others = " or ".join(f"dt={value!r}" for value in choices if value != chosen)
    reading = checks.describe_time(chosen)
    remark(
        f"The file has {_spelled(times)}. The model was read as {reading}, {reason}. Otherwise give {others}.", choices
    )
    return chosen
