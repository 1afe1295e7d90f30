"""A family's verdict, which tells the error of the reduction from that of having too few members."""

from collections.abc import Iterator

import numpy as np

from ...lti.model import counted
from ..core.verdict import (
    GOOD_WITHIN,
    LEAST_STATED,
    Finding,
    Verdict,
    channels_that_matter,
    counted_errors,
    faults_of,
    gravity,
    level_for,
    percent,
    remarks_of,
)
from .schedule import Schedule

# With no more members than this, leaving one out says little or nothing.
_FEW_MEMBERS = 3
# An error between the members that is at most this many times a member's own is the reduction's.
_STILL_THE_REDUCTIONS = 1.5
_SLOW_POLES = "Some poles are far slower than the dynamics, as those of navigation are, and are hard to interpolate."
_WITHOUT_THEM = (
    'If you do not need their states, first remove them from each member with mr.xelim(G, them, "truncate").'
)


def _at(place: str, finding: Finding) -> Finding:
    """A member's finding. Its advice may name an option that a family has not."""
    first, *rest = finding.pieces
    is_plain = finding.level == "good" or finding.is_inherent
    advice = "" if is_plain else "That is the reduction's error: try a higher order."
    return finding._replace(pieces=(f"At {place}, {str(first)[0].lower()}{str(first)[1:]}", *rest), advice=advice)


def _between(schedule: Schedule) -> Iterator[Finding]:
    members, values = schedule.members, schedule.members.values
    if len(unstable := schedule.unstable_values):
        gap = int(np.searchsorted(values, unstable[0]))
        text = (
            f"Between {members.at(gap - 1)} and {values[gap]:.6g} the interpolated model has more unstable poles than "
            f"either member, as at {unstable[0]:.4g}."
        )
        yield Finding("poor", (text,), "Add a member there, or try another order.", size=np.inf, is_inherent=True)
    if len(members) <= _FEW_MEMBERS:
        how_much = "nothing" if len(members) == 2 else "little"
        text = f"With {len(members)} members, {how_much} can be checked between them."
        yield Finding("fair", (text,), "Give four or more.", is_inherent=True)
    for gap, (_, share) in schedule.wide_gaps.items():
        if share > GOOD_WITHIN:
            text = (
                f"The gap from {members.at(gap)} to {values[gap + 1]:.6g} is too wide for the other members to check. "
                f"In its middle, two ways of interpolating differ by {percent(share)} on the worst channel."
            )
            advice = f"The members are too few: add one near {schedule.middle_of(gap):.4g}."
            yield Finding(level_for(share), (text,), advice, size=share, is_inherent=True)
    if not schedule.inner:
        return
    worst = max(schedule.inner, key=lambda index: schedule.left_out(index).of_channel)
    share, own = schedule.left_out(worst).of_channel, schedule.own(worst).of_channel
    if share <= GOOD_WITHIN or share <= own:
        return
    text = (
        f"With {members.at(worst)} left out, the others miss it by {percent(share)} on the worst channel, where its "
        f"own reduced model misses by {percent(max(own, LEAST_STATED))}."
    )
    if others := sum(schedule.left_out(index).of_channel > GOOD_WITHIN for index in schedule.inner) - 1:
        text += f" {counted(others, 'other member')} left out would be missed by over {percent(GOOD_WITHIN)} too."
    advice = "That is mostly the reduction's error: try a higher order."
    if share > _STILL_THE_REDUCTIONS * own:
        advice = f"The members are too few: add one near {_where_to_add(schedule, worst):.4g}."
    yield Finding(level_for(share), (text,), advice, size=share, is_inherent=True)


def _where_to_add(schedule: Schedule, worst: int) -> float:
    """The middle of the gap beside the worst member whose other end is worse. An end of the family counts as worst."""
    sides = worst - 1, worst + 1
    other = max(sides, key=lambda k: schedule.left_out(k).of_channel if k in schedule.inner else np.inf)
    return float(schedule.members.values[[worst, other]].mean())


def family_verdict(schedule: Schedule) -> Verdict:
    """The worst member speaks for them all."""
    verdicts = [result.verdict for result in schedule.results]
    sizes = [float(counted_errors(verdict).max()) for verdict in verdicts]
    worst = max(
        range(len(verdicts)), key=lambda k: (max(map(gravity, faults_of(verdicts[k])), default=(0, 0)), sizes[k])
    )
    place = schedule.members.at(worst)
    faults = [*(_at(place, finding) for finding in faults_of(verdicts[worst])), *_between(schedule)]
    between = max((miss.of_channel for miss in schedule.misses_between()), default=0.0)
    if faults and schedule.members.have_slow_poles:
        faults.append(Finding("fair", (_SLOW_POLES,), _WITHOUT_THEM, is_inherent=True))
    praise = (
        f"Every member is within {percent(max(*sizes, LEAST_STATED))} on each channel that matters, and one that is "
        f"left out within {percent(max(between, LEAST_STATED))}."
    )
    return Verdict(
        np.fmax.reduce([verdict.channel_errors for verdict in verdicts]),
        np.fmax.reduce([counted_errors(verdict) for verdict in verdicts]),
        np.any([channels_that_matter(verdict) for verdict in verdicts], axis=0),
        faults,
        praise,
        lambda: [_at(place, finding) for finding in remarks_of(verdicts[worst])],
        worst,
    )
