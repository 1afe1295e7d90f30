"""Pictures as a Matplotlib figure."""

import base64
import importlib.util
import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...quiet import ignored_warnings
from .picture import Layer, Picture

_DASHES = {"solid": "-", "dashed": "--", "dotted": ":", "dash_dotted": "-."}
_MARKERS = {"times": "x", "circle": "o", "square": "s", "diamond": "D"}
_WIDTH, _HEIGHT = 3.7, 2.6


def can_print() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


def _plain(text: str | None) -> str | None:
    """A name with a dollar sign in it is not mathematics, and one that starts with _ is not to be hidden."""
    return text and re.sub("^_", " _", text.replace("$", r"\$"))


def _draw_layer(axes: Any, layer: Layer, bottom: float) -> None:
    kind, x, y, (colour, dash, width), label, size, colours = layer._replace(label=_plain(layer.label))
    if kind in ("line", "steps"):
        style = {"color": colour, "linestyle": _DASHES[dash], "linewidth": 0.7 * width}
        for k, row in enumerate(np.atleast_2d(y)):
            axes.plot(
                x,
                row,
                drawstyle="steps-post" if kind == "steps" else None,
                alpha=0.45 if k else 1,
                label=None if k else label,
                **style,
            )
    elif kind == "shade":
        axes.fill(x, y, color=colour, alpha=0.18, linewidth=0, label=label)
    elif kind == "bars":
        axes.bar(x, y - bottom, bottom=bottom, color=colours, width=0.85)
    else:
        face = "none" if kind == "circle" else colour
        axes.plot(
            x,
            y,
            _MARKERS[kind],
            color=colour,
            markerfacecolor=face,
            markersize=0.7 * size**0.5,
            markeredgewidth=0.9,
            label=label,
        )


def _draw(axes: Any, picture: Picture) -> None:
    for name, axis in (("x", picture.x), ("y", picture.y)):
        axes.set(
            **{f"{name}scale": "log" if axis.log else "linear", f"{name}lim": axis.limits, f"{name}label": axis.label}
        )
        getattr(axes, f"{name}axis").label.set_size(8)
        if axis.ticks:
            getattr(axes, f"set_{name}ticks")(list(axis.ticks), list(axis.ticks.values()))
    for layer in picture.layers:
        _draw_layer(axes, layer, picture.y.limits[0])
    axes.set_title(_plain(picture.title), fontsize=9, loc="left")
    axes.tick_params(labelsize=7)
    axes.yaxis.get_offset_text().set_size(7)
    axes.grid(alpha=0.25, linewidth=0.5)
    axes.set_axisbelow(True)
    entries = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    if entries:
        axes.legend(entries.values(), entries.keys(), fontsize=6.5, framealpha=0.8, edgecolor="none", loc="best")


def as_figure(pictures: Sequence[Picture]) -> Any:
    if not can_print():
        raise ImportError(
            'A figure needs Matplotlib, which the extra "lab" of mrwidgets installs: pip install matplotlib'
        )
    from matplotlib.figure import Figure

    columns = min(2, len(pictures)) or 1
    rows = -(-len(pictures) // columns) or 1
    figure = Figure(figsize=(max(_WIDTH * columns, 5), _HEIGHT * rows), layout="constrained")
    for k, picture in enumerate(pictures, start=1):
        _draw(figure.add_subplot(rows, columns, k), picture)
    return figure


def as_file(figure: Any, kind: str, dpi: int = 200) -> bytes:
    stream = io.BytesIO()
    # A signal's name may have letters that the font lacks.
    with ignored_warnings():
        figure.savefig(stream, format=kind, dpi=dpi)
    return stream.getvalue()


def with_picture(bundle: dict[str, Any] | None, pictures: Sequence[Picture]) -> dict[str, Any] | None:
    """A widget's display, with a picture for the viewers that cannot run it."""
    if bundle is None or not pictures or not can_print():
        return bundle
    return bundle | {"image/png": base64.b64encode(as_file(as_figure(pictures), "png", 110)).decode()}
