"""The map of method against order, as a grid of buttons."""

import math
from collections.abc import Callable
from functools import partial
from html import escape
from typing import Any

import ipywidgets
import numpy as np

from ...reduction.loop_map import Cell, LoopMap
from ..parts import figure_text, panel_title, replace_children
from ..style import MAP_SHADES


class MapView(ipywidgets.VBox):
    """Each cell shows the loop's figure. Clicking it calls `choose` with the method, the kind and the order."""

    def __init__(self, figure: str, choose: Callable[[str, str | None, int], None]) -> None:
        self._figure, self._choose, self._meeting = figure, choose, False
        self._title = ipywidgets.HTML()
        self._cells: dict[Cell, Any] = {}
        self._marked: Cell | None = None
        super().__init__([self._title])
        self.add_class("mr-scrolling").add_class("mr-tall")
        self.set_pending(True)

    def set_pending(self, pending: bool) -> None:
        tick = "✔ meets the specification; " if self._meeting else ""
        self._title.value = panel_title(
            f"{self._figure}, by method and order",
            f"paler is better; ! poor; ✕ unstable; {tick}click a cell",
            pending,
        )

    def show(self, table: LoopMap, meeting: set[Cell] | None, best: float = 0.0) -> None:
        """`meeting` are the cells that meet the specification, if there is one. Shades go by the excess over `best`."""
        if self.comm is None:
            return
        self._meeting = meeting is not None
        # One layout and one style serve every cell, which keeps the number of widgets down.
        look = {"layout": ipywidgets.Layout(), "style": ipywidgets.ButtonStyle()}
        children = [ipywidgets.HTML(f'<div class="mr-centred">{text}</div>') for text in ("", *table.orders)]
        self._cells = {}
        for (method, kind), errors, losses in zip(table.methods, table.error, table.poor & table.stable, strict=True):
            children.append(ipywidgets.HTML(escape(f"{method} {kind or ''}")))
            for order, error, is_poor in zip(table.orders, errors, losses, strict=True):
                text, shade = _appearance(error, best)
                text, shade = (f"!{text}", "mr-lost") if is_poor else (text, shade)
                text = f"✔{text}" if (method, kind, order) in (meeting or ()) else text
                cell = ipywidgets.Button(description=text, tooltip=f"{kind or method}, order {order}", **look)
                cell.disabled = bool(np.isnan(error))
                cell.on_click(partial(self._clicked, (method, kind, order)))
                self._cells[method, kind, order] = cell.add_class(shade)
                children.append(cell)
        columns = (
            f"max-content repeat({len(table.orders)}, minmax(max-content, 90px))" if table.orders else "max-content"
        )
        grid = ipywidgets.GridBox(children, layout={"grid_template_columns": columns}).add_class("mr-map")
        replace_children(self, [self._title, grid])
        self.set_pending(False)
        self.mark(self._marked)

    def _clicked(self, cell: Cell, _: Any) -> None:
        self._choose(*cell)

    def mark(self, chosen: Cell | None) -> None:
        if self._marked in self._cells:
            self._cells[self._marked].remove_class("mr-chosen")
        if chosen in self._cells:
            self._cells[chosen].add_class("mr-chosen")
        self._marked = chosen


def _appearance(error: float, best: float) -> tuple[str, str]:
    if not math.isfinite(error):
        return ("–", "mr-absent") if math.isnan(error) else ("✕", "mr-unstable")
    shade = int(
        np.clip(
            2 * math.log10(max(error / best - 1 if best else error, 1e-9)) + len(MAP_SHADES) - 1, 0, len(MAP_SHADES) - 1
        )
    )
    return figure_text(error, 4 if best else 2), f"mr-shade-{shade}"
