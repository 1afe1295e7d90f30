"""A mass and a stiffness that stand alone, as finite-element programs export them."""

import re

from ..questions import BareStructureError
from ..variables import Variables, is_zero, shape_of
from . import naming

# As Nastran, Abaqus and people call a viscous damping matrix.
_DAMPING = re.compile(r"(?i)^B(gg|aa|hh|xx|jj|ff|dd)x?$|DMPV|damp")


def refuse_bare(variables: Variables, source: str = "path") -> None:
    """Raise BareStructureError if there is one pair of a mass and a stiffness. `source` is what mr.read is to get."""
    square = [name for name, value in variables.items() if len(set(shape_of(value))) == 1 and shape_of(value)[0] > 1]
    masses, stiffnesses = ([name for name in square if _role(name) == role] for role in "MK")
    pairs = [(M, K) for M in masses for K in stiffnesses if shape_of(variables[M]) == shape_of(variables[K])]
    # Nastran writes several sets, such as KGG and KAA, and each stiffness has a mass of its own set.
    pairs = [(M, K) for M, K in pairs if M[1:] == K[1:]] or pairs
    if len(pairs) == 1 or ("M", "K") in pairs:
        M, K = ("M", "K") if ("M", "K") in pairs else pairs[0]
        dampings = [
            name
            for name in square
            if _DAMPING.search(name)
            and shape_of(variables[name]) == shape_of(variables[M])
            and not is_zero(variables[name])
        ]
        damping = f"m[{dampings[0]!r}]" if dampings else "..."
        raise BareStructureError(
            f"It holds a mass and a stiffness of {shape_of(variables[M])[0]:,} freedoms, but a model also needs the "
            f"damping, the forces and the sensors: m = mr.read({source}); "
            f"mr.structure(m[{M!r}], m[{K!r}], forces, sensors, damping={damping}).",
            (M, K),
            dampings[0] if dampings else None,
        )


def _role(name: str) -> str | None:
    """Also for a matrix inside a struct or an object."""
    return naming.structural_role(name) or naming.structural_role(name.rpartition(".")[2])
