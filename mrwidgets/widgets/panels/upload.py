"""Getting a model into an explorer without code: the examples, an upload, and what loading had to say."""

import os
import tempfile
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from pathlib import Path, PureWindowsPath
from typing import Any

import ipywidgets

from ... import examples
from ...errors import BandNeededError, FileError
from ...files import finding
from ...files.loading import open_array, open_model, read
from ...files.questions import WHOLE_ARRAY, BareStructureError, ColumnsError, SeveralModelsError
from ...files.recognize import naming
from ...files.recognize.candidate import Columns, Request
from ...files.remarks import Remark
from ...lti.model import Model, with_labels
from ...systems import checks
from ..parts import dropdown, muted, replace_children, reveal, row, set_html
from ..session.code import LoadedModels, with_recipe
from . import upload_guard
from .columns_form import ColumnsForm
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


@contextmanager
def _shown_as(path: Path, name: str) -> Iterator[None]:
    """An upload's place on the server means nothing to the user."""
    try:
        yield
    except FileError as error:
        error.args = (str(error).replace(str(path), name),)
        raise


class FilePanel(ipywidgets.VBox):
    """Opens a file, shows the warnings from that, and offers the choices that the file leaves open.

    With `arrays`, an array of models opens as a list.
    """

    def __init__(self, open_model: Opener, *, arrays: bool = False) -> None:
        self._open_model, self._arrays = open_model, arrays
        self._which = dropdown("Model", "The file holds several models", [], lambda: self._chosen(keep_time=False))
        self._time = dropdown(
            "Time", "The file leaves the sample time in doubt", [], lambda: self._chosen(keep_time=True)
        )
        self._remarks = ipywidgets.HTML().add_class("mr-notice")
        self._form = ipywidgets.VBox()
        super().__init__([row(self._which, self._time), self._remarks, self._form])
        self.clear()

    def clear(self) -> None:
        self._columns: Columns | None = None
        self._offer(self._which, [])
        self._offer(self._time, [])
        set_html(self._remarks, "")
        replace_children(self._form, [])

    def first_model(self, path: str | os.PathLike[str], shown_as: str | None = None) -> Any:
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
            form = StructureForm(matrices, error.names, f"mr.read({shown!r})", self._open_model, error.damping)
            replace_children(self._form, [form])
            return None
        except ColumnsError as error:
            replace_children(self._form, [ColumnsForm(error, self._columns_chosen)])
            return None
        except SeveralModelsError as error:
            self._offer(self._which, list(error.names))
            raise

    def each_model(self, paths: Sequence[str | os.PathLike[str]], shown_as: Sequence[str]) -> LoadedModels:
        """One list from several files, none of which may leave a choice open."""
        models, recipes, remarks = LoadedModels(), [], []
        self.clear()
        for path, shown in zip(paths, shown_as, strict=True):
            with _shown_as(Path(path), shown):
                model, own = open_model(path, None, Request(None))
            models.append(with_labels(model, name=Path(shown).name))
            recipes.append(f"mr.load({shown!r})")
            remarks += [Remark(f"{shown}: {each.text}") for each in own]
        self._show(remarks)
        models.recipe = f"[{', '.join(recipes)}]"
        return models

    def _offer(self, menu: Any, options: list[Any], index: int | None = None) -> None:
        with muted():
            menu.options, menu.index = options, index
        reveal(menu, bool(options))

    def _chosen(self, keep_time: bool) -> None:
        self._open_model(lambda: self._read(self._which.value, self._time.value if keep_time else None))

    def _columns_chosen(self, chosen: Callable[[], Columns]) -> None:
        def make() -> Any:
            self._columns = chosen()
            try:
                return self._read(self._which.value, None)
            except ColumnsError as error:
                raise FileError(f"{error.problem}.") from None
            except SeveralModelsError as error:
                self._offer(self._which, list(error.names))
                raise

        self._open_model(make)

    def _opened(self, name: str | None, request: Request) -> tuple[list[Model], list[Remark]]:
        if self._arrays:
            return open_array(self._path, name, request)
        model, remarks = open_model(self._path, name, request)
        return [model], remarks

    def _read(self, name: str | None, dt: float | None) -> Model | LoadedModels:
        band = None
        with _shown_as(self._path, self._shown_as):
            try:
                models, remarks = self._opened(name, Request(dt, None, self._columns))
            except BandNeededError as error:
                band = error.band
                models, remarks = self._opened(name, Request(dt, band, self._columns))
                remarks.append(
                    Remark("The model is improper, so it needs a band. One was chosen, which you can change.")
                )
        if dt is None:
            times = next((each.sample_times for each in remarks if each.sample_times), ())
            choices = [(checks.describe_time(each), each) for each in times]
            self._offer(self._time, choices, times.index(models[0].dt) if times else None)
        self._show(remarks)
        given: dict[str, Any] = {"name": name, "dt": models[0].dt if self._time.options else None, "band": band}
        given["columns"] = self._columns
        given["array"] = len(models) > 1 or None
        arguments = [repr(self._shown_as), *(f"{key}={value!r}" for key, value in given.items() if value is not None)]
        loaded = LoadedModels(models)
        loaded.recipe = f"mr.load({', '.join(arguments)})"
        return loaded if len(loaded) > 1 else with_recipe(loaded[0], loaded.recipe)

    def _show(self, remarks: list[Remark]) -> None:
        texts = dict.fromkeys(each.text for each in remarks)
        set_html(self._remarks, "".join(f'<div class="mr-remark">{escape(text)}</div>' for text in texts))


class Uploader:
    """An upload `button`, a label for what it `opened`, and the `file`'s own panel, for a chooser to lay out."""

    def __init__(self, label: str, hint: str, open_model: Opener, *, arrays: bool = False) -> None:
        self._open_model, self._arrays = open_model, arrays
        self._scratch: Callable[[], object] | None = None
        self.button = ipywidgets.FileUpload(description=label, multiple=True, tooltip=hint)
        self.button.observe(self._uploaded, "value")
        self.opened = ipywidgets.HTML()
        self.file = FilePanel(lambda make: open_model(lambda: self._from_file(make)), arrays=arrays)

    def clear(self) -> None:
        self.file.clear()
        self.opened.value = ""

    def first_model(self, path: str | os.PathLike[str]) -> Any:
        self._names = [Path(path).name]
        return self._from_file(lambda: self.file.first_model(path))

    def _uploaded(self, change: Any) -> None:
        if change.new:
            # Only the last part of a name is kept, so that no upload lands outside the scratch folder.
            files = {
                PureWindowsPath(file["name"]).name.lstrip(".") or "model": bytes(file["content"]) for file in change.new
            }
            # Otherwise the same file could not be uploaded twice, since the value would not change.
            self.button.value = ()
            self._open_model(lambda: self._from_file(lambda: self._stored(files)))

    def _stored(self, files: dict[str, bytes]) -> Any:
        # It lasts for as long as the file's choices are on offer.
        scratch = tempfile.TemporaryDirectory()
        folder = Path(scratch.name, "upload")
        folder.mkdir()
        for file, content in files.items():
            (folder / file).write_bytes(content)
        found = finding.in_folder(folder) if len(files) > 1 else []
        members = found[0].paths if len(found) == 1 and len(found[0].paths) > 1 else {folder / min(files)}
        roles = {naming.structural_role(finding.stem_of(Path(file))) for file in files}
        if roles >= {"M", "K"} and not any(each.is_whole for each in found):
            members = {folder / file for file in files if naming.structural_role(finding.stem_of(Path(file)))}
        if len(members) < min(len(files), 2) and self._arrays:
            self._names = sorted(files)
            with scratch:
                return self.file.each_model([folder / name for name in self._names], self._names)
        if len(members) < min(len(files), 2):
            scratch.cleanup()
            raise FileError(f"Upload one model at a time: {', '.join(files)} are not the matrices of one set.")
        self._keep(scratch)
        self._names = list(files)
        return self.file.first_model(min(members), min(members).name)

    def _keep(self, scratch: tempfile.TemporaryDirectory[str]) -> None:
        if self._scratch is not None:
            self._scratch()
        self._scratch = weakref.finalize(self, scratch.cleanup)

    def _from_file(self, make: Maker) -> Any:
        try:
            model = make()
        except FileError as error:
            error.args = (str(error).replace("with name=", "under Model").replace(WHOLE_ARRAY, ""),)
            raise
        names = self._names if len(self._names) < 4 else [self._names[0], f"and {len(self._names) - 1} more"]
        self.opened.value = f"<b>{escape(', '.join(names))}</b>"
        return model


def chooser_rows(controls: list[Any], uploaders: list[Uploader]) -> list[Any]:
    """For a box of the class mr-chooser."""
    guard = ipywidgets.HTML(upload_guard.MARKUP).add_class("mr-bare")
    return [row(*controls), guard, *(each.file for each in uploaders)]


class ModelChooser(ipywidgets.VBox):
    """Offers the examples and an upload."""

    def __init__(self, open_model: Opener) -> None:
        self._open_model = open_model
        self._example = dropdown("Example", "A model to try", list(_EXAMPLES), self._example_chosen)
        self._own = own = Uploader("Upload", "A model file, or all the files of a set at once", self._open_own)
        controls = [self._example, ipywidgets.Label("or your own file"), own.button, own.opened]
        super().__init__(chooser_rows(controls, [own]))
        self.add_class("mr-chooser")

    def example(self) -> Model:
        name = _EXAMPLES[self._example.value]
        model: Model = getattr(examples, name)()
        return with_recipe(model, f"mr.examples.{name}()")

    def _example_chosen(self) -> None:
        if self._example.value is not None:
            self._own.clear()
            self._open_model(self.example)

    def _open_own(self, make: Maker) -> None:
        def make_own() -> Any:
            model, self._example.index = make(), None
            return model

        self._open_model(make_own)
