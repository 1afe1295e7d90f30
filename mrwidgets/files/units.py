"""Units as they are written in headings and labels."""

import math
import re

_PREFIXES = {"": 1.0, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "g": 1e9}


def frequency_unit(heading: str) -> float | None:
    """In rad/s, if the text names one."""
    if re.search(r"(?i)rad(ians?)?\s*(/|_|per|\s)?\s*s", heading):
        return 1.0
    match = re.search(r"([mkKMGg]?)(?:Hz|hz|HZ|[Hh]ertz)", heading)
    # In lower case throughout, mhz could be either.
    return None if match is None or match[0] == "mhz" else 2 * math.pi * _PREFIXES[match[1]]
