"""An explorer's one screen: the source, the controls and the verdict above, and the options beside the plots."""

from collections.abc import Callable
from html import escape
from typing import Any

import ipywidgets

from ...reduction.core.reference import MANY_CHANNELS
from ..controls.settings import SettingsControls
from ..parts import button, column, replace_children, reveal, row, set_html
from ..plots.charts import View
from ..plots.picture import Sheet
from ..plots.printing import can_print
from ..session.problems import Problem
from ..session.resolve import Outcome
from ..session.session import Session, State
from .channels import ChannelPanel
from .pins import PinTable
from .scene import Figures, Frame, Scene
from .stage import Stage, Work
from .verdict import VerdictStrip, sentences

# Up to these orders, of the result and of the model, the remarks fit into a slider's step and the exact error into
# the first display. Beyond them they follow in the background.
_QUICK_ORDER, _QUICK_REMARKS, _QUICK_ERROR = 60, 150, 300
# A user who is choosing among methods is not taken away from the choice.
_TABS_THAT_STAY = ("Compare methods", "Map")


class Page(ipywidgets.VBox):
    """Shows a session's state, and turns clicks into its requests. `redraw` is called when only the view changes."""

    def __init__(self, session: Session, make_scene: Callable[[Problem], Scene], redraw: Callable[[], None]) -> None:
        self._session, self._make_scene, self._redraw = session, make_scene, redraw
        self._problem: Problem | None = None
        self._drawn: tuple[Any, ...] = ()
        self._outcome: Outcome | None = None
        self._exact: tuple[Outcome, Figures] | None = None
        self.wants_figure = False
        self.source, self._top = column().add_class("mr-source"), row().add_class("mr-top")
        self.verdict, self._notice = VerdictStrip(session.jobs.stop), ipywidgets.HTML().add_class("mr-notice")
        self._body = ipywidgets.HBox().add_class("mr-body")
        super().__init__([self.source, self._top, self.verdict, self._notice, self._body])
        self.add_class("mr-page")

    def _lay_out(self, outcome: Outcome) -> None:
        session, problem = self._session, outcome.problem
        self.scene = scene = self._make_scene(problem)
        self.controls = SettingsControls(session, problem)
        self.channels = ChannelPanel(scene.shown, outcome.result.verdict, self._redraw)
        self._pins, self._code, self.export = PinTable(session), ipywidgets.HTML(), scene.export_panel(self._redraw)
        drawers = {
            "Pins": ("The results that were pinned or optimised, to restore or download", self._pins),
            "Code": ("The Python that gives this result", self._code),
            "Export": ("Download the reduced model, or the figure", self.export),
        }
        self.stage = Stage(scene.tabs, drawers, scene.unit, self._redraw)
        self._notes = ipywidgets.HTML().add_class("mr-notes")
        pin = button("Pin", "Keep this result, and draw it for comparison", session.pin)
        side = column(self.controls.options, self.controls.minimise, *scene.side_panels(), self.channels, self._notes)
        replace_children(self._top, [*self.controls.leading, *scene.tools(), pin])
        replace_children(self._body, [side.add_class("mr-side"), self.stage])
        self._problem, self._lead_tab = problem, ""

    @property
    def view(self) -> View:
        return View(self.channels.channel, self.stage.unit.value)

    def show(self, state: State) -> dict[str, Work]:
        """Gives the slow work that is still to be done."""
        outcome, jobs = state.outcome, dict[str, Work]()
        suffix = " The plots are out of date." if state.stale and outcome is not None else ""
        notice = f'<div class="mr-message" role="alert">{escape(state.message)}<i>{suffix}</i></div>'
        set_html(self._notice, notice if state.message else "")
        reveal(self.verdict, outcome is not None or state.loading)
        self.wants_figure = False
        for part in (self._top, self._body):
            reveal(part, outcome is not None)
        (self.remove_class if outcome is None else self.add_class)("mr-open")
        if outcome is None:
            self._outcome = None
            return jobs
        if outcome.problem is not self._problem:
            self._lay_out(outcome)
        self.controls.show(state, self.view)
        self.verdict.show_offer(state.offer)
        (self.add_class if state.stale or state.loading else self.remove_class)("mr-stale")
        if (lead := self.scene.lead_tab(outcome)) != self._lead_tab or outcome is not self._outcome:
            moves = lead != self._lead_tab and self.stage.tab not in _TABS_THAT_STAY
            self.stage.offer(self.scene.tabs_for(outcome), lead if moves else None)
        wanted = (outcome, state.pins, self.view, *self.stage.choice, *self.export.choice)
        if wanted != self._drawn:
            self._drawn, self._outcome, self._lead_tab = wanted, outcome, lead
            pins = [pin for pin in state.pins if pin.is_drawn]
            self.stage.place(self.scene.draw(Frame(self.stage, self.view, outcome, pins, jobs)))
            self._show_verdict(outcome)
            self.channels.show(outcome.result.verdict)
            self._show_drawer(state, outcome, jobs)
        return jobs

    def _is_quick(self, outcome: Outcome, most_states: int) -> bool:
        is_small = outcome.result.order <= _QUICK_ORDER and outcome.problem.subject.order <= most_states
        return is_small and outcome.result.model.D.size <= MANY_CHANNELS

    def _show_verdict(self, outcome: Outcome) -> None:
        exact = self._exact[1] if self._exact and self._exact[0] is outcome else None
        lead, notes = sentences(outcome, self.view, exact is not None or self._is_quick(outcome, _QUICK_REMARKS))
        self.verdict.show(outcome.result.verdict.level, lead, exact or self.scene.figures(outcome, exact=False))
        set_html(self._notes, "".join(f'<p class="mr-note">{escape(each)}</p>' for each in notes))

    def _show_drawer(self, state: State, outcome: Outcome, jobs: dict[str, Work]) -> None:
        if self.stage.drawer == "Pins":
            self._pins.show(state)
        elif self.stage.drawer == "Code":
            self._code.value = f"<pre>{escape(outcome.code)}</pre>"
        elif self.stage.drawer == "Export":
            self.export.show(outcome, jobs)
            self.wants_figure = can_print()

    def exact_figures(self, outcome: Outcome) -> Callable[[], None]:
        """Slow work, which gives a function that shows what it found."""
        if outcome is not self._outcome:
            return lambda: None
        figures = self.scene.figures(outcome, exact=True)
        outcome.result.verdict.findings  # noqa: B018

        def show() -> None:
            if outcome is self._outcome:
                self._exact = outcome, figures
                self._show_verdict(outcome)

        return show

    def sheet_maker(self) -> Callable[[bool], Sheet]:
        """Takes what is shown now. The function that it gives adds the figures, slowly if they are to be exact."""
        if (outcome := self._outcome) is None:
            return lambda exact: Sheet(())
        pictures = tuple(each.picture for each in self.stage.grid.children if hasattr(each, "picture"))
        scene, view, verdict = self.scene, self.view, outcome.result.verdict

        def make(exact: bool) -> Sheet:
            exact = exact or self._is_quick(outcome, _QUICK_ERROR)
            method = " ".join(filter(None, [outcome.method.name, outcome.variant]))
            facts = ", ".join([method, *scene.figures(outcome, exact).facts[:2]])
            title = f"{outcome.problem.subject.name or outcome.problem.label}: {facts}"
            return Sheet(
                tuple(each for each in pictures if each.layers),
                title,
                verdict.level,
                sentences(outcome, view, exact)[0],
            )

        return make
