"""NumPy archives. Nothing is ever unpickled."""

import io
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ModelError
from ..limits import MAX_FILE_BYTES, require_size
from ..lti import checks
from ..lti.statespace import StateSpace
from . import coordinates
from .variables import FORMAT_VERSION, VERSION_KEY, Variables, is_relevant


def read(path: Path) -> Variables:
    variables: dict[str, Any] = {}
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.namelist() if member.endswith(".npy")]
        if not members:
            raise ModelError("It is a zip archive, but not a NumPy one. Save a spreadsheet's matrices as CSV files.")
        for member in members:
            name = member.removesuffix(".npy")
            variables[name] = _read_array(archive, member, name) if is_relevant(name.partition(".")[0]) else ""
    for name in ("A", "E"):
        if f"{name}.shape" in variables:
            parts = {part: variables.pop(f"{name}.{part}") for part in coordinates.PARTS}
            variables[name] = coordinates.from_parts(name, parts)
    return variables


def _read_array(archive: zipfile.ZipFile, member: str, name: str) -> Any:
    npy = np.lib.format
    with archive.open(member) as stream:
        header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = header(stream)
    if dtype.hasobject:
        raise ModelError(f"{name} is a pickled object, which is never loaded. Save it as a plain numeric array.")
    require_size(name, shape)
    if np.prod(shape, dtype=float) * dtype.itemsize > min(archive.getinfo(member).file_size, MAX_FILE_BYTES):
        raise ModelError(f"{name} is too large for the data that the file holds.")
    with archive.open(member) as stream:
        return npy.read_array(stream, allow_pickle=False)


def write(model: StateSpace) -> bytes:
    arrays: dict[str, Any] = {VERSION_KEY: FORMAT_VERSION, "dt": model.dt if model.dt is True else float(model.dt)}
    arrays |= {"name": model.name or "", "inputs": model.inputs, "outputs": model.outputs}
    for name, matrix in model._matrices.items():
        parts = coordinates.to_parts(matrix) if checks.is_sparse(matrix) else None
        arrays |= {f"{name}.{part}": values for part, values in parts.items()} if parts else {name: matrix}
    stream = io.BytesIO()
    np.savez_compressed(stream, **arrays)
    return stream.getvalue()
