"""A model's names, for the comments of exported files."""

import re
from typing import NamedTuple


class Labels(NamedTuple):
    """What a model carries beside its matrices."""

    name: str | None
    dt: float
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]


def on_one_line(text: str) -> str:
    """Printable ASCII with no backslash, so that no reader takes part of it for another line, or joins the next on."""
    return re.sub(r"[^ -~]|\\", "_", text)
