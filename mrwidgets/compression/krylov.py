"""Adaptive rational Krylov: each new shift goes where the projected model is likeliest to be wrong.

Two successive models that agree have not converged. Only direct solves that did not build the basis can say so.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError
from ..linalg.arrays import Array, peak_gains
from ..progress import Listener
from ..systems.axis import resonance_points
from ..systems.peak import Band
from .pencil import Pencil, Sample, Solver
from .projection import Basis, Inverted, linearized

_AIM_EVERYWHERE, _AIM_IN_A_BAND = 1e-9, 1e-8
_CHECKS, _CHECKS_WHEN_RESONANT = 3, 5
_MOST_COLUMNS, _MOST_ENTRIES, _MOST_SHIFTS = 1100, 6e8, 250
_GRID = 160


class NotConvergedError(ModelError):
    """`high` is the top of a band that would converge."""

    def __init__(self, high: float) -> None:
        super().__init__("The stand-in did not converge.")
        self.high = high


class Converged(NamedTuple):
    """`w` resolves the small model's response, and `miss` is its worst against the checks.

    On a very sharp resonance a direct solve is itself uncertain, and a miss there counts as `rounding`.
    """

    small: Inverted
    w: Array
    miss: float
    peak: float
    rounding: float


def moments_for(pencil: Pencil) -> int:
    """A factorisation costs as much as dozens of solves, but each solve adds to the basis."""
    return int(np.clip(16 // (pencil.B.shape[1] + len(pencil.C)), 2, 4))


class Refinement:
    """Frequencies are those of the continuous twin s = (z - 1)/(z + 1) if the pencil is `discrete`.

    What is checked is the response times s to the power `derivatives`.
    """

    def __init__(self, solver: Solver, basis: Basis, band: Band | None, discrete: bool, report: Listener) -> None:
        self.solver, self.basis, self.band, self.discrete, self._report = solver, basis, band, discrete, report
        self.moments, self._used = moments_for(solver.pencil), list[float]()
        self.centre, self.derivatives = 1.0, 0

    def _own(self, s: Any) -> Any:
        return (1 + s) / (1 - s) if self.discrete else s

    def add(self, points: list[complex]) -> None:
        for sample in self.solver.samples([complex(self._own(point)) for point in points], self.moments):
            self.basis.extend(sample.vectors)

    def small(self) -> Inverted:
        E, A, B, C = linearized(self.basis.terms, self.basis.B, self.basis.C, self.centre)
        if self.discrete:
            # The input becomes a state too, since the twin has (1 - s) B in place of B.
            corner, identity = 0 * B.T, np.eye(B.shape[1])
            E, A = np.block([[E + A, B], [corner, 0 * identity]]), np.block([[A - E, B], [corner, -identity]])
            B, C = np.vstack([0 * B, identity]), np.hstack([C, np.zeros((len(C), len(identity)))])
        return Inverted(E, A, B, C, 1.0371 * self.centre, self.derivatives)

    def _grid(self, poles: Array) -> Array:
        top = 1e6 if self.discrete else 30 * self.solver.pencil.speed
        corners = np.abs(poles)
        corners = corners[(corners > 1e-13 * top) & (corners < 1e6 * top)]
        low, high = corners.min(initial=self.centre) / 10, max(10 * corners.max(initial=0.0), top)
        if self.band:
            high = min(self.band[1], top) if self.discrete else self.band[1]
            low = self.band[0] or min(low, high / 100)
        sharp = poles[(poles.imag > 3 * np.abs(poles.real)) & (poles.imag > 0)]
        peaks = np.r_[
            resonance_points(poles, 0, (0.0,)), sharp.imag + 0.6 * np.maximum(np.abs(sharp.real), 1e-9 * sharp.imag)
        ]
        w = np.r_[np.geomspace(low, high, _GRID), peaks[(peaks > low) & (peaks < high)]]
        below = [] if self.band and self.band[0] else low * np.array([0.5, 0.2, 0.05, 0.01])
        return np.unique(np.r_[w, below, np.linspace(low, high, _GRID) if self.band else []])

    def _residuals(self, small: Inverted, w: Array) -> Array:
        basis = self.basis
        mixture = np.cos(np.outer(np.arange(1, basis.B.shape[1] + 1) ** 2, [1.0, np.e]))[:, : basis.B.shape[1]]
        mixture /= np.maximum(np.linalg.norm(basis.B, axis=0), 1e-300)[:, None]
        states = small.states(1j * w, small.b @ mixture)
        flat = states.reshape(len(states), -1).view(float)
        images = [
            (sketch @ small.Z[: len(basis)] @ flat).view(complex).reshape(-1, *states.shape[1:])
            for sketch in basis.sketches
        ]
        residual = sum(self._own(1j * w) ** k * image for k, image in enumerate(images))
        return np.asarray(np.linalg.norm(residual - (basis.sketched_B @ mixture)[:, :, None], axis=(0, 1)))

    def _picks(self, w: Array, scores: list[Array], count: int, taken: list[float]) -> list[float]:
        """The best frequencies by each score in turn, clear of each other and of those that were solved before."""
        picks: list[float] = []
        for k in range(count):
            score = np.nan_to_num(scores[(len(taken) + k) % len(scores)], posinf=1e300)
            apart = [
                np.abs(np.log(w[:, None] / np.array(others))).min(axis=1, initial=9.0)
                for others in (self._used, taken + picks)
            ]
            span = np.log(w[-1] / w[0])
            picks.append(
                float(
                    w[
                        (
                            score
                            * np.where(apart[0] > 1e-10, 1, 0)
                            * np.where(apart[1] > 0.02 * span, 1, 1e-6 * apart[1])
                        ).argmax()
                    ]
                )
            )
        return picks

    def run(self, doubts: Callable[[Inverted], list[complex]] = lambda small: []) -> Converged:
        """`doubts` gives points at which the small model's poles must be confirmed."""
        aim, earlier, failures = _AIM_IN_A_BAND if self.band else _AIM_EVERYWHERE, None, []
        most = min(_MOST_COLUMNS, _MOST_ENTRIES // self.solver.pencil.size)
        while True:
            small = self.small()
            if doubtful := doubts(small):
                self.add(doubtful)
                continue
            w = self._grid(small.poles)
            with np.errstate(all="ignore"):
                response = small.response(1j * w)
                gains = np.nan_to_num(peak_gains(response), posinf=0.0)
                residuals = self._residuals(small, w)
                change = peak_gains(response - earlier.response(1j * w)) if earlier else gains
            # Toward an integrator the gain has no peak, and the error is measured against the gain itself.
            start = (
                int(np.argmax(np.r_[gains[1:] > 0.9 * gains[:-1], True]))
                if gains[0] > 1.5 * np.interp(2 * w[0], w, gains)
                else 0
            )
            peak = float(gains[min(start, len(w) // 2) :].max())
            scale = np.maximum(gains, peak) + 1e-300
            resonant = len(resonance_points(small.poles[np.abs(small.poles) < w[-1]], 0, (0.0,))) > 0
            scores = [residuals * np.sqrt(gains / scale + 1e-6), change / scale, residuals * gains / scale]
            if resonant:
                scores.insert(2, np.r_[0.0, peak_gains(np.diff(response, axis=0)) / (np.diff(w) / w[1:])] / scale)
            samples: list[Sample] = []
            taken: list[float] = []
            worst = miss = rounding = 0.0
            wanted = _CHECKS + (_CHECKS_WHEN_RESONANT - _CHECKS) * (resonant and self.solver.pencil.size < 5000)
            while len(taken) < wanted and worst <= 1:
                picks = self._picks(w, scores, max(self.solver.width, 1 + len(self.basis) // 150), taken)
                self._report(
                    f"Compressing {self.solver.pencil.size:,} equations: {self.solver.count} factorisations so far"
                )
                fresh = self.solver.samples([complex(self._own(1j * each)) for each in picks], self.moments)
                for sample, each in zip(fresh, picks, strict=True):
                    s = (sample.point - 1) / (sample.point + 1) if self.discrete else sample.point
                    exact, noise = sample.response * s**self.derivatives, sample.noise * abs(s) ** self.derivatives
                    size = max(peak, float(np.linalg.norm(exact, 2)), 1e-300)
                    error = float(np.linalg.norm(exact - small.response(np.array([s]))[0], 2))
                    excess = np.nan_to_num(error / (aim * size + 30 * noise), nan=np.inf)
                    worst, share = max(worst, excess), error / size
                    miss, rounding = max(miss, min(share, aim) * peak), max(rounding, share * peak * (share > aim))
                    failures += [each] * bool(excess > 1e3)
                samples, taken = samples + fresh, taken + picks
            if worst <= 1:
                return Converged(small, w, miss, peak, rounding)
            before = len(self.basis)
            for sample in samples:
                self.basis.extend(sample.vectors)
            earlier, self._used = small, self._used + taken
            # Rounding in the small model sets a floor, at which more shifts gain nothing.
            if len(self.basis) == before or (worst < 300 and len(self._used) > 12):
                aim = min(3 * aim, 3e-7) if len(self.basis) > before else 3 * aim
            if len(self.basis) > most or self.solver.count > _MOST_SHIFTS or aim > 1e-5:
                peaks = np.sort(resonance_points(small.poles, 0, (0.0,)))
                limit = peaks[min(len(peaks) - 1, len(self.basis) // 40)] if len(peaks) else w[-1]
                raise NotConvergedError(min(limit, *(each / 2 for each in failures[-10:]), w[-1] / 4))
