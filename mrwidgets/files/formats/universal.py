"""The frequency response functions of a Universal file, through pyuff."""

import math
import re
from typing import Any

import numpy as np

from ...errors import ModelError
from ...quiet import ignored_warnings
from ..contents import Measurements, Response
from ..remarks import remark, third_party_parser
from ..source import Source
from ..units import frequency_unit
from .extras import library

# The format's codes: the dataset of functions, the type of a frequency response, and an abscissa in Hz.
_FUNCTION, _FREQUENCY_RESPONSE, _FREQUENCY = 58, 4, 18


def claims(source: Source) -> bool:
    return source.path.suffix.lower() in (".uff", ".unv") and bool(re.match(rb"\s*-1\s*\n\s*\d+b?\s", source.head))


def _signal(function: Any, end: str) -> str:
    return f"node {function[f'{end}_node']} direction {function[f'{end}_dir']}"


def _channel(function: Any) -> tuple[str, str]:
    return _signal(function, "rsp"), _signal(function, "ref")


def _signals(functions: list[Any]) -> tuple[list[str], list[str]]:
    outputs, inputs = zip(*map(_channel, functions), strict=True)
    return list(dict.fromkeys(outputs)), list(dict.fromkeys(inputs))


def _fill_a_matrix(functions: list[Any]) -> bool:
    outputs, inputs = _signals(functions)
    each_channel_once = len(set(map(_channel, functions))) == len(functions) == len(outputs) * len(inputs)
    return each_channel_once and all(np.array_equal(each["x"], functions[0]["x"]) for each in functions)


def _joined(functions: list[Any], name: str) -> Response:
    first, (outputs, inputs) = functions[0], _signals(functions)
    unit = frequency_unit(first["abscissa_axis_units_lab"])
    if unit is None and first["abscissa_spec_data_type"] == _FREQUENCY:
        unit = 2 * math.pi
    if unit is None:
        raise ModelError("Its abscissa is not marked as a frequency. Read it with pyuff, and give mr.frd(w, response).")
    data = {_channel(each): each["data"] for each in functions}
    values = np.array([[data[output, source] for source in inputs] for output in outputs])
    return Response(name, unit * first["x"], np.moveaxis(values, -1, 0), unit != 1, inputs, outputs)


def read(source: Source) -> Measurements:
    """Functions that share their frequencies and fill a matrix are one response."""
    pyuff = library("pyuff", "Universal files")
    with third_party_parser(), ignored_warnings():
        file = pyuff.UFF(str(source.path))
        records = [file.read_sets(int(k)) for k in np.flatnonzero(file.get_set_types() == _FUNCTION)]
    functions = [each for each in records if each["func_type"] == _FREQUENCY_RESPONSE]
    if not functions:
        raise ModelError("It is a Universal file with no frequency response function: no dataset 58 of type 4.")
    if len(functions) < len(records):
        remark(f"{len(records) - len(functions)} functions that are not frequency responses were left out.")
    if _fill_a_matrix(functions):
        return Measurements([_joined(functions, source.path.stem)])
    return Measurements([_joined([each], f"function {k}") for k, each in enumerate(functions, start=1)])
