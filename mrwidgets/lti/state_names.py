"""The names of a model's states, and the states that a user picks by name, by index or with a mask."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..errors import OptionError
from ..linalg.arrays import Array
from ..systems import checks

# A message lists no more names than this.
_MOST_LISTED = 6


def picked_states(argument: str, picked: Any, names: Sequence[str]) -> Array:
    """A mask of the states that `picked` gives as indices, names, a mask or a slice. `argument` is for messages."""
    count = len(names)
    if isinstance(picked, slice):
        picked = range(count)[picked]
    elif isinstance(picked, str):
        picked = [picked]
    if isinstance(picked, Iterable) and not (isinstance(picked, np.ndarray) and picked.dtype.kind not in "UO"):
        picked = list(_as_indices(argument, picked, names))
    values = checks.real_vector(argument, picked) if checks.real_array(argument, picked).size else np.zeros(0)
    if np.asarray(picked).dtype == bool:
        if len(values) != count:
            raise OptionError(
                f"A mask must have one entry for each of the {count} states, but {argument} has {len(values)}."
            )
        return values.astype(bool)
    wrong = values[(values != np.round(values)) | (values < -count) | (values >= count)]
    if len(wrong):
        raise OptionError(f"{argument} holds {wrong[0]:g}, but the states are numbered 0 to {count - 1}.")
    mask = np.zeros(count, dtype=bool)
    mask[values.astype(int)] = True
    if mask.sum() < len(values):
        raise OptionError(f"{argument} names a state twice. If it is meant as a mask, make its entries True and False.")
    return mask


def _as_indices(argument: str, picked: Iterable[Any], names: Sequence[str]) -> Iterator[Any]:
    places: dict[str, list[int]] = {}
    for item in picked:
        if not isinstance(item, str):
            yield item
            continue
        if not places:
            for index, name in enumerate(names):
                places.setdefault(name, []).append(index)
        if item not in places:
            raise OptionError(f"{argument} holds {str(item)!r}, but no state has that name. {_likely(item, names)}")
        if len(places[item]) > 1:
            raise OptionError(
                f"{argument} holds {str(item)!r}, which is the name of the states {places[item][:_MOST_LISTED]}. "
                "Give their indices instead."
            )
        yield places[item][0]


def _likely(wanted: str, names: Sequence[str]) -> str:
    """A sentence with the names that may have been meant."""
    like = [name for name in names if wanted.casefold() in name.casefold()] or difflib.get_close_matches(wanted, names)
    if like:
        return f"Names like it are {listed(like)}."
    return f"The states are {listed(names)}." if names else "The model has no states."


def listed(names: Sequence[str]) -> str:
    """The first few names, in quotes, for a message."""
    rest = len(names) - _MOST_LISTED
    return ", ".join(map(repr, names[:_MOST_LISTED])) + (f" and {rest:,} more" if rest > 0 else "")
