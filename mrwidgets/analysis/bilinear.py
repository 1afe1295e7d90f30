"""Bilinear changes of the frequency variable, and conversion between continuous and discrete time."""

import math
from collections.abc import Callable

import numpy as np

from ..errors import ModelError, OptionError
from ..linalg.exponential import exponential
from ..linalg.scaling import SingularMatrixError
from ..lti.model import ModelLike, Origin
from ..lti.statespace import StateSpace, factorization, origin_of, realization, with_system, working_model
from ..systems import checks
from ..systems.realization import Realization
from ..systems.twin import Twin

# A band's edge beyond this has been mapped to infinity.
_INFINITY = 1e300
# The Nyquist frequency maps to infinity, so an edge there is taken at this half-angle, just short of π/2.
_LARGEST_HALF_ANGLE = 1.57


def _moved(model: StateSpace, frequency: Callable[[float], float] | None) -> Origin | None:
    """The origin of a mapped model: its band moves with the frequencies, or is lost with them."""
    origin = origin_of(model)
    if origin is None:
        return None
    if origin.band and frequency:
        low, high = map(frequency, origin.band)
        if low < high < _INFINITY:
            return Origin(origin.order, origin.tolerance, (low, high))
    return Origin(origin.order, origin.tolerance, None)


def _mapped(model: StateSpace, a: float, b: float, c: float, d: float) -> Realization:
    try:
        return realization(model).mobius(a, b, c, d)
    except SingularMatrixError:
        raise ModelError(
            f"The model has a pole at {a / c:g}, which this map sends to infinity, so the result would be improper."
        ) from None


def bilinear(G: ModelLike, a: float, b: float, c: float, d: float) -> StateSpace:
    """The model G((a s + b)/(c s + d)).

    Parameters
    ----------
    G : model
        Anything that `mr.ss` takes, or a Reduction.
    a, b, c, d : float
        The coefficients of the map.

    Returns
    -------
    StateSpace
        A model of the same order.

    Raises
    ------
    OptionError
        If a d = b c.
    ModelError
        If G has a pole at a/c.

    Examples
    --------
    >>> mr.bilinear(mr.tf([1], [1, 4]), 0, 1, 1, 0).poles().real
    array([-0.25])
    """
    model = working_model(G)
    a, b, c, d = (checks.number(name, value) for name, value in zip("abcd", (a, b, c, d), strict=True))
    if a * d == b * c:
        raise OptionError(f"The map ({a:g} s + {b:g})/({c:g} s + {d:g}) is a constant: a d - b c must not be 0.")
    # Only a change of the time scale takes frequencies to frequencies.
    frequency = (lambda w: w * abs(d / a)) if b == c == 0 else None
    return with_system(model, _mapped(model, a, b, c, d), origin=_moved(model, frequency))


def discretize(G: ModelLike, dt: float, method: str = "tustin") -> StateSpace:
    """Sample a continuous model.

    Parameters
    ----------
    G : model
        Anything that `mr.ss` takes, or a Reduction.
    dt : float
        The sample time.
    method : {"tustin", "zoh"}
        "tustin" substitutes s = (2/dt) (z - 1)/(z + 1), and "zoh" holds the input between samples.

    Returns
    -------
    StateSpace
        The discrete model.

    Examples
    --------
    >>> mr.discretize(mr.tf([1], [1, 1]), 0.1, "zoh").poles().real.round(4)
    array([0.9048])
    """
    model = working_model(G)
    dt = checks.number("dt", dt, least=0, strict=True)
    if model.dt:
        raise ModelError(f"The model is already {checks.describe_time(model.dt)}.")
    if checks.choice("method", method, ("tustin", "zoh")) == "tustin":
        twin = Twin.tustin(dt)
        system = _mapped(model, twin.alpha, -twin.alpha, 1.0, 1.0)
        return with_system(model, system, dt=dt, origin=_moved(model, lambda w: float(twin.own_frequencies(w))))
    n = model.order
    scale = factorization(model).scaled_form.scale
    A, B, C, D = realization(model).rescaled(scale)
    # exp(dt [[A, B], [0, 0]]) = [[Ad, Bd], [0, I]].
    held = exponential(dt * np.vstack([np.hstack([A, B]), np.zeros((B.shape[1], n + B.shape[1]))]))
    return with_system(
        model,
        Realization(held[:n, :n], held[:n, n:], C, D).rescaled(1 / scale),
        dt=dt,
        origin=_moved(model, lambda w: min(w, math.pi / dt)),
    )


def makecontinuous(G: ModelLike) -> StateSpace:
    """Undo `discretize` by Tustin's method. An unspecified sample time counts as 1.

    Parameters
    ----------
    G : model
        Anything that `mr.ss` takes, or a Reduction.

    Returns
    -------
    StateSpace
        The continuous model, by z = (2/dt + s)/(2/dt - s).

    Examples
    --------
    >>> mr.makecontinuous(mr.discretize(mr.tf([1], [1, 3]), 0.1)).poles().real.round(9)
    array([-3.])
    """
    model = working_model(G)
    if not model.dt:
        raise ModelError("The model is already continuous.")
    twin = Twin.tustin(model.dt)

    def frequency(w: float) -> float:
        return float(twin.frequencies(w, short_of_nyquist=math.pi / 2 - _LARGEST_HALF_ANGLE))

    return with_system(model, _mapped(model, 1.0, twin.alpha, -1.0, twin.alpha), dt=0, origin=_moved(model, frequency))
