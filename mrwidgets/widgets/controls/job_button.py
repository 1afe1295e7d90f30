"""A button that starts a long job, shows its progress, and stops it."""

from collections.abc import Callable

import ipywidgets

from ..parts import button, progress_text
from ..session.scheduler import Job


class JobButton(ipywidgets.HBox):
    """`start` is called on a click, and may start `job`. While that runs the button stops it."""

    def __init__(self, label: str, hint: str, start: Callable[[], None]) -> None:
        self._label, self.job = label, Job(self._show)
        self._button = button(label, hint, lambda: self.job.stop() if self.job.running else start())
        self._progress = ipywidgets.HTML()
        super().__init__([self._button, self._progress])
        self.add_class("mr-row")

    def _show(self, text: str | None) -> None:
        self._button.description = self._label if text is None else "Stop"
        self._progress.value = progress_text(text) if text else ""
