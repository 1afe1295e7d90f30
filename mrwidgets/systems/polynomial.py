"""State-space realizations of transfer functions, from coefficients or from roots."""

from typing import Any

import numpy as np

from ..errors import ModelError
from ..limits import require_order
from ..linalg.arrays import Array
from . import checks
from .factored import Factored
from .minimal import minimal
from .realization import Realization

# Up to this order a companion form is as accurate as any other.
_COMPANION_ORDER = 6


def from_coefficients(num: Any, den: Any, discrete: bool) -> Realization:
    """Realize num/den, or a matrix of them given as nested lists indexed [output][input]."""
    if _depth(num) == 3:
        shared = _depth(den) <= 1
        if not shared and (_depth(den) != 3 or [len(row) for row in num] != [len(row) for row in den]):
            raise ModelError("num and den must have the same rows and columns, or den must be a single polynomial.")
        _require_room([den] * sum(map(len, num)) if shared else [entry for row in den for entry in row])
        entries = [
            [_fraction(entry, den if shared else den[i][j], discrete) for j, entry in enumerate(row)]
            for i, row in enumerate(num)
        ]
        return from_entries(entries, discrete)
    if _depth(num) == 2 and _depth(den) <= 1 and min(len(num), max(np.size(row) for row in num)) > 1:
        _require_room([den] * len(num))
        return from_entries([[_fraction(row, den, discrete)] for row in num], discrete)
    _require_room([den])
    return _fraction(num, den, discrete)


def _require_room(denominators: list[Any]) -> None:
    """Each entry is realized by itself before the shared poles are merged."""
    degrees = (len(np.trim_zeros(checks.real_vector("den", each), "f")) - 1 for each in denominators)
    require_order("The transfer function", sum(degrees))


def _depth(value: Any) -> int:
    nested = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.ndim
    return 1 + max(map(_depth, value), default=0) if nested else 0


def from_entries(entries: list[list[Realization]], discrete: bool) -> Realization:
    """Join a matrix of single-channel models, with one copy of the poles that they share."""
    outputs, inputs = len(entries), len(entries[0])
    if any(len(row) != inputs for row in entries):
        raise ModelError("The rows of a transfer matrix must have equal lengths.")
    require_order("The transfer function", sum(entry.order for row in entries for entry in row))
    if outputs == inputs == 1:
        return entries[0][0]
    D = np.array([[entry.D.item() for entry in row] for row in entries])
    parts = [
        Realization(entry.A, entry.B * (np.arange(inputs) == j), entry.C * (np.arange(outputs) == i)[:, None], D)
        for i, row in enumerate(entries)
        for j, entry in enumerate(row)
        if entry.order
    ]
    whole = Realization.sum(parts, D)
    small = minimal(Factored(whole, discrete))
    return small if small.order < whole.order and _same_channels(whole, small, discrete) else whole


def _same_channels(whole: Realization, small: Realization, discrete: bool) -> bool:
    """A weak channel is as much part of the model as a strong one, though its Hankel singular values are tiny."""
    factored = Factored(whole, discrete)
    points = _probe_points(factored.poles, discrete)
    exact, found = factored.evaluate(points), Factored(small, discrete).evaluate(points)
    sizes = np.abs(exact).max(axis=0)
    return bool((np.abs(found - exact) <= 1e-9 * np.where(sizes > 0, sizes, sizes.max())).all())


def _fraction(num: Any, den: Any, discrete: bool) -> Realization:
    top = np.trim_zeros(checks.real_vector("num", num), "f")
    bottom = np.trim_zeros(checks.real_vector("den", den), "f")
    if len(bottom) == 0:
        raise ModelError("den is zero.")
    _require_proper(len(top) - 1, len(bottom) - 1)
    companion = _companion(top, bottom)
    if companion.order <= _COMPANION_ORDER or len(top) == 0 or not bottom[1:].any():
        return companion
    factored = Factored(companion, discrete)
    if factored.moved_off_boundary.any():
        return companion
    # Neither form wins for every polynomial, so take the one that reproduces this one better.
    cascade = from_roots(np.roots(top), np.roots(bottom), top[0] / bottom[0])
    points = _probe_points(factored.poles, discrete)
    with np.errstate(all="ignore"):
        exact = np.polyval(top, points) / np.polyval(bottom, points)
        forms = (factored, Factored(cascade, discrete))
        misses = [np.abs(form.evaluate(points)[:, 0, 0] / exact - 1).max() for form in forms]
    return cascade if misses[1] < misses[0] else companion


def _probe_points(poles: Array, discrete: bool) -> Array:
    if discrete:
        return np.exp(0.003 + 1j * np.geomspace(1e-3, 3.0, 25))
    corners = np.abs(poles[poles != 0]) if poles.any() else np.ones(1)
    return (0.03 + 1j) * np.geomspace(corners.min() / 3, corners.max() * 3, 25)


def _require_proper(zeros: int, poles: int) -> None:
    if zeros > poles:
        raise ModelError(
            f"The transfer function is improper: its numerator has degree {zeros} and its denominator {poles}. "
            "It has no state-space form; add fast poles to make it proper."
        )


def _companion(top: Array, bottom: Array) -> Realization:
    n = len(bottom) - 1
    top, bottom = np.r_[np.zeros(n + 1 - len(top)), top] / bottom[0], bottom / bottom[0]
    A = np.eye(n, k=-1)
    A[:1] = -bottom[1:]
    return Realization(A, np.eye(n, 1), (top[1:] - top[0] * bottom[1:])[None], top[:1][None])


def from_roots(zeros: Any, poles: Any, gain: Any) -> Realization:
    """A cascade of first- and second-order sections, which keeps the poles as exact as they were given."""
    factor = checks.real_vector("gain", gain)
    if factor.size != 1:
        raise ModelError(f"gain must be one number, but it has {factor.size}.")
    zero_groups, pole_groups = _conjugate_groups("zeros", zeros), _conjugate_groups("poles", poles)
    _require_proper(sum(map(len, zero_groups)), sum(map(len, pole_groups)))
    system, remainder = Realization.static(np.ones((1, 1))), float(factor[0])
    for section_zeros, section_poles in _paired(zero_groups, pole_groups):
        section = _section(section_zeros, section_poles)
        # Sections of gain near 1 keep the signals between them of one size.
        point = 1j * (np.abs(section_poles).max() or 1.0) * np.exp(-0.5j)
        size = float(np.abs(np.prod(point - np.array(section_zeros)) / np.prod(point - np.array(section_poles)))) or 1.0
        system = section._replace(C=section.C / size, D=section.D / size).series(system)
        remainder *= size
    return system._replace(C=system.C * remainder, D=system.D * remainder)


def _conjugate_groups(name: str, roots: Any) -> list[list[complex]]:
    try:
        values = np.asarray(roots, dtype=complex).ravel()
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be a list of numbers.") from None
    require_order(f"The list of {name}", len(values))
    checks.real_array(name, np.abs(values))
    real = np.abs(values.imag) <= 1e-14 * np.abs(values)
    groups = [[complex(value.real)] for value in values[real]]
    waiting = values[~real].tolist()
    while waiting:
        root = waiting.pop()
        distances = np.abs(np.array(waiting) - root.conjugate())
        if not waiting or distances.min() > 1e-9 * abs(root):
            raise ModelError(f"The complex {name} must come in conjugate pairs, but {root:g} has no partner.")
        root = (root + waiting.pop(int(distances.argmin())).conjugate()) / 2
        groups.append([root, root.conjugate()])
    return groups


def _paired(zeros: list[list[complex]], poles: list[list[complex]]) -> list[tuple[list[complex], list[complex]]]:
    """Give each zero to the nearest section with room for it; two real poles join to hold a complex pair."""
    sections: list[tuple[list[complex], list[complex]]] = [([], group) for group in poles]
    for group in sorted(zeros, key=len, reverse=True):
        free = sorted((s for s in sections if len(s[0]) < len(s[1])), key=lambda s: abs(s[1][0] - group[0]))
        roomy = [section for section in free if len(section[1]) - len(section[0]) >= len(group)]
        if not roomy:
            sections = [section for section in sections if section is not free[1]]
            free[0][1].extend(free[1][1])
        (roomy or free)[0][0].extend(group)
    return sorted(sections, key=lambda section: -abs(section[1][0]))


def _section(zeros: list[complex], poles: list[complex]) -> Realization:
    direct = np.array([[float(len(zeros) == len(poles))]])
    first = poles[0]
    residual = complex(np.prod(first - np.array(zeros)))
    if len(poles) == 1:
        return Realization(np.array([[first.real]]), np.ones((1, 1)), np.array([[residual.real]]), direct)
    slope = (sum(poles) - sum(zeros)).real if len(zeros) == 2 else float(len(zeros))
    link = abs(first) or 1.0
    A = np.array([[first.real, link], [-(first.imag**2) / link, poles[1].real]])
    return Realization(A, np.array([[0.0], [1.0]]), np.array([[residual.real / link, slope]]), direct)
