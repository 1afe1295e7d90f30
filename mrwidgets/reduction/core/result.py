"""The Reduction that every reducer returns."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from typing import NamedTuple, cast

from ...analysis.loop import Loop
from ...analysis.specification import Specification
from ...errors import warn
from ...lazy import lazy
from ...linalg.arrays import Array, frozen
from ...linalg.threads import threads_for
from ...lti.statespace import StateSpace, factorization, full_order, origin_of, with_system
from ...systems.factored import Factored
from .judge import LoopJudge, ModelJudge
from .measures import Approximation, Measure
from .reference import WindowReference
from .verdict import Verdict

# Up to this order the exact error is quick enough to compute for a display.
_QUICK_ORDER = 300
BOUND_SLACK = 1e-6
"""By what share an error may pass a tight bound, for the norm's own tolerance."""


def passed_bound(order: int, error: float, bound: float) -> str:
    return (
        f"At order {order} rounding defeats the error bound of {bound:.4g}: the error reaches {error:.4g}. "
        "The bound is withdrawn."
    )


class Workings(NamedTuple):
    """What went into a Reduction. The `warnings` are also among its notes."""

    original: StateSpace
    approximation: Approximation
    measure: Measure
    plant: StateSpace | None
    warnings: tuple[str, ...]
    specification: Specification | None
    judge: ModelJudge | LoopJudge


@dataclass(frozen=True, eq=False, repr=False)
class Reduction:
    """A reduced model, and what is known of it. It can stand wherever a model is expected.

    Attributes
    ----------
    model : the reduced StateSpace, with the original's sample time and names
    method : the method's name
    hsv : the method's own values, one for each original state, descending; inf for each pole kept exactly
    bound : a proven upper bound on `error`, or None
    notes : sentences on what the method chose or could not do
    regularization : the rho of a relative method, 0 if it needed none; None for other methods
    """

    model: StateSpace
    method: str
    hsv: Array
    bound: float | None
    notes: tuple[str, ...]
    regularization: float | None
    _workings: Workings
    _witness: Callable[[Reduction], float]

    @property
    def order(self) -> int:
        """The order really reached."""
        return self.model.order

    @property
    def estimated(self) -> bool:
        """Whether `error` and `bound` rest on a stand-in, and so are estimates."""
        original, plant = self._workings.original, self._workings.plant
        return any(origin_of(model) is not None for model in (original, plant) if model is not None)

    @property
    def measure(self) -> str:
        """What `error` and `bound` measure: "additive", "relative", "weighted", "in-band", "factor", "closed-loop" or
        "gamma"."""
        return self._workings.measure.name

    @lazy
    def error(self) -> float:
        """The true peak error, in the method's own measure. Computed on first use."""
        if self.order == self._workings.original.order and self._workings.measure.vanishes_at_full_order:
            return 0.0
        # The norm compares with the factorisation, and the witness with the matrices that were given.
        with threads_for(self._workings.original.order):
            error = max(self._workings.measure.peak(self._workings.approximation.part), self._witness(self))
        if self.bound is not None and error > self.bound * (1 + BOUND_SLACK):
            caution = passed_bound(self.order, error, self.bound)
            self.__dict__.update(bound=None, notes=(*self.notes, caution))
            warn(caution)
        # What is left above a proven bound is rounding.
        return error if self.bound is None else min(error, self.bound)

    @lazy
    def verdict(self) -> Verdict:
        """Whether it can stand in for the full model: "good", "fair" or "poor", and why. Computed on first use."""
        judge = self._workings.judge
        with threads_for(self._workings.original.order):
            if isinstance(judge, LoopJudge):
                return judge.verdict(self.model, cast(Loop, self._loop))
            return judge.verdict(self.model)

    @lazy
    def stable(self) -> bool:
        """Whether the reduced part is stable. Unstable poles that were kept exactly do not count."""
        part = self._workings.approximation.part
        if self._workings.approximation.undamped:
            return True
        whole = part is self._workings.approximation.system or self.measure == "factor"
        return (factorization(self.model) if whole else Factored(part, bool(self.model.dt), dusty=False)).is_stable

    @lazy
    def projection(self) -> tuple[Array, Array] | None:
        """(left, right) with left @ right = I, where the method has them; left @ x0 is the reduced initial state."""
        if self._workings.approximation.projection is None or origin_of(self._workings.original):
            return None
        left, right = self._workings.approximation.projection()
        return frozen(left), frozen(right)

    @lazy
    def antistable(self) -> StateSpace | None:
        """For `ophank` in one pass, the Gu that makes G - Gr - Gu as small as the first dropped value."""
        build = self._workings.approximation.antistable
        return None if build is None else with_system(self.model, build(), name=None, origin=None)

    @lazy
    def _loop(self) -> Loop | None:
        return None if self._workings.plant is None else Loop(self._workings.plant, self.model)

    @property
    def closed_loop(self) -> StateSpace | None:
        """For a reduced controller Kr, the loop (I + P Kr)^-1 P Kr from reference to output."""
        return None if self._loop is None else self._loop.closed_loop

    @property
    def loop_stable(self) -> bool | None:
        """For a reduced controller, whether it stabilises the plant."""
        return None if self._loop is None else self._loop.stable

    @lazy
    def meets(self) -> bool | None:
        """For `tune`, whether the loop is stable and meets the whole specification."""
        specification = self._workings.specification
        return None if specification is None or self._loop is None else not specification.failures(self._loop)

    @property
    def gamma(self) -> float | None:
        """For `hinfred`, the closed loop's H∞ norm."""
        return self.error if self.measure == "gamma" else None

    def _repr_html_(self) -> str:
        original = self._workings.original
        error = self.error if original.order <= _QUICK_ORDER else known_error(self)
        facts = {
            "method": self.method,
            "states": f"{full_order(original)} → {self.order}",
            f"{self.measure} error": None if error is None else f"{error:.4g}",
            "bound": None if self.bound is None else f"{self.bound:.4g}{' (an estimate)' * self.estimated}",
            "stable" if self._loop is None else "loop stable": "yes"
            if (self.stable if self._loop is None else self._loop.stable)
            else "NO",
            "meets the specification": ("yes" if self.meets else "NO") if self._workings.specification else None,
            "notes": " ".join(self.notes),
        }
        cells = (
            f'<tr><th>{name}</th><td style="text-align:left">{escape(text)}</td></tr>'
            for name, text in facts.items()
            if text
        )
        verdict = f'<tr><th>verdict</th><td style="text-align:left">{self.verdict._repr_html_()}</td></tr>'
        return f"<table>{verdict}{''.join(cells)}</table>"

    def __repr__(self) -> str:
        facts = [f"{self.method}: {full_order(self._workings.original)} → {self.order} states"]
        if "error" in self.__dict__:
            facts.append(f"{self.measure} error {self.error:.3g}")
        if self.bound is not None:
            facts.append(f"{self.measure} error bound {self.bound:.3g}{' (an estimate)' * self.estimated}")
        facts.append("stable" if self.stable else "UNSTABLE")
        if self._loop is not None:
            facts[-1] = "loop stable" if self._loop.stable else "LOOP UNSTABLE"
        if self._workings.specification:
            facts.append("meets the specification" if self.meets else "FAILS THE SPECIFICATION")
        return f"<Reduction by {', '.join(facts)}>"


def workings(result: Reduction) -> Workings:
    return result._workings


def loop_of(result: Reduction) -> Loop | None:
    """The loop that a reduced controller closes."""
    return result._loop


def known_error(result: Reduction) -> float | None:
    """The error, if it has been computed."""
    return cast(float | None, vars(result).get("error"))


def least_error(result: Reduction) -> float:
    """A cheap figure that the error is sure to reach."""
    return result._witness(result)


def window_error(result: Reduction) -> tuple[float, float] | None:
    """For a fit to time windows, the largest error of the impulse response in them, and its own largest value."""
    judge = result._workings.judge
    if isinstance(judge, ModelJudge) and isinstance(judge.reference, WindowReference):
        return judge.reference.peak_error(factorization(result.model))
    return None


def judged_by(result: Reduction, judge: ModelJudge | LoopJudge) -> Reduction:
    """The same result, with the verdict of another judge."""
    judged = copy.copy(result)
    judged.__dict__.pop("verdict", None)
    judged.__dict__["_workings"] = result._workings._replace(judge=judge)
    return judged


def with_note(result: Reduction, note: str) -> Reduction:
    noted = copy.copy(result)
    noted.__dict__["notes"] = (*result.notes, note)
    return noted
