"""Frequency responses: an instrument's records, and tables whose headings say that they hold one."""

import re
from collections.abc import Iterable
from functools import partial

import numpy as np

from ...errors import ModelError
from ...linalg.arrays import Array
from ...lti.convert import frd
from ...lti.measured import given_in_hertz, scattering
from ...lti.model import Model, with_labels
from ..contents import Contents, Measurements, Network, Response, Sheets, Table, TextTable
from ..remarks import remark
from ..units import frequency_unit
from .candidate import Candidate, Request

_ROLES = {
    "frequency": r"freq|omega|ω|^[fw]\b|^[fw]_|hz\b|rad\s*/\s*s",
    "imaginary": r"imag|(?<![a-z])im(?![a-z])|^im[a-z]\d",
    "real": r"real|(?<![a-z])re(?![a-z])|^re[a-z]\d",
    "phase": r"phas|(?<![a-z])(ang|arg|ph(?![a-z])|deg)|°",
    "magnitude": r"mag|gain|ampl|abs|modul|betrag|(?<![a-z])db|\|",
}
_BY_HAND = (
    "or give the numbers yourself: mr.frd(w, response), with w in rad/s and a complex response. mr.read gives "
    "the table."
)
_PAIRS = (("real", "imaginary"), ("magnitude", "phase"))

Column = tuple[str, Array]
"""Its heading and its values."""


def _role(heading: str) -> str | None:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", heading).lower()
    return next((role for role, pattern in _ROLES.items() if re.search(pattern, spaced)), None)


def _channel(columns: dict[str, Column]) -> Array:
    if "real" in columns:
        return np.asarray(columns["real"][1] + 1j * columns["imaginary"][1])
    (size_name, size), (angle_name, angle) = columns["magnitude"], columns["phase"]
    if "db" in size_name.lower():
        size = 10 ** (size / 20)
    elif (size < 0).any():
        raise ModelError(f"{size_name!r} has negative values, but does not say dB. Write 'Magnitude (dB)', {_BY_HAND}")
    if re.search(r"(?i)deg|°|grad\b", angle_name):
        angle = np.radians(angle)
    elif "rad" not in angle_name.lower():
        raise ModelError(
            f"{angle_name!r} does not say degrees or radians. Write 'Phase (deg)' or 'Phase (rad)', {_BY_HAND}"
        )
    return np.asarray(size * np.exp(1j * angle))


def _digits(column: Column) -> str:
    return "".join(re.findall(r"\d", column[0]))


def _paired(first: list[Column], second: list[Column]) -> list[tuple[Column, Column]]:
    """By the numbers in their headings if those tell them apart, or else in the order of the table."""
    labels = [sorted(map(_digits, columns)) for columns in (first, second)]
    if labels[0] == labels[1] and len(set(labels[0])) == len(first):
        first, second = (sorted(columns, key=lambda each: int(_digits(each) or 0)) for columns in (first, second))
    return list(zip(first, second, strict=True))


def _count_outputs(labels: list[str]) -> int:
    """Names such as H11, H12, H21 and H22 lay out a matrix. Otherwise each channel is an output."""
    if any(len(each) != 2 for each in labels):
        return len(labels)
    rows, columns = (sorted({each[k] for each in labels}) for k in (0, 1))
    return len(rows) if labels == [row + column for row in rows for column in columns] else len(labels)


def _from_columns(headings: list[str], table: Array, name: str) -> Response | None:
    roles: dict[str | None, list[Column]] = {}
    for heading, column in zip(headings, table.T, strict=True):
        roles.setdefault(_role(heading), []).append((heading, column))
    if "frequency" not in roles:
        return None
    pair = next((pair for pair in _PAIRS if roles.keys() >= set(pair)), None)
    if pair is None or len(roles[pair[0]]) != len(roles[pair[1]]):
        raise ModelError(
            f"Its columns are {headings}. A response needs real and imaginary parts, or magnitude and phase, {_BY_HAND}"
        )
    heading, x = next((each for each in roles["frequency"] if frequency_unit(each[0])), roles["frequency"][0])
    unit = frequency_unit(heading)
    if unit is None:
        raise ModelError(
            f"{heading!r} does not say Hz or rad/s. Write 'Frequency (Hz)' or 'Frequency (rad/s)', {_BY_HAND}"
        )
    if None in roles:
        remark(f"These columns were left out: {', '.join(heading for heading, _ in roles[None])}.")
    channels = _paired(roles[pair[0]], roles[pair[1]])
    values = np.column_stack([_channel(dict(zip(pair, each, strict=True))) for each in channels])
    outputs = _count_outputs([_digits(first) for first, _ in channels])
    return Response(name, unit * x, values.reshape(len(x), outputs, -1), in_hertz=unit != 1)


def _from_table(options: Iterable[Table], name: str) -> list[Response]:
    """From the first of the `options` that has a column of frequencies."""
    for table in options:
        reading = table.readings[0]
        if table.headings and (response := _from_columns(table.headings, reading.matrix, name)):
            for note in reading.notes:
                remark(note)
            return [response]
    return []


def _model(record: Response | Network) -> Model:
    if isinstance(record, Network):
        return scattering(record.hertz, record.parameters, record.name)
    data = frd(record.w, record.values, inputs=record.inputs, outputs=record.outputs, name=record.name)
    return given_in_hertz(data, record.in_hertz)


def models(contents: Contents | None, name: str) -> list[Model]:
    """The measured responses in a file of this name, if it has any."""
    records: list[Response | Network] = []
    if isinstance(contents, Measurements):
        records += contents.records
    elif isinstance(contents, TextTable):
        records += _from_table(contents.by_mark.values(), name)
    elif isinstance(contents, Sheets):
        for sheet, table in contents.tables.items():
            if sheet in contents.pasted:
                records += _from_table(contents.pasted[sheet].by_mark.values(), sheet)
            elif isinstance(table, Table):
                records += _from_table([table], sheet)
    return [_model(each) for each in records]


def candidates(contents: Contents | None, name: str) -> list[Candidate]:
    def timed(model: Model, request: Request) -> Model:
        return with_labels(model, dt=request.dt)

    return [
        Candidate(each.name or "", f"frequency response, {each.shape[0]} x {each.shape[1]}", partial(timed, each))
        for each in models(contents, name)
    ]
