"""The one runner of work that must not hold up a control. Where no thread can start it runs in line."""

import contextlib
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple

from ...progress import Cancelled, Stopped, giving_way, listening

PAUSE = 0.3
"""Seconds without a change, after which a slider is taken to be at rest."""
_FOREGROUND = "foreground"
_LOW_PRIORITY = 10
# Seconds. An observer may itself wait for work in the background, which therefore must not wait for ever.
_LONGEST_WAIT = 0.1


class Progress(NamedTuple):
    text: str
    can_stop: bool


class _Task:
    def __init__(self, work: Callable[[], None], delay: float) -> None:
        self.work, self.delay, self.is_aside = work, delay, False
        self.ending: type[Cancelled] | None = None
        self.woken, self.done = threading.Event(), threading.Event()

    def end(self, how: type[Cancelled]) -> None:
        self.ending = Cancelled if self.ending is Cancelled else how
        self.woken.set()


class Jobs:
    """Tasks of one name run in turn, and each cancels the one before.

    A task learns of that when it next reports progress, or calls `check`. There it also waits for `turn`, the lock
    that a control holds while it is being answered. `failed` hears of errors, and `show` of the foreground's progress.
    """

    def __init__(
        self,
        turn: AbstractContextManager[Any],
        failed: Callable[[Exception], None],
        show: Callable[[Progress | None], None],
    ) -> None:
        self._turn, self._failed, self._show = turn, failed, show
        self._tasks: dict[str, _Task] = {}
        self._current = threading.local()
        self._lock = threading.Lock()
        self._closed = False
        self._idle = threading.Event()
        self._idle.set()

    def later(self, name: str, work: Callable[[], None], delay: float = PAUSE) -> None:
        """Run quietly and at a low priority, once no newer task of this name has come for `delay` seconds."""
        task = _Task(work, delay)
        with self._lock:
            if self._closed:
                return
            before, self._tasks[name] = self._tasks.get(name), task
        if before:
            before.end(Cancelled)
        try:
            threading.Thread(target=self._run_aside, args=(name, task, before), name=f"mrwidgets {name}").start()
        except RuntimeError:
            pass
        else:
            return
        self._run(name, task)

    def start(self, work: Callable[[], None]) -> None:
        """Run what the user is waiting for, which shows its progress and can be stopped."""
        self._show(Progress("Working…", True))
        self.later(_FOREGROUND, work, 0.0)

    def _run_aside(self, name: str, task: _Task, before: _Task | None) -> None:
        if name != _FOREGROUND and sys.platform == "linux":
            # Here a priority belongs to one thread, so the controls and the browser keep theirs.
            with contextlib.suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), _LOW_PRIORITY)
        task.is_aside = True
        task.woken.wait(task.delay)
        if before:
            before.done.wait()
        self._run(name, task)

    def _run(self, name: str, task: _Task) -> None:
        def hear(text: str) -> None:
            with self._turn:
                if task.ending:
                    raise task.ending
            if name == _FOREGROUND:
                self._show(Progress(text, True))

        outer, self._current.task = getattr(self._current, "task", None), task
        try:
            with listening(hear):
                hear("Working…")
                task.work()
        except Cancelled:
            pass
        except Exception as error:
            if task.ending is not Cancelled:
                self._failed(error)
        finally:
            self._current.task = outer
            if name == _FOREGROUND and self._tasks.get(name) is task:
                self._show(None)
            # Whatever the work held on to can go now.
            task.work = lambda: None
            task.done.set()

    def check(self) -> None:
        """Raise Cancelled in a task that is no longer wanted. One that was only stopped may still hand in its best."""
        task = getattr(self._current, "task", None)
        with self._turn:
            if task and task.ending is Cancelled:
                raise Cancelled

    @contextmanager
    def answering(self) -> Iterator[None]:
        """While a control is being answered and its plots drawn, work that gives way does so."""
        is_outermost = self._idle.is_set()
        self._idle.clear()
        try:
            yield
        finally:
            if is_outermost:
                self._idle.set()

    def giving_way(self) -> AbstractContextManager[None]:
        """For a task's pure computation, which can pause or end at any checkpoint."""
        task = getattr(self._current, "task", None)

        def give_way() -> None:
            # With no threads a task runs inside the answer.
            if task and task.is_aside:
                self._idle.wait(_LONGEST_WAIT)
            if task and task.ending is Cancelled:
                raise Cancelled

        return giving_way(give_way)

    @property
    def busy(self) -> bool:
        task = self._tasks.get(_FOREGROUND)
        return task is not None and not task.done.is_set() and task.ending is None

    def stop(self) -> None:
        if task := self._tasks.get(_FOREGROUND):
            task.end(Stopped)

    def cancel(self, name: str = _FOREGROUND) -> None:
        if (task := self._tasks.get(name)) and task is not getattr(self._current, "task", None):
            task.end(Cancelled)

    def finish(self) -> None:
        """Run what is waiting at once, and return when all work, and all that follows from it, is done."""
        while waiting := [task for task in list(self._tasks.values()) if not task.done.is_set()]:
            for task in waiting:
                task.woken.set()
                task.done.wait()

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for task in list(self._tasks.values()):
            task.end(Cancelled)
