"""The verdict on a reduced controller, beside the full one's figures."""

import math
from html import escape

from ...analysis.loop import Loop
from ...analysis.specification import Specification
from ...lti.statespace import full_order
from ...reduction.core.result import Reduction, workings
from ...reduction.loop_map import ControllerProblem
from ..parts import figure_text
from .summary import error_text, notes_text


def _with_unit(value: float, unit: str) -> str:
    return figure_text(value) + (unit if math.isfinite(value) else "")


def _figures(loop: Loop, sensitivity: str) -> dict[str, str]:
    if loop.open_loop.shape == (1, 1):
        margins = {
            "gain margin": _with_unit(20 * math.log10(loop.gain_margin), f" dB (×{figure_text(loop.gain_margin)})"),
            "phase margin": _with_unit(loop.phase_margin, "°"),
        }
    else:
        margins = {"sensitivity peak": sensitivity}
    unit = " samples" if loop.open_loop.dt is True else " s"
    return margins | {
        "overshoot": _with_unit(loop.overshoot, "%"),
        "settling time": _with_unit(loop.settling_time, unit),
    }


def verdict(
    result: Reduction,
    problem: ControllerProblem,
    reduced: Loop,
    wanted: Specification,
    estimates: dict[str, float],
    exact: bool,
) -> str:
    """Unless `exact`, the peaks come from `estimates`: the method's "error", the "distance" and the "sensitivity"."""
    full = problem.loop
    several = full.open_loop.shape != (1, 1)
    if exact or not reduced.stable:
        distance = figure_text(problem.figure(result.model, reduced), 4 if problem.generalised else 3)
        sensitivity = figure_text(reduced.sensitivity_peak) if several else ""
    else:
        distance, sensitivity = (f"≈ {figure_text(estimates[name])}" for name in ("distance", "sensitivity"))
    figure = {"γ": figure_text(estimates["gamma"], 4)} if problem.generalised else {"peak of T - Tr": "0"}
    before = _figures(full, figure_text(full.sensitivity_peak) if several else "") | figure
    after = _figures(reduced, sensitivity) | dict.fromkeys(figure, distance)
    rows = [
        ("th", "", list(before)),
        ("td", f"full, order {full_order(workings(result).original)}", list(before.values())),
        ("td", f"reduced, order {result.order}", list(after.values())),
    ]
    table = "".join(
        f"<tr><th>{name}</th>{''.join(f'<{tag}>{cell}</{tag}>' for cell in cells)}</tr>" for tag, name, cells in rows
    )
    failures = [escape(each.text[0].upper() + each.text[1:]) for each in wanted.failures(reduced)]
    if not reduced.stable:
        state, words, failures = "lost", "✕ The loop is unstable", []
    elif failures:
        state, words = "short", "✕ Stable, but fails the specification"
    else:
        state, words = "good", "✔ The loop is stable" + " and meets the specification" * bool(wanted)
    detail = "<br>".join(failures) or error_text(result, estimates["error"], exact)[1]
    return (
        f'<div class="mr-summary mr-verdict"><div class="mr-{state}"><big>{words}</big><br>{detail}</div>'
        f'<table class="mr-table">{table}</table></div>{notes_text(result)}'
    )
