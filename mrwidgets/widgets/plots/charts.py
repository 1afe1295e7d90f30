"""The standard charts of a set of models. The first trace is the reference, and alone sets the axes."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from ...analysis.channels import channel_name
from ...analysis.constraints import Constraint, excess
from ...analysis.curves import Channel, Curves, decibels, gain_of
from ...linalg.arrays import Array, peak_gains
from ...lti.statespace import StateSpace, as_operand, factorization
from ..style import BOUND, GREY, RED, SAMPLES, WEIGHT, Pen
from .plot import HEIGHT, Limits, Plot, padded
from .ticks import power_of_ten

FREQUENCY_UNITS = {"rad/s": 1.0, "Hz": 1 / (2 * math.pi)}
FREQUENCY_SCALES = [*FREQUENCY_UNITS, *(f"{unit}, linear" for unit in FREQUENCY_UNITS)]
UNIT_HINT = "The unit of frequency, on a log or a linear axis"
CHANNEL_HINT = "The singular values of all channels, or one channel by name"
# The largest singular value stands out from the next two.
_FADING = [1.0, 0.45, 0.45]
# A browser draws each point as an element of its own.
_MOST_SAMPLES, _FEW_SAMPLES = 400, 120
# A frame follows a reduced model's gain this many decibels above the full one's, and its step this many heights.
_FOLLOWED_GAIN, _FOLLOWED_STEP = 60, 2
# The first share of a time axis, in which a peak this many times the rest is a spike, and is cut off.
_AT_ONCE, _SPIKE = 0.05, 4
# Half of a circle, drawn finely near its right end, where the poles crowd.
_HALF_TURN = np.r_[0.0, np.geomspace(1e-5, 0.1, 80), np.linspace(0.15, np.pi, 60)]
# The room round the poles in the z-plane and in the s-plane, and the plot's aspect, at which the unit circle is round.
_Z_ROOM, _S_ROOM_ACROSS, _S_ROOM_UP, _ASPECT = 1.15, 0.15, 1.2, 2.6


class Trace(NamedTuple):
    key: str
    curves: Curves
    pen: Pen
    label: str


@dataclass(frozen=True)
class View:
    """What the viewer has chosen to look at. A `name` is that of a channel which is plotted as a model of its own."""

    channel: Channel = None
    scale: str = "rad/s"
    name: str = ""

    @property
    def unit(self) -> str:
        return self.scale.partition(",")[0]

    @property
    def linear(self) -> bool:
        return "linear" in self.scale

    @property
    def per_radian(self) -> float:
        return FREQUENCY_UNITS[self.unit]

    def one_channel(self, reference: Curves) -> tuple[int, int]:
        """Phase and time charts show one channel: the chosen one, or else the strongest."""
        return self.channel or reference.strongest


def channel_choices(model: StateSpace) -> list[tuple[str, tuple[int, ...]]]:
    names = {(int(i), int(j)): channel_name(model, (i, j)) for i, j in np.ndindex(model.shape)}
    # Signal names may repeat, and a dropdown cannot tell equal labels apart.
    repeated = len(set(names.values())) < len(names)
    return [("all", ()), *((f"{name} {list(key)}" if repeated else name, key) for key, name in names.items())]


def titled(title: str, model: StateSpace, view: View) -> str:
    name = view.name if model.shape == (1, 1) or view.channel is None else channel_name(model, view.channel)
    return f"{title}: {name}" if name else title


def frequency_plot(y_label: str, view: View, height: int = HEIGHT) -> Plot:
    return Plot("Frequency (rad/s)", y_label, log_x=not view.linear, height=height)


def set_frequency_axis(plot: Plot, w: Array, view: View) -> None:
    plot.axes["x"].label = f"Frequency ({view.unit})"
    plot.limit(x=(float(w[0] * view.per_radian), float(w[-1] * view.per_radian)))


def shade_outside(plot: Plot, reference: Curves, view: View) -> None:
    """Beyond its band a stand-in is not the model."""
    if reference.model.band:
        (low, high), w = reference.model.band, reference.w
        outside = [ends for ends in ((w[0], low), (high, w[-1])) if ends[0] < ends[1]]
        plot.shade_intervals(np.array(outside).reshape(-1, 2) * view.per_radian, "outside the band", GREY)


def decibel_limits(levels: Array, depth: float) -> Limits:
    """A range that holds the levels, and reaches at least `depth` dB below their top."""
    finite = levels[np.isfinite(levels)]
    top, bottom = (float(finite.max()), float(np.percentile(finite, 1))) if len(finite) else (0.0, 0.0)
    return 10.0 * math.floor(max(min(bottom - 5, top - depth), top - 180) / 10), 10.0 * math.ceil((top + 4) / 10)


def _draw_samples(plot: Plot, key: str, w: Array, values: Array, colour: str) -> None:
    every = 1 + len(w) // _MOST_SAMPLES
    size = 22 if len(w) <= _FEW_SAMPLES else 9
    plot.points(f"{key} samples", w[::every], values[::every], colour, "dot", "samples", size=size)


def draw_magnitude(plot: Plot, traces: Sequence[Trace], view: View, limits: Limits | None = None) -> str:
    reference = traces[0].curves
    set_frequency_axis(plot, reference.w, view)
    own = limits or decibel_limits(reference.magnitude(view.channel), 80)
    tops = [decibel_limits(trace.curves.magnitude(view.channel), 0)[1] for trace in traces[1:] if trace.curves.peak]
    plot.hold(own, (own[0], min(max(tops, default=own[1]), own[1] + _FOLLOWED_GAIN)) if limits is None else own)
    shade_outside(plot, reference, view)
    for key, curves, pen, label in traces:
        plot.line(key, curves.w * view.per_radian, curves.magnitude(view.channel), pen, label, opacities=_FADING)
    for key, curves, pen, _ in traces:
        if samples := curves.samples:
            levels, colour = (
                decibels(gain_of(samples.response, view.channel)),
                SAMPLES if curves is reference else pen.colour,
            )
            _draw_samples(plot, key, samples.w * view.per_radian, levels, colour)
    several = view.channel is None and reference.model.shape != (1, 1)
    return "Singular values" if several else titled("Magnitude", reference.model, view)


def draw_bound(plot: Plot, w: Array, view: View, bound: float | None) -> None:
    if bound is not None:
        plot.line("bound", w[[0, -1]] * view.per_radian, decibels(np.full(2, bound)), BOUND, "bound")


def draw_weights(plot: Plot, weights: Mapping[str, Any], w: Array, view: View, top: float) -> None:
    """Only a weight's shape matters, so its peak is drawn at the level `top`."""
    for (name, weight), pen in zip(weights.items(), (WEIGHT, WEIGHT._replace(dash="dotted")), strict=False):
        level = decibels(peak_gains(as_operand(weight).freqresp(w)))
        shift = top - level[np.isfinite(level)].max(initial=-400.0)
        plot.line(name, w * view.per_radian, level + shift, pen, name.replace("_", " "))


def draw_phase(plot: Plot, traces: Sequence[Trace], view: View, up_to: float = math.inf) -> str:
    """The frame holds the curves up to the frequency `up_to`."""
    reference = traces[0].curves
    channel = view.one_channel(reference)
    set_frequency_axis(plot, reference.w, view)
    low, high = padded(reference.phase(channel)[reference.w <= up_to])
    others = np.concatenate([trace.curves.phase(channel)[trace.curves.w <= up_to] for trace in traces])
    least, most = padded(others, 0.0)
    plot.hold((low - 30, high + 30), (45.0 * math.floor((least - 15) / 45), 45.0 * math.ceil((most + 15) / 45)))
    shade_outside(plot, reference, view)
    for key, curves, pen, label in traces:
        plot.line(key, curves.w * view.per_radian, curves.phase(channel), pen, label)
        if samples := curves.samples:
            _draw_samples(
                plot,
                key,
                samples.w * view.per_radian,
                curves.sampled_phase(samples, channel),
                SAMPLES if curves is reference else pen.colour,
            )
    return titled("Phase", reference.model, replace(view, channel=channel))


def time_plot(model: StateSpace, height: int = HEIGHT) -> Plot:
    return Plot("Time (samples)" if model.dt is True else "Time (s)", "Output", height=height)


def draw_time(plot: Plot, traces: Sequence[Trace], view: View, kind: str, room: float = 0.15) -> str:
    reference = traces[0].curves
    channel = view.one_channel(reference)
    t, own = reference.t, reference.in_time(kind, channel)
    after = t > t[0] + _AT_ONCE * (t[-1] - t[0])
    has_spike = kind == "step" and np.abs(own[~after]).max() > _SPIKE * np.abs(own[after]).max(initial=0.0) > 0
    counted = after | (not has_spike)
    low, high = padded(np.r_[0.0, own[counted]], room)
    stable = [trace.curves for trace in traces[1:] if factorization(trace.curves.model).is_stable]
    least, most = padded(
        np.concatenate([own[counted], *(each.in_time(kind, channel)[counted] for each in stable)]), 0.04
    )
    extent = _FOLLOWED_STEP * (high - low)
    plot.limit(x=(float(t[0]), float(t[-1])))
    plot.hold((low, high), (max(least, low - extent), min(most, high + extent)))
    low, high = plot.home["y"]
    for key, curves, pen, label in traces:
        # Browsers drop a path that strays far beyond the plot, and a diverging swing would fill it with ink.
        values = np.clip(curves.in_time(kind, channel), low - 20 * (high - low), high + 20 * (high - low))
        gone = np.flatnonzero(np.abs(values - (low + high) / 2) > 2 * (high - low))
        if len(gone) and not factorization(curves.model).is_stable:
            values[gone[0] + 1 :] = np.nan
        plot.line(key, curves.t, values, pen, label, interpolation="step-after" if curves.model.dt else "linear")
    title = titled(f"{kind.capitalize()} response", reference.model, replace(view, channel=channel))
    return f"{title} (first peak of {own[np.abs(own).argmax()]:.3g} cut off)" if has_spike else title


def root_plot(height: int = HEIGHT) -> Plot:
    return cast(Plot, Plot("Real part", "Imaginary part", height=height).add_class("mr-roots"))


def _warp(poles: Array, plot: Plot) -> Callable[[Any], Array]:
    """Where the poles span decades, each axis is linear near zero and logarithmic beyond."""
    sizes = np.abs(poles[poles != 0])
    plot.ticks = {}
    if not len(sizes) or sizes.max() < 50 * sizes.min():
        return np.asarray
    first, last = math.floor(math.log10(max(sizes.min(), 1e-12 * sizes.max()))), math.ceil(math.log10(sizes.max()))

    def warp(values: Any) -> Array:
        return np.asarray(np.arcsinh(np.divide(values, 10.0**first)))

    powers = range(last, first, -math.ceil((last - first) / 4))
    ticks = {
        round(float(warp(sign * 10.0**power)), 3): ("-" if sign < 0 else "") + power_of_ten(power)
        for power in powers
        for sign in (-1, 1)
    }
    plot.ticks = {axis: dict(sorted((ticks | {0.0: "0"}).items())) for axis in "xy"}
    return warp


def draw_roots(
    plot: Plot, traces: Sequence[Trace], view: View, *, zeros: bool = True, circle: tuple[float, float] | None = None
) -> str:
    """`circle` is the diameter of one that a change of variable turns into the imaginary axis."""
    reference = traces[0].curves.model
    dt, unit = reference.dt, 1.0 if reference.dt else view.per_radian
    poles = reference.poles() * unit
    warp = np.asarray if dt else _warp(poles, plot)
    for name, label in (("x", "Real part"), ("y", "Imaginary part")):
        plot.axes[name].label = label if dt else f"{label} ({view.unit})"

    def draw_circle(key: str, left: float, right: float, pen: Pen, label: str | None = None) -> None:
        points = (left + right) / 2 + (right - left) / 2 * np.exp(1j * np.r_[-_HALF_TURN[::-1], _HALF_TURN])
        plot.line(key, warp(points.real), warp(points.imag), pen, label)

    if dt:
        extent = _Z_ROOM * float(np.abs(poles).max(initial=1.0))
        plot.limit(x=(-_ASPECT * extent, _ASPECT * extent), y=(-extent, extent))
        draw_circle("boundary", -1.0, 1.0, BOUND)
    else:
        left, right = padded(warp(np.r_[0.0, poles.real]), _S_ROOM_ACROSS)
        height = _S_ROOM_UP * float(warp(np.abs(poles.imag).max(initial=0.0))) or (right - left) / 4
        plot.limit(x=(left, right), y=(-height, height))
        plot.line("boundary", [0, 0], [-10 * height, 10 * height], BOUND)
    if circle:
        ends = (2 + np.array(circle) * dt) / (2 - np.array(circle) * dt) if dt else np.array(circle) * unit
        draw_circle("map", float(ends[0]), float(ends[1]), WEIGHT, "circle of the map")
    for key, curves, pen, label in traces:
        poles = curves.model.poles() * unit
        plot.points(f"{key} poles", warp(poles.real), warp(poles.imag), pen.colour, "times", label)
        if zeros:
            plot.points(
                f"{key} zeros", warp(curves.zeros.real * unit), warp(curves.zeros.imag * unit), pen.colour, "circle"
            )
    return "Poles × and zeros ○" if zeros else "Poles"


def draw_constraints(plot: Plot, constraints: Sequence[Constraint], judged: Curves, view: View) -> None:
    """Shade the forbidden regions, and mark each peak of `judged` inside one."""
    worst: list[tuple[float, float]] = []
    for k, constraint in enumerate(constraints):
        lower = constraint.kind == "min"
        w, far = np.array(constraint.w) * view.per_radian, -400.0 if lower else 400.0
        outline = np.r_[decibels(np.array(constraint.gain)), far, far]
        plot.shade(f"constraint {k}", np.r_[w, w[-1], w[0]], outline, GREY, "forbidden")
        over = excess(constraint, judged.w, judged.singular_values)
        tops = np.flatnonzero((over > 1) & (over > np.r_[0.0, over[:-1]]) & (over >= np.r_[over[1:], 0.0]))
        worst += [(judged.w[top], judged.singular_values[top, -1 if lower else 0]) for top in tops]
    w, gains = np.array(worst).reshape(-1, 2).T
    if constraints:
        plot.points("violations", w * view.per_radian, decibels(gains), RED, "diamond", "violation")
