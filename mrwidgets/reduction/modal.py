"""Modal truncation: keep some of the poles exactly, and drop the rest."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..linalg.arrays import Array, frozen, peak_gains
from ..linalg.blocks import block_diagonalize
from ..linalg.schur import eigenvalues
from ..lti.convert import ModelLike
from ..lti.factored import StablePart, evaluate
from ..lti.frequency import axis_points, nyquist
from ..lti.realization import Realization
from .measures import Approximation
from .options import OFFSET, Focus, flag, match_dc
from .reducer import Method, Orders, Reductions, StablePartReducer, tail_sums
from .weighted import checked_bands


class Mode(NamedTuple):
    """A real pole, a conjugate pair or a cluster, with its own peak gain and a bound on that."""

    states: Array
    frequencies: Array
    dominance: float
    bound: float
    dc_gain: Array


class Modes(NamedTuple):
    system: Realization
    left: Array
    right: Array
    modes: list[Mode]


_FOUND: WeakKeyDictionary[StablePart, Modes] = WeakKeyDictionary()


def _modes_of(part: StablePart, dt: float) -> Modes:
    """A stable part's modes, which every band shares."""
    if part not in _FOUND:
        T, left, right, blocks = block_diagonalize(part.system.A)
        system = Realization(T, left @ part.system.B, part.system.C @ right, part.system.D)
        _FOUND[part] = Modes(system, left, right, [_mode(system, block, dt) for block in blocks])
    return _FOUND[part]


def _mode(system: Realization, block: slice, dt: float) -> Mode:
    alone = system.states(block)._replace(D=np.zeros_like(system.D))
    poles = eigenvalues(alone.A)
    poles = np.log(np.where(poles == 0, 1e-300, poles)) / float(dt) if dt else poles
    frequencies = np.minimum(np.abs(poles), nyquist(dt))
    w = np.r_[0.0, np.abs(poles.imag), frequencies]
    if len(poles) > 2 or dt:
        w = np.r_[w, np.linspace(0, min(3 * frequencies.max(), nyquist(dt)), 4 * len(poles))]
    response = evaluate(alone, axis_points(w, dt))
    bound = 2 * float(StablePart(alone, bool(dt)).balanced.hsv.sum())
    states = np.arange(block.start, block.stop)
    return Mode(states, frequencies, float(peak_gains(response).max()), bound, response[0].real)


class ModalReducer(StablePartReducer):
    _values_name = "dominance of the modes"

    def __init__(self, G: ModelLike, *, band: Any = None, match_dc: bool = False, offset: float | None = None) -> None:
        super().__init__(G, offset)
        bands, self._match_dc = checked_bands("band", band, self._model.dt), flag("match_dc", match_dc)
        self._found = _modes_of(self._split.stable, self._model.dt)

        def weight(mode: Mode) -> float:
            inside = (((mode.frequencies >= low) & (mode.frequencies <= high)).any() for low, high in bands or ())
            return mode.dominance if not bands or any(inside) else -1.0

        modes = sorted(self._found.modes, key=weight, reverse=True)
        weights, sizes = np.array([weight(mode) for mode in modes]), np.array([len(mode.states) for mode in modes], int)
        self._states = np.concatenate([np.zeros(0, int), *(mode.states for mode in modes)])
        self.hsv = frozen(np.r_[np.full(self._kept, np.inf), np.repeat(np.maximum(weights, 0.0), sizes)])
        self.orders = frozen(self._kept + np.r_[0, np.cumsum(sizes[weights >= 0])])
        if band is not None:
            self._natural_order, self._highest_order_name = int(self.orders[-1]), "the number of states in the band"
        gains = np.array([*(mode.dc_gain for mode in modes), np.zeros_like(self._model.D)])
        self._dropped_gain = np.cumsum(gains[::-1], axis=0)[::-1]
        tails = tail_sums(np.array([mode.bound for mode in modes]))
        tails += peak_gains(self._dropped_gain) if self._match_dc else 0.0
        self._set_bounds(np.repeat(tails, np.r_[sizes, 1]), 1e-12 * float(tails[0]))

    def _split_reason(self, order: int) -> str:
        return "splits a conjugate pair, or a cluster of poles too close to separate"

    def _approximate(self, order: int) -> Approximation:
        system, left, right, _ = self._found
        keep = self._states[: order - self._kept]
        part = system.states(keep)
        if self._match_dc:
            part = part._replace(D=part.D + self._dropped_gain[np.searchsorted(self.orders, order)])
        return self._joined(part, lambda: (left[keep], right[:, keep]))


MODAL = Method(
    name="modal",
    title="keep the dominant modes exactly",
    build=ModalReducer,
    options=(
        match_dc(False),
        Focus(
            name="band", label="Band", domain="frequency", hint="Keep only modes in this band. You can also drag one"
        ),
        OFFSET,
    ),
)


def modal(
    G: ModelLike,
    order: Orders = None,
    *,
    band: Any = None,
    match_dc: bool = False,
    bound: float | None = None,
    offset: float | None = None,
) -> Reductions:
    """Keep the most dominant modes exactly. A mode's dominance, which `hsv` holds, is its own peak gain.

    Parameters
    ----------
    order, bound, offset : as for `balmoore`.
    band : (low, high) in rad/s, or a list of such pairs. Only modes whose natural frequency lies there are kept:
        all of them, if no order is given.
    match_dc : add the DC gain of the dropped modes to D.

    Raises
    ------
    OrderError
        If the order splits a conjugate pair or a cluster of poles.

    Examples
    --------
    >>> mr.modal(mr.examples.flexible_beam(), band=(5, 20)).model.poles().imag.round()
    array([-18.,  18.,  -8.,   8.])
    """
    reducer = MODAL.factor(G, band=band, match_dc=match_dc, offset=offset)
    return reducer.reduce(reducer._natural_order if order is None and bound is None else order, bound=bound)
