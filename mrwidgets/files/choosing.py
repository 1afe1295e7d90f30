"""Picks, among the models in a file, the one or the array that was asked for."""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from .questions import WHOLE_ARRAY, SeveralModelsError
from .recognize.candidate import Candidate

# From this many models on, a list of them shows only the first two members of each array.
_LONG_LIST = 20


def _matching(candidates: list[Candidate], name: str | None) -> list[Candidate]:
    if name is not None:
        matching = [each for each in candidates if each.name == name]
        # A path may leave out the structs that it lies in, and an array stands for its members.
        matching = matching or [
            each for each in candidates if re.fullmatch(rf"(.*\.)?{re.escape(name)}(\(\d+\))?", each.name)
        ]
    else:
        has_object = any(each.is_object for each in candidates)
        matching = [each for each in candidates if not (has_object and each.loose)]
    return [each for each in matching if each.rank == min(other.rank for other in matching)]


def _problem(path: Path, matching: list[Candidate], name: str | None) -> str:
    return f"{path}: It holds several models." if matching else f"{path}: It holds no model named {name!r}."


def _question(problem: str, listing: str, names: Iterable[str], hint: str = "") -> SeveralModelsError:
    return SeveralModelsError(f"{problem} Pick one with name=: {listing}.{hint}", tuple(names), problem, listing)


def _array_of(candidate: Candidate) -> str:
    return re.sub(r"\(\d+\)$", "", candidate.name)


def one_model(path: Path, candidates: list[Candidate], name: str | None) -> Candidate:
    matching = _matching(candidates, name)
    if len(matching) == 1:
        return matching[0]
    listed = offered = matching or candidates
    if len(matching) >= _LONG_LIST:
        listed = [each for each in offered if not re.search(r"\(([3-9]|\d\d+)\)$", each.name)]
    listing = ", ".join(f"{each.name!r} ({each.size})" for each in listed)
    if len(listed) < len(offered):
        listing += ", and further members of arrays"
    hint = WHOLE_ARRAY if len(set(map(_array_of, matching))) == 1 else ""
    raise _question(_problem(path, matching, name), listing, (each.name for each in offered), hint)


def one_array(path: Path, candidates: list[Candidate], name: str | None) -> list[Candidate]:
    """Its members. One model counts as an array of one."""
    matching = _matching(candidates, name)
    counts = Counter(map(_array_of, matching or candidates))
    if matching and len(counts) == 1:
        return matching
    listing = ", ".join(
        f"{array!r} (an array of {count})" if count > 1 else repr(array) for array, count in counts.items()
    )
    raise _question(_problem(path, matching, name), listing, counts)
