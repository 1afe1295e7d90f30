"""Frequency responses as instruments write them: Touchstone, Universal File Format 58, and tables with headers."""

import csv
import importlib
import io
import math
import re
import warnings
from pathlib import Path
from typing import Any, cast

import numpy as np

from ..errors import ModelError
from ..linalg.arrays import Array
from ..lti.convert import frd
from ..lti.measured import given_in_hertz, scattering
from ..lti.model import Model
from ..quiet import ignored_warnings
from . import delimited, formats, npz, tables, workbook
from .remarks import remark, third_party_parser
from .tables import NoMatrixError
from .text import plain_typography, read_text

_PREFIXES = {"": 1.0, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "g": 1e9}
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


def _library(name: str, what: str) -> Any:
    try:
        with warnings.catch_warnings():
            return importlib.import_module(name)
    except ImportError:
        raise ImportError(f'{what} need the extra "measured" of mrwidgets: pip install scikit-rf pyuff') from None


def _touchstone(path: Path, text: str) -> list[Model]:
    stream: Any = io.StringIO(plain_typography(text))
    stream.name = path.name.lower().removesuffix(".gz")
    reader = _library("skrf.io.touchstone", "Touchstone files")
    with third_party_parser(), ignored_warnings():
        hertz, parameters = reader.Touchstone(stream).get_sparameter_arrays()
    return [scattering(hertz, parameters, path.stem)]


def _universal(path: Path) -> list[Model]:
    """The frequency response functions. Those that share their frequencies and fill a matrix are one model."""
    pyuff = _library("pyuff", "Universal files")
    with third_party_parser(), ignored_warnings():
        source = pyuff.UFF(str(path))
        records = [source.read_sets(int(k)) for k in np.flatnonzero(source.get_set_types() == 58)]
    responses = [each for each in records if each["func_type"] == 4]
    if not responses:
        raise ModelError("It is a Universal file with no frequency response function: no dataset 58 of type 4.")
    if len(responses) < len(records):
        remark(f"{len(records) - len(responses)} functions that are not frequency responses were left out.")

    def joined(group: list[Any], name: str) -> Model | None:
        ends = [
            [f"node {each[f'{end}_node']} direction {each[f'{end}_dir']}" for each in group] for end in ("rsp", "ref")
        ]
        outputs, inputs = (list(dict.fromkeys(names)) for names in ends)
        places, x = dict(zip(zip(*ends, strict=True), group, strict=True)), group[0]["x"]
        if not len(places) == len(group) == len(outputs) * len(inputs) or any(
            not np.array_equal(each["x"], x) for each in group
        ):
            return None
        unit = (
            _frequency_unit(group[0]["abscissa_axis_units_lab"])
            or (group[0]["abscissa_spec_data_type"] == 18) * 2 * math.pi
        )
        if not unit:
            raise ModelError(
                "Its abscissa is not marked as a frequency. Read it with pyuff, and give mr.frd(w, response)."
            )
        response = np.array([[places[row, column]["data"] for column in inputs] for row in outputs])
        data = frd(unit * x, np.moveaxis(response, -1, 0), inputs=inputs, outputs=outputs, name=name)
        return given_in_hertz(data, unit != 1)

    whole = joined(responses, path.stem)
    return (
        [whole]
        if whole
        else [cast(Model, joined([each], f"function {k}")) for k, each in enumerate(responses, start=1)]
    )


def _frequency_unit(heading: str) -> float | None:
    if re.search(r"(?i)rad(ians?)?\s*(/|_|per|\s)?\s*s", heading):
        return 1.0
    match = re.search(r"([mkKMGg]?)(?:Hz|hz|HZ|[Hh]ertz)", heading)
    # In lower case throughout, mhz could be either.
    return None if match is None or match[0] == "mhz" else 2 * math.pi * _PREFIXES[match[1]]


def _role(heading: str) -> str | None:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", heading).lower()
    return next((role for role, pattern in _ROLES.items() if re.search(pattern, spaced)), None)


def _headings(lines: list[str], count: int) -> list[str] | None:
    """For each column, what the lines above the numbers say of it. Units may have a line of their own."""
    found: list[list[str]] = []
    for line in [each.lstrip("#%/! ").rstrip() for each in lines if each.strip(" \t,;|")][-2:]:
        grouped = re.sub(r"\s+(?=[(\[])|(?<=\bin)\s+|\s+(?=in\b)", "\0", line)
        splits = [next(csv.reader([line], delimiter=each, skipinitialspace=True), []) for each in "\t;,|"]
        for cells in (
            *splits,
            re.split(r"\s{2,}", line.strip()),
            [each.replace("\0", " ") for each in grouped.split()],
        ):
            cells = tables.trimmed([cell.strip() for cell in cells])
            cells = cells[-count:] if not any(cells[:-count]) or cells[0].lower() == "index" else cells
            if len(cells) == count:
                found.append(cells)
                break
    return [" ".join(column) for column in zip(*found, strict=True)] or None


def _channel(columns: dict[str, tuple[str, Array]]) -> Array:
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


def _from_columns(headings: list[str], table: Array, name: str) -> Model | None:
    roles: dict[str | None, list[tuple[str, Array]]] = {}
    for heading, column in zip(headings, table.T, strict=True):
        roles.setdefault(_role(heading), []).append((heading, column))
    if "frequency" not in roles:
        return None
    pair = next((pair for pair in (("real", "imaginary"), ("magnitude", "phase")) if roles.keys() >= set(pair)), None)
    if pair is None or len(roles[pair[0]]) != len(roles[pair[1]]):
        raise ModelError(
            f"Its columns are {headings}. A response needs real and imaginary parts, or magnitude and phase, {_BY_HAND}"
        )
    heading, x = next((each for each in roles["frequency"] if _frequency_unit(each[0])), roles["frequency"][0])
    unit = _frequency_unit(heading)
    if unit is None:
        raise ModelError(
            f"{heading!r} does not say Hz or rad/s. Write 'Frequency (Hz)' or 'Frequency (rad/s)', {_BY_HAND}"
        )
    if None in roles:
        remark(f"These columns were left out: {', '.join(heading for heading, _ in roles[None])}.")

    def label(column: tuple[str, Array]) -> str:
        return "".join(re.findall(r"\d", column[0]))

    first, second = roles[pair[0]], roles[pair[1]]
    if sorted(map(label, first)) == sorted(map(label, second)) and len(set(map(label, first))) == len(first):
        first, second = (
            sorted(first, key=lambda each: label(each).zfill(9)),
            sorted(second, key=lambda each: label(each).zfill(9)),
        )
    response = np.column_stack(
        [_channel(dict(zip(pair, each, strict=True))) for each in zip(first, second, strict=True)]
    )
    # Names such as H11, H12, H21 and H22 lay out a matrix. Otherwise each channel is an output.
    labels = list(map(label, first))
    rows, columns = (sorted({each[k : k + 1] for each in labels}) for k in (0, 1))
    is_matrix = labels == [row + column for row in rows for column in columns] and all(
        len(each) == 2 for each in labels
    )
    data = frd(unit * x, response.reshape(len(x), len(rows) if is_matrix else len(labels), -1), name=name)
    return given_in_hertz(data, unit != 1)


def _table(path: Path, text: str) -> list[Model]:
    if not re.search(_ROLES["frequency"], text[:5000].lower(), re.MULTILINE) or formats.is_script(text):
        return []
    try:
        parsed = delimited.parse(text)
    except NoMatrixError:
        return []
    for table in parsed.values():
        reading = table.readings[0]
        lines = plain_typography(text).split("\n", table.first_line)[: table.first_line - 1]
        every = _headings(lines, table.width) if table.width > max(table.columns) else None
        headings = [every[k] for k in table.columns] if every else _headings(lines, len(table.columns))
        if headings and (model := _from_columns(headings, reading.matrix, path.stem)):
            for note in reading.notes:
                remark(note)
            return [model]
    return []


def _is_touchstone(path: Path) -> bool:
    return bool(re.search(r"\.([sygzh]\d+p|ts)(\.gz)?$", path.name.lower()))


def is_instruments(path: Path) -> bool:
    """Whether it is in a format that holds nothing but measurements."""
    return _is_touchstone(path) or bool(
        re.match(rb"\s*-1\s*\n\s*\d+b?\s", formats.head_of(path)) and path.suffix.lower() in (".uff", ".unv")
    )


def models(path: Path) -> list[Model]:
    """The measured responses in a file, if it is a file of those."""
    if is_instruments(path):
        return _touchstone(path, read_text(path)) if _is_touchstone(path) else _universal(path)
    if workbook.is_workbook(path):
        found = [(name, _table(Path(f"{name}.xlsx"), text)) for name, text in workbook.as_text(path).items()]
        return [model for _, each in found for model in each]
    return [] if npz.is_single_array(formats.head_of(path)) else _table(path, read_text(path))
