"""The comparison of methods: a ranking at the present order, and each method's error against order."""

import math
from collections.abc import Callable
from functools import partial
from html import escape
from itertools import cycle
from typing import Any

import ipywidgets
import numpy as np

from ...analysis.curves import Curves
from ...analysis.norms import hankelsv
from ...linalg.arrays import Array
from ...reduction.core.result import Reduction
from ...reduction.ranking import Contest, Ranking
from ...reduction.table import METHODS, MINIMISER, model_methods
from ..parts import button, figure_text, panel_title, replace_children, reveal, rounded_up, row
from ..plots.picture import Picture
from ..plots.plot import Plot
from ..session.resolve import Outcome
from ..session.session import Session
from ..style import BOUND, METHOD_PENS, OPTIMISED
from .verdict import chip

_WINDOW = 20


class RankingView(ipywidgets.Box):
    """`compute` does the slow part, on any thread, and gives a function that shows what it found."""

    def __init__(self, full: Curves, contest: Contest, session: Session) -> None:
        self._full, self._contest, self._session = full, contest, session
        self._has_floor = not contest.focus and not full.model.band
        self._sampled: dict[tuple[str, int], float] = {}
        self._optimised: dict[int, tuple[float, Reduction, Outcome]] = {}
        self._title, self._rows = ipywidgets.HTML(), ipywidgets.VBox().add_class("mr-ranking")
        self._plot = Plot("Order", "Peak error", log_y=True)
        reveal(self._plot, False)
        super().__init__([ipywidgets.VBox([self._title, self._rows]).add_class("mr-scrolling"), self._plot])
        self.add_class("mr-comparing")

    def _choose(self, name: str, order: int) -> None:
        if METHODS[name].optimises and order in self._optimised:
            self._session.restore(self._optimised[order][2])
        else:
            self._session.request(method=name, options=self._contest.options(name), order=order)

    @property
    def picture(self) -> Picture:
        return self._plot.picture

    def set_title(self, order: int, pending: bool) -> None:
        self._title.value = panel_title(
            f"{'Additive peak error' if self._has_floor else 'Peak error in the focus'} at order {order}",
            "click one to select it",
            pending,
        )

    def compute(self, outcome: Outcome, *, with_slow: bool) -> Callable[[], None]:
        """The slow methods join the ranking once the others have been shown, and have no curve."""
        current, order, step = outcome.result, outcome.result.order, self._session.jobs.check
        if outcome.method.optimises:
            self._optimised[order] = self._contest.error(current), current, outcome
        names = [
            name
            for name, method in model_methods().items()
            if not method.optimises and (with_slow or not method.is_slow)
        ]
        quick = self._contest.rank(order, names, step)
        extra = [self._optimised[order][:2]] if order in self._optimised else []
        ranking = Ranking([*zip(quick.errors, quick, strict=True), *extra], quick.skipped)
        for result in ranking:
            step()
            result.verdict  # noqa: B018
        top = min(self._full.model.order - 1, _WINDOW * (1 + order // _WINDOW))
        orders = np.arange(max(0, top - 2 * _WINDOW), top + 1)
        floor = np.append(hankelsv(self._full.model), 0.0) if self._has_floor else np.zeros(self._full.model.order + 1)
        curves = {
            name: np.array([self._error(name, int(k), step) for k in orders])
            for name in names
            if not (METHODS[name].same_as or METHODS[name].is_slow)
        }
        return partial(self._show, order, ranking, orders, curves, floor)

    def _error(self, name: str, order: int, step: Callable[[], None]) -> float:
        if (name, order) not in self._sampled:
            step()
            self._sampled[name, order] = self._contest.sampled_error(name, order, self._full)
        return self._sampled[name, order]

    def _show(self, order: int, ranking: Ranking, orders: Array, curves: dict[str, Array], floor: Array) -> None:
        if self.comm is None:
            return
        rows = []
        for result, error in zip(ranking, ranking.errors, strict=True):
            ratio = f" · {figure_text(error / floor[order])} × the floor" if 0 < floor[order] < math.inf else ""
            hint = METHODS[result.method].title
            choice = button(result.method, hint, partial(self._choose, result.method, order))
            rows.append(row(choice, ipywidgets.HTML(f"{chip(result.verdict.level)} <b>{rounded_up(error)}</b>{ratio}")))
        reasons = "".join(f"<p><b>{name}</b>: {escape(reason)}</p>" for name, reason in ranking.skipped.items())
        if reasons:
            summary = f"<summary>Left out: {', '.join(ranking.skipped)}</summary>"
            rows.append(ipywidgets.HTML(f'<details class="mr-note">{summary}{reasons}</details>'))
        replace_children(self._rows, rows)
        self.set_title(order, pending=False)
        if len(orders):
            self._draw(orders, curves, floor[orders])

    def _draw(self, orders: Array, curves: dict[str, Array], floor: Array) -> None:
        plot = self._plot
        points = {name: (orders[errors > 0], errors[errors > 0]) for name, errors in curves.items()}
        done = sorted(self._optimised)
        points[MINIMISER.name] = np.array(done), np.array([self._optimised[k][0] for k in done])
        usable = np.isfinite(floor) & (floor > 0)
        levels = floor[usable] if usable.any() else np.concatenate([y for _, y in points.values()])
        if len(levels):
            high = 10 * float(levels.max())
            plot.limit(x=(orders[0] - 0.5, orders[-1] + 0.5), y=(max(float(levels.min()) / 2, high * 1e-14), high))
        plot.line("floor", orders[usable], floor[usable], BOUND, "floor" if usable.any() else "")
        for (name, (x, y)), pen in zip(points.items(), cycle(METHOD_PENS)):
            optimised = METHODS[name].optimises
            pen = OPTIMISED if optimised else pen
            plot.line(f"{name} line", x, y, pen, name if len(x) else None)
            is_new = name not in plot.marks
            plot.points(
                name,
                x,
                y,
                pen.colour,
                "diamond" if optimised else "square",
                size=90 if optimised else 22,
            )
            if is_new:
                plot.marks[name].on_element_click(partial(self._clicked, name))
        reveal(plot.finish("Error against order (≈)"), True)

    def _clicked(self, name: str, _: Any, event: dict[str, Any]) -> None:
        self._choose(name, round(event["data"]["x"]))
