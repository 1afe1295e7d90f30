"""Binary formats that are recognised and not read, each with the way forward."""

from typing import NoReturn

from ...errors import ModelError
from ..source import Source

_BY_SIGNATURE = {
    b"PK": "It is a zip archive, but neither .npz nor .xlsx. Unpack it, or save a spreadsheet as .xlsx.",
    b"Octave-1-": "It is in Octave's own binary format. Save it again with save -v7 or save -text.",
    b"\x89HDF": "It is an HDF5 file, but not MATLAB's. In Octave, save it again with save -v7 or save -text.",
    b"\xd0\xcf\x11\xe0": "It is an old Office file, such as .xls. Save it as .xlsx or as CSV files.",
    b"%PDF": "It is a PDF document, not a model file.",
    b"\x89PNG": "It is a picture, not a model file.",
    b"\xff\xd8\xff": "It is a picture, not a model file.",
    b"\x80\x04": "It is a pickle, which is never loaded. Unpickle it yourself, and give the model to mr.ss.",
    b"\x80\x05": "It is a pickle, which is never loaded. Unpickle it yourself, and give the model to mr.ss.",
}


def claims(source: Source) -> bool:
    return source.head.startswith(tuple(_BY_SIGNATURE))


def read(source: Source) -> NoReturn:
    if any(name.startswith("simulink/") for name in source.archived):
        raise ModelError("It is a Simulink model. Linearise it in MATLAB, and save the result.")
    raise ModelError(next(text for signature, text in _BY_SIGNATURE.items() if source.head.startswith(signature)))
