"""A mass and a stiffness that stand alone, as finite-element programs export them."""

from ..questions import BareStructureError
from ..variables import Variables, shape_of
from . import naming


def refuse_bare(variables: Variables) -> None:
    """Raise BareStructureError if there is one pair of a mass and a stiffness."""
    square = [name for name, value in variables.items() if len(set(shape_of(value))) == 1 and shape_of(value)[0] > 1]
    masses, stiffnesses = ([name for name in square if naming.structural_role(name) == role] for role in "MK")
    pairs = [(M, K) for M in masses for K in stiffnesses if shape_of(variables[M]) == shape_of(variables[K])]
    if len(pairs) == 1 or ("M", "K") in pairs:
        M, K = ("M", "K") if ("M", "K") in pairs else pairs[0]
        raise BareStructureError(
            f"It holds a mass and a stiffness of {shape_of(variables[M])[0]:,} freedoms, but a model also needs the "
            f"damping, the forces and the sensors: m = mr.read(path); "
            f"mr.structure(m[{M!r}], m[{K!r}], forces, sensors, damping=...).",
            (M, K),
        )
