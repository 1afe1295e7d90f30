"""The DMIG matrices of a Nastran punch or bulk data file, through pyYeti."""

import io
import re
from typing import Any

import numpy as np

from ...errors import ModelError
from ...limits import require_size
from ...quiet import ignored_warnings
from ..contents import Workspace
from ..remarks import third_party_parser
from ..source import Source
from . import entries
from .extras import library

_CARD = re.compile(r"(?im)^DMIG[*,\s]\s*,?\s*(\w+)")


def claims(source: Source) -> bool:
    return source.name.endswith(".pch") or bool(_CARD.search(source.text))


def read(source: Source) -> Workspace:
    """A matrix names only the freedoms where it has entries, so all are laid out on those that any square one names."""
    import scipy.sparse

    names = _CARD.findall(source.text)
    if not names:
        raise ModelError(
            "It is a Nastran punch file with no DMIG matrices. Ask for them with PARAM,EXTOUT,DMIGPCH, or for an OP4."
        )
    # Each card is a column, and pyYeti makes the matrix dense.
    columns = max(map(names.count, set(names)))
    require_size("A DMIG matrix", (columns, columns))
    bulk = library("pyyeti.nastran.bulk", "Nastran's punch files", "structures")
    with third_party_parser(), ignored_warnings():
        frames = bulk.rddmig(io.StringIO(source.text), square=True, follow_includes=False)
    square = [name for name, frame in frames.items() if frame.index.equals(frame.columns)]
    freedoms = sorted({freedom for name in square for freedom in frames[name].index})
    variables: dict[str, Any] = {}
    for name, frame in frames.items():
        if set(frame.index) <= set(freedoms):
            frame = frame.reindex(index=freedoms, columns=freedoms if name in square else None, fill_value=0.0)
        matrix = scipy.sparse.coo_array(np.asarray(frame))
        variables[name.upper()] = entries.with_freedoms(matrix, freedoms) if name in square else matrix
    return Workspace(variables, always_named=True)
