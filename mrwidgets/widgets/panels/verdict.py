"""The verdict on a reduced controller, beside the full one's figures."""

import math

from ...analysis.loop import Loop
from ...lti.statespace import full_order
from ...reduction.core.result import Reduction, workings
from ..parts import figure_text
from .summary import error_text, notes_text


def _with_unit(value: float, unit: str) -> str:
    return figure_text(value) + (unit if math.isfinite(value) else "")


def _figures(loop: Loop, sensitivity: str) -> dict[str, str]:
    if loop.open_loop.shape == (1, 1):
        margins = {
            "gain margin": _with_unit(20 * math.log10(loop.gain_margin), " dB"),
            "phase margin": _with_unit(loop.phase_margin, "°"),
        }
    else:
        margins = {"sensitivity peak": sensitivity}
    unit = " samples" if loop.open_loop.dt is True else " s"
    return margins | {
        "overshoot": _with_unit(loop.overshoot, "%"),
        "settling time": _with_unit(loop.settling_time, unit),
    }


def verdict(result: Reduction, full: Loop, reduced: Loop, estimates: dict[str, float], exact: bool) -> str:
    """Unless `exact`, the peaks come from `estimates`: the method's "error", the "distance" and the "sensitivity"."""
    several = full.open_loop.shape != (1, 1)
    if exact or not reduced.stable:
        distance = figure_text(full.distance(reduced))
        sensitivity = figure_text(reduced.sensitivity_peak) if several else ""
    else:
        distance, sensitivity = (f"≈ {figure_text(estimates[name])}" for name in ("distance", "sensitivity"))
    before = _figures(full, figure_text(full.sensitivity_peak) if several else "") | {"peak of T - Tr": "0"}
    after = _figures(reduced, sensitivity) | {"peak of T - Tr": distance}
    rows = [
        ("th", "", list(before)),
        ("td", f"full, order {full_order(workings(result).original)}", list(before.values())),
        ("td", f"reduced, order {result.order}", list(after.values())),
    ]
    table = "".join(
        f"<tr><th>{name}</th>{''.join(f'<{tag}>{cell}</{tag}>' for cell in cells)}</tr>" for tag, name, cells in rows
    )
    state, words = ("good", "✔ The loop is stable") if reduced.stable else ("lost", "✕ The loop is unstable")
    error = error_text(result, estimates["error"], exact)[1]
    return (
        f'<div class="mr-summary mr-verdict"><div class="mr-{state}"><big>{words}</big><br>{error}</div>'
        f'<table class="mr-table">{table}</table></div>{notes_text(result)}'
    )
