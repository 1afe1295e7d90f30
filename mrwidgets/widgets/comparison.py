"""Side-by-side plots of models."""

import threading
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import ipywidgets
import numpy as np

from ..analysis.constraints import checked_constraints
from ..analysis.curves import Channel, Curves, decibels
from ..errors import ModelError, OptionError
from ..lazy import lazy
from ..linalg.arrays import Array, frozen, peak_gains
from ..lti.measured import came_in_hertz
from ..lti.model import ModelLike
from ..lti.statespace import StateSpace, as_model, shared_time, working_model
from ..reduction.core.result import Reduction
from ..systems import checks
from ..systems.frequency import relative_weigher
from .keeping import PICTURE_PAUSE, KeptWidget
from .parts import dropdown, plot_grid, replace_children, reveal, row, toggle
from .plots import charts
from .plots.charts import Trace, View
from .plots.picture import Sheet
from .plots.plot import Limits, Plot, zoom_together
from .session.jobs import Jobs
from .session.session import log_fault
from .style import SERIES

KINDS = ("bode", "sigma", "error", "relative", "step", "impulse", "poles")
_HEIGHT = 250
# Three plots of this width in pixels fit a laptop's notebook, and three fit across a page.
_LEAST_WIDTH, _MOST_IN_A_ROW = 320, 3


class Comparison(KeptWidget):
    """Plots of a model and its approximations. See `compare`."""

    def __init__(
        self,
        given: Sequence[ModelLike],
        kind: str,
        labels: Sequence[str] | None,
        grids: dict[str, Any],
        constraints: Any,
        title: str | None,
    ) -> None:
        self._heading = title
        self._shown_in: KeptWidget = self
        self._kind, self._labels, self._grids = kind, labels, grids
        self._constraints = checked_constraints(constraints)
        if self._constraints and kind not in ("bode", "sigma"):
            raise OptionError('constraints are drawn only with kind="bode" or "sigma".')
        self._gain_limits: dict[Channel, Limits] = {}
        self._take(given)
        reference = self._reference
        self._in_time = kind in ("step", "impulse")
        self._plots: list[Plot] = []
        self._holder = plot_grid()
        self._channel = dropdown("Channel", charts.CHANNEL_HINT, charts.channel_choices(reference.model), self._draw)
        self._unit = dropdown(
            "Frequency unit",
            charts.UNIT_HINT,
            charts.FREQUENCY_SCALES,
            self._draw,
            "Hz" if came_in_hertz(as_model(given[0][0] if isinstance(given[0], list) else given[0])) else "rad/s",
        ).add_class("mr-unlabelled")
        self._zoom = toggle("Zoom", "Drag and scroll in the plot; click again to reset it", self._draw)
        reveal(self._channel, reference.model.shape != (1, 1) and kind not in ("sigma", "poles"))
        reveal(self._unit, not self._in_time)
        super().__init__()
        self.children = [self._style, self._holder, row(self._channel, self._unit, self._zoom)]
        self._lock = threading.RLock()
        self._jobs = Jobs(self._lock, log_fault, lambda progress: None)
        if kind != "bode":
            self.layout.max_width = "760px"
        self._draw()
        self._replace_last_run()

    def _take(self, arguments: Sequence[ModelLike]) -> None:
        given = [each for argument in arguments for each in (argument if isinstance(argument, list) else [argument])]
        models = [working_model(each) for each in given]
        for model in models[1:]:
            shared_time(models[0], model)
            if model.shape != models[0].shape:
                raise ModelError(f"Cannot compare models of shapes {models[0].shape} and {model.shape}.")
        if self._kind in ("error", "relative") and len(models) < 2:
            raise OptionError(f"kind={self._kind!r} needs a second model to compare with G.")
        names = list(map(_label, given, models) if self._labels is None else map(str, self._labels))
        if len(names) != len(models):
            raise OptionError(f"labels has {len(names)} entries, but there are {len(models)} models.")
        names = [f"{name} ({k + 1})" if names.count(name) > 1 else name for k, name in enumerate(names)]
        self._reference = reference = Curves(models[0], **self._grids)
        curves = [reference, *(Curves(model, reference) for model in models[1:])]
        self._traces = [Trace(str(k), *each) for k, each in enumerate(zip(curves, cycle(SERIES), names))]
        self.__dict__.pop("difference", None)

    def update(self, G: ModelLike, *others: ModelLike) -> None:
        """Show other models, of the same shape, in the same plots. Call it from a slider of your own."""
        if working_model(G).shape != self._reference.model.shape:
            raise ModelError(
                f"This plot is for models of shape {self._reference.model.shape}, not {working_model(G).shape}."
            )
        self._take((G, *others))
        self._draw()

    def beside(self, *others: "Comparison") -> KeptWidget:
        """This comparison and others in one row, which has one `figure()` and leaves one picture in a notebook."""
        if not all(isinstance(each, Comparison) for each in others):
            raise OptionError("beside takes what mr.compare gives. To lay models over each other, give them to that.")
        return _Row((self, *others))

    @property
    def grid(self) -> Array:
        """The times, or the frequencies in rad/s, at which `difference` is taken."""
        return (self._reference.t if self._in_time else self._reference.w).copy()

    @lazy
    def difference(self) -> Array:
        """G's response less each other model's, shaped (others, points of the grid, outputs, inputs)."""
        if self._in_time:
            responses = [getattr(trace.curves.model, self._kind)(self.grid)[1] for trace in self._traces]
        else:
            responses = [trace.curves.shared_response for trace in self._traces]
        with np.errstate(invalid="ignore"):
            return frozen(responses[0] - np.array(responses)[1:])

    def _lay_out(self, view: View) -> None:
        if self._in_time or self._kind == "poles":
            self._plots = self._plots or [
                charts.time_plot(self._reference.model, _HEIGHT) if self._in_time else charts.root_plot(_HEIGHT)
            ]
        elif not self._plots or self._plots[0].picture.x.log == view.linear:
            labels = ["Gain (dB)", "Phase (degrees)"] if self._kind == "bode" else ["Gain (dB)"]
            self._plots = [charts.frequency_plot(label, view, _HEIGHT) for label in labels]
        replace_children(self._holder, list(self._plots))
        zoom_together(self._plots)

    def _sheet(self, exact: bool) -> Sheet:
        with self._lock:
            return Sheet(tuple(plot.picture for plot in self._plots))

    def _finish(self, title: str, channel: Channel = None) -> None:
        """The user's own title still names the one channel that is drawn."""
        if self._heading is not None:
            title = charts.titled(str(self._heading), self._reference.model, View(channel))
        self._plots[0].finish(title)

    def _draw(self) -> None:
        with self._lock:
            self._draw_plots()
        if self._shown_in._is_displayed:
            self._jobs.later("picture", self._shown_in._renew_picture, PICTURE_PAUSE)

    def _draw_plots(self) -> None:
        view, traces = View(self._channel.value or None, self._unit.value), self._traces
        self._lay_out(view)
        plot = self._plots[0]
        for each in self._plots:
            each.zoom(self._zoom.value)
        if self._in_time:
            self._finish(charts.draw_time(plot, traces, view, self._kind, room=0.3), view.one_channel(self._reference))
        elif self._kind == "poles":
            self._finish(charts.draw_roots(plot, traces, view))
        elif self._kind in ("error", "relative"):
            self._draw_errors(plot, view)
        else:
            levels = np.concatenate([trace.curves.magnitude(view.channel).ravel() for trace in traces])
            limits = self._gain_limits.setdefault(view.channel, charts.decibel_limits(levels, 20))
            title = charts.draw_magnitude(plot, traces, view, limits)
            charts.draw_constraints(plot, self._constraints, traces[-1].curves, view)
            self._finish(title, view.channel)
        if self._kind == "bode":
            self._plots[1].finish(charts.draw_phase(self._plots[1], traces, view))

    def _draw_errors(self, plot: Plot, view: View) -> None:
        full, difference, w = self._reference.response, self.difference, self._reference.w
        if view.channel is not None:
            output, source = (slice(index, index + 1) for index in view.channel)
            full, difference = full[:, output, source], difference[:, :, output, source]
        size = relative_weigher(full, full.shape[1] > full.shape[2], 0.0) if self._kind == "relative" else peak_gains
        levels = np.array([decibels(size(each)) for each in difference])
        charts.set_frequency_axis(plot, w, view)
        plot.limit(y=charts.decibel_limits(levels, 40))
        for (key, _, pen, label), level in zip(self._traces[1:], levels, strict=True):
            plot.line(key, w * view.per_radian, level, pen, label)
        title = "Relative error" if self._kind == "relative" else "Error"
        self._finish(charts.titled(title, self._reference.model, view), view.channel)

    def close(self) -> None:
        """Release this widget and every one inside it."""
        if hasattr(self, "_jobs"):
            self._jobs.close()
        super().close()

    def __repr__(self) -> str:
        return f"<Comparison: {self._kind} of {len(self._traces)} models>"


class _Row(KeptWidget):
    """It folds in a narrow window."""

    def __init__(self, comparisons: tuple[Comparison, ...]) -> None:
        super().__init__()
        self._comparisons = comparisons
        for each in comparisons:
            each._shown_in = self
        columns = f"repeat(auto-fit, minmax(min(100%, {_LEAST_WIDTH}px), 1fr))"
        self.children = [self._style, ipywidgets.GridBox(comparisons, layout={"grid_template_columns": columns})]
        self._replace_last_run()

    def beside(self, *others: Comparison) -> KeptWidget:
        """A longer row."""
        return self._comparisons[0].beside(*self._comparisons[1:], *others)

    def _sheet(self, exact: bool) -> Sheet:
        pictures = tuple(picture for each in self._comparisons for picture in each._sheet(exact).pictures)
        return Sheet(pictures, columns=_MOST_IN_A_ROW)

    def close(self) -> None:
        """Release this widget and every one inside it."""
        for each in getattr(self, "_comparisons", ()):
            each.close()
        super().close()

    def __repr__(self) -> str:
        return f"<{len(self._comparisons)} comparisons side by side>"


def _label(given: ModelLike, model: StateSpace) -> str:
    name = given.method if isinstance(given, Reduction) else model.name
    return f"{name}, order {model.order}" if name else f"order {model.order}"


def _grid(name: str, values: Any, least: float) -> Array | None:
    if values is None:
        return None
    grid = np.unique(checks.real_vector(name, values))
    if len(grid) < 2 or grid[0] < least:
        raise OptionError(f"{name} must hold at least two values, all {'positive' if least else '0 or more'}.")
    return grid


def compare(
    G: ModelLike,
    *others: ModelLike,
    kind: str = "bode",
    labels: Sequence[str] | None = None,
    w: Any = None,
    t: Any = None,
    constraints: Any = None,
    title: str | None = None,
) -> Comparison:
    """Plot G with other models or Reductions.

    Parameters
    ----------
    G : model
        Anything that `mr.ss` takes, or a Reduction.
    *others : model
        The models to lay over G, or lists of them.
    kind : str
        "bode", "sigma", "error", "relative", "step", "impulse" or "poles".
    labels : list of str
        A legend entry for each model, G first.
    w, t : array
        Frequencies in rad/s, or times, in place of those that suit G.
    constraints : list of Constraint
        Limits to shade. The last model's violations are marked.
    title : str
        In place of the first plot's own. If that shows one of several channels, its name follows.

    Returns
    -------
    widget
        Its `difference` holds G's response less the others', `update` shows other models, `beside` sets other
        comparisons in a row with it, and `figure()` gives a Matplotlib Figure.

    Examples
    --------
    >>> G = mr.examples.heated_rod()
    >>> plot = mr.compare(G, mr.balred(G, 3), kind="step", t=[0, 1, 2])
    >>> plot.difference.shape
    (1, 3, 1, 1)
    >>> plot.close()
    """
    grids = {"w": _grid("w", w, 1e-300), "t": _grid("t", t, 0)}
    return Comparison((G, *others), checks.choice("kind", kind, KINDS), labels, grids, constraints, title)
