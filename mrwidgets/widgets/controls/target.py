"""The box for a target error."""

from typing import Any

from ..elements import text_box
from ..part import Part
from ..study.searches import seek
from ..study.state import State


class Target(Part):
    """Finds the lowest order of the method in use whose true error meets what is typed: 0.05, 1% or -40 dB.

    Parameters
    ----------
    study : Study
    """

    def __init__(self, study: Any) -> None:
        super().__init__(study)
        hint = "Find the lowest order whose true error is this small: a number, decibels, or a percentage of the peak"
        self._box = text_box("Target", hint, "1% or 0.05", 140, lambda: self._act(seek, self._box.value))
        self._follow(self._box)

    def _watched(self, state: State) -> tuple[Any, ...]:
        return (state.target,)

    def _draw(self, state: State) -> None:
        self._box.value = state.target
