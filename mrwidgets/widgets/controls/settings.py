"""The bar of controls: method, order, and the chosen method's options."""

from collections.abc import Callable
from functools import partial
from typing import Any

import ipywidgets
import numpy as np

from ...lti.statespace import StateSpace, full_order
from ...reduction.core.method import Method
from ...reduction.core.options import Choice, Flag, Focus, Option, Options, Scale, ScalePair, Span, Spectrum, Weight
from ...reduction.core.reducer import Reducer
from ..parts import dropdown, replace_children, reveal, row, text_box
from ..plots.charts import View
from .basic import ChoiceControl, Control, FlagControl, PairControl, ScaleControl
from .focus import FocusControl
from .weights import WeightEditor

_CONTROLS: dict[type[Option], type[Control]] = {
    Flag: FlagControl,
    Choice: ChoiceControl,
    Scale: ScaleControl,
    ScalePair: PairControl,
    Focus: FocusControl,
    Weight: WeightEditor,
    Spectrum: WeightEditor,
}


def _bound_option(reducer: Reducer) -> Scale | None:
    """The control that asks for an error bound in place of an order, if the method has bounds."""
    if reducer.bounds is None:
        return None
    bounds = reducer.bounds[reducer.orders]
    bounds = bounds[np.isfinite(bounds) & (bounds > 0)]
    if len(bounds) == 0:
        return None
    span = Span(float(bounds.min()) / 2, float(bounds.min()), 2 * float(bounds.max()))
    hint = "Choose the lowest order whose error bound is this small"
    return Scale(name="bound", label="Error bound", span=lambda model: span, hint=hint)


class Settings(ipywidgets.VBox):
    """Reports the user's changes through `request`, and is told what to `show`."""

    def __init__(
        self, model: StateSpace, methods: dict[str, Method], request: Callable[..., None], *tools: Any
    ) -> None:
        self._model, self._methods, self._request = model, methods, request
        self._showing = False
        self._options: Options = {}
        self._shown_method: Method | None = None
        self._shown_reducer: Reducer | None = None
        self.controls: dict[str, Control] = {}
        self._bound: ScaleControl | None = None
        titles = [(f"{name}: {method.title}", name) for name, method in methods.items()]
        self.method = dropdown("Method", titles, lambda: self._changed(method=self.method.value))
        self.method.layout.width, self._unit = "270px", ("rad/s", 1.0)
        self._typed_order = text_box("", "", 52, self._order_typed).add_class("mr-typed-order")
        self._orders: tuple[int, ...] = ()
        self.busy = ipywidgets.HTML()
        self._order_holder, self._bound_holder, self._options_row = row().add_class("mr-order"), row(), row()
        total = ipywidgets.Label(f"of {full_order(model)}")
        first = row(self.method, self._order_holder, self._typed_order, total, self._bound_holder, *tools, self.busy)
        super().__init__([first, self._options_row])

    def _changed(self, **changes: Any) -> None:
        if not self._showing:
            self._request(**changes)

    def _order_typed(self) -> None:
        text = self._typed_order.value.strip()
        self._changed(order=int(text) if text.isdecimal() else text)

    def set_option(self, option: Option, value: Any) -> None:
        """Apply a value as if its control had been moved."""
        options = {name: old for name, old in self._options.items() if name != option.name}
        if value is not None and not (isinstance(value, bool | str) and value == option.default):
            options = {name: old for name, old in options.items() if name not in option.excludes}
            options[option.name] = value
        declared = self._shown_method.options if self._shown_method else ()
        idle = [each.name for each in declared if not each.applies(self._model, options)]
        self._changed(options={name: kept for name, kept in options.items() if name not in idle}, advise=False)

    def show(self, method_name: str, options: Options, reducer: Reducer | None, order: int | None, view: View) -> None:
        self._showing, self._options, self._unit = True, options, (view.unit, view.per_radian)
        try:
            if method_name in self._methods:
                self._show_method(self._methods[method_name], options)
            if reducer is not None and order is not None:
                self._show_order(reducer, order, options.get("bound"))
        finally:
            self._showing = False

    def _show_method(self, method: Method, options: Options) -> None:
        self.method.value, self.method.tooltip = method.name, method.title
        if method is not self._shown_method:
            self._shown_method = method
            self.controls = {
                option.name: _CONTROLS[type(option)](option, self._model, partial(self.set_option, option))
                for option in method.options
                if type(option) in _CONTROLS
            }
            replace_children(self._options_row, [control.widget for control in self.controls.values()])
        for name, control in self.controls.items():
            reveal(control.widget, control.option.applies(self._model, options))
            control.show_in(*self._unit)
            control.show(options.get(name))

    def _show_order(self, reducer: Reducer, order: int, bound: Any) -> None:
        orders = tuple(sorted({*reducer.orders.tolist(), order}))
        if orders != self._orders:
            # A slider that is on screen clamps a new position to its old range, so new orders get a new slider.
            slider = ipywidgets.SelectionSlider(
                description="Order", options=orders, value=order, readout=False, layout={"width": "250px"}
            )
            slider.observe(lambda change: self._changed(order=change.new), "value")
            self._orders = orders
            replace_children(self._order_holder, [slider])
        self._order_holder.children[0].value, self._typed_order.value = order, str(order)
        if reducer is not self._shown_reducer:
            self._shown_reducer, option = reducer, _bound_option(reducer)
            self._bound = ScaleControl(option, self._model, partial(self.set_option, option)) if option else None
            replace_children(self._bound_holder, [self._bound.widget] if self._bound else [])
        if self._bound:
            # A typed target serves better, so a bound shows only when it was given from Python.
            reveal(self._bound.widget, bound is not None)
            self._bound.show(bound)
