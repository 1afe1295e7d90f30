"""The searches that a click starts: minimising, a typed target, and tuning. Each runs aside, and can be stopped."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ...errors import ModelError, OrderError, collected_warnings
from ...lti.model import counted
from ...progress import Stopped, reporting
from ...reduction.controllers.tune import lowest_meeting
from ...reduction.core.method import Method, carried_over
from ...reduction.core.options import Minimisation, Options
from ...reduction.core.reducer import Reducer, quietly
from ...reduction.core.reference import is_undamped
from ...reduction.core.result import Reduction, measure_of, window_error
from ...reduction.core.verdict import is_worse
from ...reduction.smallest import search
from ...reduction.table import MINIMISER
from ...systems import checks
from .problems import LoopProblem
from .resolve import Outcome, Resolver, nearest_order
from .session import Offer, Session
from .settings import has_window, without

Found = tuple[Outcome, Offer | None]


def _start(session: Session, find: Callable[[Resolver], Found], caution: str = "") -> None:
    resolver = session.resolver
    assert resolver is not None

    def work() -> None:
        with collected_warnings() as warnings:
            outcome, offer = find(resolver)
            outcome.result.verdict  # noqa: B018
        session.adopt(outcome, *warnings, *filter(None, [caution]), offer=offer)

    session.jobs.start(work)


def minimise(session: Session, method: Method | None = None, options: Options | None = None) -> None:
    """Minimise the present error: the method's own if it can go on to that, or else the additive one."""
    if (before := session.state.outcome) is None:
        return
    if (method or before.method).tunes:
        tune(session, before.result.order)
        return
    flags = before.method.options_of(Minimisation)
    if method is None and flags:
        method, options = before.method, without(before.options, "bound") | {flags[0].name: True}
    chosen = method or MINIMISER
    own = carried_over(before.method, before.options, chosen) if options is None else options

    def find(resolver: Resolver) -> Found:
        outcome = resolver.at(chosen, own, nearest_order(resolver.reducer(chosen, own), before.result.order))
        if outcome.result.loop_stable is False:
            raise ModelError("The controller with the least error makes the loop unstable, so it was not kept.")
        if not is_worse(outcome.result.verdict, before.result.verdict):
            return outcome, None
        hint = f"The result before this search was {before.result.verdict.level}. This one stays under Pins"
        outcome = replace(outcome, note="The peak error is lower, but the result is worse than before.")
        return outcome, Offer("Go back", hint, partial(session.restore, before))

    lost = measure_of(before.result).is_relative or has_window(before.method, before.options)
    remark = f"{chosen.name} takes no window and no relative error, so it used the additive error."
    _start(session, find, remark if lost else "")


def make_passive(session: Session, before: Outcome) -> None:
    _start(session, lambda resolver: (resolver.made_passive(before), None))


def tune(session: Session, order: int | None) -> None:
    """Optimise a controller in its loop: at this order, or with None at the lowest that meets the specification."""
    if (before := session.state.outcome) is None or not isinstance(problem := before.problem, LoopProblem):
        return
    tuner = problem.loop.tuner
    if order is None:
        with session.changing():
            problem.specification = replace(problem.specification, max_error=problem.max_error_for_lowest)
            session.rejudge()
    weights = {name: value for name, value in before.options.items() if name in problem.spectrum_names}
    options = carried_over(before.method, weights, tuner) | problem.requirements(tuner)

    def find(resolver: Resolver) -> Found:
        reducer = resolver.reducer(tuner, options)
        result = lowest_meeting(reducer) if order is None else quietly(reducer, order)
        return resolver.outcome_of(tuner, options, problem.judged(result)), None

    _start(session, find)


def _lowest_in_window(reducer: Reducer, error: float | None, percent: float | None) -> tuple[Reduction, str]:
    with reporting() as report:
        for order in reducer.orders:
            report(f"Trying order {order}")
            with contextlib.suppress(OrderError):
                result = quietly(reducer, order)
                miss, peak = window_error(result) or (0.0, 0.0)
                limit = error or (percent or 0.0) / 100 * peak
                if result.stable and miss <= limit:
                    return result, f"This is the lowest order whose error in the window is within {limit:.3g}."
    raise OrderError("No order meets that target in the window. Ask for a larger one.")


def seek(session: Session, error: float | None, percent: float | None) -> None:
    """Find the lowest order of the method in use that meets a target, and offer to minimise for a lower one."""
    checks.number("Target", percent if error is None else error, least=0, strict=True)
    if session.resolver is None:
        return
    method, options = session.resolver.problem.methods[session.quick.method], without(session.quick.options, "bound")

    def find(resolver: Resolver) -> Found:
        subject = resolver.problem.subject
        if has_window(method, options):
            return resolver.outcome_of(
                method, options, *_lowest_in_window(resolver.reducer(method, options), error, percent)
            ), None
        found = search(subject, error, percent, method, options, resolver.reducer)
        outcome = resolver.outcome_of(method, options, found.result, found.note)
        room = found.result.order - (int(outcome.reducer.orders[0]) if found.lowest is None else found.lowest)
        if room <= 0 or method.is_slow or not measure_of(found.result).is_absolute_peak or is_undamped(subject):
            return outcome, None
        saving = f"may save up to {counted(room, 'state')}"
        hint = (
            "Search for a lower order that meets the target. It takes seconds for each, and Stop keeps the best so far"
        )
        return outcome, Offer(f"Minimise: {saving}", hint, partial(_seek_lower, session, outcome, found.limit))

    _start(session, find)


def _seek_lower(session: Session, before: Outcome, limit: float) -> None:
    options = carried_over(before.method, before.options, MINIMISER)

    def find(resolver: Resolver) -> Found:
        try:
            found = search(resolver.problem.subject, limit, None, MINIMISER, options, resolver.reducer)
        except Stopped:
            return replace(before, note="The search was stopped before it had found a lower order."), None
        if found.result.order >= before.result.order:
            return replace(before, note="Minimising found no lower order that meets the target."), None
        method = resolver.problem.methods[found.result.method]
        return resolver.outcome_of(method, found.options, found.result, found.note), None

    _start(session, find)
