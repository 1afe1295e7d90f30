"""Models built from their formulas, for the notebooks and for trying things out."""

import numpy as np

from .errors import OptionError
from .lti import checks
from .lti.convert import ss, tf
from .lti.statespace import StateSpace

__all__ = ["fir_filter", "flexible_beam", "heated_rod", "ladder_filter", "mass_spring_chain"]


def _count(name: str, value: int, least: int) -> int:
    if checks.number(name, value, least=least) % 1:
        raise OptionError(f"{name} must be a whole number, not {value}.")
    return int(value)


def _second_difference(n: int) -> np.ndarray:
    return 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)


def mass_spring_chain(masses: int = 20) -> StateSpace:
    """Unit masses joined by damped springs, fixed at one end: from the force on the free end to its position.

    Examples
    --------
    >>> mr.examples.mass_spring_chain(3).order
    6
    """
    n = _count("masses", masses, 1)
    stiffness = 100 * _second_difference(n)
    stiffness[-1, -1] = 100
    damping = 0.04 * np.eye(n) + 0.006 * stiffness
    A = np.block([[np.zeros((n, n)), np.eye(n)], [-stiffness, -damping]])
    B, C = np.eye(2 * n)[:, -1], np.eye(2 * n)[n - 1]
    return ss(A, B, C, inputs="force", outputs="position", name="mass-spring chain")


def heated_rod(cells: int = 100) -> StateSpace:
    """A rod of unit length and diffusivity, cold at one end: from the heat flow at the other to the middle."""
    n = _count("cells", cells, 2)
    A = -(n**2) * _second_difference(n)
    A[0, 0] = -(n**2)
    return ss(A, n * np.eye(n)[:, 0], np.eye(n)[n // 2], inputs="heat flow", outputs="temperature", name="heated rod")


def fir_filter(taps: int = 81, cutoff: float = 0.2) -> StateSpace:
    """A Hamming-windowed low-pass FIR filter with dt = 1. The cutoff is a fraction of the Nyquist frequency."""
    n = _count("taps", taps, 2)
    kernel = np.sinc(checks.number("cutoff", cutoff, least=0, strict=True) * (np.arange(n) - (n - 1) / 2))
    kernel *= np.hamming(n)
    return ss(tf(kernel / kernel.sum(), np.eye(n)[0], dt=1.0), inputs="signal", outputs="filtered", name="FIR filter")


def flexible_beam(modes: int = 15) -> StateSpace:
    """A simply supported beam with 1.5% damping: from forces at two points to the deflections there."""
    numbers = np.arange(1, _count("modes", modes, 1) + 1)
    rates = 2.0 * numbers**2
    shapes = np.sin(np.pi * np.outer(numbers, [0.22, 0.63]))
    A = np.kron(np.diag(rates), [[0, 1], [-1, -0.03]])
    B, C = np.kron(shapes, [[0], [10]]), np.kron(shapes.T / rates, [1, 0])
    inputs, outputs = ["left force", "right force"], ["left deflection", "right deflection"]
    return ss(A, B, C, inputs=inputs, outputs=outputs, name="flexible beam")


def ladder_filter(sections: int = 6) -> StateSpace:
    """An RC ladder of unit parts, from the source voltage to the last capacitor's: all poles and no zeros."""
    n = _count("sections", sections, 1)
    A = -_second_difference(n)
    A[-1, -1] = -1
    return ss(A, np.eye(n)[:, 0], np.eye(n)[-1], inputs="source", outputs="voltage", name="RC ladder")
