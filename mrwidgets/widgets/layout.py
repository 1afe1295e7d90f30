"""The base of our own arrangements of parts: the explorers and the comparisons."""

from typing import Any

from .drawing.picture import Sheet
from .drawing.printing import as_figure
from .shown import Shown
from .snapshot import sheet_of
from .visibility import Page


class Layout(Shown):
    """A subclass makes its parts inside `inside_a_layout`, and gives them to `_arrange`."""

    # The most plots across in its figure.
    _columns = 2

    def _arrange(self, *children: Any) -> None:
        self._show(*children)
        self._page = Page(self)

    def _sheet(self, exact: bool) -> Sheet:
        for part in self._page.parts:
            part._session.wait()
        return sheet_of(self._page.parts, exact, self._columns)

    def figure(self) -> Any:
        """The plots as they are shown, as a Matplotlib Figure."""
        return as_figure(self._sheet(exact=True))
