"""A controller's export: the sampled loop's margins, and the discrete controller as a model, sections or C."""

from collections.abc import Callable
from functools import partial
from html import escape
from typing import Any

import ipywidgets
import numpy as np

from ...analysis.loop import worst_margins
from ...errors import REFUSALS, collected_warnings
from ...lti.statespace import StateSpace
from ...reduction.core.result import loops_of
from ...reduction.problems import LoopProblem
from ..elements import alert, chip, dropdown, html_table, progress_text, row, text_box
from ..part import Work
from ..study.session import Session
from ..study.showing.figures import margin_texts
from ..study.showing.firmware import Sampled, sample, suggested_sample_time
from ..study.showing.responses import responses_for
from ..study.state import Outcome, Sampling
from ..study.typed import typed_time
from .downloads import file_stem, link, model_links


def _sections(model: StateSpace) -> bytes:
    """As CSV. An output is the sum, over the inputs, of each one's cascade."""
    lines = ["output,input,b0,b1,b2,a0,a1,a2"]
    for channel in np.ndindex(model.shape):
        lines += [",".join(map(repr, [*channel, *section])) for section in model[channel].to_sos().tolist()]
    return "".join(f"{line}\n" for line in lines).encode()


def _links(found: Sampled, name: str, precision: str) -> str:
    model = found.controller
    return " · ".join(
        [
            link(f"{name}.h", model.to_c(name, precision=precision).encode(), f"{name}.h"),
            link(f"{name}-sections.csv", _sections(model), "sections"),
            model_links(model, f"{file_stem(model, is_controller=True)}-sampled", short=True),
        ]
    )


def _report(outcome: Outcome, typed: Sampling) -> str:
    problem, model = outcome.problem, outcome.result.model
    assert isinstance(problem, LoopProblem)
    dt = float(model.dt) or typed_time("Sample time", typed.time)
    designed = worst_margins(loops_of(outcome.result))
    seconds = typed_time("Computing delay", typed.delay.strip() or "0", dt or 1.0)
    with collected_warnings() as warnings:
        found = sample(problem.family, model, designed, problem.specification, dt, seconds)
        links = _links(found, typed.name.strip(), typed.precision)
    rows = {
        "as designed" if model.dt else "continuous": margin_texts(designed),
        "with the delay" if model.dt else "sampled": margin_texts(found.margins),
    }
    signal = "u = K y" if problem.family.generalised else "Its input is the error, r - y"
    worst = " The margins are the worst of all." if len(problem.family) > 1 or model.shape != (1, 1) else ""
    words = " ".join(found.findings) or "The sampled loop keeps its margins."
    lines = [f"{chip(found.level)} {escape(words + worst)}", f"<b>The discrete controller</b> {links}", f"{signal}."]
    cautions = "".join(map(alert, dict.fromkeys(warnings)))
    return f'{html_table(rows)}<div class="mr-words">{"<br>".join(lines)}{cautions}</div>'


def _set(session: Session, name: str, text: str) -> None:
    with session.changing():
        session.update(sampling=session.state.sampling._replace(**{name: text}))


class SampledExport(ipywidgets.VBox):
    """The part of Export that is for a controller. `act` is that part's, and applies what is typed to the study."""

    def __init__(self, act: Callable[..., None]) -> None:
        def typed(name: str) -> Callable[[], None]:
            return lambda: act(_set, name, self._boxes[name].value)

        time = "In seconds, or such as 2 ms or 500 Hz, for Tustin's method. A discrete controller keeps its own"
        delay = "From reading the sensor to driving the actuator: in seconds, or such as 0.2 ms or 1 sample"
        self._boxes: dict[str, Any] = {
            "time": text_box("Sample time", time, "such as 1 ms", 175, typed("time")),
            "delay": text_box("Computing delay", delay, "0", 200, typed("delay")),
            "name": text_box("C name", "What the header's type and functions are called", "", 160, typed("name")),
            "precision": dropdown(
                "Precision", "float or double, in the C code", ["single", "double"], typed("precision")
            ),
        }
        self._outcome = ipywidgets.HTML().add_class("mr-sampled")
        super().__init__([row(*self._boxes.values()), self._outcome])

    def show(self, outcome: Outcome, typed: Sampling) -> Work:
        """Gives the work of sampling the loop."""
        if dt := outcome.problem.subject.dt:
            typed = typed._replace(time="1 sample" if dt is True else f"{dt:.12g} s")
        elif not typed.time.strip():
            typed = typed._replace(time=f"{suggested_sample_time(responses_for(outcome.problem).crossover):.12g} s")
        for name, box in self._boxes.items():
            box.value = getattr(typed, name)
        self._boxes["time"].disabled, self._outcome.value = bool(dt), progress_text("Sampling the loop…")
        self._asked = asked = outcome, typed

        def work() -> Callable[[], None]:
            try:
                markup = _report(outcome, typed)
            except REFUSALS as error:
                markup = alert(str(error))
            return partial(self._put, asked, markup)

        return work

    def _put(self, asked: object, markup: str) -> None:
        if asked is self._asked:
            self._outcome.value = markup
