"""The exceptions and the warning that mrwidgets raises."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class ModelError(ValueError):
    """A model is malformed, or unfit for what was asked of it."""


class BandNeededError(ModelError):
    """A model that can be had only over a band, such as `band`."""

    def __init__(self, message: str, band: tuple[float, float] = (0.0, 1.0)) -> None:
        super().__init__(message)
        self.band = band


class OrderError(ValueError):
    """The order asked for cannot be reached."""


class OptionError(ValueError):
    """An argument has a value that cannot be used."""


class ReductionWarning(UserWarning):
    """A result differs from what was asked for, or has lost stability."""


class FileError(ModelError):
    """A file cannot be read as a model, or a model cannot be written to it."""


REFUSALS = (ModelError, OrderError, OptionError)
"""The errors that tell a user what to change. Any other ValueError is a fault of ours."""

_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gives a list that takes this thread's calls of `warn`, in place of raising them."""
    messages: list[str] = []
    token = _COLLECTED.set(messages)
    try:
        yield messages
    finally:
        _COLLECTED.reset(token)


def warn(message: str, category: type[Warning] = ReductionWarning) -> None:
    """Warn at the line of the caller's own code."""
    if (messages := _COLLECTED.get()) is not None:
        messages.append(message)
        return
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("mrwidgets."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
