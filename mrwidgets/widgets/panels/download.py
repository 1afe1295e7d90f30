"""Saving a result from an explorer."""

import base64
import re
from collections.abc import Sequence

from ...files.saving import WRITERS
from ...lti.statespace import StateSpace
from ..plots.picture import Picture
from ..plots.printing import as_figure, as_file


def download_links(model: StateSpace, pictures: Sequence[Picture]) -> str:
    """Links that carry the file themselves, so that they work wherever the kernel runs."""
    stem = re.sub(r"[^A-Za-z0-9]+", "-", model.name or "").strip("-")[:40] or "model"

    def link(name: str, content: bytes) -> str:
        address = f"data:application/octet-stream;base64,{base64.b64encode(content).decode()}"
        return f'<a download="{name}" href="{address}">{name}</a>'

    links = " · ".join(link(f"{stem}-order-{model.order}{suffix}", write(model)) for suffix, write in WRITERS.items())
    if pictures:
        figure = as_figure(pictures)
        links += "<br>Figure " + " · ".join(
            link(f"{stem}-figure.{kind}", as_file(figure, kind)) for kind in ("png", "svg", "pdf")
        )
    return f'<div class="mr-note">Download {links}</div>'
