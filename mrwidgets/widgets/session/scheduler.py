"""Work that must not hold up a slider. Where no thread can start, as in a browser's Python, it runs in line."""

import contextlib
import os
import sys
import threading
from collections.abc import Callable

from ...progress import listening

PAUSE = 0.3


class Lane:
    """Runs the last job that it was given, once no newer one has come for `delay` seconds."""

    def __init__(self, delay: float = PAUSE, *, humble: bool = True) -> None:
        self._delay, self._humble = delay, humble
        self._timer: threading.Timer | None = None
        self._running = threading.Lock()

    def submit(self, job: Callable[[], None]) -> None:
        self.cancel()

        def run() -> None:
            if self._humble and sys.platform == "linux":
                # Here a priority belongs to one thread, so the sliders and the browser keep theirs.
                with contextlib.suppress(OSError):
                    os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), 10)
            with self._running:
                if self._timer is timer:
                    job()

        timer = self._timer = threading.Timer(self._delay, run)
        try:
            timer.start()
        except RuntimeError:
            self._timer = None
        else:
            return
        job()

    def cancel(self) -> None:
        """Drop the job that is waiting, and let one that has begun run on."""
        timer, self._timer = self._timer, None
        if timer:
            timer.cancel()

    def finish(self) -> None:
        """Cancel, and wait for a job that has begun."""
        self.cancel()
        with self._running:
            return

    def wait(self) -> None:
        if self._timer:
            self._timer.join()


class Job:
    """One long piece of work at a time, which reports its progress and can be stopped.

    `show` hears each step's description, and None at the end.
    """

    def __init__(self, show: Callable[[str | None], None]) -> None:
        self._show, self._lane = show, Lane(0.0, humble=False)
        self._stopping = threading.Event()
        self.running = False

    def start(self, work: Callable[[], None]) -> None:
        def run() -> None:
            try:
                with listening(self._hear):
                    work()
            finally:
                self.running = False
                self._show(None)

        self._stopping.clear()
        self.running = True
        self._show("")
        self._lane.submit(run)

    def _hear(self, text: str) -> None:
        if self._stopping.is_set():
            raise InterruptedError
        self._show(text)

    def stop(self) -> None:
        self._stopping.set()

    def wait(self) -> None:
        self._lane.wait()
