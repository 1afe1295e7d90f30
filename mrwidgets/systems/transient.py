"""Step, impulse and free responses, and time grids that suit them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import ModelError, OptionError
from ..limits import require_samples
from ..linalg.arrays import Array
from ..linalg.exponential import iterate, propagate
from . import checks
from .axis import equivalent_poles
from .factored import Factored
from .realization import Realization

_CHUNK_ENTRIES = 2**21
_FEWEST_POINTS, _MOST_POINTS = 300, 2000


def free_response(A: Array, X: Array, C: Array, dt: float, t: Array) -> Array:
    """C x(t) from each column of X, shaped (times, outputs, columns). A discrete state holds between samples."""
    require_samples(len(t), (len(C), X.shape[1]))
    if X.shape[1] > len(C):
        return free_response(A.T, C.T, X.T, dt, t).transpose(0, 2, 1)
    y = np.zeros((len(t), len(C), X.shape[1]))
    chunk = max(1, _CHUNK_ENTRIES // max(1, X.size))
    for start in range(0, len(t) if len(A) else 0, chunk):
        times = t[start : start + chunk]
        states = iterate(A, X, np.floor(times / float(dt) + 1e-6)) if dt else propagate(A, X, times)
        with np.errstate(over="ignore", invalid="ignore"):
            y[start : start + chunk] = np.tensordot(C, states, 1).transpose(1, 0, 2)
    return y


def _driven(system: Realization, dt: float, t: Array, persistence: float) -> Array:
    """The response to an input that starts at 1 and is itself a state, with the pole `persistence`."""
    A, B, C, D = system
    n, inputs = B.shape
    # An input state of this size leaves the norm of A, and so the number of squarings, as it is.
    gain = (np.abs(B).sum(axis=0).max() or 1.0) / (np.abs(A).max(initial=0.0) or 1.0)
    augmented = np.block([[A, B / gain], [np.zeros((inputs, n)), persistence * np.eye(inputs)]])
    return free_response(augmented, gain * np.eye(n + inputs, inputs, -n), np.hstack([C, D / gain]), dt, t)


def step_values(system: Realization, dt: float, t: Array) -> Array:
    return _driven(system, dt, t, 1.0 if dt else 0.0)


def impulse_values(system: Realization, dt: float, t: Array) -> Array:
    return _driven(system, dt, t, 0.0) if dt else free_response(system.A, system.B, system.C, dt, t)


def step(factored: Factored, dt: float, t: Any) -> tuple[Array, Array]:
    return _respond(factored, dt, t, lambda times: step_values(factored.triangular, dt, times))


def impulse(factored: Factored, dt: float, t: Any) -> tuple[Array, Array]:
    return _respond(factored, dt, t, lambda times: impulse_values(factored.triangular, dt, times))


def initial(factored: Factored, dt: float, x0: Array, t: Any) -> tuple[Array, Array]:
    T, _, C, _ = factored.triangular
    if len(x0) != len(T):
        raise ModelError(f"x0 has {len(x0)} entries, but the model has {len(T)} states.")
    start = factored.bases[0] @ x0[:, None]
    times, y = _respond(factored, dt, t, lambda times: free_response(T, start, C, dt, times))
    return times, y[:, :, 0]


def _respond(factored: Factored, dt: float, t: Any, simulate: Callable[[Array], Array]) -> tuple[Array, Array]:
    if t is None:
        times = time_grid(factored, dt, simulate)
    else:
        times = checks.real_vector("t", t)
        if (times < 0).any():
            raise OptionError(f"Times must not be negative, but t holds {times.min():g}.")
    return times, simulate(times)


def time_grid(factored: Factored, dt: float, simulate: Callable[[Array], Array]) -> Array:
    """Times that show a response settle, or clearly diverge, and that resolve its ringing and its fast start."""
    poles = equivalent_poles(factored.poles[~factored.integrators], dt)
    fastest = float(np.abs(poles).max(initial=0.0))
    end = _horizon(factored, dt, poles, simulate)
    if dt:
        samples = max(math.ceil(end / float(dt)), 10)
        if samples <= _MOST_POINTS:
            return np.arange(samples + 1) * float(dt)
        counts = np.r_[np.linspace(0, samples, _MOST_POINTS), np.geomspace(1, samples / 50, 60)]
        return np.unique(np.round(counts)) * float(dt)
    ringing = float(np.abs(poles.imag[-poles.real * end < 50]).max(initial=0.0))
    count = int(np.clip(ringing * end * 2, _FEWEST_POINTS, _MOST_POINTS))
    times = np.linspace(0, end, count)
    if fastest * times[1] > 1:
        times = np.union1d(times, np.geomspace(0.1 / fastest, 0.99 * times[4], 60))
    return times


def _horizon(factored: Factored, dt: float, poles: Array, simulate: Callable[[Array], Array]) -> float:
    delay = (len(factored.poles) + 1) * float(dt)
    if len(poles) == 0:
        return delay or 10.0
    growth = float(equivalent_poles(factored.poles[~factored.marginal], dt).real.max(initial=0.0))
    if growth > 0:
        return 4 / growth
    slowest = float((-poles.real).min())
    if not factored.is_stable:
        return float(10 / np.maximum(-poles.real, np.abs(poles) / 3).min()) + delay
    # The slowest pole may barely show, so find where the response itself comes to rest.
    longest = (12 + min(len(poles), 100)) / slowest + delay
    probes = np.geomspace(min(0.1 / np.abs(poles).max(), longest / 100), longest, 160)
    y = simulate(np.r_[0.0, probes])
    distance = np.abs(y - y[-1])
    moving = np.flatnonzero((distance > 0.02 * distance.max(axis=0) + 1e-4 * distance.max()).any(axis=(1, 2)))
    return 1.3 * float(probes[min(moving[-1], len(probes) - 1)]) if len(moving) else 5 / slowest
