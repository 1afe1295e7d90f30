"""Which channels of a model count, whatever the units of its signals."""

import numpy as np

from ..linalg.arrays import TINY, Array
from ..linalg.sylvester import solve_shifted
from ..lti.model import Model
from ..systems.factored import Factored

# A response within this many times its own rounding is rounding.
_ROUNDINGS = 100
# An output that sees less than this share of what an input moves sees only the rounding that other tools leave.
_ORTHOGONAL = 1e-13
# Exactly equal sums would scale the coupling of a triangular model to nothing, though no units make it weak.
_SUMS_AGREE = 0.05
# Only a guard: the iteration slows down as a model nears a triangular one.
_MOST_SWEEPS = 2000
# The normal equations are singular, since a factor can pass from the rows to the columns. Their entries are counts, so
# this tells a zero singular value from the others with room to spare.
_RANK_TOLERANCE = 1e-10
# A coupling 20 dB below the main paths is one that an engineer neglects.
_WEAK = 0.1


def channel_name(model: Model, channel: tuple[int, int]) -> str:
    return " ".join(f"{model.inputs[channel[1]]} → {model.outputs[channel[0]]}".split())


def nonzero_channels(factored: Factored) -> Array:
    """Which channels have a response that rounding does not explain."""
    check = factored.check
    T, B, C, D = factored.triangular
    gains = np.abs(check.values)
    with np.errstate(all="ignore"):
        moved = np.linalg.norm(solve_shifted(T, check.points, B), axis=0).T
        largest_possible = np.linalg.norm(C, axis=1)[:, None] * moved[:, None, :]
        seen = (gains > _ROUNDINGS * check.uncertainty) & (gains > _ORTHOGONAL * largest_possible)
    return np.asarray(seen.any(axis=0) | (D != 0))


def equalising_scales(peaks: Array) -> tuple[Array, Array]:
    """Factors for the outputs and the inputs, under which each has the same sum of squared peaks, and the largest is 1.

    This is Sinkhorn's iteration. It starts from equal geometric means, so that no step depends on the units.
    """
    rows, columns = _equal_geometric_means(peaks)
    squares = (rows[:, None] * peaks * columns) ** 2
    if not squares.any():
        return rows, columns
    row_sums, column_sums = _wanted_sums(peaks > 0)
    for _ in range(_MOST_SWEEPS):
        by_row = _ratio(row_sums, squares.sum(axis=1))
        squares = squares * by_row[:, None]
        by_column = _ratio(column_sums, squares.sum(axis=0))
        squares = squares * by_column
        rows, columns = rows * np.sqrt(by_row), columns * np.sqrt(by_column)
        if np.abs(np.log(by_column)).max() < _SUMS_AGREE / len(peaks):
            break
    return rows / np.sqrt(squares.max()), columns


def _ratio(wanted: Array, sums: Array) -> Array:
    return np.asarray(np.divide(wanted, sums, out=np.ones(len(sums)), where=sums > 0))


def _wanted_sums(pattern: Array) -> tuple[Array, Array]:
    """The row and column sums of the pattern itself, scaled as nearly to equal ones as its zeros allow."""
    shares = pattern / np.maximum(pattern.sum(axis=1, keepdims=True), 1)
    shares = shares / np.maximum(shares.sum(axis=0), TINY)
    shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), TINY)
    return shares.sum(axis=1), shares.sum(axis=0)


def _equal_geometric_means(peaks: Array) -> tuple[Array, Array]:
    """By least squares on the logarithms of the peaks that are not zero."""
    pattern = (peaks > 0).astype(float)
    logs = np.log(np.where(peaks > 0, peaks, 1.0))
    normal = np.block([[np.diag(pattern.sum(axis=1)), pattern], [pattern.T, np.diag(pattern.sum(axis=0))]])
    factors = np.exp(-np.linalg.lstsq(normal, np.r_[logs.sum(axis=1), logs.sum(axis=0)], rcond=_RANK_TOLERANCE)[0])
    return factors[: len(peaks)], factors[len(peaks) :]


def reference_gains(peaks: Array, eligible: Array) -> tuple[Array, Array]:
    """Which channels matter, and the gain against which each one's error counts.

    That is its own peak if it is `eligible` and matters. Any other is held only to the main paths that it couples.
    """
    rows, columns = equalising_scales(peaks)
    units = np.outer(rows, columns)
    scaled = peaks * units
    main = np.minimum(scaled.max(axis=1, keepdims=True), scaled.max(axis=0))
    matters = (scaled >= _WEAK * main) & (peaks > 0) & eligible
    # Zeros can cut a model into groups of signals, and between those no unit relates one gain to another.
    related = _in_one_group(peaks > 0) & (main > 0)
    return matters, np.where(matters, peaks, np.where(related, main / units, np.inf))


def _in_one_group(pattern: Array) -> Array:
    from scipy.sparse import csgraph

    outputs, inputs = pattern.shape
    links = np.block([[np.zeros((outputs, outputs)), pattern], [pattern.T, np.zeros((inputs, inputs))]])
    groups = csgraph.connected_components(links, directed=False)[1]
    return np.asarray(groups[:outputs, None] == groups[outputs:])
