"""MATLAB files, through mat-io and SciPy."""

import io
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ModelError
from ..limits import is_too_large, require_size
from ..lti.statespace import StateSpace
from .variables import FORMAT_VERSION, MODEL_CLASSES, VERSION_KEY, Instance, Variables, is_relevant

_MOST_CELLS = 100_000


def is_matlab(head: bytes) -> bool:
    return head[124:128] in (b"\x00\x01IM", b"\x01\x00MI", b"\x00\x02IM", b"\x02\x00MI") or head.startswith(b"MATLAB ")


def read(path: Path) -> Variables:
    import h5py
    import matio

    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as archive:
            archive.visititems(lambda name, item: require_size(name, getattr(item, "shape", None) or ()))
    variables: dict[str, Any] = {}
    plain, containers = [], []
    # A workspace may hold long logs and foreign objects, so only what can be a model is read.
    for name, (shape, kind) in matio.whosmat(path).items():
        variables[name] = ""
        if kind in ("struct", "cell", "object") and np.prod(shape, dtype=float) > _MOST_CELLS:
            continue
        if (is_relevant(name) and not is_too_large(shape, sparse=kind == "sparse")) or MODEL_CLASSES.fullmatch(
            kind or ""
        ):
            plain.append(name)
        elif is_relevant(name):
            require_size(name, shape, sparse=kind == "sparse")
        elif kind in ("struct", "cell", "object"):
            containers.append(name)
    try:
        return variables | _read(path, plain + containers)
    except Exception:
        variables |= _read(path, plain)
    for name in containers:
        try:
            variables |= _read(path, [name])
        except Exception as error:
            warnings.warn(f"{path}: the variable {name} could not be read, and is passed over ({error}).", stacklevel=4)
    return variables


def _read(path: Path, names: list[str]) -> dict[str, Any]:
    import matio
    import scipy.io

    with path.open("rb") as stream:
        head = stream.read(128)
    # mat-io cuts short the non-ASCII text that SciPy writes, so SciPy reads the version 5 files with no object data.
    has_no_objects = b"\x01" in head[124:126] and not head[116:124].strip(b"\0 ")
    read_variables = (
        partial(scipy.io.loadmat, appendmat=False, spmatrix=False) if has_no_objects else matio.load_from_mat
    )
    with warnings.catch_warnings():
        # mat-io remarks on every class that it has no converter for, but what it cannot read at all must not pass.
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", "Unreadable variable")
        loaded = read_variables(str(path), variable_names=list(names)) if names else {}
    return {name: _plain(loaded[name]) for name in names}


def _plain(value: Any) -> Any:
    """mat-io's values in the forms that `variables` expects."""
    kind = getattr(value, "classname", None)
    if kind and hasattr(value, "properties"):
        properties = value.properties if isinstance(value.properties, dict) else {}
        return Instance(kind, {name: _plain(each) for name, each in properties.items()})
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.names or value.dtype == object:
        items = np.empty(value.shape, dtype=object)
        for index in np.ndindex(value.shape):
            item = value[index]
            items[index] = (
                {name: _plain(item[name]) for name in value.dtype.names} if value.dtype.names else _plain(item)
            )
        if value.dtype.names and value.size == 1:
            return Instance(kind, items.item()) if kind else items.item()
        return items
    return value


def write(model: StateSpace) -> bytes:
    import scipy.io

    def cells(names: tuple[str, ...]) -> Any:
        return np.array(names, dtype=object)[:, None]

    # The matrices come last, so that a file that is cut off lacks one of them and cannot pass for whole.
    variables = {
        VERSION_KEY: float(FORMAT_VERSION),
        "Name": model.name or "",
        "InputName": cells(model.inputs),
        "OutputName": cells(model.outputs),
        "Ts": -1.0 if model.dt is True else float(model.dt),
        **model._matrices,
    }
    stream = io.BytesIO()
    try:
        scipy.io.savemat(stream, variables, do_compression=True)
    except UnicodeError as error:
        raise ModelError(f"A name cannot be written to a MAT-file: {error}") from None
    return stream.getvalue()
