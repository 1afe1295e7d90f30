"""The one click that would mend a result. Unless it is a search, it is tried before it is offered."""

import contextlib
from functools import partial

from ...errors import REFUSALS
from ...reduction.core.options import Flag
from ...reduction.core.verdict import active_bands, faults_of, is_worse
from .problems import LoopProblem
from .resolve import Outcome, Resolver, nearest_order
from .searches import make_passive, tune
from .session import Offer, Session
from .settings import with_option, without


def _by_option(resolver: Resolver, outcome: Outcome) -> tuple[str, str, Outcome] | None:
    """A flag that gives a better level at the same order."""
    method, verdict = outcome.method, outcome.result.verdict
    flags = {each.name: each for each in method.options_of(Flag)}
    for name, value in dict.fromkeys(remedy for fault in faults_of(verdict) for remedy in fault.remedies):
        options = with_option(method, without(outcome.options, "bound"), outcome.problem.subject, flags[name], value)
        with contextlib.suppress(*REFUSALS):
            tried = resolver.at(method, options, nearest_order(resolver.reducer(method, options), outcome.result.order))
            if is_worse(verdict, tried.result.verdict):
                return f"{'Tick' if value else 'Untick'} {flags[name].label}", flags[name].hint, tried
    return None


def _by_order(resolver: Resolver, outcome: Outcome) -> tuple[str, str, Outcome] | None:
    with contextlib.suppress(*REFUSALS):
        tried = resolver.lowest_good(outcome.method, without(outcome.options, "bound"))
        if is_worse(outcome.result.verdict, tried.result.verdict):
            return f"Use order {tried.result.order}", "The lowest order that is good with these options", tried
    return None


def find_remedy(session: Session, outcome: Outcome) -> Offer | None:
    resolver, problem, result = session.resolver, outcome.problem, outcome.result
    if resolver is None or outcome.method.tunes or all(each.is_inherent for each in faults_of(result.verdict)):
        return None
    if active_bands(result.verdict):
        hint = "Find the nearest model that is passive at every frequency; takes seconds"
        return Offer("Make it passive", hint, partial(make_passive, session, outcome))
    found = None if outcome.is_optimised else _by_option(resolver, outcome) or _by_order(resolver, outcome)
    # Only tuning heeds a specification, and the full controller is no remedy.
    if isinstance(problem, LoopProblem) and (
        problem.specification or not found or found[2].result.order == problem.subject.order
    ):
        hint = "Optimise the controller in its loop; takes seconds"
        return Offer("Tune this order", hint, partial(tune, session, result.order))
    if not found:
        return None
    label, hint, better = found
    return Offer(label, f"{hint}. The result is then {better.result.verdict.level}", partial(session.restore, better))


def offer_remedy(session: Session, outcome: Outcome) -> None:
    """Slow, so it is for a job."""
    with session.jobs.giving_way():
        offer = None if session.state.offer else find_remedy(session, outcome)
    if offer:
        with session.changing():
            if session.state.outcome is outcome and not session.state.stale:
                session.update(offer=offer)
