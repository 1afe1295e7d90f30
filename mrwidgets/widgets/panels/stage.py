"""The plots of an explorer, under their tabs, and the drawers that open over them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import ipywidgets

from ..parts import dropdown, muted, release, reveal, row, toggle
from ..plots.charts import FREQUENCY_SCALES, UNIT_HINT, View, frequency_plot
from ..plots.plot import Plot, zoom_together

Work = Callable[[], Callable[[], None]]
"""Does something slow, on any thread, and gives a function that shows what it found."""


class Stage(ipywidgets.VBox):
    """Two columns of two cells, filled down and then across. `tabs` gives each tab's hint, and `drawers` each
    drawer's hint and content."""

    def __init__(
        self, tabs: dict[str, str], drawers: dict[str, tuple[str, Any]], unit: str, changed: Callable[[], None]
    ) -> None:
        self.tab, self.drawer, self._changed = next(iter(tabs)), "", changed
        self._tabs = {
            name: toggle(name, hint, partial(self._tab_clicked, name)).add_class("mr-tab")
            for name, hint in tabs.items()
        }
        self._openers = {
            name: toggle(name, hint, partial(self._drawer_clicked, name)) for name, (hint, _) in drawers.items()
        }
        self._drawers = {name: content.add_class("mr-drawer") for name, (_, content) in drawers.items()}
        self.unit = dropdown("Frequency unit", UNIT_HINT, FREQUENCY_SCALES, changed, unit)
        self._zoom = toggle("Zoom", "Drag and scroll in the plots; click again to reset them", changed)
        self.plots: dict[str, Plot] = {}
        self._frame: dict[str, Plot] = {}
        self.grid = ipywidgets.GridBox().add_class("mr-plots")
        tools = row(self.unit.add_class("mr-unlabelled"), self._zoom, *self._openers.values()).add_class("mr-tools")
        bar = row(row(*self._tabs.values()).add_class("mr-tabs"), tools).add_class("mr-tab-bar")
        super().__init__([bar, ipywidgets.Box([self.grid, *self._drawers.values()]).add_class("mr-floor")])
        self.add_class("mr-stage")
        self._show_choice()

    def _tab_clicked(self, name: str) -> None:
        self.tab, self.drawer = name, ""
        self._show_choice()
        self._changed()

    def _drawer_clicked(self, name: str) -> None:
        self.drawer = "" if self.drawer == name else name
        self._show_choice()
        self._changed()

    def _show_choice(self) -> None:
        with muted():
            for name, button in self._tabs.items():
                button.value = name == self.tab
            for name, button in self._openers.items():
                button.value = name == self.drawer
                reveal(self._drawers[name], button.value)

    @property
    def choice(self) -> tuple[str, str, bool]:
        return self.tab, self.drawer, self._zoom.value

    def offer(self, tabs: list[str], chosen: str | None) -> None:
        """Show only these tabs, and go to the `chosen` one."""
        self.tab = chosen or (self.tab if self.tab in tabs else tabs[0])
        for name, button in self._tabs.items():
            reveal(button, name in tabs)
        self._show_choice()

    def plot(self, name: str, make: Callable[[], Plot]) -> Plot:
        """The plot of this name in the frame being drawn."""
        plot = self._frame[name] = self.plots.get(name) or make()
        plot.zoom(self._zoom.value)
        return plot

    def frequency_plot(self, name: str, label: str, view: View) -> Plot:
        """A plot cannot change its scale, so the other one gets a new plot."""
        if name in self.plots and self.plots[name].picture.x.log == view.linear:
            del self.plots[name]
        return self.plot(name, lambda: frequency_plot(label, view))

    def place(self, panels: list[Any]) -> None:
        """End the frame. Whatever it does not show is released."""
        leaving = [each for each in self.grid.children if each not in panels]
        self.plots, self._frame, self.grid.children = self._frame, {}, panels
        zoom_together(self.plots.values())
        release(*leaving)
