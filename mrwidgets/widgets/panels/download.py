"""Saving a result from an explorer."""

import base64
import re
from html import escape

from ...files.saving import WRITERS
from ...lti.statespace import StateSpace


def download_links(model: StateSpace) -> str:
    """Links that carry the file themselves, so that they work wherever the kernel runs."""
    stem = re.sub(r"[^A-Za-z0-9]+", "-", model.name or "").strip("-")[:40] or "model"
    links = []
    for suffix, write in WRITERS.items():
        address = f"data:application/octet-stream;base64,{base64.b64encode(write(model)).decode()}"
        name = escape(f"{stem}-order-{model.order}{suffix}")
        links.append(f'<a download="{name}" href="{address}">{name}</a>')
    return f'<div class="mr-note">Download {" · ".join(links)}</div>'
