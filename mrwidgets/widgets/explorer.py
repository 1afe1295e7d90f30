"""What the explorers share: controls above, plots between, and the tools below."""

import itertools
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from html import escape
from typing import Any, cast

import ipywidgets
import numpy as np

from ..analysis.curves import Curves
from ..linalg.arrays import Array
from ..lti.statespace import StateSpace
from ..progress import listening
from ..reduction.core.measures import ErrorCurve, Measure
from ..reduction.core.method import Method
from ..reduction.core.options import Focus, Options, Weight
from ..reduction.core.reducer import Reducer
from ..reduction.core.result import Reduction, workings
from ..reduction.table import default_for
from ..systems import checks
from .controls.focus import as_intervals
from .controls.job_button import JobButton
from .controls.settings import Settings
from .panels.details import details
from .panels.download import download_links
from .parts import (
    BUSY,
    button,
    dropdown,
    plot_grid,
    progress_text,
    release,
    replace_children,
    reveal,
    row,
    set_html,
    style_sheet,
    toggle,
)
from .plots.bars import ValueBars
from .plots.charts import FREQUENCY_SCALES, Trace, View, channel_choices, draw_weights, frequency_plot
from .plots.picture import Picture
from .plots.plot import Plot, zoom_together
from .plots.printing import as_figure, can_print, with_picture
from .session.minimisation import MinimisingState
from .session.scheduler import Lane
from .session.state import nearest_order
from .style import PINNED


class Explorer(MinimisingState, ipywidgets.VBox):
    """A subclass names its optional plots, and says how to draw a result and sum it up."""

    _optional_plots: tuple[str, ...] = ()
    # The one of those that also shows the reduced model's roots and coefficients.
    _details_toggle: str

    def __init__(self) -> None:
        super().__init__()
        self._start()
        self._background, self._printer = Lane(), Lane()
        self._sheet = style_sheet()
        self.children = [self._sheet]
        self.add_class("mr-root")

    def _open(self, subject: StateSpace, shown: StateSpace, methods: dict[str, Method], header: list[Any]) -> None:
        """Lay out the explorer for the model to be reduced, and the one whose channels are plotted."""
        self._subject, self._methods, self._reducer, self.result = subject, methods, None, None
        self._model = subject
        self._error_curve: tuple[Measure, ErrorCurve] | None = None
        self._drawn_options: Options = {}
        self._reducers.clear()
        self._plots: dict[str, Plot] = {}
        self._pins: list[tuple[str, Any]] = []
        minimise = JobButton("Minimise error", "Search for the best model of this order; takes seconds", self._minimise)
        self._optimizer = minimise.job
        self._settings = Settings(subject, methods, self._control_moved, *self._targets(), minimise)
        self._notice, self._summary, self._code_view, self._links, self._details = (ipywidgets.HTML() for _ in range(5))
        self._bars, self._grid = ValueBars(self._pick_order), plot_grid()
        self._channel = dropdown("Channel", channel_choices(shown), self._redraw)
        reveal(self._channel, shown.shape != (1, 1))
        self._unit = dropdown("", FREQUENCY_SCALES, self._redraw)
        self._more = {name: toggle(name, "Show or hide this plot", self._redraw) for name in self._optional_plots}
        self._zoom = toggle("Zoom", "Drag and scroll in the plots; click again to reset them", self._redraw)
        self._unpin = button("Clear pins", "Remove the pinned curves", lambda: self._set_pins([]))
        self._show_code = toggle("Code", "Python that gives this result", self._report)
        self._show_links = toggle("Download", "Save the reduced model, or the figure", self._report)
        reveal(self._unpin, False)
        pin = button("Pin", "Keep the current curves for comparison", self._pin)
        self._tools = row(
            self._channel,
            self._unit,
            *self._more.values(),
            self._zoom,
            pin,
            self._unpin,
            self._show_code,
            self._show_links,
        )
        body = [
            self._settings,
            self._notice,
            self._summary,
            self._grid,
            self._details,
            self._tools,
            self._links,
            self._code_view,
        ]
        replace_children(self, [self._sheet, *header, *body])
        self._grid.children = [self._bars]

    def _targets(self) -> list[Any]:
        """Controls that choose the order, beside its slider."""
        return []

    def _begin(self, method: str, order: Any, options: Options) -> None:
        """Apply the first settings. If they fail, fall back, so that the message has plots to stand beside."""
        method = checks.choice("method", method, list(self._methods))
        self._methods[method].require_known(options, "bound")
        self._request(method=method, order=order, options=dict(options))
        if self.result is None:
            self._request(method=default_for(self._model).name, order=None, options={})
            self._request(method=method, order=order, options=dict(options))

    def _pick_order(self, order: int) -> None:
        if self._reducer is not None:
            self._control_moved(order=nearest_order(self._reducer, order))

    @property
    def _view(self) -> View:
        return View(self._channel.value or None, self._unit.value)

    def _plot(self, name: str, make: Callable[[], Plot]) -> Plot:
        """The plot of this name in the frame being drawn. Plots that a frame does not ask for are closed."""
        if name not in self._plots:
            self._plots[name] = make()
        self._frame[name] = self._plots[name]
        self._frame[name].zoom(self._zoom.value)
        return self._frame[name]

    def _frequency_plot(self, name: str, label: str) -> Plot:
        """A plot cannot change its scale, so the other one gets a new plot."""
        if name in self._plots and self._plots[name].picture.x.log == self._view.linear:
            del self._plots[name]
        return self._plot(name, lambda: frequency_plot(label, self._view))

    def _pictures(self) -> list[Picture]:
        return [plot.picture for plot in (self._bars, *self._plots.values())] if self.result else []

    def figure(self) -> Any:
        """The plots as they are shown, as a Matplotlib Figure."""
        with self._lock:
            return as_figure(self._pictures())

    def _repr_mimebundle_(self, **options: Any) -> Any:
        with self._lock:
            return with_picture(super()._repr_mimebundle_(**options), self._pictures())

    def _draw(self, reducer: Reducer, result: Reduction) -> None:
        self._drawn_method, self._drawn_options = self._methods[self.method], dict(self.options)
        if not self._drawn_method.optimises:
            self._quick_method = self.method
        self._current = self._sampled(reducer, result)
        self._paint(reducer, result)
        self._background.submit(lambda: self._refine(result))

    def _paint(self, reducer: Reducer, result: Reduction) -> None:
        self._frame: dict[str, Plot] = {}
        self._bars.draw(reducer, result.order)
        self._draw_plots(result)
        self._plots = self._frame
        zoom_together(self._plots.values())
        model = result.model
        channel = self._view.channel or (0, 0)
        wanted = self._more[self._details_toggle].value
        channel = channel if np.less(channel, model.shape).all() else (0, 0)
        set_html(self._details, details(model, channel, self._view) if wanted else "")
        replace_children(self._grid, [self._bars, *self._plots.values()])
        self._summary.value = self._summarize(result, exact=False)

    def _redraw(self) -> None:
        with self._lock, self._reporting_errors():
            if self._reducer is not None and self.result is not None:
                result = self.result
                self._paint(self._reducer, result)
                self._report()
                self._background.submit(lambda: self._refine(result))

    def _in_background(
        self, worker: Lane, compute: Callable[[Callable[[], None]], Callable[[], None]], wanted: Callable[[], bool]
    ) -> None:
        """Run `compute` aside for as long as it is `wanted`, and then what it gives, to show the outcome."""

        def step() -> None:
            # Taking the lock lets a slider go first.
            with self._lock:
                if self._subject is None or not wanted():
                    raise InterruptedError

        def job() -> None:
            with self._reporting_errors():
                show = compute(step)
                with self._lock:
                    step()
                    show()

        worker.submit(job)

    def _refine(self, result: Reduction) -> None:
        """Replace figures read off a grid by exact ones."""
        with self._reporting_errors():
            rough, summary = self._summary.value, self._summarize(result, exact=True)
            with self._lock:
                if result is self.result and self._summary.value == rough and self.comm is not None:
                    self._summary.value = summary

    def _report(self) -> None:
        if self._subject is None:
            return
        self._settings.show(
            self.method, self.options, self._reducer, self.result.order if self.result else None, self._view
        )
        suffix = " The plots below are out of date." if self._stale and self.result else ""
        notice = f'<div class="mr-message">{escape(self.message)}<i>{suffix}</i></div>'
        set_html(self._notice, notice if self.message else "")
        for widget in (self._grid, self._summary):
            (widget.add_class if self._stale else widget.remove_class)("mr-stale")
        set_html(self._code_view, f"<pre>{escape(self.code)}</pre>" if self._show_code.value else "")
        set_html(self._links, download_links(self.result.model, ()) if self._show_links.value and self.result else "")
        if self._show_links.value and self.result and can_print():
            # Three files take a second to draw, which a slider must not wait for.
            model, pictures = self.result.model, self._pictures()
            self._in_background(
                self._printer,
                lambda step: partial(set_html, self._links, download_links(model, pictures)),
                lambda: self._show_links.value and self.result is not None and self.result.model is model,
            )

    def _show_progress(self, text: str) -> None:
        self._settings.busy.value = progress_text(text)

    @contextmanager
    def _working(self, slow: bool) -> Iterator[None]:
        busy = self._settings.busy
        timer = Lane(0.0 if slow else 0.4, humble=False)
        timer.submit(lambda: setattr(busy, "value", BUSY))
        if slow:
            # LAPACK can hold the interpreter for seconds, so let the message leave first.
            time.sleep(0.002)
        try:
            with listening(self._show_progress):
                yield
        finally:
            timer.finish()
            busy.value = ""

    def _grid_error(self, result: Reduction, full: Curves, reduced: Curves) -> tuple[Array, float]:
        """The method's own error at each frequency of the full model's grid, and the largest that counts."""
        measure = workings(result).measure
        if self._error_curve is None or self._error_curve[0] is not measure:
            self._error_curve = measure, measure.curve(full.w, full.response)
        with np.errstate(invalid="ignore"):
            error = self._error_curve[1](reduced.comparable_response, workings(result).approximation.part)
        return error, float(error[measure.within(full.w) & np.isfinite(error)].max(initial=0.0))

    def _draw_weights(self, plot: Plot, w: Array) -> None:
        options = self._drawn_options
        names = [each.name for each in self._drawn_method.options if isinstance(each, Weight) and each.name in options]
        draw_weights(plot, {name: options[name] for name in names}, w, self._view, plot.top - 4)

    def _draw_focus(self, plot: Plot, domain: str) -> None:
        """Shade the band or window that is in use, and let a drag choose another."""
        unit = self._view.per_radian if domain == "frequency" else 1.0
        for option in self._drawn_method.options:
            if (
                isinstance(option, Focus)
                and option.domain == domain
                and option.applies(self._model, self._drawn_options)
            ):
                plot.shade_intervals(as_intervals(self._drawn_options.get(option.name)) * unit, option.label.lower())
                plot.brush(partial(self._dragged, option, unit))
                return
        plot.brush(None)

    def _dragged(self, option: Focus, unit: float, low: float, high: float) -> None:
        self._settings.set_option(option, tuple(float(f"{max(end, 0):.4g}") / unit for end in (low, high)))

    @property
    def _drawn_variant(self) -> str | None:
        variants = self._drawn_method.variants
        return cast(str | None, self._drawn_options.get(variants.name)) if variants else None

    def _pin(self) -> None:
        if self.result is not None:
            label = f"{self._drawn_variant or self.result.method} {self.result.order}"
            labels = (label + f" ({k})" * (k > 1) for k in itertools.count(1))
            label = next(each for each in labels if each not in dict(self._pins))
            self._set_pins([*self._pins, (label, self._current)][-len(PINNED) :])

    def _set_pins(self, pins: list[tuple[str, Any]]) -> None:
        self._pins = pins
        reveal(self._unpin, bool(pins))
        self._redraw()

    def _pinned(self, select: Callable[[Any], Curves]) -> list[Trace]:
        return [Trace(f"pin {k}", select(pin), PINNED[k], label) for k, (label, pin) in enumerate(self._pins)]

    def _sampled(self, reducer: Reducer, result: Reduction) -> Any:
        """The curves of a result, which Pin keeps."""
        raise NotImplementedError

    def _draw_plots(self, result: Reduction) -> None:
        raise NotImplementedError

    def _summarize(self, result: Reduction, exact: bool) -> str:
        """The summary as HTML. Unless `exact`, it may use only what is already computed."""
        raise NotImplementedError

    def close(self) -> None:
        """Release this widget and every one inside it."""
        if getattr(self, "_background", None):
            self._background.cancel()
        if getattr(self, "_optimizer", None):
            self._optimizer.stop()
        self._subject = None
        release(self)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.method}, order {self.order}>"
