"""The line of text that sums up a result."""

import math
from html import escape

from ...lti.statespace import full_order
from ...reduction.core.result import Reduction, known_error, workings
from ..parts import figure_text, rounded_up


def error_text(result: Reduction, estimate: float, exact: bool) -> tuple[float, str]:
    """The error, and a phrase that marks it as approximate while it is only read off a grid."""
    known = exact or known_error(result) is not None
    error = result.error if known else estimate
    name = "error" if result.measure == "additive" else f"{result.measure} error"
    return error, f"{name} <b>{'' if known else '≈ '}{rounded_up(error)}</b>"


def summary_line(
    result: Reduction, estimate: float, exact: bool, peak: float | None, floor: float | None, dc_error: float | None
) -> str:
    """`peak` is the full model's gain, and `floor` the least additive error possible at this order."""
    error, phrase = error_text(result, estimate, exact)
    banded = result.measure == "in-band" and workings(result).measure.bands == [workings(result).original.band]
    if (result.measure == "additive" or banded) and peak and math.isfinite(error):
        phrase += f" ({rounded_up(100 * error / peak)}% of the peak)"
    facts = [f"<b>{full_order(workings(result).original)} → {result.order} states</b>", phrase]
    if dc_error is not None:
        facts.append(f"DC error {rounded_up(dc_error, 2)}")
    if result.bound is not None:
        facts.append(f"bound {rounded_up(result.bound)}{' (an estimate)' * result.estimated}")
    if result.measure == "additive" and floor and math.isfinite(floor):
        facts.append(f"no order-{result.order} model beats {figure_text(floor)}")
    kept = sum(map(math.isinf, result.hsv[: result.order]))
    if workings(result).approximation.undamped:
        facts.append("undamped")
    elif not result.stable:
        facts.append('<span class="mr-bad">unstable</span>')
    else:
        facts.append(f"{kept} pole{'s' * (kept > 1)} kept exactly, the rest stable" if kept else "stable")
    return f'<div class="mr-summary">{" · ".join(facts)}</div>{notes_text(result)}'


def notes_text(result: Reduction) -> str:
    notes = " ".join(note for note in result.notes if note not in workings(result).warnings)
    return f'<div class="mr-note">{escape(notes)}</div>' if notes else ""
