"""The button that keeps a result."""

from functools import partial
from typing import Any

from ..elements import button
from ..part import Part
from ..study.session import Session
from ..study.state import State


def pin_result(session: Session) -> None:
    session.settled_result()
    session.pin()


class PinButton(Part):
    """Keeps the result among the study's pins. The plots draw the latest three for comparison.

    Parameters
    ----------
    study : Study
    """

    def __init__(self, study: Any) -> None:
        super().__init__(study)
        self._follow(button("Pin", "Keep this result, and draw it for comparison", partial(self._act, pin_result)))

    def _watched(self, state: State) -> tuple[Any, ...]:
        return ()

    def _draw(self, state: State) -> None:
        """A button has nothing to show."""
