"""The Reduction that every reducer returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from ..errors import warn
from ..lazy import lazy
from ..linalg.arrays import Array, frozen
from ..lti.factored import Factored
from ..lti.loop import Loop
from ..lti.statespace import StateSpace
from .measures import Approximation, Measure

BOUND_SLACK = 1e-6
"""By what share an error may pass a tight bound, for the norm's own tolerance."""


def passed_bound(order: int, error: float, bound: float) -> str:
    return (
        f"At order {order} rounding defeats the error bound of {bound:.4g}: the error reaches {error:.4g}. "
        "The bound is withdrawn."
    )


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
    _original: StateSpace
    _approximation: Approximation
    _measure: Measure
    _plant: StateSpace | None
    _witness: Callable[[Reduction], float]
    _warnings: tuple[str, ...] = field(default=())

    @property
    def order(self) -> int:
        """The order really reached."""
        return self.model.order

    @property
    def estimated(self) -> bool:
        """Whether `error` and `bound` rest on the compression of a large sparse model, and so are estimates."""
        return self._original._compression is not None

    @property
    def measure(self) -> str:
        """What `error` and `bound` measure: "additive", "relative", "weighted", "in-band" or "factor"."""
        return self._measure.name

    @lazy
    def error(self) -> float:
        """The true peak error, in the method's own measure. Computed on first use."""
        if self.order == self._original.order:
            return 0.0
        # The norm compares with the factorisation, and the witness with the matrices that were given.
        error = max(self._measure.peak(self._approximation.part), self._witness(self))
        if self.bound is not None and error > self.bound * (1 + BOUND_SLACK):
            caution = passed_bound(self.order, error, self.bound)
            self.__dict__.update(bound=None, notes=(*self.notes, caution))
            warn(caution)
        return error

    @lazy
    def stable(self) -> bool:
        """Whether the reduced part is stable. Unstable poles that were kept exactly do not count."""
        part = self._approximation.part
        whole = part is self._approximation.system or self.measure == "factor"
        return (self.model._factored if whole else Factored(part, bool(self.model.dt), dusty=False)).is_stable

    @lazy
    def projection(self) -> tuple[Array, Array] | None:
        """(left, right) with left @ right = I, where the method has them; left @ x0 is the reduced initial state."""
        if self._approximation.projection is None or self.estimated:
            return None
        left, right = self._approximation.projection()
        return frozen(left), frozen(right)

    @lazy
    def antistable(self) -> StateSpace | None:
        """For `ophank` in one pass, the Gu that makes G - Gr - Gu as small as the first dropped value."""
        build = self._approximation.antistable
        return None if build is None else self.model._like(build(), name=None)

    @lazy
    def _loop(self) -> Loop | None:
        return None if self._plant is None else Loop(self._plant, self.model)

    @property
    def closed_loop(self) -> StateSpace | None:
        """For a reduced controller Kr, the loop (I + P Kr)^-1 P Kr from reference to output."""
        return None if self._loop is None else self._loop.closed_loop

    @property
    def loop_stable(self) -> bool | None:
        """For a reduced controller, whether it stabilises the plant."""
        return None if self._loop is None else self._loop.stable

    def __repr__(self) -> str:
        facts = [f"{self.method}: {self._original._full_order} → {self.order} states"]
        if "error" in self.__dict__:
            facts.append(f"{self.measure} error {self.error:.3g}")
        if self.bound is not None:
            facts.append(f"{self.measure} error bound {self.bound:.3g}{' (an estimate)' * self.estimated}")
        facts.append("stable" if self.stable else "UNSTABLE")
        if self._loop is not None:
            facts[-1] = "loop stable" if self._loop.stable else "LOOP UNSTABLE"
        return f"<Reduction by {', '.join(facts)}>"
