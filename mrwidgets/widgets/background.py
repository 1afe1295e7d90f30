"""Slow work that must not hold up a slider."""

import contextlib
import os
import sys
import threading
from collections.abc import Callable

_PAUSE = 0.3


class Latest:
    """Runs the last job that it was given, on another thread, once no newer one has come for a moment."""

    def __init__(self) -> None:
        self._timer: threading.Timer | None = None
        self._running = threading.Lock()

    def submit(self, job: Callable[[], None]) -> None:
        self.cancel()

        def run() -> None:
            if sys.platform == "linux":
                # Here a priority belongs to one thread, so the sliders and the browser keep theirs.
                with contextlib.suppress(OSError):
                    os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), 10)
            with self._running:
                if self._timer is timer:
                    job()

        timer = self._timer = threading.Timer(_PAUSE, run)
        timer.start()

    def cancel(self) -> None:
        timer, self._timer = self._timer, None
        if timer:
            timer.cancel()

    def wait(self) -> None:
        if self._timer:
            self._timer.join()
