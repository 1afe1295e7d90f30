"""What a reader tells the user beside the model: each guess, and whatever it left out."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from ..errors import ModelError


class LoadWarning(UserWarning):
    """A file was read, but something in it had to be guessed or left out."""


class Remark(NamedTuple):
    """`sample_times` are the values to choose from, where the sample time is what is in doubt."""

    text: str
    sample_times: tuple[float, ...] = ()


_REMARKS: ContextVar[list[Remark]] = ContextVar("remarks")


def remark(text: str, sample_times: tuple[float, ...] = ()) -> None:
    _REMARKS.get([]).append(Remark(text, sample_times))


@contextmanager
def collecting() -> Iterator[list[Remark]]:
    remarks: list[Remark] = []
    token = _REMARKS.set(remarks)
    try:
        yield remarks
    finally:
        _REMARKS.reset(token)


@contextmanager
def third_party_parser() -> Iterator[None]:
    """Other libraries fail in many ways on a damaged file. Keep our own code out of this block."""
    try:
        yield
    except (ModelError, ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:
        raise ModelError(f"It is damaged or cut off ({type(error).__name__}: {error}).") from error
