"""Choosing a channel, from a menu or from a grid of each one's error."""

import math
from collections.abc import Callable
from html import escape

import ipywidgets
import numpy as np

from ...analysis.channels import channel_name
from ...analysis.curves import Channel
from ...lti.statespace import StateSpace
from ...reduction.core.reference import MANY_CHANNELS
from ...reduction.core.verdict import Verdict, channels_that_matter, counted_errors, level_for, percent
from ..parts import dropdown, muted, reveal, set_html
from ..plots.charts import CHANNEL_HINT, channel_choices

# A larger grid could not be read in the side bar, so the worst few are listed.
_MOST_ROWS, _MOST_COLUMNS, _LISTED = 10, 7, 6


def _short(share: float) -> str:
    """In percent, and in four characters."""
    if not math.isfinite(share):
        return "·" if math.isnan(share) else "∞"
    return "<0.1" if share < 0.001 else "999+" if share > 9.99 else percent(share).removesuffix("%")


class ChannelPanel(ipywidgets.VBox):
    """The grid is one piece of HTML, to cost one message. A click on it sets the menus, through the page's script."""

    def __init__(self, model: StateSpace, first: Verdict, changed: Callable[[], None]) -> None:
        self._model = model
        if model.D.size > MANY_CHANNELS:
            self._menus = [
                dropdown(
                    label,
                    f"The {label.lower()} to plot",
                    [(f"{k}: {name}", k) for k, name in enumerate(names)],
                    changed,
                )
                for label, names in (("Output", model.outputs), ("Input", model.inputs))
            ]
            with muted():
                for menu, index in zip(self._menus, self._worst(first)[0], strict=True):
                    menu.index = index
        else:
            self._menus = [dropdown("Channel", CHANNEL_HINT, channel_choices(model), changed)]
        self._grid = ipywidgets.HTML()
        super().__init__([*self._menus, self._grid])
        self.add_class("mr-channels")
        reveal(self, model.shape != (1, 1))

    @property
    def channel(self) -> Channel:
        first = self._menus[0].value
        return (first, self._menus[1].value) if len(self._menus) == 2 else first or None

    def _worst(self, verdict: Verdict) -> list[tuple[int, int]]:
        counted = np.where(channels_that_matter(verdict), counted_errors(verdict), counted_errors(verdict) / 2 - 1e-300)
        worst = np.argsort(-counted, axis=None, kind="stable")[:_LISTED]
        return [divmod(int(index), counted.shape[1]) for index in worst]

    def _cell(self, verdict: Verdict, channel: tuple[int, int], text: str) -> str:
        error, counted = float(verdict.channel_errors[channel]), float(counted_errors(verdict)[channel])
        is_chosen, is_weak = channel == self.channel, not channels_that_matter(verdict)[channel]
        size = "it has no response" if math.isnan(error) else f"the error is {percent(error)} of its peak"
        hint = f"{channel_name(self._model, channel)}: {size}"
        if is_weak and not math.isnan(error):
            hint += ", but it is weak"
        level = "weak" if is_weak and level_for(counted) == "good" else level_for(counted)
        # A second click goes back to all channels.
        place = 0 if is_chosen else 1 + channel[0] * self._model.shape[1] + channel[1]
        picks = f"{channel[0]},{channel[1]}" if len(self._menus) == 2 else place
        return (
            f'<button class="mr-cell mr-{level}{" mr-chosen" if is_chosen else ""}" data-picks="{picks}" '
            f'title="{escape(hint)}" aria-label="{escape(hint)}">{escape(text)}</button>'
        )

    def show(self, verdict: Verdict) -> None:
        errors, (rows, columns) = verdict.channel_errors, self._model.shape
        if errors.shape != (rows, columns) or errors.size == 1:
            set_html(self._grid, "")
            return
        if rows <= _MOST_ROWS and columns <= _MOST_COLUMNS:
            title = "Error, % of each peak: outputs × inputs"
            cells = [self._cell(verdict, (i, j), _short(errors[i, j])) for i in range(rows) for j in range(columns)]
        else:
            title, columns = "The worst channels, % of each peak", 1
            cells = [
                self._cell(verdict, each, f"{_short(errors[each])} · {channel_name(self._model, each)}")
                for each in self._worst(verdict)
            ]
        layout = f"grid-template-columns:repeat({columns}, minmax(0, 1fr))"
        grid = f'<div class="mr-cells" style="{layout}">{"".join(cells)}</div>'
        set_html(self._grid, f'<div class="mr-caption">{title}</div>{grid}')
