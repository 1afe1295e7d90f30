"""A reduced controller at a sample time and a computing delay, and what those do to its loops."""

import math
from typing import NamedTuple

import numpy as np

from ....analysis.bilinear import discretize
from ....analysis.generalised import measured_part
from ....analysis.loop import quiet_loop, unknown_stability, worst_margins
from ....analysis.plant_set import PlantSet
from ....analysis.sampling import sampled
from ....analysis.specification import Specification
from ....errors import OptionError
from ....lti.statespace import StateSpace, factorization
from ....systems import checks

# This many samples to a period of the crossover cost some 4° of phase margin.
_SAMPLES_A_PERIOD = 50
# The textbook allows sampling to cost this much: degrees of phase margin, and a factor of gain margin.
_PHASE_LOST, _GAIN_LOST = 10.0, math.sqrt(2)
# What is lost above these margins does not count: a sampled loop always has a finite gain margin.
_AMPLE_PHASE_MARGIN, _AMPLE_GAIN_MARGIN = 70.0, 4.0
# Tustin's map puts a pole that is far faster than the sampling near z = -1, and beyond this it rings for long.
_RINGING_POLE = -0.9
# More delay than this is no computing delay, and each sample of it is a state.
_MOST_SAMPLES = 200


def suggested_sample_time(crossover: float) -> float:
    """Rounded down to 1, 2 or 5 times a power of ten."""
    longest = 2 * math.pi / (_SAMPLES_A_PERIOD * crossover)
    power = math.floor(math.log10(longest))
    return max(each for each in (float(f"{digit}e{power}") for digit in (1, 2, 5)) if each <= longest * (1 + 1e-9))


class Sampled(NamedTuple):
    """`margins` are the worst gain and phase margins, and `findings` say why the `level` is not good."""

    controller: StateSpace
    margins: tuple[float, float]
    level: str
    findings: tuple[str, ...]


def sample(
    family: PlantSet,
    controller: StateSpace,
    designed: tuple[float, float],
    wanted: Specification,
    dt: float,
    delay: float,
) -> Sampled:
    """`designed` are the margins before. A discrete controller keeps its own sample time."""
    dt = float(controller.dt) or checks.number("Sample time", dt, least=0, strict=True)
    if checks.number("Delay", delay, least=0) > _MOST_SAMPLES * dt:
        raise OptionError(f"A delay of {delay:g} s is {delay / dt:,.0f} samples. Check the units of the two.")
    discrete = controller if controller.dt else discretize(controller, dt)
    plants = [measured_part(each, controller) if family.generalised else each for each in family.given]
    loops = [quiet_loop(sampled(plant, dt, delay), discrete) for plant in plants]
    margins = worst_margins(loops)
    if doubts := tuple(filter(None, map(unknown_stability, loops))):
        return Sampled(discrete, margins, "poor", doubts[:1])
    if unstable := [k for k, loop in enumerate(loops) if not loop.stable]:
        which = f" with {family.listed(unstable)}" if len(family) > 1 else ""
        text = f"The sampled loop is unstable{which}."
        return Sampled(discrete, margins, "poor", (text,))
    failures = sorted((each for loop in loops for each in wanted.failures(loop)), key=lambda each: -each.excess)
    findings = [f"Sampled, it fails the specification: {each.text}." for each in failures[:1]]
    gains = [math.exp(abs(math.log(each[0]))) for each in (designed, margins)]
    if gains[1] * _GAIN_LOST < min(gains[0], _AMPLE_GAIN_MARGIN) or abs(margins[1]) + _PHASE_LOST < min(
        abs(designed[1]), _AMPLE_PHASE_MARGIN
    ):
        findings.append("Sampling costs much of the margins: sample faster, or cut the delay.")
    if not controller.dt and (np.real(factorization(discrete).poles) < _RINGING_POLE).any():
        findings.append("A pole of the controller is far faster than the sampling, and rings at the Nyquist frequency.")
    return Sampled(discrete, margins, "poor" if failures else "fair" if findings else "good", tuple(findings))
