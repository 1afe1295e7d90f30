"""Getting a plant and a controller into the explorer without code: the four disks, files, and uploads."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import ipywidgets

from ... import examples
from ...errors import ModelError
from ...files.questions import SeveralModelsError
from ..parts import dropdown, muted
from ..session.code import with_recipe
from .source import Maker
from .upload import Uploader, chooser_rows

_EXAMPLE = "four disks"
_ROLES = {"P": "plant", "K": "controller"}


def is_path(value: Any) -> bool:
    """Or a list of them."""
    paths = value if isinstance(value, list | tuple) and value else [value]
    return all(isinstance(each, str | os.PathLike) for each in paths)


class IncompleteLoopError(ModelError):
    """The user has yet to give, or to pick, the plant or the controller."""


class LoopChooser(ipywidgets.VBox):
    """`open_loop` is given a function that makes the plant and the controller, by the keys P and K."""

    def __init__(self, open_loop: Callable[[Maker], None]) -> None:
        self._open_loop = open_loop
        self._own: dict[str, Any] = {}
        self._example = dropdown("Example", "A loop to try", [_EXAMPLE], self._example_chosen)
        hints = {
            "P": "The plant's file. For its variations: a file with a model array, or several files at once",
            "K": "The full controller's file, for negative feedback",
        }
        self._uploaders = {
            key: Uploader(f"Upload {role}", hints[key], partial(self._open_own, key), arrays=key == "P")
            for key, role in _ROLES.items()
        }
        own = [widget for each in self._uploaders.values() for widget in (each.button, each.opened)]
        super().__init__(chooser_rows([self._example, ipywidgets.Label("or"), *own], list(self._uploaders.values())))
        self.add_class("mr-chooser")

    def first_loop(self, given: dict[str, Any]) -> dict[str, Any]:
        """With each path read. Given neither, it is the example."""
        questions = []
        self._show_example(not given)
        for key, value in given.items():
            try:
                self._own[key] = self.read(key, value) if is_path(value) else value
            except SeveralModelsError as error:
                questions.append(str(error))
        if questions:
            raise IncompleteLoopError(" ".join(questions))
        return self._pair() if given else self._four_disks()

    def read(self, key: str, value: Any) -> Any:
        uploader = self._uploaders[key]
        if isinstance(value, list | tuple):
            return uploader.file.each_model(value, list(map(os.fspath, value)))
        return uploader.first_model(value)

    def _show_example(self, shown: bool) -> None:
        with muted():
            self._example.index = 0 if shown else None

    def _four_disks(self) -> dict[str, Any]:
        disks = examples.four_disk()
        return {
            key: with_recipe(getattr(disks, role), f"mr.examples.four_disk().{role}") for key, role in _ROLES.items()
        }

    def _pair(self) -> dict[str, Any]:
        for key, role in _ROLES.items():
            if self._own.get(key) is None:
                raise IncompleteLoopError(f"Now upload the {role}, or pick it from its file.")
        return dict(self._own)

    def _example_chosen(self) -> None:
        if self._example.value is not None:
            self._own = {}
            for each in self._uploaders.values():
                each.clear()
            self._open_loop(self._four_disks)

    def _open_own(self, key: str, make: Maker) -> None:
        def make_pair() -> dict[str, Any]:
            self._own[key] = None
            self._show_example(False)
            self._own[key] = make()
            return self._pair()

        self._open_loop(make_pair)
