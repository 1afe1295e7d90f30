"""What `tune` and `hinfred` share: the way to a continuous search and back, and the classical starts."""

import contextlib
import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...analysis.family import Family
from ...analysis.loop import Loop
from ...analysis.norms import hankelsv
from ...analysis.purpose import EFFORT, MOST_FACTOR, Floor, Shortfall
from ...analysis.specification import Specification
from ...compression.residues import pole_basis
from ...errors import ModelError, OrderError
from ...linalg.arrays import Array, frozen, peak_gains
from ...linalg.scaling import SingularMatrixError
from ...lti.statespace import StateSpace, factorization, model_from, realization, shared_time, with_system
from ...progress import STOPPED_EARLY, reporting
from ...systems.axis import axis_points, resonance_points
from ...systems.factored import Factored, Split
from ...systems.minimal import minimal
from ...systems.peak import Peak, peak_gain
from ...systems.realization import Realization
from ..core.algorithm import Algorithm
from ..core.loop_judge import is_unstable_alone
from ..core.measures import Approximation, ErrorCurve, Measure
from ..core.result import Reduction, loops_of
from ..methods.balanced import BalancedAlgorithm
from ..methods.coprime import CoprimeAlgorithm
from ..methods.hankel import HankelAlgorithm
from ..optimize.closed_loop import AROUND_A_POLE
from ..optimize.goal import Goal, Member
from ..optimize.search import Assessment, Search


class TuningAlgorithm(Algorithm):
    """`sign` is that with which the controller is fed back. A subclass gives the error, and starts the search."""

    family: Family
    measure: "LoopMeasure"
    sign: float
    highest_order_name = "the controller's own"
    fixed_name = "integrators"

    def __init__(self, family: Family, wanted: Specification, keep_integrators: bool) -> None:
        family.require_stabilised()
        self.family, self.model, self._wanted = family, family.controller, wanted
        self._dt = shared_time(family.plants[0], self.model)
        factored = factorization(self.model)
        split = Split(factored, factored.integrators & keep_integrators, pin=True)
        self._integrators = minimal(Factored(split.kept, factored.discrete)) if split.kept.order else split.kept
        self._rest = with_system(self.model, split.stable.system, origin=None)
        self.hsv = frozen(hankelsv(self.model))
        self.orders = frozen(np.arange(self._integrators.order, self.model.order + 1))
        self.measure = (GammaMeasure if family.generalised else LoopMeasure)(self.model, self._dt, self._errors)
        if failed := [k for k in range(len(family)) if k not in family.served]:
            note = f"The full controller is unstable, or nearly so, with {family.listed(failed)}."
            nominal = f" Those loops are compared with its loop with {family.names[family.nominal]}."
            self.notes += (note + nominal * (not family.generalised),)

    @abstractmethod
    def _generalised(self, member: int, w: Array) -> Array:
        """The generalised plant whose closed loop is the error, at the twin's frequencies."""

    @abstractmethod
    def _errors(self, controller: Realization) -> list[Factored] | None:
        """That closed loop with each plant; None if one is unstable."""

    def _member(self, k: int, closed: StateSpace, corners: Array) -> Member:
        """`closed` has the dynamics that the grid must cover."""
        floors = {}
        # The optimiser keeps no rejection that γ does not ask for.
        for kind in () if self.family.generalised else self.family.rejection_kept(k, self._wanted):
            rejection = self.family.rejections[k]
            w, level = rejection.floors[kind]
            floors[kind] = Floor(self.twin_frequencies(w), level - rejection.allowed)
        plant = self.twin(realization(self.family.plants[k]))
        loop = plant if self.sign < 0 else plant.negated()
        return Member(partial(self._generalised, k), loop, self._grid(plant, closed, corners), floors)

    def _start_search(self, members: list[Member], builders: Sequence[Callable[[], Algorithm]], **wanted: Any) -> None:
        members.insert(0, members.pop(self.family.nominal))
        goal = Goal(tuple(members), MOST_FACTOR * self.family.full_effort, **wanted)
        fixed = self.twin(self._integrators._replace(D=0 * self.model.D))
        self._search = Search(
            goal, self.twin_of(realization(self.model)), fixed, self._classical(builders), self._assess
        )

    def _assess(self, twin: Realization) -> Assessment:
        try:
            controller = model_from(self.controller_of(twin), None, dt=self._dt)
            error, w = self.measure.worst(realization(controller))
        except (SingularMatrixError, ModelError):
            return Assessment(math.inf)
        if math.isinf(error) or np.count_nonzero(factorization(controller).integrators) < self.orders[0]:
            return Assessment(math.inf)
        excesses: dict[str, float] = {}
        places = [w]
        for k, loop in enumerate(self.family.loops(controller)):
            for kind, excess, place in self._excesses(k, controller, loop):
                excesses[kind] = max(excesses.get(kind, 0.0), excess)
                places.append(place)
        frequencies = tuple(self.twin_frequencies(places))
        return Assessment(error, excesses, frequencies, is_unstable_alone(controller, self.model))

    def _excesses(self, member: int, controller: StateSpace, loop: Loop) -> Iterator[tuple[str, float, float]]:
        """Each one's kind, its log, and its frequency."""
        return ((each.kind, each.miss, each.w) for each in self._shortfalls(member, controller, loop))

    def _shortfalls(self, member: int, controller: StateSpace, loop: Loop) -> list[Shortfall]:
        found = self.family.shortfalls(member, controller, loop, self._wanted)
        return [each for each in found if each.kind == EFFORT or not self.family.generalised]

    def twin_of(self, controller: Realization) -> Realization:
        """As the search takes it."""
        return self.twin(controller if self.sign > 0 else controller.negated())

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

    def _grid(self, plant: Realization, closed: StateSpace, corners: Array) -> Array:
        """In the twin's frequencies: the loop's dynamics, with more points on the plant's resonances."""
        opened = Factored(plant, False)
        poles = np.r_[opened.poles[~opened.integrators], Factored(self.twin(realization(closed)), False).poles]
        speeds = np.r_[np.abs(poles[poles != 0]), corners]
        speeds = speeds[speeds < 1e4 * np.median(speeds)]
        low, high = speeds.min() / 10, speeds.max() * 10
        w = np.geomspace(low, high, int(np.clip(14 * math.log10(high / low), 50, 130)))
        return np.unique(np.r_[w, corners, resonance_points(poles, 0, AROUND_A_POLE)])

    def _classical(self, builders: Sequence[Callable[[], Algorithm]]) -> Callable[[int], list[Realization]]:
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
                    twins.append(self.twin_of(each))
            return twins

        return starts

    def rivals(self, order: int) -> list[Realization]:
        """Slow results of other methods, as the search takes controllers."""
        return []

    def approximate(self, order: int) -> Approximation:
        with reporting() as report:
            found = self._search.at(order, report, self.rivals)
        if found is None:
            plants = "the plant" if len(self.family) == 1 else f"all {len(self.family)} plants"
            raise OrderError(f"No controller of order {order} was found that stabilises {plants}. Try a higher order.")
        system = self.controller_of(found.controller)
        return Approximation(system, system, notes=(STOPPED_EARLY,) * found.stopped)

    def shortfalls(self, result: Reduction) -> list[Shortfall]:
        """The worst of each kind that the search tried to avoid."""
        found = [each for k, loop in enumerate(loops_of(result)) for each in self._shortfalls(k, result.model, loop)]
        return list({each.kind: each for each in sorted(found, key=lambda each: each.miss)}.values())

    def lowest_order_reason(self) -> str:
        return f"its {self.orders[0]} integrators are kept"

    def lost_stability(self, result: Reduction) -> bool:
        """A controller need not be stable: its loop must."""
        return False


class LoopMeasure(Measure):
    """The highest peak of some closed loops' errors, which `closed` gives for a controller."""

    name = "closed-loop"
    is_absolute_peak = False

    def __init__(
        self, controller: StateSpace, dt: float, closed: Callable[[Realization], list[Factored] | None]
    ) -> None:
        super().__init__(realization(controller), dt)
        self.closed = closed

    @property
    def vanishes_at_full_order(self) -> bool:
        return False

    def worst(self, part: Realization) -> Peak:
        errors = self.closed(part)
        return max(peak_gain(each, self.dt, self.bands) for each in errors) if errors else Peak(math.inf, 0.0)

    def _true_peak(self, part: Realization) -> float:
        return self.worst(part).gain

    def curve(self, w: Array, full: Array) -> ErrorCurve:
        def errors(reduced: Array, part: Realization) -> Array:
            gains = [peak_gains(each.evaluate(axis_points(w, self.dt))) for each in self.closed(part) or ()]
            return np.asarray(np.max(gains, axis=0)) if gains else np.full(len(w), np.inf)

        return errors


class GammaMeasure(LoopMeasure):
    name = "gamma"
    label = "γ"
    is_gamma = True
