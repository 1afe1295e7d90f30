"""The controls of the settings: method, order, and the chosen method's options."""

from functools import partial
from typing import Any

import ipywidgets
import numpy as np

from ...lti.statespace import full_order
from ...reduction.core.method import Method
from ...reduction.core.options import (
    Choice,
    Flag,
    Focus,
    Option,
    Options,
    Refinement,
    Scale,
    ScalePair,
    Span,
    Spectrum,
    Weight,
)
from ...reduction.core.reducer import Reducer
from ..parts import button, column, dropdown, explained, muted, on_move, replace_children, reveal, row, text_box
from ..plots.charts import View
from ..session.problems import Problem
from ..session.searches import minimise
from ..session.session import Session, State
from ..session.settings import with_option
from .basic import ChoiceControl, Control, FlagControl, PairControl, ScaleControl
from .focus import FocusControl
from .weights import WeightEditor

_CONTROLS: dict[type[Option], type[Control]] = {
    Flag: FlagControl,
    Refinement: FlagControl,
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


def _menu(methods: dict[str, Method]) -> list[tuple[str, str]]:
    """Grouped by purpose."""
    purposes = list(dict.fromkeys(each.purpose for each in methods.values()))
    grouped = sorted(methods.values(), key=lambda each: purposes.index(each.purpose))
    return [(f"{each.purpose} · {each.name}: {each.title}", each.name) for each in grouped]


class SettingsControls:
    """`leading` are for the top bar, and `options` and `minimise` for the side."""

    def __init__(self, session: Session, problem: Problem) -> None:
        self._session, self._model, self._methods = session, problem.subject, problem.methods
        self._shown_method: Method | None = None
        self._bounded: Reducer | None = None
        self.controls: dict[str, Control] = {}
        self._bound: ScaleControl | None = None
        self._orders: tuple[int, ...] = ()
        self._method = dropdown(
            "Method", "How to reduce, listed by what it is for", _menu(self._methods), self._method_chosen
        )
        self.typed_order = text_box("Typed order", "Type the number of states to keep", "", 52, self._order_typed)
        self._order_holder, self._bound_holder, self._options_holder = row().add_class("mr-order"), column(), column()
        self.typed_order.add_class("mr-typed-order").add_class("mr-unlabelled")
        self._out_of = ipywidgets.Label(f"of {full_order(self._model)}")
        self.leading = [self._method, self._order_holder, self.typed_order, self._out_of]
        self.options = column(self._bound_holder, self._options_holder)
        hint = "Search for the model of this order with the least peak error; takes seconds"
        self.minimise = button("Minimise error", hint, partial(minimise, session))

    def _method_chosen(self) -> None:
        method = self._methods[self._method.value]
        if method.optimises and self._shown_method:
            # The menu follows once the search has a result.
            with muted():
                self._method.value = self._shown_method.name
            minimise(self._session, method)
        else:
            self._session.choose_method(method)

    def _order_typed(self) -> None:
        text = self.typed_order.value.strip()
        self._session.choose_order(int(text) if text.isdecimal() else text)

    def _option_moved(self, option: Option, value: Any) -> None:
        """An option that only an optimiser has starts it again. Any other leaves it."""
        session, outcome = self._session, self._session.state.outcome
        is_shared = any(each.name == option.name for each in self._methods[session.quick.method].options)
        if outcome and outcome.method.optimises and not is_shared and option.name != "bound":
            minimise(session, outcome.method, with_option(outcome.method, outcome.options, self._model, option, value))
            self.controls[option.name].show(outcome.options.get(option.name))
        else:
            session.set_option(option, value)

    def show(self, state: State, view: View) -> None:
        settings, outcome = state.settings, state.outcome
        if settings.method in self._methods:
            self._show_method(self._methods[settings.method], settings.options, view)
        if outcome:
            self._show_order(outcome.reducer, outcome.result.order)
            self._show_bound(outcome.reducer, settings.options.get("bound"))

    def _show_method(self, method: Method, options: Options, view: View) -> None:
        self._method.value = method.name
        if method is not self._shown_method:
            self._shown_method = method
            self.controls = {
                option.name: _CONTROLS[type(option)](option, self._model, partial(self._option_moved, option))
                for option in method.options
                if type(option) in _CONTROLS
            }
            replace_children(self._options_holder, [control.widget for control in self.controls.values()])
        for name, control in self.controls.items():
            reveal(control.widget, control.option.applies(self._model, options))
            control.show_in(view.unit, view.per_radian)
            control.show(options.get(name))

    def _show_order(self, reducer: Reducer, order: int) -> None:
        orders = tuple(sorted({*reducer.orders.tolist(), order}))
        if orders != self._orders:
            # A slider that is on screen clamps a new position to its old range, so new orders get a new slider.
            slider = ipywidgets.SelectionSlider(description="Order", options=orders, value=order, readout=False)
            explained(slider, "The number of states to keep. You can also click a bar")
            on_move(slider, lambda: self._session.choose_order(slider.value))
            self._orders = orders
            # A method that fits samples anew may offer more states than their stand-in has.
            self._out_of.value = f"of {max(full_order(self._model), orders[-1])}"
            replace_children(self._order_holder, [slider])
        self._order_holder.children[0].value, self.typed_order.value = order, str(order)

    def _show_bound(self, reducer: Reducer, bound: Any) -> None:
        """A typed target serves better, so a bound shows only when it was given from Python."""
        if (wanted := None if bound is None else reducer) is not self._bounded:
            self._bounded, option = wanted, wanted and _bound_option(wanted)
            self._bound = ScaleControl(option, self._model, partial(self._option_moved, option)) if option else None
            replace_children(self._bound_holder, [self._bound.widget] if self._bound else [])
        if self._bound:
            self._bound.show(bound)
