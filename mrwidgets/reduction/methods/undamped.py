"""Modal truncation of a model with no damping."""

from typing import Any

import numpy as np

from ...linalg.arrays import frozen, peak_gains
from ...linalg.blocks import block_diagonalize
from ...lti.statespace import StateSpace, factorization, realization
from ...systems.axis import equivalent_poles
from ...systems.factored import Factored, Split
from ...systems.frequency import dc_gain
from ...systems.minimal import minimal
from ...systems.peak import WHOLE_AXIS, Bands, within
from ...systems.realization import Realization
from ..core.algorithm import Algorithm
from ..core.measures import Approximation, Measure
from ..core.options import flag
from .weighted import checked_bands


class UndampedAlgorithm(Algorithm):
    """Undamped modes have no peak, so they rank by the gain that they would have with any one damping ratio."""

    values_name = "strengths of the modes"
    fixed_name = "rigid"
    pins_integrators = True

    def __init__(self, model: StateSpace, band: Any, match_dc: bool) -> None:
        self.model, self.matches_dc = model, flag("match_dc", match_dc)
        factored, bands = factorization(model), checked_bands("band", band, model.dt)
        split = Split(factored, factored.integrators)
        self._rigid, system = minimal(Factored(split.kept, factored.discrete)), split.stable.system
        T, left, right, blocks = block_diagonalize(system.A)
        modal = Realization(T, left @ system.B, system.C @ right, np.zeros_like(model.D))
        modes = [minimal(Factored(modal.states(block), factored.discrete)) for block in blocks]
        strengths = np.array([self._strength(Factored(mode, factored.discrete), bands) for mode in modes])
        ranked = np.argsort(-strengths, kind="stable")
        self._modes, strengths = [modes[k] for k in ranked], strengths[ranked]
        sizes, fixed = np.array([mode.order for mode in self._modes], int), self._rigid.order
        self._rank_states(fixed, np.repeat(strengths, sizes), 0, 0.0)
        self.orders = frozen(fixed + np.r_[0, np.cumsum(sizes[strengths > 1e-12 * strengths.max(initial=0.0)])])
        self.measure = self.measure_on(model)
        self.notes = ("With no damping, the error is infinite at the frequency of each mode that is dropped.",)
        if band is not None:
            self.natural_order, self.highest_order_name = int(self.orders[-1]), "the number of states in the band"

    def _strength(self, mode: Factored, bands: Bands | None) -> float:
        w = np.abs(equivalent_poles(mode.poles, self.model.dt))
        if not within(w, bands or WHOLE_AXIS).any():
            return 0.0
        beside = (1e-3 + 1j) * w[:1]
        return 2e-3 * float(peak_gains(mode.evaluate(np.exp(beside * self.model.dt) if self.model.dt else beside))[0])

    def measure_on(self, model: StateSpace) -> Measure:
        return Measure(realization(model), model.dt)

    def lowest_order_reason(self) -> str:
        return f"its {self.orders[0]} rigid-body poles are kept exactly"

    def split_reason(self, order: int) -> str:
        return "splits a conjugate pair, or modes of one frequency"

    def approximate(self, order: int) -> Approximation:
        count, D = int(np.searchsorted(self.orders, order)), self.model.D
        if self.matches_dc:
            D = D + dc_gain(Factored(Realization.sum(self._modes[count:], 0 * D), bool(self.model.dt)))
        system = Realization.sum([self._rigid._replace(D=0 * D), *self._modes[:count]], D)
        return Approximation(system, system, undamped=True)
