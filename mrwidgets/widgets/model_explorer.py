"""The explorer for one model."""

import contextlib
import itertools
import os
from collections.abc import Callable, Hashable
from functools import partial
from html import escape
from typing import Any, NamedTuple

import ipywidgets
import numpy as np

from ..analysis.curves import Curves, decibels, gain_of
from ..analysis.norms import hankelsv
from ..linalg.arrays import Array
from ..lti.indirect import IndirectModel
from ..lti.model import Model, ModelLike
from ..lti.statespace import StateSpace, as_model, factorization, realization, working_model
from ..reduction.core.method import Method, carried_over
from ..reduction.core.options import Focus, Options, Weight
from ..reduction.core.reducer import Reducer
from ..reduction.core.reference import is_undamped
from ..reduction.core.result import Reduction, workings
from ..reduction.ranking import Contest
from ..reduction.smallest import search
from ..reduction.table import DEFAULT, MINIMISER, default_for, model_methods
from .controls.job_button import JobButton
from .explorer import Explorer
from .panels.ranking_view import RankingView
from .panels.source import BandPanel
from .panels.summary import summary_line
from .panels.upload import FilePanel, ModelChooser
from .parts import replace_children, reveal, set_html, text_box, typed_number
from .plots import charts
from .plots.charts import Trace
from .plots.picture import Picture
from .session.code import expression_for, name_argument, reduction_code
from .session.scheduler import Lane
from .session.state import fingerprint
from .style import ERROR, FULL, REDUCED


class Sampled(NamedTuple):
    """A result on the full model's grids: its curves, its error at each frequency, and the largest that counts."""

    curves: Curves
    error: Array
    estimate: float


class ModelExplorer(Explorer):
    """Reduce a model interactively. See `explore`."""

    _optional_plots = ("Poles and zeros", "Impulse", "Compare methods")
    _details_toggle = "Poles and zeros"
    _current: Sampled

    def __init__(
        self, G: ModelLike | str | os.PathLike[str] | None, method: str, order: int | None, options: Options
    ) -> None:
        super().__init__()
        self._ranker = Lane()
        self._band: BandPanel | None = None
        self._first = method, order, options
        self._loader, self._load_notice = JobButton("", "Stop making the stand-in", lambda: None), ipywidgets.HTML()
        reveal(self._loader, False)
        source = (
            FilePanel(self._switch)
            if isinstance(G, str | os.PathLike)
            else ModelChooser(self._switch)
            if G is None
            else None
        )
        self._header = [*filter(None, [source]), self._loader, self._load_notice]
        self.children = [self._sheet, *self._header]
        # A file may first have a question to ask.
        with contextlib.suppress(InterruptedError):
            self._load(G if source is None else source.example() if G is None else source.first_model(G))  # type: ignore[arg-type]

    def _load(self, G: ModelLike) -> None:
        given, model = as_model(G), working_model(G)
        self._full, self._argument = Curves(model), name_argument(G, "G", "the model")
        self._floors = np.append(hankelsv(model), 0.0)
        adjustable = isinstance(given, IndirectModel) or model.band
        self._band = BandPanel(given, expression_for(G, "G"), self._switch) if adjustable else None
        self._open(model, model, model_methods(), [*self._header, *filter(None, [self._band])])
        self._ranking_view: RankingView | None = None
        self._ranked: Reduction | None = None
        (method, order, options), self._first = self._first, (DEFAULT.name, None, {})
        self._begin(default_for(model).name if method == DEFAULT.name else method, order, options)

    def _switch(self, make: Callable[[], StateSpace]) -> None:
        """Open another model. If that fails, the present one stays."""
        if self._loader.job.running:
            self._loader.job.stop()
            self._loader.job.wait()
        with self._lock, self._reporting_errors():
            set_html(self._load_notice, "")
            model = make()
            if isinstance(model, IndirectModel):
                reveal(self._loader, True)
                self._loader.job.start(partial(self._compress, model))
            else:
                self._replace(model)

    def _compress(self, model: Model) -> None:
        try:
            with self._reporting_errors():
                model.compressed()
                with self._lock:
                    if self.comm is not None:
                        self._replace(model)
        finally:
            reveal(self._loader, False)

    def _replace(self, model: Model) -> None:
        if self._subject is None:
            self._load(model)
            return
        self._optimizer.stop()
        with self._working(slow=True):
            self._load(model)

    def _report(self) -> None:
        super()._report()
        if self._subject is None and self.comm is not None:
            set_html(self._load_notice, f'<div class="mr-message">{escape(self.message)}</div>')
        elif self._band is not None:
            self._band.show_in(self._view.unit, self._view.per_radian)

    def close(self) -> None:
        if hasattr(self, "_loader"):
            self._loader.job.stop()
        super().close()

    def _prepare(self, method: Method, options: Options) -> Reducer:
        return method.reducer(self._subject, **options)

    def _export(self, method: Method, order: int, options: Options) -> str:
        name, preamble = self._argument
        return reduction_code(method, [name], preamble, order, options, "Gr")

    def _sampled(self, reducer: Reducer, result: Reduction) -> Sampled:
        curves, measure, w = Curves(result.model, self._full), workings(result).measure, self._full.w
        if result.measure in ("weighted", "in-band"):
            with np.errstate(invalid="ignore"):
                curves.emphasis = np.where(measure.within(w), measure.weigher(w)(self._full.response), 0.0)
        return Sampled(curves, *self._grid_error(result, self._full, curves))

    def _draw_plots(self, result: Reduction) -> None:
        full, view = self._full, self._view
        traces = [
            Trace("full", full, FULL, "fit" if full.samples else "full"),
            Trace("reduced", self._current.curves, REDUCED, "reduced"),
        ]
        traces += self._pinned(lambda pin: pin.curves)

        plot = self._frequency_plot("magnitude", "Gain (dB)")
        title = charts.draw_magnitude(plot, traces, view)
        for key, curves, pen, _ in traces[1:]:
            w, error = self._additive_error(curves)
            own = key == "reduced"
            plot.line(
                "error" if own else f"{key} error",
                w * view.per_radian,
                decibels(error),
                ERROR if own else pen._replace(width=0.7),
                "error" * own,
            )
        charts.draw_bound(plot, full.w, view, result.bound if result.measure in ("additive", "in-band") else None)
        self._draw_weights(plot, full.w)
        self._draw_focus(plot, "frequency")
        plot.finish(title)

        if result.measure == "relative":
            self._draw_relative_error(result)
        plot = self._plot("step", lambda: charts.time_plot(full.model))
        plot.finish(charts.draw_time(plot, traces, view, "step"))
        plot = self._frequency_plot("phase", "Phase (degrees)")
        plot.finish(charts.draw_phase(plot, traces, view))
        if self._more["Poles and zeros"].value:
            plot = self._plot("roots", charts.root_plot)
            options = self._drawn_options
            circles = (
                each.circle(options[each.name])
                for each in self._drawn_method.options
                if each.circle and each.name in options
            )
            plot.finish(charts.draw_roots(plot, traces, view, circle=next(circles, None)))
        if self._more["Impulse"].value or self._has_window:
            plot = self._plot("impulse", lambda: charts.time_plot(full.model))
            title = charts.draw_time(plot, traces, view, "impulse")
            self._draw_focus(plot, "time")
            plot.finish(title)
        self._update_ranking(result)

    def _shared_options(self, target: Method) -> dict[str, Any]:
        return carried_over(self._drawn_method, self._drawn_options, target)

    def _update_ranking(self, result: Reduction) -> None:
        wanted, shared = self._more["Compare methods"].value, self._shared_options(DEFAULT)
        focus = {
            each.name: shared[each.name]
            for each in DEFAULT.options
            if each.name in shared and isinstance(each, Focus | Weight)
        }
        rules = fingerprint([*itertools.chain(*focus.items()), shared.get("offset")])
        if self._ranking_view is not None and (not wanted or rules != self._ranking_rules):
            replace_children(self, [child for child in self.children if child is not self._ranking_view])
            self._ranking_view = self._ranked = None
        if wanted and self._ranking_view is None:
            self._ranking_rules: Hashable = rules
            self._ranking_view = RankingView(
                self._full, Contest(self._model, shared.get("offset"), focus), self._choose
            )
            self.children = [*self.children, self._ranking_view]
        if self._ranking_view is not None and result is not self._ranked:
            self._ranked, view = result, self._ranking_view
            view.set_title(result.order, pending=True)
            self._in_background(
                self._ranker, partial(view.compute, result, self._drawn_options), lambda: self._ranked is result
            )

    def _choose(self, method: str, options: dict[str, Any], order: int) -> None:
        self._request(method=method, options=options, order=order)

    def _pictures(self) -> list[Picture]:
        pictures = super()._pictures()
        return pictures + (
            [self._ranking_view.picture]
            if pictures and self._ranking_view and self._ranking_view.picture.layers
            else []
        )

    def _targets(self) -> list[Any]:
        self._target = text_box("Target", "1% or 0.05", 140, self._target_typed)
        self._target.tooltip = (
            "Find the lowest order whose true error is this small: a number, or a percentage of the peak"
        )
        self._reached: tuple[Reduction, str] | None = None
        return [self._target]

    def _target_typed(self) -> None:
        text, before, number = self._target.value, self.result, None
        with self._lock, self._reporting_errors():
            number = typed_number("Target", text, "%")
            if number is None or before is None:
                return
            # The search may change the method only for the errors that all of its methods share.
            free = before.measure != "relative" and not is_undamped(self._model) and not self._has_window
            method = MINIMISER if free else self._drawn_method
            options = self._shared_options(method)

        def work() -> None:
            with self._reporting_errors():
                error, percent = (None, number) if "%" in text else (number, None)
                found = search(self._model, error, percent, method, options, self._remembered_safely)
                with self._lock:
                    if self.result is before and self._subject is not None:
                        self._request(method=found.result.method, options=dict(found.options), order=found.result.order)
                        self._reached = self.result, found.note
                        self._redraw()

        if number is not None and before is not None:
            self._optimizer.stop()
            self._optimizer.wait()
            self._optimizer.start(work)

    def _remembered_safely(self, method: Method, options: Options) -> Reducer:
        with self._lock:
            return self._remembered(method, options)

    def _draw_relative_error(self, result: Reduction) -> None:
        w, view = self._full.w, self._view
        plot = self._frequency_plot("relative", "Error (dB; 0 is 100%)")
        charts.set_frequency_axis(plot, w, view)
        plot.limit(y=(-100.0, 40.0))
        plot.line("error", w * view.per_radian, decibels(self._current.error), ERROR._replace(width=1.6), "error")
        charts.draw_bound(plot, w, view, result.bound)
        plot.finish("Relative error")

    def _additive_error(self, reduced: Curves) -> tuple[Array, Array]:
        channel, full = self._view.channel, self._full
        if samples := full.samples:
            return samples.w, gain_of(samples.errors(realization(reduced.model), reduced.model.dt), channel)
        with np.errstate(invalid="ignore"):
            return full.w, gain_of(full.response - reduced.comparable_response, channel)

    def _summarize(self, result: Reduction, exact: bool) -> str:
        peak = self._full.peak if factorization(self._full.model).is_stable else None
        exact, floor = exact or bool(self._full.samples), float(self._floors[result.order])
        line = summary_line(result, self._current.estimate, exact, peak, floor, self._current.curves.dc_error)
        if self._reached and self._reached[0] is result:
            line += f'<div class="mr-note">{escape(self._reached[1])}</div>'
        return line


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
