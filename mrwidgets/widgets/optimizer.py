"""The button that starts the minimisation of the peak error, shows its progress, and stops it."""

import threading
from collections.abc import Callable

import ipywidgets

from ..progress import listening
from ..reduction.reducer import Method
from .parts import button, progress_text

_START, _STOP = "Minimise error", "Stop"


class OptimizerButton(ipywidgets.HBox):
    """`prepare` gives the slow job, which runs on a thread of its own so that the kernel can hear Stop."""

    def __init__(self, prepare: Callable[[Method | None], Callable[[], None] | None]) -> None:
        self._prepare = prepare
        self._thread: threading.Thread | None = None
        self._stopping = threading.Event()
        self._button = button(_START, "Search for the best model of this order (minimax); takes seconds", self._clicked)
        self._progress = ipywidgets.HTML()
        super().__init__([self._button, self._progress])
        self.add_class("mr-row")

    def _clicked(self) -> None:
        if self._button.description == _STOP:
            self.stop()
        else:
            self.start()

    def start(self, method: Method | None = None) -> None:
        job = self._prepare(method) if self._button.description == _START else None
        if job is not None:
            self._stopping.clear()
            self._button.description = _STOP
            self._thread = threading.Thread(target=self._run, args=(job,))
            self._thread.start()

    def _run(self, job: Callable[[], None]) -> None:
        try:
            with listening(self._hear):
                job()
        finally:
            self._button.description, self._progress.value = _START, ""

    def _hear(self, text: str) -> None:
        if self._stopping.is_set():
            raise InterruptedError
        self._progress.value = progress_text(text)

    def stop(self) -> None:
        self._stopping.set()

    def wait(self) -> None:
        if self._thread:
            self._thread.join()
