"""What `tune` and `hinfred` share: the way to a continuous search and back, and the classical starts."""

import contextlib
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...analysis.norms import hankelsv
from ...errors import ModelError, OrderError
from ...linalg.arrays import Array, frozen, peak_gains
from ...linalg.scaling import SingularMatrixError
from ...lti.statespace import StateSpace, factorization, realization, shared_time, with_system
from ...progress import STOPPED_EARLY, reporting
from ...systems.axis import axis_points, resonance_points
from ...systems.factored import Factored, Split
from ...systems.minimal import minimal
from ...systems.peak import Peak, peak_gain
from ...systems.realization import Realization
from ...systems.residues import pole_basis
from ..core.algorithm import Algorithm
from ..core.measures import Approximation, ErrorCurve, Measure
from ..core.result import Reduction
from ..methods.balanced import BalancedAlgorithm
from ..methods.coprime import CoprimeAlgorithm
from ..methods.hankel import HankelAlgorithm
from ..optimize.search import Search


class TuningAlgorithm(Algorithm):
    """A subclass sets `model`, `measure` and `search`. `sign` is that with which the controller is fed back."""

    search: Search
    sign: float
    highest_order_name = "the controller's own"
    fixed_name = "integrators"
    plant: StateSpace

    def _prepare(self, plant: StateSpace, controller: StateSpace, keep_integrators: bool) -> Realization:
        """Set the values and orders, and give the integrators that stay."""
        self.model, self.plant, self._dt = controller, plant, shared_time(plant, controller)
        factored = factorization(controller)
        split = Split(factored, factored.integrators & keep_integrators, pin=True)
        self._integrators = minimal(Factored(split.kept, factored.discrete)) if split.kept.order else split.kept
        self._rest = with_system(controller, split.stable.system, origin=None)
        self.hsv = frozen(hankelsv(controller))
        self.orders = frozen(np.arange(self._integrators.order, controller.order + 1))
        return self.twin(self._integrators._replace(D=0 * controller.D))

    def twin(self, system: Realization) -> Realization:
        return system.to_continuous(2 / float(self._dt)) if self._dt else system

    def twin_frequencies(self, w: Any) -> Array:
        half = float(self._dt) / 2
        return np.asarray(
            np.tan(np.minimum(np.multiply(w, half), math.pi / 2 - 1e-6)) / half if self._dt else w, dtype=float
        )

    def own_frequencies(self, w: Array) -> Array:
        half = float(self._dt) / 2
        return np.asarray(np.arctan(w * half) / half) if self._dt else w

    def controller_of(self, twin: Realization) -> Realization:
        system = twin.to_discrete(2 / float(self._dt)) if self._dt else twin
        return system if self.sign > 0 else system.negated()

    def grid_for(self, closed: StateSpace, corners: Array) -> Array:
        """In the twin's frequencies: the loop's dynamics, with more points on the plant's resonances."""
        opened = Factored(self.twin(realization(self.plant)), False)
        poles = np.r_[opened.poles[~opened.integrators], Factored(self.twin(realization(closed)), False).poles]
        speeds = np.r_[np.abs(poles[poles != 0]), corners]
        speeds = speeds[speeds < 1e4 * np.median(speeds)]
        low, high = speeds.min() / 10, speeds.max() * 10
        w = np.geomspace(low, high, int(np.clip(14 * math.log10(high / low), 50, 130)))
        return np.unique(np.r_[w, corners, resonance_points(poles, 0, (-3.0, -1.4, -0.6, 0.0, 0.6, 1.4, 3.0))])

    def classical(self, builders: Sequence[Callable[[], Algorithm]]) -> Callable[[int], list[Realization]]:
        """The results of other methods, and where those keep too many poles, truncations that keep none."""
        builders = [
            *builders,
            partial(BalancedAlgorithm, self.model),
            partial(BalancedAlgorithm, self.model, match_dc=True),
            partial(HankelAlgorithm, self.model),
        ]
        algorithms: list[Algorithm] = []
        for build in builders:
            with contextlib.suppress(ModelError):
                algorithms.append(build())
        with contextlib.suppress(ModelError):
            self._fractions: Algorithm | None = None
            self._fractions = CoprimeAlgorithm(self._rest)

        def starts(order: int) -> list[Realization]:
            found, free = [], order - self._integrators.order
            for algorithm in algorithms:
                with contextlib.suppress(ModelError, OrderError):
                    found += [algorithm.approximate(order).system] if order in algorithm.orders else []
            with contextlib.suppress(ModelError, OrderError):
                if self._fractions and free <= self._fractions.orders[-1]:
                    found.append(self._integrators.plus(self._fractions.approximate(free).system))
            if order == self.model.order:
                found.append(realization(self.model))
            if not found:
                lags = (
                    pole_basis(-np.geomspace(1, 10, free) + 0j)
                    if not self._dt
                    else pole_basis(np.linspace(0.2, 0.8, free) + 0j)
                )
                outputs, inputs = self.model.shape
                found.append(
                    self._integrators.plus(
                        Realization(lags.A, np.ones((free, inputs)), np.full((outputs, free), 1e-3), self.model.D)
                    )
                )
            twins = []
            for each in found:
                with contextlib.suppress(SingularMatrixError):
                    twins.append(self.twin(each if self.sign > 0 else each.negated()))
            return twins

        return starts

    def rivals(self, order: int) -> list[Realization]:
        """Slow results of other methods, as the search takes controllers."""
        return []

    def approximate(self, order: int) -> Approximation:
        with reporting() as report:
            found = self.search.at(order, report, self.rivals)
        if found is None:
            raise OrderError(f"No controller of order {order} was found that stabilises the plant. Try a higher order.")
        system = self.controller_of(found.controller)
        return Approximation(system, system, notes=(STOPPED_EARLY,) * found.stopped)

    def lowest_order_reason(self) -> str:
        return f"its {self.orders[0]} integrators are kept"

    def lost_stability(self, result: Reduction) -> bool:
        """A controller need not be stable: its loop must."""
        return False


class LoopMeasure(Measure):
    """The peak of a closed loop's error, which `closed` gives for a controller."""

    name = "closed-loop"

    def __init__(self, controller: StateSpace, dt: float, closed: Callable[[Realization], Factored | None]) -> None:
        super().__init__(realization(controller), dt)
        self.closed = closed

    @property
    def vanishes_at_full_order(self) -> bool:
        return False

    def worst(self, part: Realization) -> Peak:
        error = self.closed(part)
        return Peak(math.inf, 0.0) if error is None else peak_gain(error, self.dt, self.bands)

    def _true_peak(self, part: Realization) -> float:
        return self.worst(part).gain

    def curve(self, w: Array, full: Array) -> ErrorCurve:
        def errors(reduced: Array, part: Realization) -> Array:
            error = self.closed(part)
            return np.full(len(w), np.inf) if error is None else peak_gains(error.evaluate(axis_points(w, self.dt)))

        return errors
