"""What the explorers share: a session, its traits, and the page that shows it."""

import threading
from collections.abc import Callable
from functools import partial

from ..errors import collected_warnings
from .keeping import PICTURE_PAUSE, KeptWidget
from .mirror import Mirror
from .panels.export import figure_links
from .panels.page import Page
from .panels.scene import Scene
from .parts import muted, release
from .plots.picture import Sheet
from .session.jobs import PAUSE, Progress
from .session.problems import Problem
from .session.remedies import offer_remedy
from .session.resolve import Outcome
from .session.session import Session


class Explorer(Mirror, KeptWidget):
    """A subclass opens the session, and gives the scene for each of its problems.

    The page is drawn under a lock of its own, inside which the session's is never taken.
    """

    def __init__(self) -> None:
        super().__init__()
        self._page_lock = threading.RLock()
        self._mirror(Session())
        self._page = Page(self._session, self._make_scene, self._redraw)
        self.children = [self._style, self._page]
        self._session.observers.append(self._changed)
        self._session.show_progress = self._show_progress
        self._refined: Outcome | None = None

    def _make_scene(self, problem: Problem) -> Scene:
        raise NotImplementedError

    def _changed(self) -> None:
        self._reflect()
        try:
            self._redraw()
        finally:
            self._tell_observers()

    def _show_progress(self, progress: Progress | None) -> None:
        if self.comm is not None:
            self._page.verdict.show_progress(progress)

    def _redraw(self) -> None:
        session = self._session
        with session.guarded():
            with self._page_lock, muted():
                if self.comm is None:
                    return
                jobs = self._page.show(state := session.state)
                outcome, is_new = state.outcome, state.outcome is not self._refined
                self._refined = outcome
            for name, work in jobs.items():
                session.jobs.later(name, partial(self._compute_and_show, work))
            if outcome and is_new:
                session.jobs.later("exact", partial(self._refine, outcome))
                session.jobs.later("remedy", partial(offer_remedy, session, outcome), 2 * PAUSE)
            if outcome and self._page.wants_figure:
                session.jobs.later("figure", partial(self._compute_and_show, self._figure_links))
            if self._is_displayed:
                session.jobs.later("picture", self._renew_picture, PICTURE_PAUSE)

    def _compute_and_show(self, work: Callable[[], Callable[[], None]]) -> None:
        """`work` does the slow part, and gives a function that shows what it found."""
        with self._session.jobs.giving_way():
            show = work()
        self._session.jobs.check()
        with self._page_lock, muted():
            if self.comm is not None:
                show()

    def _refine(self, outcome: Outcome) -> None:
        """Replace the figures that were read off a grid by exact ones."""
        with collected_warnings() as warnings:
            self._compute_and_show(partial(self._page.exact_figures, outcome))
        with self._session.changing():
            if warnings and self._session.state.outcome is outcome:
                self._session.update(message=" ".join(dict.fromkeys([self._session.state.message, *warnings])).strip())

    def _figure_links(self) -> Callable[[], None]:
        sheet = self._sheet(exact=True)
        return partial(self._page.export.show_figure, figure_links(sheet, self._page.export.stem))

    def _sheet(self, exact: bool) -> Sheet:
        with self._page_lock:
            make = self._page.sheet_maker()
        return make(exact)

    def close(self) -> None:
        """Release this widget and every one inside it. Its traits go on working."""
        if hasattr(self, "_page"):
            self._session.jobs.close()
            with self._page_lock:
                release(self)
        else:
            release(self)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.method}, order {self.order}>"
