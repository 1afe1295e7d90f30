"""Saving a result from an explorer, by links that carry the file themselves and so work wherever the kernel runs."""

import base64
import re
from html import escape
from typing import Any

import ipywidgets

from ...analysis.sweep import resolving_grid
from ...errors import collected_warnings
from ...export.labels import Labels
from ...export.touchstone import touchstone
from ...files.saving import WRITERS, as_bytes
from ...lti.model import labels_of
from ...lti.statespace import StateSpace, factorization, origin_of
from ...reduction.core.result import workings
from ...systems.samples import Samples
from ..parts import progress_text
from ..plots.picture import Sheet
from ..plots.printing import as_figure, as_file, can_print
from ..session.resolve import Outcome
from .stage import Work


def _stem(model: StateSpace) -> str:
    name = re.sub(r"[^A-Za-z0-9]+", "-", model.name or "").strip("-")[:40] or "model"
    return f"{name}-order-{model.order}"


def link(name: str, content: bytes, text: str) -> str:
    address = f"data:application/octet-stream;base64,{base64.b64encode(content).decode()}"
    return f'<a download="{name}" title="Download {name}" href="{address}">{text}</a>'


def model_links(model: StateSpace, *, short: bool = False, ending: str = "") -> str:
    names = {suffix: _stem(model) + ending + suffix for suffix in WRITERS}
    return " · ".join(link(name, as_bytes(model, suffix), suffix if short else name) for suffix, name in names.items())


def circuit_links(model: StateSpace, original: StateSpace) -> str:
    """A netlist, and for a scattering model its samples, at the original's frequencies if that was measured."""
    stem = _stem(model)
    with collected_warnings() as warnings:
        files = {f"{stem}.cir": model.to_spice(re.sub(r"^(?=\d)", "model_", stem).replace("-", "_"))}
    if model.reference is not None:
        origin = origin_of(original)
        w = origin.samples.w if origin and origin.samples else resolving_grid(factorization(model).poles, 0)[:-1]
        samples = Samples(w, model.freqresp(w))
        files[f"{stem}.s{model.shape[0]}p"] = touchstone(samples, Labels(**labels_of(model)), model.reference)
    links = " · ".join(link(name, text.encode(), name) for name, text in files.items())
    return links + "".join(f'<div class="mr-remark">{escape(each)}</div>' for each in warnings)


def figure_links(sheet: Sheet, stem: str) -> str:
    figure, names = as_figure(sheet), {kind: f"{stem}-figure.{kind}" for kind in ("png", "svg", "pdf")}
    return " · ".join(link(name, as_file(figure, kind), name) for kind, name in names.items())


class ExportPanel(ipywidgets.VBox):
    """The figure's three files take a second to draw, so they follow."""

    def __init__(self) -> None:
        self._model, self._figure = ipywidgets.HTML(), ipywidgets.HTML()
        self._shown: StateSpace | None = None
        self.stem = ""
        super().__init__([self._model, self._figure])

    @property
    def choice(self) -> tuple[Any, ...]:
        """What the user has set here."""
        return ()

    def show(self, outcome: Outcome, jobs: dict[str, Work]) -> None:
        if (model := outcome.result.model) is not self._shown:
            self._shown, self.stem = model, _stem(model)
            self._model.value = f"<b>The reduced model</b> {model_links(model)}"
            if model.ports and not model.dt:
                links = circuit_links(model, workings(outcome.result).original)
                self._model.value += f"<br><b>For a circuit simulator</b> {links}"
        self.show_figure(progress_text("The files are being drawn…") if can_print() else "It needs Matplotlib.")

    def show_figure(self, links: str) -> None:
        self._figure.value = f"<b>The figure, with its verdict</b> {links}"
