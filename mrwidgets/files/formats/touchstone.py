"""Touchstone files, through scikit-rf."""

import io
import re
from typing import Any

from ...quiet import ignored_warnings
from ..contents import Measurements, Network
from ..remarks import third_party_parser
from ..source import Source
from ..text import plain_typography
from .extras import library


def claims(source: Source) -> bool:
    if source.name.endswith(".ts"):
        # The sample time of a set of matrix files has that ending too.
        return bool(re.search(r"(?im)^\s*(\[version\]|#\s*[kmg]?hz)", source.text))
    return bool(re.search(r"\.[sygzh]\d+p$", source.name))


def read(source: Source) -> Measurements:
    stream: Any = io.StringIO(plain_typography(source.text))
    # scikit-rf takes the number of ports from the name.
    stream.name = source.name
    reader = library("skrf.io.touchstone", "Touchstone files")
    with third_party_parser(), ignored_warnings():
        hertz, parameters = reader.Touchstone(stream).get_sparameter_arrays()
    return Measurements([Network(source.path.stem, hertz, parameters)])
