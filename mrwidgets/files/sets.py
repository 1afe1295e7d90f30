"""Models kept as one text file for each matrix: A.csv and B.csv, or rail.A and rail.B."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import ModelError
from . import delimited, market
from .text import read_text
from .variables import Variables

_PART = r"(?P<part>[ABCDEMK]|C[pv]|Ts|dt)"
_ENDING = r"(?:\.\w{2,4})?(?:\.gz)?"
_PATTERNS = [
    re.compile(rf"(?:(?P<stem>.*?)[._\- ]+)?{_PART}{_ENDING}", re.IGNORECASE | re.DOTALL),
    re.compile(rf"(?P<stem>.*?[^A-Z]){_PART}{_ENDING}", re.DOTALL),
    re.compile(rf"{_PART}[_\- ]+(?P<stem>[^.]+){_ENDING}", re.IGNORECASE),
]


def identify(path: Path) -> tuple[str, str] | None:
    """The stem of a file's set, and the matrix that it holds."""
    match = next(filter(None, (pattern.fullmatch(path.name) for pattern in _PATTERNS)), None)
    return (match["stem"] or "", match["part"].capitalize()) if match and not path.name.startswith(".") else None


def sets_in(folder: Path) -> dict[str, list[tuple[str, Path]]]:
    """Each stem's files, with the matrix that each holds."""
    found: dict[str, list[tuple[str, Path]]] = {}
    for path in sorted(folder.iterdir()):
        identity = identify(path)
        if identity and path.is_file():
            found.setdefault(identity[0], []).append((identity[1], path))
    return found


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ModelError(f"{path.name}: {error}") from None


def read(members: list[tuple[str, Path]]) -> Variables:
    paths: dict[str, Path] = {}
    for part, path in members:
        if paths.setdefault(part, path) != path:
            raise ModelError(f"{paths[part].name} and {path.name} both hold {part}. Remove one.")
    variables: dict[str, Any] = {}
    tables = {}
    for part, path in paths.items():
        with _naming(path):
            text = read_text(path)
            if market.is_market(text):
                variables[part] = market.parse(text)
            else:
                tables[path.name] = delimited.readings(text)
    square = {path.name for part, path in paths.items() if part in ("A", "E", "M", "K", "Ts", "Dt")}
    matrices = delimited.resolve(tables, square & tables.keys())
    return {part: matrices[path.name] for part, path in paths.items() if path.name in matrices} | variables
