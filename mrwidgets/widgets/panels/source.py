"""Controls for where a model comes from: its band, and what a bare structure lacks."""

import math
import re
from collections.abc import Callable
from html import escape
from typing import Any, cast

import ipywidgets

from ...errors import OptionError
from ...lti.convert import ss, structure
from ...lti.model import Model
from ...lti.structure import MEASURES
from ...systems import checks
from ...systems.peak import Band
from ..controls.focus import parse_intervals
from ..parts import button, dropdown, heading, row, text_box, typed_number
from ..session.code import literal, with_recipe

Maker = Callable[[], Any]
Opener = Callable[[Maker], None]
"""Is given a function that makes what was chosen, or gives None if the user must first answer a question."""


class BandPanel(ipywidgets.VBox):
    """The band in which a stand-in is made. `recipe` is the expression for the model."""

    def __init__(self, model: Model, recipe: str, open_model: Opener) -> None:
        self._model, self._recipe, self._open_model = model, recipe, open_model
        hint = "The frequencies in which the model is to hold, such as: 0 to 500"
        self._text = text_box("Model's band", hint, "all frequencies", 146).add_class("mr-unlabelled")
        self._heading, self._per_radian = heading(""), math.nan
        apply = button("Apply band", "Make the model's stand-in again, for this band", self._apply)
        super().__init__([self._heading, row(self._text, apply)])
        self.add_class("mr-column")
        self.show_in("rad/s", 1.0)

    def show_in(self, unit: str, per_radian: float) -> None:
        if per_radian != self._per_radian:
            self._heading.value, self._per_radian = f"Model's band ({unit})", per_radian
            self._text.value = " to ".join(f"{end * per_radian:.4g}" for end in self._model.band or ())

    def _apply(self) -> None:
        def make() -> Model:
            band = cast(Band, checks.band(parse_intervals(self._text.value), 0))
            band = (band[0] / self._per_radian, band[1] / self._per_radian)
            return with_recipe(ss(self._model, band=band), f"mr.ss({self._recipe}, band={literal(band)})")

        self._open_model(make)


class StructureForm(ipywidgets.VBox):
    """Asks for what a mass and a stiffness alone do not say. `source` is the expression that reads `matrices`.

    `damping` names the file's own damping matrix, if it has one.
    """

    def __init__(
        self, matrices: dict[str, Any], names: tuple[str, str], source: str, open_model: Opener, damping: str | None
    ) -> None:
        self._damping_matrix = damping
        self._matrices, self._names, self._source = matrices, names, source
        n = matrices[names[0]].shape[0]
        self._damping = text_box("Damping (%)", "The damping of every mode, in percent of critical", "such as 2", 175)
        self._forces, self._sensors = (
            text_box(label, f"The numbers of the freedoms that are {role}", "such as 0, 12", 170)
            for label, role in (("Push", "inputs"), ("Watch", "outputs"))
        )
        self._measure = dropdown("Measure", "What the outputs are", MEASURES, lambda: None)
        opener = button("Open", "Make the model", lambda: open_model(self._make))
        question = (
            f"A mass and a stiffness of {n:,} freedoms. Give the damping ratio of the modes, and the freedoms "
            f"to push and to watch, from 0 to {n - 1}."
        )
        if damping:
            question += f" With no ratio, the file's damping matrix {escape(damping)} is used."
        controls = row(self._damping, self._forces, self._sensors, self._measure, opener)
        super().__init__([ipywidgets.HTML(f'<div class="mr-note">{question}</div>'), controls])

    def _make(self) -> Model:
        percent = typed_number("Damping", self._damping.value, "%")
        if percent is None and not self._damping_matrix:
            raise OptionError("Type the damping in percent of critical, such as 2, or 0 for none. No value is assumed.")
        freedoms = []
        for box in (self._forces, self._sensors):
            if re.search(r"[^\s,;\d]", box.value) or not re.search(r"\d", box.value):
                raise OptionError(f"Under {box.description}, type the numbers of some freedoms, such as: 0, 12")
            freedoms.append([int(word) for word in re.findall(r"\d+", box.value)])
        options: dict[str, Any] = {"measure": self._measure.value}
        options |= {
            "inputs": [f"force {k}" for k in freedoms[0]],
            "outputs": [f"{self._measure.value} {k}" for k in freedoms[1]],
        }
        arguments = [*(f"{self._source}[{name!r}]" for name in self._names), *map(literal, freedoms)]
        own = self._damping_matrix or ""
        damping = self._matrices[own] if percent is None else percent / 100
        arguments.append(f"damping={self._source}[{own!r}]" if percent is None else f"damping={literal(damping)}")
        arguments += [f"{key}={literal(value)}" for key, value in options.items()]
        M, K = (self._matrices[name] for name in self._names)
        return with_recipe(
            structure(M, K, freedoms[0], freedoms[1], damping=damping, **options),
            f"mr.structure({', '.join(arguments)})",
        )
