"""The control that says what a model's ports are."""

import re
from weakref import WeakKeyDictionary

import ipywidgets

from ...errors import OptionError
from ...lti.convert import ss
from ...lti.model import Model
from ...systems.ports import KINDS, SCATTERING
from ..parts import dropdown, muted, reveal, text_box, typed_number
from ..session.code import literal, with_recipe
from .source import Opener

NOT_STATED = "not stated"
# For a model whose ports were stated here, the one that the user gave and its expression.
_GIVEN: WeakKeyDictionary[Model, tuple[Model, str]] = WeakKeyDictionary()


class PortsPanel(ipywidgets.VBox):
    """`recipe` is the expression for the model."""

    def __init__(self, model: Model, recipe: str, open_model: Opener) -> None:
        self._given, self._recipe = _GIVEN.get(model, (model, recipe))
        self._open_model = open_model
        hint = "What the model is between its ports. Passivity and a netlist need this"
        kinds = [*KINDS] if self._given.ports else [NOT_STATED, *KINDS]
        self._kind = dropdown("Ports", hint, kinds, self._apply, model.ports)
        hint = "The reference resistance of all the ports, or of each"
        self._ohms = text_box("Ohms", hint, "50", None, self._apply)
        if model.reference is not None:
            ohms = model.reference if len(set(model.reference)) > 1 else model.reference[:1]
            with muted():
                self._ohms.value = " ".join(f"{each:.12g}" for each in ohms)
        reveal(self._ohms, model.ports == SCATTERING)
        super().__init__([self._kind, self._ohms])
        self.add_class("mr-column")

    def _stated(self) -> Model:
        if self._kind.value == NOT_STATED:
            return self._given
        options = {"ports": self._kind.value}
        if self._kind.value == SCATTERING and self._ohms.value.strip():
            ohms = [typed_number("Ohms", word) for word in re.split(r"[\s;]+|,\s", self._ohms.value.strip())]
            if None in ohms:
                raise OptionError("Under Ohms, type one resistance, or one for each port with spaces between them.")
            options["reference"] = ohms if len(ohms) > 1 else ohms[0]
        arguments = ", ".join(f"{name}={literal(value)}" for name, value in options.items())
        model = with_recipe(ss(self._given, **options), f"mr.ss({self._recipe}, {arguments})")
        _GIVEN[model] = self._given, self._recipe
        return model

    def _apply(self) -> None:
        self._open_model(self._stated)
