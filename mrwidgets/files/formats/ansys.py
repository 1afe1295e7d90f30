"""The stiffness and the mass in ANSYS's .full file, through its own reader."""

import struct

from ...errors import ModelError
from ...limits import require_size
from ...quiet import ignored_warnings
from ..contents import Workspace
from ..remarks import third_party_parser
from ..source import Source
from . import entries
from .extras import library

# Every binary file of ANSYS starts with a record of a hundred integers. The first says which file it is.
_SIGNATURE, _FULL = struct.pack("<iI", 100, 2**31), 4
# The place in the file of its length, in words of four bytes.
_LENGTH_AT = 4 * (2 + 96)


def claims(source: Source) -> bool:
    return source.head.startswith(_SIGNATURE) and len(source.head) > _LENGTH_AT + 8


def read(source: Source) -> Workspace:
    import scipy.sparse

    if struct.unpack_from("<i", source.head, len(_SIGNATURE))[0] != _FULL:
        raise ModelError("It is a binary file of ANSYS, but not its .full. Write that with WRFULL, or use HBMAT.")
    # The reader is compiled, and trusts the file's own pointers.
    if source.path.stat().st_size < 4 * struct.unpack_from("<q", source.head, _LENGTH_AT)[0]:
        raise ModelError("It is cut off: ANSYS's header gives a greater length.")
    full = library("ansys.mapdl.reader.full", "ANSYS's .full files", "structures")
    with third_party_parser(), ignored_warnings():
        try:
            file = full.FullFile(source.path)
        except NotImplementedError:
            raise ModelError(
                "ANSYS's reader takes no .full with a lumped mass or unsymmetric matrices. Export them with HBMAT, or "
                "with *EXPORT as Matrix Market."
            ) from None
        require_size("The matrix", (file.neqn, file.neqn), sparse=True)
        _, K, M = file.load_km(sort=True)
    found = {name: each for name, each in {"K": K, "M": M}.items() if each is not None}
    return Workspace({name: entries.with_both_triangles(scipy.sparse.csc_array(each)) for name, each in found.items()})
