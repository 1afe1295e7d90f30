"""The table of pinned results."""

from functools import partial
from html import escape
from typing import Any

import ipywidgets

from ..parts import button, replace_children
from ..plots.plot import swatch
from ..session.session import Pin, Session, State
from ..style import PINNED
from .export import model_links
from .scene import error_fact, states_fact
from .verdict import chip

_EMPTY = "Pin keeps a result here, and draws it for comparison. Every optimised result is kept too."


class PinTable(ipywidgets.GridBox):
    """A pin of a model that is no longer open can only be downloaded."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._shown: tuple[Any, ...] | None = None
        super().__init__()
        self.add_class("mr-pins")

    def _row(self, pin: Pin, state: State) -> list[Any]:
        outcome, drawn = pin.outcome, [each.label for each in state.pins if each.is_drawn]
        result = outcome.result
        level, line = result.verdict.level, swatch(PINNED[drawn.index(pin.label)]) if pin.is_drawn else ""
        facts = f"{states_fact(result)} · {error_fact(outcome, float, exact=True)[1]}"
        restore = button("Restore", f"Make {pin.label} the result again", partial(self._session.restore, outcome))
        restore.disabled = state.outcome is None or outcome.problem is not state.outcome.problem
        if restore.disabled:
            facts = f"{outcome.problem.subject.name or 'an earlier model'} · {facts}"
        return [
            ipywidgets.HTML(f'<b title="{escape(outcome.code)}">{escape(pin.label)}</b> {line}'),
            ipywidgets.HTML(f"{chip(level)} {escape(facts)}"),
            ipywidgets.HTML(model_links(result.model, short=True)),
            restore,
            button("Remove", f"Forget {pin.label}", partial(self._session.unpin, pin.label)),
        ]

    def show(self, state: State) -> None:
        if state.pins is not self._shown:
            self._shown = state.pins
            cells = [cell for pin in state.pins for cell in self._row(pin, state)]
            replace_children(self, cells or [ipywidgets.HTML(_EMPTY).add_class("mr-wide")])
