"""The traits of an explorer, which mirror its session."""

import threading
from collections import deque
from typing import Any

import traitlets

from ..reduction.core.result import Reduction
from .session.session import Session, State
from .session.settings import fingerprint

_SETTINGS = ("method", "order", "options")


def _values(state: State) -> dict[str, Any]:
    settings, outcome = state.settings, state.outcome
    return {
        "method": settings.method,
        "options": dict(settings.options),
        "order": settings.order,
        "message": state.message,
        "code": outcome.code if outcome else "",
        "result": outcome.result if outcome else None,
    }


class Mirror(traitlets.HasTraits):
    """Setting a trait is a request to the session. Observers hear only of what came of it, with all six traits
    settled and no lock held, and in the order in which it happened."""

    method = traitlets.Unicode(help="The name of the method.")
    order = traitlets.Any(help="The order of the reduced model.")
    options = traitlets.Dict(help="The method's keyword arguments; 'bound' chooses the order.")
    result = traitlets.Instance(Reduction, allow_none=True, help="The last good Reduction.")
    message = traitlets.Unicode(help="Why the settings do not work, or a warning; empty when all is well.")
    code = traitlets.Unicode(help="Python that gives `result`.")

    def _mirror(self, session: Session) -> None:
        self._session, self._mirror_lock = session, threading.Lock()
        self._mirrored = _values(session.state)
        self._trait_values.update(_values(session.state))
        self._news: deque[traitlets.Bunch] = deque()
        self._is_telling = False

    def _differs(self, name: str, value: Any) -> bool:
        return fingerprint(value) != fingerprint(self._mirrored[name])

    def notify_change(self, change: Any) -> None:
        if change["name"] not in _SETTINGS or change["type"] != "change":
            super().notify_change(change)
            return
        with self._mirror_lock:
            # With notifications held, several traits change before the first one is announced.
            asked = {
                name: self._trait_values[name] for name in _SETTINGS if self._differs(name, self._trait_values[name])
            }
            self._trait_values.update({name: _copy(self._mirrored[name]) for name in asked})
        if asked:
            self._session.request(**{name: _copy(value) for name, value in asked.items()})

    def _reflect(self) -> None:
        """Give the traits the session's values."""
        with self._mirror_lock:
            for name, new in _values(self._session.state).items():
                if self._differs(name, new):
                    # Another thread may have set a value that it has yet to request.
                    if name not in _SETTINGS or not self._differs(name, self._trait_values[name]):
                        self._trait_values[name] = _copy(new)
                    old, self._mirrored[name] = self._mirrored[name], new
                    self._news.append(traitlets.Bunch(name=name, old=old, new=_copy(new), owner=self, type="change"))

    def _tell_observers(self) -> None:
        """What an observer sets is settled at once, and told after the news that it was answering."""
        with self._mirror_lock:
            if self._is_telling:
                return
            self._is_telling = True
        try:
            while change := self._next_news():
                try:
                    super().notify_change(change)
                except Exception as error:
                    self._session.update(message=f"Your observer of {change.name} raised {error!r}.")
        except BaseException:
            self._is_telling = False
            raise

    def _next_news(self) -> traitlets.Bunch | None:
        with self._mirror_lock:
            self._is_telling = bool(self._news)
            return self._news.popleft() if self._news else None


def _copy(value: Any) -> Any:
    """The user may change their dictionary of options in place."""
    return dict(value) if isinstance(value, dict) else value
