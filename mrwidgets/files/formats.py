"""Tells a file's format by its content, and says what a file is if it cannot be read."""

import re
import zipfile
from pathlib import Path

from ..errors import ModelError
from ..limits import MAX_FILE_BYTES
from . import jsonfile, linearisations, matlab, npz, octave, workbook
from .remarks import third_party_parser
from .text import read_text
from .variables import Selector, Variables

_FOREIGN = {
    b"Octave-1-": "It is in Octave's own binary format. Save it again with save -v7 or save -text.",
    b"\x89HDF": "It is an HDF5 file, but not MATLAB's. In Octave, save it again with save -v7 or save -text.",
    b"\xd0\xcf\x11\xe0": "It is an old Office file, such as .xls. Save it as .xlsx or as CSV files.",
    b"%PDF": "It is a PDF document, not a model file.",
    b"\x89PNG": "It is a picture, not a model file.",
    b"\xff\xd8\xff": "It is a picture, not a model file.",
    b"\x80\x04": "It is a pickle, which is never loaded. Unpickle it yourself, and give the model to mr.ss.",
    b"\x80\x05": "It is a pickle, which is never loaded. Unpickle it yourself, and give the model to mr.ss.",
}
_STATEMENT = re.compile(
    r"^[ \t]*((function|import|def|clear|clc)\b|[A-Za-z_][\w.]*[ \t]*=[ \t]*(\[|[\w.]+\(|.*;[ \t]*(%.*)?$))",
    re.MULTILINE,
)


def head_of(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(520)


def is_script(text: str) -> bool:
    return bool(_STATEMENT.search(text[:20_000]))


def refuse_script(text: str) -> None:
    """For text that was meant to hold one matrix."""
    if is_script(text):
        raise ModelError(
            "It is a script, which is never run. Run it yourself, and save the matrices: save plant.mat A B C D."
        )


def read_workspace(path: Path, select: Selector) -> Variables | None:
    """The named variables in a file; None if it is of a format that holds one matrix."""
    head, size = head_of(path), path.stat().st_size
    if not 0 < size <= MAX_FILE_BYTES:
        raise ModelError(f"It is too large: the limit is {MAX_FILE_BYTES // 2**30} GiB." if size else "It is empty.")
    if matlab.is_matlab(head):
        return matlab.read(path, select)
    if head.startswith(b"PK"):
        with third_party_parser(), zipfile.ZipFile(path) as archive:
            members = archive.namelist()
        if any(member.endswith(".npy") for member in members):
            return npz.read(path, select)
        if "xl/workbook.xml" in members:
            return workbook.read(path, select)
        if any(member.startswith("simulink/") for member in members):
            raise ModelError("It is a Simulink model. Linearise it in MATLAB, and save the result.")
        raise ModelError("It is a zip archive, but neither .npz nor .xlsx. Unpack it, or save a spreadsheet as .xlsx.")
    if npz.is_single_array(head):
        return None
    for signature, message in _FOREIGN.items():
        if head.startswith(signature):
            raise ModelError(message)
    text = read_text(path)
    if re.match(r"\s*(\[\s*)?\{", text):
        return jsonfile.parse(text)
    if linearisations.is_openfast(text):
        return linearisations.parse_openfast(text)
    return octave.parse(text, select) if octave.is_octave(text) else None
