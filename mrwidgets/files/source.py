"""A file that is about to be read, and what every format may ask of it."""

import re
import zipfile
from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple, Protocol

from ..lazy import lazy
from .contents import Contents
from .remarks import third_party_parser
from .text import read_text

# Enough for any signature. MATLAB's version 7.3 has the last, after 512 bytes.
_HEAD_BYTES = 520

Selector = Callable[[Collection[str]], set[str]]


class Wanted(NamedTuple):
    """A workspace may hold long logs and foreign objects, so a format reads only some of its variables.

    Attributes
    ----------
    values : from all the names in a file to those that are worth reading
    shapes : to those of which at least the shape matters
    classes : the names of the classes whose objects are worth reading
    """

    values: Selector
    shapes: Selector
    classes: re.Pattern[str]


def head_of(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(_HEAD_BYTES)


class Source:
    """Each view of the file is made on first use, and shared by the formats that look at it.

    `contents_of` gives another file's contents, for a format that needs those of a companion.
    """

    def __init__(self, path: Path, wanted: Wanted, contents_of: Callable[[Path], Contents]) -> None:
        self.path, self.wanted, self.contents_of = path, wanted, contents_of

    @lazy
    def head(self) -> bytes:
        return head_of(self.path)

    @lazy
    def text(self) -> str:
        return read_text(self.path)

    @lazy
    def archived(self) -> list[str]:
        """The names inside a zip archive; none for any other file."""
        if not self.head.startswith(b"PK"):
            return []
        with third_party_parser(), zipfile.ZipFile(self.path) as archive:
            return archive.namelist()

    @property
    def name(self) -> str:
        """In lower case, and without any .gz."""
        return self.path.name.lower().removesuffix(".gz")


class Format(Protocol):
    """A module in `formats`."""

    def claims(self, source: Source) -> bool:
        """Whether the file looks like one of this format."""

    def read(self, source: Source) -> Contents:
        """What is in it. Raises ModelError, with the cause, if that cannot be had."""
