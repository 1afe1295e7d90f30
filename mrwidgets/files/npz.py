"""NumPy archives. Nothing is ever unpickled."""

import io
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..limits import MAX_FILE_BYTES
from ..lti.model import Model
from ..systems import checks
from . import triplets
from .remarks import third_party_parser
from .saved import version_and_matrices
from .variables import VERSION_KEY, Selector, Unread, Variables, oversized, readable


def is_single_array(head: bytes) -> bool:
    return head.startswith(b"\x93NUMPY")


def read_single(path: Path) -> Any:
    with path.open("rb") as stream:
        return np.atleast_2d(readable(_read_array(stream, path.stat().st_size, path.stem, wanted=True)))


def read(path: Path, select: Selector) -> Variables:
    variables: dict[str, Any] = {}
    with third_party_parser():
        archive = zipfile.ZipFile(path)
    with archive:
        members = {
            each.filename.removesuffix(".npy"): each for each in archive.infolist() if each.filename.endswith(".npy")
        }
        wanted = select(name.partition(".")[0] for name in members)
        for name, member in members.items():
            with third_party_parser(), archive.open(member) as stream:
                variables[name] = _read_array(stream, member.file_size, name, name.partition(".")[0] in wanted)
    for name in [name.removesuffix(".shape") for name in variables if name.endswith(".shape")]:
        if name in wanted and all(f"{name}.{part}" in variables for part in triplets.PARTS):
            parts = {part: readable(variables.pop(f"{name}.{part}")) for part in triplets.PARTS}
            variables[name] = triplets.from_parts(name, parts)
    return variables


def _read_array(stream: IO[bytes], size: int, name: str, wanted: bool) -> Any:
    npy = np.lib.format
    with third_party_parser():
        header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = header(stream)
        if not wanted:
            return Unread(shape)
        if dtype.hasobject:
            return Unread(
                shape, f"{name} is a pickled object, which is never loaded. Save it as a plain numeric array."
            )
        if np.prod(shape, dtype=float) * dtype.itemsize > min(size, MAX_FILE_BYTES):
            return oversized(name, shape) or Unread(shape, f"{name} is too large for the data that the file holds.")
        stream.seek(0)
        return oversized(name, shape) or npy.read_array(stream, allow_pickle=False)


def write(model: Model) -> bytes:
    version, matrices = version_and_matrices(model)
    arrays: dict[str, Any] = {VERSION_KEY: version, "dt": model.dt if model.dt is True else float(model.dt)}
    arrays |= {"name": model.name or "", "inputs": model.inputs, "outputs": model.outputs}
    for name, matrix in matrices.items():
        parts = triplets.to_parts(matrix) if checks.is_sparse(matrix) else None
        arrays |= {f"{name}.{part}": values for part, values in parts.items()} if parts else {name: matrix}
    stream = io.BytesIO()
    np.savez_compressed(stream, **arrays)
    return stream.getvalue()
