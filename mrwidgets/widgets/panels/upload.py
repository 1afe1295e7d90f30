"""Getting a model into an explorer without code: the examples, an upload, and what loading had to say."""

import os
import tempfile
import weakref
from collections.abc import Callable
from html import escape
from pathlib import Path, PureWindowsPath
from typing import Any

import ipywidgets

from ... import examples
from ...errors import BandNeededError, FileError
from ...files import naming, sets
from ...files.loading import SeveralModelsError, open_model, read
from ...files.remarks import Remark
from ...files.structures import BareStructureError
from ...files.variables import Request
from ...lti.statespace import StateSpace
from ...systems import checks
from ..parts import dropdown, muted, replace_children, reveal, row, set_html
from ..session.code import with_recipe
from . import upload_guard
from .source import Maker, Opener, StructureForm

_EXAMPLES = {
    "mass-spring chain": "mass_spring_chain",
    "heated rod": "heated_rod",
    "flexible beam": "flexible_beam",
    "FIR filter": "fir_filter",
    "RC ladder": "ladder_filter",
    "cantilever plate": "cantilever_plate",
    "transmission line": "transmission_line",
}


class FilePanel(ipywidgets.VBox):
    """Opens a file, shows the warnings from that, and offers the choices that the file leaves open."""

    def __init__(self, open_model: Opener) -> None:
        self._open_model = open_model
        self._which = dropdown("Model", "The file holds several models", [], lambda: self._chosen(keep_time=False))
        self._time = dropdown(
            "Time", "The file leaves the sample time in doubt", [], lambda: self._chosen(keep_time=True)
        )
        self._remarks = ipywidgets.HTML().add_class("mr-notice")
        self._form = ipywidgets.VBox()
        super().__init__([row(self._which, self._time), self._remarks, self._form])
        self.clear()

    def clear(self) -> None:
        self._offer(self._which, [])
        self._offer(self._time, [])
        set_html(self._remarks, "")
        replace_children(self._form, [])

    def first_model(self, path: str | os.PathLike[str], shown_as: str | None = None) -> StateSpace | None:
        """None if there is first a form to fill in."""
        self._path, self._shown_as = Path(path).absolute(), shown_as or os.fspath(path)
        self.clear()
        try:
            return self._read(None, None)
        except BareStructureError as error:
            # One exported matrix stands for the folder that also holds the other.
            alone = self._path.is_file() and not set(error.names) <= set(read(self._path))
            shown = str(Path(self._shown_as).parent) if alone else self._shown_as
            matrices = read(self._path.parent if alone else self._path)
            replace_children(
                self._form, [StructureForm(matrices, error.names, f"mr.read({shown!r})", self._open_model)]
            )
            return None
        except SeveralModelsError as error:
            self._offer(self._which, list(error.names))
            raise

    def _offer(self, menu: Any, options: list[Any], index: int | None = None) -> None:
        with muted():
            menu.options, menu.index = options, index
        reveal(menu, bool(options))

    def _chosen(self, keep_time: bool) -> None:
        self._open_model(lambda: self._read(self._which.value, self._time.value if keep_time else None))

    def _read(self, name: str | None, dt: float | None) -> StateSpace:
        band = None
        try:
            try:
                model, remarks = open_model(self._path, name, Request(dt))
            except BandNeededError as error:
                band = error.band
                model, remarks = open_model(self._path, name, Request(dt, band))
                remarks.append(
                    Remark("The model is improper, so it needs a band. One was chosen, which you can change.")
                )
        except FileError as error:
            error.args = (str(error).replace(str(self._path), self._shown_as),)
            raise
        if dt is None:
            times = next((each.sample_times for each in remarks if each.sample_times), ())
            choices = [(checks.describe_time(each), each) for each in times]
            self._offer(self._time, choices, times.index(model.dt) if times else None)
        self._show(remarks)
        given = {"name": name, "dt": model.dt if self._time.options else None, "band": band}
        arguments = [repr(self._shown_as), *(f"{key}={value!r}" for key, value in given.items() if value is not None)]
        return with_recipe(model, f"mr.load({', '.join(arguments)})")

    def _show(self, remarks: list[Remark]) -> None:
        texts = dict.fromkeys(each.text for each in remarks)
        set_html(self._remarks, "".join(f'<div class="mr-remark">{escape(text)}</div>' for text in texts))


class ModelChooser(ipywidgets.VBox):
    """Offers the examples and an upload."""

    def __init__(self, open_model: Opener) -> None:
        self._open_model = open_model
        self._scratch: Callable[[], object] | None = None
        self._example = dropdown("Example", "A model to try", list(_EXAMPLES), self._example_chosen)
        self._upload = ipywidgets.FileUpload(multiple=True, tooltip="A model file, or all the files of a set at once")
        self._upload.observe(self._uploaded, "value")
        self._opened, self._file = ipywidgets.HTML(), FilePanel(lambda make: open_model(lambda: self._from_file(make)))
        controls = row(self._example, ipywidgets.Label("or your own file"), self._upload, self._opened)
        super().__init__([controls, ipywidgets.HTML(upload_guard.MARKUP).add_class("mr-bare"), self._file])
        self.add_class("mr-chooser")

    def example(self) -> StateSpace:
        name = _EXAMPLES[self._example.value]
        return with_recipe(getattr(examples, name)(), f"mr.examples.{name}()")

    def _example_chosen(self) -> None:
        if self._example.value is not None:
            self._file.clear()
            self._opened.value = ""
            self._open_model(self.example)

    def _uploaded(self, change: Any) -> None:
        if change.new:
            # Only the last part of a name is kept, so that no upload lands outside the scratch folder.
            files = {
                PureWindowsPath(file["name"]).name.lstrip(".") or "model": bytes(file["content"]) for file in change.new
            }
            # Otherwise the same file could not be uploaded twice, since the value would not change.
            self._upload.value = ()
            self._open_model(lambda: self._from_file(lambda: self._stored(files)))

    def _stored(self, files: dict[str, bytes]) -> StateSpace | None:
        # It lasts for as long as the file's choices are on offer.
        scratch = tempfile.TemporaryDirectory()
        folder = Path(scratch.name, "upload")
        folder.mkdir()
        for file, content in files.items():
            (folder / file).write_bytes(content)
        found = sets.in_folder(folder) if len(files) > 1 else []
        members = found[0].paths if len(found) == 1 and len(found[0].paths) > 1 else {folder / min(files)}
        roles = {naming.structural_role(Path(file).stem) for file in files}
        if roles >= {"M", "K"} and not any(each.is_whole for each in found):
            members = {folder / file for file in files if naming.structural_role(Path(file).stem)}
        if len(members) < min(len(files), 2):
            scratch.cleanup()
            raise FileError(f"Upload one model at a time: {', '.join(files)} are not the matrices of one set.")
        self._keep(scratch)
        self._names = list(files)
        return self._file.first_model(min(members), min(members).name)

    def _keep(self, scratch: tempfile.TemporaryDirectory[str]) -> None:
        if self._scratch is not None:
            self._scratch()
        self._scratch = weakref.finalize(self, scratch.cleanup)

    def _from_file(self, make: Maker) -> StateSpace | None:
        try:
            model = make()
        except FileError as error:
            raise FileError(str(error).replace("with name=", "under Model")) from None
        self._example.index, self._opened.value = None, f"<b>{escape(', '.join(self._names))}</b>"
        return model
