"""The numbers of a controller explorer's map."""

from functools import partial
from typing import Any, cast

from ...analysis.loop import Loop
from ...analysis.specification import Specification
from ...progress import reporting
from ...reduction.core.result import loop_of
from ...reduction.loop_map import Cell, ControllerProblem, LoopMap, survey, with_row
from .resolve import Outcome
from .session import State


def tuned_outcomes(state: State) -> dict[int, Outcome]:
    """The latest of each order. They are among the pins, as every optimised result is."""
    return {pin.outcome.result.order: pin.outcome for pin in state.pins if pin.outcome.method.tunes}


class LoopSurvey:
    """Keeps the map for the latest weight. Any thread may ask for it, and none waits for another."""

    def __init__(self, problem: ControllerProblem) -> None:
        self._problem = problem
        self._known: tuple[Any, LoopMap, dict[Cell, Loop]] | None = None

    def table(self, weight: Any, tuned: dict[int, Outcome]) -> tuple[LoopMap, dict[Cell, Loop]]:
        known, problem = self._known, self._problem
        if known is None or known[0] is not weight:
            with reporting() as report:
                known = self._known = (weight, *survey(problem, weight, None, partial(report, "Making the map")))
        loops = {order: cast(Loop, loop_of(each.result)) for order, each in tuned.items()}
        errors = {order: problem.figure(tuned[order].result.model, loop) for order, loop in loops.items()}
        cells: dict[Cell, Loop] = {(problem.tuner.name, None, order): loop for order, loop in loops.items()}
        return with_row(known[1], problem.tuner.name, errors) if tuned else known[1], known[2] | cells

    def judged(self, weight: Any, tuned: dict[int, Outcome], wanted: Specification) -> tuple[LoopMap, set[Cell] | None]:
        """The map, and the cells that meet the specification if there is one."""
        (table, loops), meeting = self.table(weight, tuned), set()
        with reporting() as report:
            for cell, loop in loops.items() if wanted else ():
                report("Checking the specification")
                if not wanted.failures(loop):
                    meeting.add(cell)
        return table, meeting if wanted else None
