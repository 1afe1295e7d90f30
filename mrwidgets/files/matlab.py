"""MATLAB files, through mat-io and SciPy."""

import io
import struct
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ModelError
from ..lti.model import Model
from ..quiet import ignored_warnings
from .remarks import remark, third_party_parser
from .saved import version_and_matrices
from .variables import MODEL_CLASSES, VERSION_KEY, Instance, Selector, Unread, Variables, oversized

_MOST_CELLS = 100_000
_CONTAINERS = ("struct", "cell", "object")


def is_matlab(head: bytes) -> bool:
    versions = (b"\x00\x01IM", b"\x01\x00MI", b"\x00\x02IM", b"\x02\x00MI")
    return head[124:128] in versions or (head.startswith(b"MATLAB ") and b"MAT-file" in head) or _is_version_4(head)


def _is_version_4(head: bytes) -> bool:
    """It has no signature, only the header of its first variable."""
    for order in "<>" if len(head) > 21 else "":
        kind, rows, columns, imaginary, length = struct.unpack_from(f"{order}5i", head)
        if 0 <= kind < 1053 and min(rows, columns) >= 0 and imaginary in (0, 1) and 1 < length < 65:
            return head[20 : 19 + length].decode("latin-1").isidentifier()
    return False


def _matio() -> Any:
    """Importing mat-io changes how pandas stores all strings, so that is put back."""
    if "matio" not in sys.modules:
        with warnings.catch_warnings():
            import pandas

            with pandas.option_context("future.infer_string", pandas.get_option("future.infer_string")):
                import matio  # noqa: F401
    return sys.modules["matio"]


def read(path: Path, select: Selector) -> Variables:
    with path.open("rb") as stream:
        head = stream.read(128)
    # mat-io cuts short the non-ASCII text that SciPy writes, so SciPy reads the older files with no object data.
    simple = _is_version_4(head) or (b"\x01" in head[124:126] and not head[116:124].strip(b"\0 "))
    hdf5 = b"\x02" in head[124:126] and not simple
    listing = _hdf5_listing(path) if hdf5 else _listing(path, simple)
    wanted, too_large = select(listing), _too_large_inside(path) if hdf5 else {}
    variables: dict[str, Any] = {}
    plain: list[str] = []
    containers: list[str] = []
    # A workspace may hold long logs and foreign objects, so only what can be a model is read.
    for name, (shape, kind) in listing.items():
        variables[name] = Unread(shape)
        is_container = kind in _CONTAINERS or bool(MODEL_CLASSES.fullmatch(kind or ""))
        if is_container and name in too_large:
            variables[name] = Unread((0, 0), too_large[name])
            remark(f"The variable {name} was passed over. {too_large[name]}")
        elif is_container and np.prod(shape, dtype=float) <= _MOST_CELLS:
            (plain if kind not in _CONTAINERS else containers).append(name)
        elif name in wanted and not is_container:
            variables[name] = oversized(name, shape, sparse=kind == "sparse")
            plain += [name] * (variables[name] is None)
    try:
        return variables | _read(path, plain + containers, simple)
    except ModelError:
        variables |= _read(path, plain, simple)
    for name in containers:
        try:
            variables |= _read(path, [name], simple)
        except ModelError as error:
            remark(f"The variable {name} could not be read, and was passed over ({error.__cause__}).")
    return variables


def _listing(path: Path, simple: bool) -> dict[str, tuple[tuple[int, ...], str]]:
    import scipy.io

    matio = None if simple else _matio()
    with third_party_parser():
        if matio:
            return dict(matio.whosmat(path))
        return {
            name: (shape, kind) for name, shape, kind in scipy.io.whosmat(path, appendmat=False, chars_as_strings=False)
        }


def _hdf5_listing(path: Path) -> dict[str, tuple[tuple[int, ...], str]]:
    import h5py

    def describe(item: Any) -> tuple[tuple[int, ...], str]:
        kind = bytes(item.attrs.get("MATLAB_class", b"")).decode()
        if "MATLAB_sparse" in item.attrs:
            return (int(item.attrs["MATLAB_sparse"]), item["jc"].size - 1), "sparse"
        if item.attrs.get("MATLAB_empty"):
            return (0, 0), kind
        is_array = isinstance(item, h5py.Dataset) and "MATLAB_object_decode" not in item.attrs
        return item.shape[::-1] if is_array else (1, 1), kind

    with third_party_parser(), h5py.File(path, "r") as archive:
        return {name: describe(item) for name, item in archive.items() if not name.startswith("#")}


def _too_large_inside(path: Path) -> dict[str, str]:
    """Why each struct or cell array of a version 7.3 file cannot be read, if it holds too large a matrix."""
    import h5py

    def reason(item: Any, depth: int) -> str | None:
        if isinstance(item, h5py.Group):
            inner = item.values()
        elif unread := oversized(item.name.strip("/").replace("/", "."), item.shape or ()):
            return unread.reason
        else:
            is_cell = h5py.check_ref_dtype(item.dtype) and item.size <= _MOST_CELLS
            inner = (item.file[link] for link in item[()].flat if link) if is_cell else ()
        return next(filter(None, (reason(each, depth + 1) for each in inner if depth < 20)), None)

    with third_party_parser(), h5py.File(path, "r") as archive:
        found = {name: reason(item, 0) for name, item in archive.items() if name != "#refs#"}
    if found.get("#subsystem#"):
        raise ModelError(f"An object in it cannot be read: {found['#subsystem#']}")
    return {name: why for name, why in found.items() if why}


def _read(path: Path, names: list[str], simple: bool) -> dict[str, Any]:
    import scipy.io

    if not names:
        return {}
    matio = None if simple else _matio()
    # mat-io remarks on every class that it has no converter for, but what it cannot read at all must not pass.
    with third_party_parser(), ignored_warnings(raising="Unreadable variable"):
        if matio:
            loaded = matio.load_from_mat(str(path), variable_names=list(names))
        else:
            loaded = scipy.io.loadmat(str(path), appendmat=False, spmatrix=False, variable_names=list(names))
        values = {name: loaded[name] for name in names}
    seen: dict[int, Instance] = {}
    return {name: _plain(value, seen) for name, value in values.items()}


def _plain(value: Any, seen: dict[int, Instance]) -> Any:
    """mat-io's values in the forms that `variables` describes. Objects may refer back to those `seen` already."""
    kind = getattr(value, "classname", None)
    if kind and hasattr(value, "properties"):
        if id(value) not in seen:
            properties: dict[str, Any] = {}
            seen[id(value)] = Instance(kind, properties)
            for name, each in value.properties.items() if isinstance(value.properties, dict) else ():
                properties[name] = _plain(each, seen)
        return seen[id(value)]
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.names or value.dtype == object:
        items = np.empty(value.shape, dtype=object)
        for index in np.ndindex(value.shape):
            item = value[index]
            items[index] = (
                {name: _plain(item[name], seen) for name in value.dtype.names}
                if value.dtype.names
                else _plain(item, seen)
            )
        if value.dtype.names and value.size == 1:
            return Instance(kind, items.item()) if kind else items.item()
        return items
    return value


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)


def _text_variable(name: str, value: str | tuple[str, ...]) -> bytes:
    """A string, or a column of cells that hold strings.

    SciPy writes UTF-8 under a count of characters, of which Octave reads that many bytes. UTF-16 suits all readers.
    """
    if isinstance(value, str):
        wide = any(ord(character) > 0xFFFF for character in value)
        encoding = f"utf-{32 if wide else 16}-{sys.byteorder[0]}e"
        array_class, shape, content = (
            4,
            (min(len(value), 1), len(value)),
            _element(18 if wide else 17, value.encode(encoding)),
        )
    else:
        array_class, shape, content = 1, (len(value), 1), b"".join(_text_variable("", each) for each in value)
    header = _element(6, struct.pack("=II", array_class, 0)) + _element(5, struct.pack("=ii", *shape))
    return _element(14, header + _element(1, name.encode()) + content)


def write(model: Model) -> bytes:
    import scipy.io

    version, matrices = version_and_matrices(model)

    def numeric(variables: Variables) -> bytes:
        stream = io.BytesIO()
        scipy.io.savemat(stream, variables, do_compression=True)
        return stream.getvalue()

    try:
        names: dict[str, Any] = {"Name": model.name or "", "InputName": model.inputs, "OutputName": model.outputs}
        labels = b"".join(_text_variable(name, value) for name, value in names.items())
    except UnicodeError as error:
        raise ModelError(f"A name cannot be written to a MAT-file: {error}") from None
    # The matrices come last, so that a file that is cut off lacks one of them and cannot pass for whole.
    body = numeric({"Ts": -1.0 if model.dt is True else float(model.dt), **matrices})
    return numeric({VERSION_KEY: float(version)}) + labels + body[128:]
