"""The strip that says whether the result will do, and the notes that go with it."""

from collections.abc import Callable
from html import escape

import ipywidgets

from ...reduction.core.result import workings
from ...reduction.core.verdict import LEVELS, faults_of, headline, remarks_of
from ..parts import button, progress_text, reveal, set_html
from ..plots.charts import View
from ..session.jobs import Progress
from ..session.resolve import Outcome
from ..session.session import Offer
from .scene import Figures

SIGNS = dict(zip(LEVELS, "✔▲✕", strict=True))


def chip(level: str) -> str:
    return f'<span class="mr-chip mr-{level}">{SIGNS[level]} {level}</span>'


def sentences(outcome: Outcome, view: View, with_remarks: bool) -> tuple[str, list[str]]:
    """What the strip says, and the other findings and notes."""
    result = outcome.result
    verdict = result.verdict
    findings = [*faults_of(verdict), *(remarks_of(verdict) if with_remarks else ())]
    said = [each.sentence(view.unit, view.per_radian) for each in findings]
    lead = [headline(verdict), *said[:1]] if verdict.level == "good" else said[:1]
    notes = [note for note in result.notes if note not in workings(result).warnings]
    return " ".join(filter(None, [*lead, outcome.note])), said[1:] + notes


class VerdictStrip(ipywidgets.HBox):
    """`stop` ends the job whose progress is shown."""

    def __init__(self, stop: Callable[[], None]) -> None:
        self._words, self._progress = ipywidgets.HTML().add_class("mr-summary"), ipywidgets.HTML()
        self._offer: Offer | None = None
        self._remedy = button("", "", lambda: self._offer.take() if self._offer else None).add_class("mr-offer")
        self._stop = button("Stop", "End the search, and keep the best that it has found", stop)
        self._level, self._is_running = "", False
        super().__init__([self._words, self._progress, self._stop, self._remedy])
        self.add_class("mr-verdict")
        self.show_progress(None)

    def show(self, level: str, lead: str, figures: Figures) -> None:
        facts = " · ".join(f"<b>{escape(fact)}</b>" if k < 2 else escape(fact) for k, fact in enumerate(figures.facts))
        self._words.value = (
            f'<div class="mr-level" role="status">{SIGNS[level]} {level.capitalize()}</div>'
            f'<div class="mr-words"><div>{escape(lead)}</div><div class="mr-facts">{facts}</div></div>{figures.table}'
        )
        if level != self._level:
            self._dom_classes, self._level = ("mr-verdict", f"mr-{level}"), level

    def show_offer(self, offer: Offer | None) -> None:
        self._offer = offer
        if offer:
            self._remedy.description, self._remedy.tooltip = offer.label, offer.hint
        reveal(self._remedy, offer is not None and not self._is_running)

    def show_progress(self, progress: Progress | None) -> None:
        self._is_running = progress is not None and progress.can_stop
        set_html(self._progress, progress_text(progress.text) if progress else "")
        reveal(self._stop, self._is_running)
        self.show_offer(self._offer)
