"""Small pieces that every widget uses: rows, grids, numbers as text, and clean closing."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from html import escape
from typing import Any, TypeVar
from urllib.parse import quote

import ipywidgets

from ..errors import OptionError
from ..files.text import to_number

Control = TypeVar("Control")

_MUTED = ContextVar("muted", default=False)


def progress_text(text: str) -> str:
    return f'<span class="mr-progress">● {escape(text)}</span>'


def panel_title(title: str, hint: str, pending: bool) -> str:
    """The heading of a panel that is filled in the background: its hint, once the work is done."""
    note = progress_text("Working…") if pending else f"<span>{escape(hint)}</span>"
    return f'<div class="mr-header"><b>{escape(title)}</b>{note}</div>'


def heading(text: str) -> Any:
    return ipywidgets.HTML(escape(text)).add_class("mr-heading")


def row(*children: Any) -> Any:
    """A line of controls that wraps in a narrow window."""
    return ipywidgets.HBox(children).add_class("mr-row")


def column(*children: Any) -> Any:
    return ipywidgets.VBox(children).add_class("mr-column")


def plot_grid(*children: Any) -> Any:
    """Two columns, or one in a narrow window."""
    columns = "repeat(auto-fit, minmax(min(100%, max(340px, 45%)), 1fr))"
    return ipywidgets.GridBox(children, layout={"grid_template_columns": columns, "overflow": "hidden"})


@contextmanager
def muted() -> Iterator[None]:
    """While a control is being shown a value, on this thread, it does not report that as a move."""
    token = _MUTED.set(True)
    try:
        yield
    finally:
        _MUTED.reset(token)


def is_muted() -> bool:
    return _MUTED.get()


def on_move(widget: Control, action: Callable[[], object]) -> Control:
    widget.observe(lambda _: is_muted() or action(), "value")  # type: ignore[attr-defined]
    return widget


def button(label: str, hint: str, action: Callable[[], None]) -> Any:
    widget = ipywidgets.Button(description=label, tooltip=hint)
    widget.on_click(lambda _: action())
    return widget


def toggle(label: str, hint: str, action: Callable[[], None]) -> Any:
    return on_move(ipywidgets.ToggleButton(description=label, tooltip=hint), action)


def explained(widget: Any, hint: str) -> Any:
    """ipywidgets drops the tooltip of a labelled menu, box or tick, so the page's script takes it from a class."""
    widget.tooltip = hint
    return widget.add_class(f"mr-hint:{quote(hint)}")


def checkbox(label: str, hint: str, action: Callable[[], None]) -> Any:
    return on_move(explained(ipywidgets.Checkbox(description=label, indent=False), hint), action)


def dropdown(label: str, hint: str, options: Any, action: Callable[[], None], first: Any = None) -> Any:
    """No option's value may be None, which ipywidgets shows as a blank."""
    chosen = {} if first is None else {"value": first}
    return on_move(explained(ipywidgets.Dropdown(description=label, options=options, **chosen), hint), action)


def text_box(label: str, hint: str, example: str, width: int | None, action: Callable[[], None] | None = None) -> Any:
    box = explained(ipywidgets.Text(description=label, placeholder=example, continuous_update=action is None), hint)
    box.layout.width = f"{width}px" if width else None
    return on_move(box, action) if action else box


def typed_number(label: str, text: str, unit: str = "") -> float | None:
    """What was typed in a box, with or without its unit, or None if that is empty."""
    bare = text.strip().lower().removesuffix(unit.lower()).strip().replace(",", ".")
    number = to_number(bare)
    if number is None and text.strip():
        raise OptionError(f"{label}: {text!r} is not a number.")
    return number


def reveal(widget: Any, shown: bool) -> None:
    widget.layout.display = None if shown else "none"


def set_html(widget: Any, markup: str) -> None:
    widget.value = markup
    reveal(widget, bool(markup))


def figure_text(value: float, digits: int = 3) -> str:
    """A number as an engineer would write it: 0.241, 12.4, 5.3e-4."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞" if value > 0 else "-∞"
    if value == 0 or 0.01 <= abs(value) < 1e4:
        return f"{float(f'{value:.{digits}g}'):g}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def with_unit(value: float, unit: str) -> str:
    return figure_text(value) + (unit if math.isfinite(value) else "")


def html_table(rows: dict[str, dict[str, str]]) -> str:
    """Each row has its text under the same headings."""
    lines = [
        ("th", "", list(next(iter(rows.values())))),
        *(("td", head, list(row.values())) for head, row in rows.items()),
    ]
    cells = (
        f"<th>{escape(head)}</th>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)
        for tag, head, texts in lines
    )
    return f'<table class="mr-table">{"".join(f"<tr>{each}</tr>" for each in cells)}</table>'


def rounded_up(value: float, digits: int = 3) -> str:
    """For an error, which must never look smaller than it is."""
    if not 0 < value < math.inf:
        return figure_text(value)
    unit = 10.0 ** (math.floor(math.log10(value)) - digits + 1)
    return figure_text(math.ceil(value / unit - 1e-9) * unit, digits)


def _held_widgets(value: Any) -> Iterator[Any]:
    if isinstance(value, ipywidgets.Widget):
        yield value
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _held_widgets(item)


def release(*widgets: Any) -> None:
    """Close widgets and all that they hold: children, layouts, marks, scales and axes."""
    found: dict[int, Any] = {}
    waiting = list(widgets)
    while waiting:
        widget = waiting.pop()
        if id(widget) not in found:
            found[id(widget)] = widget
            waiting += _held_widgets([*widget._trait_values.values(), getattr(widget, "_spares", ())])
    for widget in found.values():
        ipywidgets.Widget.close(widget)


def replace_children(box: Any, children: list[Any]) -> None:
    """Set a box's children, and release those that leave."""
    leaving = [child for child in box.children if child not in children]
    box.children = children
    release(*leaving)
