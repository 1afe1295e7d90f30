"""Minimal realizations, stable or not.

A state is hidden when what it adds to the response, near its own pole, is lost in the rounding there. That does not
depend on the units of time, states or signals, nor on how fast the other poles are.
"""

from typing import NamedTuple

import numpy as np

from ..errors import ModelError
from ..linalg.arrays import Array
from ..linalg.schur import eigenvalues, reorder
from ..linalg.sylvester import decoupler
from .axis import axis_points, equivalent_poles, nyquist
from .factored import Factored, StablePart, evaluate
from .realization import Realization

# Cancellations that are exact on paper leave somewhat more than one rounding behind.
_STABLE_MARGIN, _UNSTABLE_MARGIN = 10, 300
_SAME_POLE, _SAME_TIME_SCALE = 1e-3, 1e3


def parts_by_label(system: Realization, labels: Array) -> list[Realization]:
    """A quasi-triangular model as a sum, with a strictly proper part for each label that its poles carry, rising."""
    (T, B, C, D), parts = system, []
    for label in np.unique(labels):
        chosen = labels == label
        if not chosen[: chosen.sum()].all():
            T, Z = reorder(T, np.eye(len(T)), chosen)
            B, C = Z.T @ B, C @ Z
        k = int(chosen.sum())
        X = decoupler(T, k)
        parts.append(Realization(T[:k, :k], B[:k] - X @ B[k:], C[:, :k], np.zeros_like(D)))
        T, B, C, labels = T[k:, k:], B[k:], C[:, :k] @ X + C[:, k:], labels[~chosen]
    return parts


class Approach(NamedTuple):
    """Points that close in on some poles, and the size below which each entry of the response there is rounding."""

    points: Array
    noise: Array

    @staticmethod
    def toward(factored: Factored, poles: Array, centre: complex) -> "Approach":
        spread = float(np.abs(poles.real + 1j * np.abs(poles.imag) - centre).max())
        distances = np.abs(factored.poles - centre)
        apart = distances[distances > 2 * spread]
        far = float(apart.min()) if len(apart) else abs(centre) or max(1.0, spread)
        # Rounding cannot come near a pole at exactly zero, so there the approach can be as close as need be.
        near = max(8 * spread, 1e-9 * abs(centre), far * 1e-30 ** min(1.0, 6 / len(poles)))
        radii = np.geomspace(max(far / 3, near), near, 4 if centre else 16)
        points = centre + radii * (np.exp(0.7j) if centre.imag else 1.0) + 0j
        return Approach(points, _UNSTABLE_MARGIN * factored.route.check_at(points).uncertainty)

    def shows(self, response: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return np.asarray(np.abs(response) > self.noise)


def _clusters(factored: Factored, chosen: Array) -> Array:
    """Labels that nearly equal ones among the chosen poles share. All other poles have the highest."""
    from scipy.sparse import csgraph

    poles = np.where(factored.integrators, factored.dc_point, factored.poles)[chosen]
    poles = poles.real + 1j * np.abs(poles.imag) - factored.dc_point
    close = np.abs(poles[:, None] - poles) <= _SAME_POLE * np.abs(poles) + 1e-12 * factored.discrete
    labels = np.full(len(chosen), len(chosen))
    labels[chosen] = csgraph.connected_components(close, directed=False)[1]
    return labels


def _in_common_units(factored: Factored, system: Realization) -> Realization:
    outputs, inputs = factored.check.channel_sizes
    return system._replace(B=system.B / inputs, C=system.C / outputs[:, None])


def _least_of_cluster(factored: Factored, part: Realization, at_origin: bool) -> Realization:
    poles = eigenvalues(part.A)
    centre = complex(poles.real.mean(), np.abs(poles.imag).mean())
    if centre.imag <= 2 * np.abs(poles.real + 1j * np.abs(poles.imag) - centre).max() or at_origin:
        centre = complex(centre.real)
    approach = Approach.toward(factored, poles, centre)
    response = evaluate(part, approach.points)
    if not approach.shows(response).any():
        return part.truncated(0)
    if part.order <= (2 if centre.imag else 1):
        return part
    # Moved to the left the cluster has Gramians, and these rank its states.
    shift = poles.real.max() + abs(approach.points[0] - centre)
    moved = _in_common_units(factored, part._replace(A=part.A - shift * np.eye(part.order)))
    balanced = StablePart(moved, False).balanced
    for order in range(1, min(balanced.system.order + 1, part.order)):
        small = part.projected(*balanced.bases(order))
        if not approach.shows(Factored(small, False).evaluate(approach.points) - response).any():
            return small
    return part


def minimal_unstable_part(factored: Factored) -> Realization:
    """The unstable part, without the states that no input reaches or no output sees."""
    kept, unstable = factored.split().kept, factored.unstable()
    if kept.order == 0:
        return kept
    labels = _clusters(factored, unstable)
    try:
        clusters = zip(np.unique(labels[unstable]), parts_by_label(factored.triangular, labels), strict=False)
    except ModelError:
        return kept
    parts = [_least_of_cluster(factored, part, factored.integrators[labels == k].any()) for k, part in clusters]
    return Realization.sum(parts, kept.D) if sum(part.order for part in parts) < kept.order else kept


def _least_stable(factored: Factored, part: Realization, alone: bool) -> Realization:
    """Unless it is `alone`, a part also carries the rounding of the other parts, which varies with frequency."""
    balanced, dt = StablePart(_in_common_units(factored, part), factored.discrete).balanced, float(factored.discrete)

    def above(noise: float) -> Realization:
        return part.projected(*balanced.bases(int((balanced.hsv > _STABLE_MARGIN * noise).sum())))

    if alone or not balanced.noise:
        return above(balanced.noise)
    corners = np.r_[np.abs(equivalent_poles(eigenvalues(part.A), dt)), [nyquist(dt)] * factored.discrete]
    w = np.minimum(np.unique(np.percentile(corners, np.linspace(0, 100, 24), method="nearest")), nyquist(dt))
    points, units = axis_points(w, dt), np.outer(*factored.check.channel_sizes)
    uncertainty = (factored.route.check_at(points).uncertainty / units).max(axis=(1, 2))
    uncertainty = np.maximum(np.where(np.isfinite(uncertainty), uncertainty, 0.0), balanced.noise)
    for noise in np.geomspace(uncertainty.max(), uncertainty.min(), 4)[:-1]:
        small = above(noise)
        change = np.abs(Factored(small, factored.discrete).evaluate(points) - evaluate(part, points)) / units
        if (change.max(axis=(1, 2)) <= 10 * _STABLE_MARGIN * uncertainty).all():
            return small
    return above(uncertainty.min())


def _minimal_stable_part(factored: Factored) -> Realization:
    stable = factored.split().stable.system
    poles = eigenvalues(stable.A)
    speeds = np.abs(poles - factored.dc_point)
    ranked = np.sort(speeds)
    labels = np.searchsorted(ranked[1:][ranked[1:] > _SAME_TIME_SCALE * ranked[:-1]], speeds, side="right")
    alone = not labels.any() and not factored.split().kept.order
    parts = [_least_stable(factored, part, alone) for part in parts_by_label(stable, labels)]
    return Realization.sum(parts, stable.D) if sum(part.order for part in parts) < stable.order else stable


def minimal(factored: Factored) -> Realization:
    return minimal_unstable_part(factored).plus(_minimal_stable_part(factored))
