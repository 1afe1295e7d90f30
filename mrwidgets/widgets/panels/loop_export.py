"""A controller's export: the sampled loop's margins, and the discrete controller as a model, sections or C."""

import math
import re
from collections.abc import Callable
from functools import partial
from html import escape
from typing import Any

import ipywidgets
import numpy as np

from ...analysis.loop import worst_margins
from ...errors import REFUSALS, OptionError, collected_warnings
from ...lti.statespace import StateSpace
from ...reduction.core.result import loops_of
from ..parts import dropdown, figure_text, html_table, muted, progress_text, row, text_box, typed_number, with_unit
from ..session.firmware import Sampled, sample
from ..session.problems import LoopProblem
from ..session.resolve import Outcome
from .export import ExportPanel, link, model_links
from .stage import Work
from .verdict import chip

_SECONDS = {"": 1.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9, "min": 60.0}
_HERTZ = {"Hz": 1.0, "hz": 1.0, "kHz": 1e3, "khz": 1e3, "MHz": 1e6}


def typed_time(label: str, text: str, sample_time: float | None = None) -> float:
    """In seconds. A sample time may be typed as a rate, and a delay in samples."""
    parts = re.fullmatch(r"\s*(.*?[\d.])\s*([^\d\s.]*)\s*", text)
    number, unit = (typed_number(label, parts[1]), parts[2]) if parts else (None, "")
    units = _SECONDS | ({"sample": sample_time, "samples": sample_time} if sample_time else {})
    if number is not None and unit in units:
        return number * units[unit]
    if number and unit in _HERTZ and not sample_time:
        return 1 / (number * _HERTZ[unit])
    examples = "0, 0.2 ms or 1 sample" if sample_time else "0.001, 1 ms or 1 kHz"
    typed = f", not {text!r}" if text.strip() else ""
    raise OptionError(f"{label}: type a time such as {examples}{typed}.")


def margin_texts(margins: tuple[float, float]) -> dict[str, str]:
    gain, phase = margins
    return {
        "gain margin": with_unit(20 * math.log10(gain), f" dB (×{figure_text(gain)})"),
        "phase margin": with_unit(phase, "°"),
    }


def _sections(model: StateSpace) -> bytes:
    """As CSV. An output is the sum, over the inputs, of each one's cascade."""
    lines = ["output,input,b0,b1,b2,a0,a1,a2"]
    for channel in np.ndindex(model.shape):
        lines += [",".join(map(repr, [*channel, *section])) for section in model[channel].to_sos().tolist()]
    return "".join(f"{line}\n" for line in lines).encode()


class LoopExport(ExportPanel):
    """`suggested` is the sample time to start with. `changed` is called when a box has been typed in."""

    def __init__(self, problem: LoopProblem, suggested: float, changed: Callable[[], None]) -> None:
        super().__init__()
        self._problem, dt = problem, problem.subject.dt
        hint = "In seconds, or such as 2 ms or 500 Hz. The controller is sampled by Tustin's method"
        self._dt = text_box("Sample time", "The controller's own" if dt else hint, "such as 1 ms", 175, changed)
        hint = "From reading the sensor to driving the actuator: in seconds, or such as 0.2 ms or 1 sample"
        self._delay = text_box("Computing delay", hint, "0", 200, changed)
        self._name = text_box("C name", "What the header's type and functions are called", "", 160, changed)
        self._precision = dropdown("Precision", "float or double, in the C code", ["single", "double"], changed)
        with muted():
            self._dt.value = "1 sample" if dt is True else f"{dt or suggested:.12g} s"
            self._dt.disabled, self._delay.value, self._name.value = bool(dt), "0", "controller"
        self._outcome = ipywidgets.HTML().add_class("mr-sampled")
        self.children = [
            row(self._dt, self._delay, self._name, self._precision),
            self._outcome,
            self._model,
            self._figure,
        ]

    @property
    def choice(self) -> tuple[Any, ...]:
        return tuple(each.value for each in (self._dt, self._delay, self._name, self._precision))

    def show(self, outcome: Outcome, jobs: dict[str, Work]) -> None:
        super().show(outcome, jobs)
        self._outcome.value = progress_text("Sampling the loop…")
        self._asked = asked = outcome, self.choice

        def work() -> Callable[[], None]:
            try:
                markup = self._report(outcome, *asked[1])
            except REFUSALS as error:
                markup = _message(str(error))
            return partial(self._put, asked, markup)

        jobs["sampling"] = work

    def _put(self, asked: object, markup: str) -> None:
        if asked is self._asked:
            self._outcome.value = markup

    def _report(self, outcome: Outcome, time: str, delay: str, name: str, precision: str) -> str:
        problem, model = self._problem, outcome.result.model
        dt = float(model.dt) or typed_time("Sample time", time)
        designed = worst_margins(loops_of(outcome.result))
        seconds = typed_time("Computing delay", delay.strip() or "0", dt or 1.0)
        with collected_warnings() as warnings:
            found = sample(problem.family, model, designed, problem.specification, dt, seconds)
            links = self._links(found, name.strip(), precision)
        rows = {
            "as designed" if model.dt else "continuous": margin_texts(designed),
            "with the delay" if model.dt else "sampled": margin_texts(found.margins),
        }
        signal = "u = K y" if problem.family.generalised else "Its input is the error, r - y"
        worst = " The margins are the worst of all." if len(problem.family) > 1 or model.shape != (1, 1) else ""
        words = " ".join(found.findings) or "The sampled loop keeps its margins."
        lines = [
            f"{chip(found.level)} {escape(words + worst)}",
            f"<b>The discrete controller</b> {links}",
            f"{signal}.",
        ]
        cautions = "".join(map(_message, dict.fromkeys(warnings)))
        return f'{html_table(rows)}<div class="mr-words">{"<br>".join(lines)}{cautions}</div>'

    def _links(self, found: Sampled, name: str, precision: str) -> str:
        model = found.controller
        return " · ".join(
            [
                link(f"{name}.h", model.to_c(name, precision=precision).encode(), f"{name}.h"),
                link(f"{name}-sections.csv", _sections(model), "sections"),
                model_links(model, short=True, ending="-sampled"),
            ]
        )


def _message(text: str) -> str:
    return f'<div class="mr-message" role="alert">{escape(text)}</div>'
