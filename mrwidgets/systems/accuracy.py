"""Checks a triangular form against the matrices that it came from."""

import numpy as np

from ..lazy import lazy
from ..linalg.arrays import EPS, Array, accurate_product, peak_gains
from ..linalg.scaling import row_and_column_sizes
from ..linalg.schur import flipped
from ..linalg.sylvester import solve_shifted
from ..linalg.timescales import TriangularForm
from .axis import axis_points, equivalent_poles, nyquist
from .realization import Realization

# Up to this order a check is cheap enough for many points, and for extra precision.
_SMALL = 120
_WANTED = 1e-9


def _times(matrix: Array, stack: Array, precise: bool = False) -> Array:
    """A real matrix times complex columns that are shaped (states, columns, points)."""
    flat = np.ascontiguousarray(stack).reshape(len(stack), stack.shape[1] * stack.shape[2]).view(float)
    product = accurate_product(matrix, flat) if precise else matrix @ flat
    return product.view(complex).reshape(len(matrix), *stack.shape[1:])


def _inner(rows: Array, columns: Array) -> Array:
    return np.asarray(rows.transpose(2, 1, 0) @ columns.transpose(2, 0, 1))


class Check:
    """(z I - A) x = B solved at some points: first in the triangular form, then corrected by its residual in A itself.

    Attributes
    ----------
    values : the transfer matrix of the given matrices, shaped (points, outputs, inputs)
    miss : how far each entry of the triangular form's own response lies from that
    """

    def __init__(self, system: Realization, form: TriangularForm, points: Array) -> None:
        self._system, self._form, self.points = system, form, points
        A, B, C, D = system
        with np.errstate(all="ignore"):
            ahead = solve_shifted(form.T, points, form.B)
            self._behind = solve_shifted(flipped(form.T), points, form.C.T[::-1])[::-1]
            self._x = x = _times(form.right, ahead)
            precise = len(A) <= _SMALL or form.is_separated
            residual = _times(A, x, precise) + B[:, :, None] - x * points
            correction = _inner(self._behind, _times(form.left, residual, precise))
            self.values = _times(C, x, precise).transpose(2, 0, 1) + correction + D
            miss = np.abs(self.values - _times(form.C, ahead).transpose(2, 0, 1) - D)
        self.miss = np.where(np.isfinite(miss), miss, np.inf)

    @lazy
    def rounding(self) -> Array:
        """How far a change of each given entry in its last bit can move each value. No scaling alters that."""
        A, B, C, D = map(np.abs, self._system)
        with np.errstate(all="ignore"):
            x, y = np.abs(self._x), np.abs(_times(self._form.left.T, self._behind))
            terms = np.tensordot(A, x, 1) + B[:, :, None] + x * np.abs(self.points)
            total = EPS * (_inner(y, terms) + np.tensordot(C, x, 1).transpose(2, 0, 1) + D)
        return np.where(np.isfinite(total), total, np.inf)

    @property
    def uncertainty(self) -> Array:
        """The size below which an entry of the triangular form's response means nothing."""
        return np.asarray(self.miss + self.rounding)

    @lazy
    def channel_sizes(self) -> tuple[Array, Array]:
        """Typical sizes of the outputs and of the inputs, by which channels in different units compare."""
        return row_and_column_sizes(np.where(np.isfinite(self.values), np.abs(self.values), 0.0).max(axis=0))

    @lazy
    def shortfall(self) -> float:
        """By what factor the worst miss exceeds what a good form achieves."""
        allowed = _WANTED * (np.nan_to_num(np.abs(self.values)) + 1e-3 * np.outer(*self.channel_sizes))
        if (self.miss <= allowed).all():
            return 0.0
        # Where the matrices hold little of their response, only a separation in extra precision does better.
        rounding_allowance = np.where(np.isfinite(self.rounding), self.rounding, 0.0) * (
            1e-4 if self._form.is_separated else 1.0
        )
        return float(
            (self.miss / (allowed + np.minimum(rounding_allowance, 1e3 * allowed) + 1e-3 * rounding_allowance)).max()
        )

    @lazy
    def relative_miss(self) -> float:
        """The worst miss as a share of the peak gain, leaving out any that a cancellation between parts explains."""
        scale = np.outer(*self.channel_sizes)
        if self.miss.max() <= _WANTED * scale.min():
            return float((self.miss / scale).max())
        if (np.abs(self.values) <= 1e3 * self.rounding).all():
            return 0.0
        return float((self.miss / scale).max())

    @lazy
    def gains(self) -> Array:
        return peak_gains(self.values)


def probe_frequencies(poles: Array, marginal: Array, integrators: Array, discrete: bool) -> Array:
    """Where a form is likeliest to be wrong: at zero, on the sharpest resonances, and across the poles' range.

    A discrete model's are in radians per sample.
    """
    dt, count = float(discrete), 24 if len(poles) <= _SMALL else 4
    moving = equivalent_poles(poles[~marginal], dt)
    undamped = np.abs(equivalent_poles(poles[marginal & ~integrators], dt))
    peaks = moving[moving.imag > np.abs(moving.real)]
    corners = np.unique(np.r_[np.abs(moving), 1.0371 * undamped])
    corners = corners[corners > 0] if corners.any() else np.ones(1)
    spread = np.geomspace(corners[0] / 3.1, corners[-1] * 3.1, count)
    w = np.r_[peaks.imag[np.argsort(np.abs(peaks.real))[: count - 1]], spread, [0.0] * (not integrators.any())]
    w = np.unique(np.minimum(w, 0.999 * nyquist(dt)))
    return w[(np.abs(w[:, None] - undamped) > 1e-3 * undamped).all(axis=1)] if len(w) > 1 else w


def response_scale(system: Realization, w: Array, discrete: bool) -> Array:
    """State scales under which each state is moved by the inputs as much as it moves the outputs, by direct solves."""
    A, B, C, _ = system
    reach, sight = np.zeros(len(A)), np.zeros(len(A))
    for point in axis_points(w[:: 1 + len(w) // (12 if len(A) <= _SMALL else 3)], float(discrete)):
        try:
            resolvent = np.linalg.inv(point * np.eye(len(A)) - A)
        except np.linalg.LinAlgError:
            continue
        x, y = np.linalg.norm(resolvent @ B, axis=1), np.linalg.norm(C @ resolvent, axis=0)
        if 0 < x @ y < np.inf:
            reach, sight = reach + x**2 / (x @ y), sight + y**2 / (x @ y)
    both = (reach > 0) & (sight > 0)
    scale = np.ones(len(A))
    scale[both] = (reach[both] / sight[both]) ** 0.25
    scale[~both] = np.median(scale[both]) if both.any() else 1.0
    return scale
