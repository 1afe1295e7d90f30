"""The explorer for one model."""

import os
from collections.abc import Callable
from typing import Any, cast

from ..errors import collected_warnings
from ..lti.indirect import IndirectModel
from ..lti.model import ModelLike
from ..reduction.core.options import Options
from ..reduction.table import DEFAULT
from .explorer import Explorer
from .panels.model_scene import ModelScene
from .panels.scene import Scene
from .panels.upload import FilePanel, ModelChooser
from .session.problems import ModelProblem, Problem
from .session.settings import Settings


class ModelExplorer(Explorer):
    """Reduce a model interactively. See `explore`."""

    def __init__(
        self, G: ModelLike | str | os.PathLike[str] | None, method: str, order: int | None, options: Options
    ) -> None:
        super().__init__()
        self._first = Settings(method, order, dict(options))
        try:
            if (model := self._first_model(G)) is not None:
                self._open(model)
        except BaseException:
            self.close()
            raise
        self._redraw()
        self._replace_last_run()

    def _first_model(self, G: ModelLike | str | os.PathLike[str] | None) -> ModelLike | None:
        """None if a file first has a question to ask."""
        if G is None:
            self._page.source.children = [chooser := ModelChooser(self._switch)]
            return chooser.example()
        if isinstance(G, str | os.PathLike):
            self._page.source.children = [panel := FilePanel(self._switch)]
            return cast(ModelLike | None, panel.first_model(G))
        return G

    def _make_scene(self, problem: Problem) -> Scene:
        assert isinstance(problem, ModelProblem)
        return ModelScene(self._session, problem, self._switch)

    def _open(self, G: ModelLike) -> None:
        """The settings that were given are for the first model alone."""
        with collected_warnings() as warnings:
            problem, first = ModelProblem(G), self._first
        method = problem.default.name if first.method == DEFAULT.name else first.method
        self._session.open(problem, Settings(method, first.order, first.options), *warnings)
        self._first = Settings(DEFAULT.name)

    def _switch(self, make: Callable[[], ModelLike | None]) -> None:
        """Open another model. Meanwhile the present one is dimmed, and if that fails it stays."""
        session = self._session

        def load(model: ModelLike | None) -> None:
            try:
                if model is not None:
                    self._open(model)
            finally:
                session.update(loading=False)

        session.jobs.cancel()
        session.update(loading=True)
        model = None
        with session.guarded(), session.working("Loading…"):
            try:
                model = make()
            finally:
                if not isinstance(model, IndirectModel):
                    load(model)
        if isinstance(model, IndirectModel):
            session.jobs.start(lambda: load(model))


def explore(
    G: ModelLike | str | os.PathLike[str] | None = None,
    method: str = "balred",
    order: int | None = None,
    **options: Any,
) -> ModelExplorer:
    """Open the model explorer: sliders for a reduction, linked to its plots.

    Parameters
    ----------
    G : model or path
        With none, the explorer offers the examples and an upload button.
    method : str
        The reducer to start with.
    order : int
        The order to start at.
    **options : any
        The method's keyword arguments, or `bound` in place of an order.

    Returns
    -------
    widget
        Set its `method`, `order` or `options` to move the controls, and read `result`, `message` and `code`.

    Examples
    --------
    >>> explorer = mr.explore(mr.examples.heated_rod())
    >>> explorer.order = 4
    >>> explorer.result.model
    <StateSpace 'heated rod': 4 states, 1 output, 1 input, continuous>
    >>> explorer.close()
    """
    return ModelExplorer(G, method, order, options)
