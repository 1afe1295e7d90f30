"""Overshoot and settling time, from a step response that is sampled for as long as each pole lasts."""

import math
from collections.abc import Callable

import numpy as np

from ..linalg.arrays import Array
from ..systems import transient
from ..systems.axis import equivalent_poles
from ..systems.factored import Factored
from ..systems.frequency import dc_gain

_SETTLED = 0.02
_FAINT = 1e-7
_RADIANS_A_STEP = 0.4
_MOST_STEPS = 20_000


def step_figures(factored: Factored, dt: float) -> tuple[float, float]:
    """In percent, and to within 2%, of a stable model's worst diagonal channel; NaN if none has a steady state."""
    final = np.diagonal(dc_gain(factored))
    uncertainty = np.diagonal(factored.route.check_at(np.array([complex(factored.dc_point)])).uncertainty[0])
    tracking = np.flatnonzero(np.abs(final) > np.maximum(1e3 * uncertainty, 1e-300))
    if len(tracking) == 0:
        return math.nan, math.nan
    system = factored.triangular.channels(tracking, tracking)
    settled = np.diagonal(factored.evaluate(np.array([complex(factored.dc_point)]))[0].real)[tracking]

    def excess(t: Array) -> Array:
        times = np.round(t.ravel() / float(dt)) * float(dt) if dt else t.ravel()
        y = np.diagonal(transient.step_values(system, dt, times), axis1=1, axis2=2)
        return np.asarray((y / settled - 1).reshape(*t.shape, -1))

    def height(t: Array) -> Array:
        return np.asarray(excess(t).max(axis=-1))

    def distance(t: Array) -> Array:
        return np.asarray(np.abs(excess(t)).max(axis=-1))

    t = _times(factored, dt, float(np.abs(final[tracking]).min()))
    samples = excess(t)
    heights, distances = samples.max(axis=1), np.abs(samples).max(axis=1)
    tops = _maxima(heights, 0.9 * max(heights.max(), _FAINT))
    overshoot = max(heights.max(), _climbed(height, t, tops[np.argsort(-heights[tops])[:20]])[1].max(initial=0.0))
    return 100 * float(overshoot * (overshoot > 1e-11)), _settling_time(distance, t, distances, dt)


def _times(factored: Factored, dt: float, final: float) -> Array:
    """Several samples to each turn of each pole, until its share of the response is faint."""
    poles = equivalent_poles(factored.poles, dt)
    poles = poles[poles.imag >= 0] if not dt else poles.real + 1j * np.abs(poles.imag)
    grids = [np.arange(len(factored.poles) + 2) * float(dt)]
    if len(poles):
        decay = -poles.real
        beside = poles[:, None] + decay[:, None] * np.array([0.25, 0.5])
        response = factored.evaluate(np.exp(beside.ravel() * float(dt)) if dt else beside.ravel())
        change = np.abs(response[::2] - response[1::2]).max(axis=(1, 2))
        shares = np.nan_to_num(2 * change * decay / np.abs(poles) / final, nan=1.0, posinf=1e30)
        # A repeated pole lasts longer by its multiplicity.
        company = (np.abs(poles[:, None] - poles) < decay).sum(axis=1)
        lives = (np.log(np.maximum(shares / _FAINT, 1.0)) + 2 * company) / decay
        start, end = 0.02 / np.abs(poles).max(), lives.max()
        grids.append(np.geomspace(start, end, int(40 * math.log10(end / start)) + 2))
        reached = 0.0
        for k in np.argsort(-poles.imag):
            if lives[k] > reached and poles[k].imag > 0:
                steps = min(int((lives[k] - reached) * poles[k].imag / _RADIANS_A_STEP) + 2, 10 * _MOST_STEPS)
                # Where the turns are too many, the first are taken whole and the rest evenly.
                middle = reached + (lives[k] - reached) * min(1.0, _MOST_STEPS / steps)
                grids.append(np.linspace(reached, middle, min(steps, _MOST_STEPS)))
                grids.append(np.linspace(middle, lives[k], _MOST_STEPS * (steps > _MOST_STEPS)))
                reached = lives[k]
    t = np.concatenate(grids)
    return np.unique(np.round(t / float(dt)) * float(dt) if dt else t)


def _maxima(values: Array, least: float) -> Array:
    padded = np.r_[-np.inf, values, -np.inf]
    return np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]) & (values >= least))


def _climbed(function: Callable[[Array], Array], t: Array, tops: Array) -> tuple[Array, Array]:
    """Where the maxima beside these samples lie, and their heights."""
    if len(tops) == 0:
        return np.zeros(0), np.zeros(0)
    left, right, rows = t[np.maximum(tops - 1, 0)], t[np.minimum(tops + 1, len(t) - 1)], np.arange(len(tops))
    for _ in range(3):
        trial = np.linspace(left, right, 33, axis=1)
        values = function(trial)
        best = values.argmax(axis=1)
        left, right = trial[rows, np.maximum(best - 1, 0)], trial[rows, np.minimum(best + 1, 32)]
    return trial[rows, best], values[rows, best]


def _settling_time(distance: Callable[[Array], Array], t: Array, distances: Array, dt: float) -> float:
    outside = t[distances > _SETTLED].max(initial=-1.0)
    # A late peak can leave the band between two samples.
    late = _maxima(distances, 0.95 * _SETTLED)
    times, heights = _climbed(distance, t, late[t[late] > outside][:50])
    left = max(outside, times[heights > _SETTLED].max(initial=-1.0))
    if left < 0 or left >= t[-1]:
        return max(float(left), 0.0)
    right = t[t > left][0]
    for _ in range(4):
        trial = np.linspace(left, right, 65)
        last = min(np.flatnonzero(distance(trial) > _SETTLED).max(initial=0), 63)
        left, right = trial[last], trial[last + 1]
    return float(round(right / dt) * dt if dt else right)
