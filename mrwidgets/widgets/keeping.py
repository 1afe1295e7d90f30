"""What becomes of a widget in a notebook: a picture for the saved file, and its release when its cell runs again."""

import base64
import contextlib
import secrets
import sys
from html import escape
from typing import Any

import ipywidgets

from .page import PAGE_SCRIPT
from .parts import release
from .plots.picture import Sheet
from .plots.printing import as_figure, as_file, can_print
from .style import STYLE_SHEET

PICTURE_PAUSE = 1.0
"""A picture takes half a second to draw, so it waits this long for the user to finish."""
_SCREEN_DPI = 110
# For each cell: the request that last ran it, and the widgets that this made.
_BY_CELL: dict[str, tuple[str, list["KeptWidget"]]] = {}


def _running_cell() -> tuple[str, str] | None:
    """The cell's id, where the front end names it, and the id of this run of it."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    with contextlib.suppress(AttributeError, LookupError, TypeError):
        request = shell.kernel.get_parent()  # type: ignore[union-attr]
        return request["metadata"]["cellId"], request["header"]["msg_id"]
    return None


class KeptWidget(ipywidgets.VBox):
    """Shows as two outputs, the widget and then its picture. Each has a style that hides the other: the widget's
    works while it is alive, and the picture's once it is not. In one output JupyterLab would prefer a dead widget."""

    def __init__(self) -> None:
        self._picture_class, self._is_displayed = f"mr-picture-{secrets.token_hex(6)}", False
        picture = f".{self._picture_class}"
        hiding = f"<style>{picture}, .jp-OutputArea-child:has({picture}) {{ display: none !important; }}</style>"
        self._style = ipywidgets.HTML(STYLE_SHEET + hiding + PAGE_SCRIPT, layout={"display": "none"})
        super().__init__([self._style])
        self.add_class("mr-root")

    def _replace_last_run(self) -> None:
        """Call once the widget has been made. Until then the last run's may still be wanted."""
        if running := _running_cell():
            cell, run = running
            last_run, widgets = _BY_CELL.get(cell, (run, []))
            for widget in widgets if last_run != run else ():
                widget.close()
            _BY_CELL[cell] = run, [*(each for each in widgets if each.comm is not None), self]

    def _sheet(self, exact: bool) -> Sheet:
        """What is shown. Unless `exact`, its caption may hold a figure that was read off a grid."""
        raise NotImplementedError

    def figure(self) -> Any:
        """The plots as they are shown, as a Matplotlib Figure."""
        return as_figure(self._sheet(exact=True))

    def _png(self, sheet: Sheet) -> str | None:
        if not sheet.pictures or not can_print():
            return None
        return base64.b64encode(as_file(as_figure(sheet), "png", _SCREEN_DPI)).decode()

    def _picture_output(self, exact: bool) -> dict[str, str]:
        sheet, own = self._sheet(exact), self._picture_class
        words = escape(
            " ".join([sheet.title, f"{sheet.level.capitalize()}:" if sheet.level else "", sheet.verdict]).strip()
        )
        png = self._png(sheet)
        body = (
            f'<img alt="{words}" style="max-width:100%" src="data:image/png;base64,{png}">'
            if png
            else f"{words} <i>Run the cell to see the plots.</i>"
        )
        dead = f".jp-OutputArea-child:has(+ .jp-OutputArea-child .{own}):not(:has(.mr-root))"
        return {
            "text/html": f'<style>{dead} {{ display: none; }}</style><div class="{own}">{body}</div>',
            "text/plain": "",
        }

    def _renew_picture(self) -> None:
        from IPython.display import update_display

        output = self._picture_output(exact=True)
        if self.comm is not None:
            update_display(output, raw=True, display_id=self._picture_class)

    def _ipython_display_(self) -> None:
        from IPython import get_ipython
        from IPython.display import display

        if not hasattr(get_ipython(), "kernel"):
            display({"text/plain": repr(self)}, raw=True)
            return
        if self.comm is not None:
            display(super()._repr_mimebundle_(), raw=True)
        display(self._picture_output(exact=False), raw=True, display_id=self._picture_class)
        self._is_displayed = True

    def _repr_mimebundle_(self, **options: Any) -> Any:
        """For front ends that do not call `_ipython_display_`."""
        bundle, png = super()._repr_mimebundle_(**options), self._png(self._sheet(exact=False))
        return bundle | {"image/png": png} if bundle and png else bundle

    def close(self) -> None:
        """Release this widget and every one inside it."""
        release(self)
