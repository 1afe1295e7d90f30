"""Getting models into and out of an explorer without code: examples, upload and download."""

import base64
import re
import tempfile
from collections.abc import Callable
from html import escape
from pathlib import Path, PureWindowsPath
from typing import Any

import ipywidgets

from .. import examples
from ..errors import FileError
from ..files import sets
from ..files.loading import SeveralModelsError, load
from ..files.saving import WRITERS
from ..lti.statespace import StateSpace
from .export import with_recipe
from .parts import dropdown, reveal

_EXAMPLES = {
    "mass-spring chain": "mass_spring_chain",
    "heated rod": "heated_rod",
    "flexible beam": "flexible_beam",
    "FIR filter": "fir_filter",
    "RC ladder": "ladder_filter",
}


def download_links(model: StateSpace) -> str:
    """Links that carry the file themselves, so that they work wherever the kernel runs."""
    stem = re.sub(r"[^A-Za-z0-9]+", "-", model.name or "").strip("-")[:40] or "model"
    links = []
    for suffix, write in WRITERS.items():
        address = f"data:application/octet-stream;base64,{base64.b64encode(write(model)).decode()}"
        name = escape(f"{stem}-order-{model.order}{suffix}")
        links.append(f'<a download="{name}" href="{address}">{name}</a>')
    return f'<div class="mr-note">Download {" · ".join(links)}</div>'


def loaded(path: str | Path, name: str | None = None, *, shown_as: str | None = None) -> StateSpace:
    """A file's model, which exported code will load in the same way."""
    arguments = repr(shown_as or str(path)) + ("" if name is None else f", name={name!r}")
    return with_recipe(load(path, name), f"mr.load({arguments})")


class ModelChooser(ipywidgets.HBox):
    """Offers the examples and an upload. `open_model` is given a function that makes the chosen model."""

    def __init__(self, open_model: Callable[[Callable[[], StateSpace]], None]) -> None:
        self._open_model = open_model
        self._files: dict[str, bytes] = {}
        self._example = dropdown("Example", list(_EXAMPLES), self._example_chosen)
        self._upload = ipywidgets.FileUpload(multiple=True, tooltip="A model file, or all the files of a set at once")
        self._upload.observe(self._uploaded, "value")
        self._which = dropdown("Model", [], self._name_chosen)
        reveal(self._which, False)
        self._opened = ipywidgets.HTML()
        super().__init__([self._example, ipywidgets.Label("or your own file"), self._upload, self._opened, self._which])
        self.add_class("mr-row")

    def example(self) -> StateSpace:
        name = _EXAMPLES[self._example.value]
        return with_recipe(getattr(examples, name)(), f"mr.examples.{name}()")

    def _example_chosen(self) -> None:
        if self._example.value is not None:
            reveal(self._which, False)
            self._opened.value = ""
            self._open_model(self.example)

    def _uploaded(self, change: Any) -> None:
        if change.new:
            # Only the last part of a name is kept, so that no upload lands outside the scratch folder.
            self._files = {
                PureWindowsPath(file["name"]).name.lstrip(".") or "model": bytes(file["content"]) for file in change.new
            }
            # Otherwise the same file could not be uploaded twice, since the value would not change.
            self._upload.value = ()
            reveal(self._which, False)
            self._open_model(lambda: self._read(None))

    def _name_chosen(self) -> None:
        if self._which.value is not None:
            self._open_model(lambda: self._read(self._which.value))

    def _read(self, name: str | None) -> StateSpace:
        stems = {(sets.identify(Path(file)) or (file,))[0] for file in self._files}
        if len(stems) > 1:
            raise FileError(f"Upload one model at a time: {', '.join(self._files)} are not the matrices of one set.")
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch, "upload")
            folder.mkdir()
            for file, content in self._files.items():
                (folder / file).write_bytes(content)
            first = min(self._files)
            try:
                model = loaded(folder / first, name, shown_as=first)
            except FileError as error:
                if isinstance(error, SeveralModelsError) and name is None:
                    self._which.index = None
                    self._which.options = error.names
                    reveal(self._which, True)
                message = str(error).replace(str(folder / first), first).replace("with name=", "under Model")
                raise FileError(message) from None
        self._example.index, self._opened.value = None, f"<b>{escape(', '.join(self._files))}</b>"
        return model
