"""Stable rational fits of sampled responses, by relaxed vector fitting with poles added where the error is largest."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..errors import ModelError
from ..linalg.arrays import Array
from ..linalg.sylvester import solve_shifted
from ..progress import Listener
from ..systems.factored import Balanced, Factored
from ..systems.realization import Realization
from ..systems.samples import Samples
from .residues import basis_values, fitted_residues, pole_basis, real_least_squares

_MOST_POLES, _MOST_COLUMNS = 160, 8
_PATIENCE = 5
_EXACT = 1e-11


def smoothness(errors: Array) -> float:
    """How alike neighbouring errors are: near 1 where the fit still lacks something, and near 0 in noise."""
    flat = errors.reshape(len(errors), -1)
    return float(np.vdot(flat[1:], flat[:-1]).real / (np.vdot(flat, flat).real or 1.0))


def growing_noise(errors: Array, sizes: Array) -> Array | None:
    """The noise at each frequency, if it grows in proportion to the response's `sizes`, as most instruments' does."""
    # Second differences leave out what the fit itself gets wrong.
    levels = np.pad(np.linalg.norm(np.diff(errors, 2, axis=0), axis=1) / math.sqrt(6), 1, "edge")
    ranked = np.argsort(sizes)
    quiet, loud = ranked[: len(ranked) // 3], ranked[-len(ranked) // 5 : -len(ranked) // 50]
    floor, ratio = np.median(levels[quiet]), np.median(levels[loud] / sizes[loud])
    spread = np.median(sizes[loud]) / max(np.median(sizes[quiet]), 1e-300)
    return np.hypot(floor, ratio * sizes) if np.median(levels[loud]) > max(2, spread**0.4) * floor else None


def is_noise(errors: Array) -> bool:
    """A resonance of one or two samples is not smooth either, but stands out."""
    sizes = np.linalg.norm(errors.reshape(len(errors), -1), axis=1)
    return smoothness(errors) < 0.1 and bool(sizes.max() < 6 * np.sqrt(np.mean(sizes**2)))


class _Fit(NamedTuple):
    """`poles` has one of each conjugate pair, and `errors` are weighted."""

    poles: Array
    errors: Array

    @property
    def count(self) -> int:  # type: ignore[override]
        return int(len(self.poles) + np.count_nonzero(self.poles.imag))

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.errors))


class Fitter:
    def __init__(self, samples: Samples, weights: Array, report: Listener, *, stable: bool = True) -> None:
        self._samples, self._weights, self._report, self._stable = samples, weights[:, None], report, stable
        self._s, columns = 1j * samples.w, samples.response.reshape(len(samples.w), -1)
        # The channels share their poles, so a few real mixtures of them hold all that there is to find.
        weighted = self._weights * columns
        mixtures = np.linalg.svd(np.vstack([weighted.real, weighted.imag]), full_matrices=False)[2]
        self._columns, self._total = columns @ mixtures[: 4 * _MOST_COLUMNS].T, float(np.linalg.norm(weighted)) or 1.0

    def _basis(self, poles: Array) -> Array:
        return np.asarray(self._weights * basis_values(*pole_basis(poles)[:2], self._s))

    def _with(self, poles: Array) -> _Fit:
        basis, targets = self._basis(poles), self._weights * self._columns
        return _Fit(poles, targets - basis @ real_least_squares(basis, targets))

    def _relocated(self, poles: Array) -> Array:
        """The zeros of the σ for which σ times the data fits best on these poles."""
        A, b = pole_basis(poles)[:2]
        basis, n = self._basis(poles), len(A) + 1
        lengths = np.linalg.norm(basis, axis=0)
        basis = basis / lengths
        known, rows = np.linalg.qr(np.vstack([basis.real, basis.imag]))[0], []
        for column in self._columns[:, :_MOST_COLUMNS].T:
            product = column[:, None] * basis
            block = np.vstack([product.real, product.imag])
            rows.append(np.linalg.qr(block - known @ (known.T @ block), mode="r"))
        system, mean = np.vstack(rows), (basis / self._weights).real.mean(axis=0)
        scale = np.maximum(np.linalg.norm(system, axis=0), 1e-300)
        weight = 1 / np.linalg.norm(mean / scale)
        matrix = np.vstack([system, weight * mean]) / scale
        sigma = np.linalg.lstsq(matrix, np.r_[np.zeros(len(system)), weight], rcond=1e-15)[0] / scale / lengths
        found = np.linalg.eigvals(A - b * sigma[: n - 1] / (sigma[-1] if abs(sigma[-1]) > 1e-10 else 1e-10)).astype(
            complex
        )
        found, w = found[found.imag >= 0], self._samples.w
        found = found * np.minimum(1.0, 1e3 * w[-1] / np.maximum(np.abs(found), 1e-300))
        decay = np.maximum(np.abs(found.real), 1e-9 * (np.abs(found) + w[w > 0][0]))
        return np.asarray((-1.0 if self._stable else np.where(found.real > 0, 1.0, -1.0)) * decay + 1j * found.imag)

    def settled(self, poles: Array, passes: int) -> _Fit:
        best = self._with(poles)
        for _ in range(passes if len(poles) else 0):
            trial = self._with(poles := self._relocated(poles))
            best, gain = min(best, trial, key=lambda fit: fit.size), trial.size / (best.size or 1.0)
            if 0.995 < gain < 1.005:
                break
        return best

    def _score(self, fit: _Fit) -> float:
        """Schwarz's criterion: each parameter must pay for itself."""
        numbers, channels = 2 * fit.errors.size, fit.errors.shape[1]
        spare = max(1 - fit.count * (channels + 1) / numbers, 0.05)
        size = max(fit.size, _EXACT * self._total)
        return float(numbers * math.log(size**2) + fit.count * (channels + 1) * math.log(numbers) / spare)

    def _more(self, fit: _Fit, count: int) -> Array:
        """New poles at the worst peaks of the error."""
        w, sizes = self._samples.w, np.linalg.norm(fit.errors, axis=1)
        sizes = np.convolve(sizes, [0.25, 0.5, 0.25], "same")
        places: list[complex] = []
        for _ in range(count // 2):
            k = int(sizes.argmax())
            centre = w[k] or w[1] / 2
            places.append(
                complex(-max(0.01 * centre, 3 * self._samples.least_decay(np.array([1j * centre]))[0]), centre)
            )
            sizes[max(k - 3, 0) : k + 4] *= 0.01
        return np.asarray(np.r_[fit.poles, places, [-(w[sizes.argmax()] or w[1])] * (count % 2)], dtype=complex)

    def grown(self, most: int = _MOST_POLES, *, force: bool = False) -> _Fit:
        """Until the error is noise, or with `force` to `most` poles."""
        most = min(most, len(self._s) - 1)
        fit = best = self._with(np.zeros(0, dtype=complex))
        idle = 0
        while fit.count < most and (force or (idle < _PATIENCE and fit.size > _EXACT * self._total)):
            self._report(f"Fitting: {fit.count} poles leave {fit.size / self._total:.2g} of the response")
            fit = self.settled(self._more(fit, min(2 * (1 + fit.count // 12), most - fit.count)), 6)
            better = force or self._score(fit) < self._score(best)
            if not force and best.count and is_noise(best.errors) and fit.size > 0.7 * best.size:
                break
            best, idle = (fit, 0) if better else (best, idle + 1)
        return self.settled(best.poles, 10)

    def skimmed(self, fit: _Fit) -> _Fit:
        """Without the poles that only follow noise."""
        while len(fit.poles):
            self._report(f"Fitting: checking {fit.count} poles")
            trials = [np.delete(fit.poles, k) for k in self._weakest(fit)[:2]]
            pairs = [k for k in self._weakest(fit)[:2] if fit.poles[k].imag]
            trials += [np.r_[np.delete(fit.poles, k), -abs(fit.poles[k])] for k in pairs[: fit.count < 20]]
            trial = min((self.settled(poles, 4 if fit.count < 40 else 1) for poles in trials), key=self._score)
            noise = is_noise(trial.errors) and trial.size < 1.05 * fit.size
            if self._score(trial) > self._score(fit) and not noise:
                break
            fit = trial
        return fit

    def _weakest(self, fit: _Fit) -> Array:
        """The poles, by how little the error would grow without each."""
        basis = self._basis(fit.poles)
        basis = basis / np.linalg.norm(basis, axis=0)
        inverse = np.linalg.pinv(np.vstack([basis.real, basis.imag]), 1e-14)
        targets = self._weights * self._columns
        losses = ((inverse @ np.vstack([targets.real, targets.imag])) ** 2).sum(axis=1) / (inverse**2).sum(axis=1)
        return np.argsort(np.bincount(np.repeat(np.arange(len(fit.poles)), 1 + (fit.poles.imag > 0)), losses[:-1]))

    def widened(self, fit: _Fit) -> _Fit:
        """A resonance may be narrower than the samples resolve only if they leave no doubt of it."""
        allowed = max(1.3 * fit.size, _EXACT * self._total)
        for k in np.flatnonzero(-fit.poles.real < self._samples.least_decay(fit.poles)):
            poles = fit.poles.copy()
            poles[k] = complex(-self._samples.least_decay(poles[[k]])[0], poles[k].imag)
            if (trial := self._with(poles)).size <= allowed:
                fit = trial
        return fit

    def system(self, fit: _Fit) -> Realization:
        """With a copy of the poles for each input, or for each output if they are fewer."""
        response, (A, b) = self._samples.response, pole_basis(fit.poles)[:2]
        flip = response.shape[1] < response.shape[2]
        found = fitted_residues(A, b, self._s, response.transpose(0, 2, 1) if flip else response, self._weights[:, 0])
        return found.transposed() if flip else found

    def share(self, fit: _Fit) -> float:
        return fit.size / self._total


def rich_fit(samples: Samples, weights: Array, report: Listener) -> Realization:
    """A stable model with every pole that the samples show, and more states than it needs."""
    fitter = Fitter(samples, weights, report)
    fit = fitter.grown()
    share, sizes = fitter.share(fit), weights * np.linalg.norm(samples.response, axis=(1, 2))
    noisy = 1e-6 < share < 0.3 and len(sizes) > 50 and smoothness(fit.errors) < 0.5
    if noisy and (noise := growing_noise(fit.errors, sizes + 1e-300)) is not None:
        # A plain fit would spend poles on the loud noise at the peaks.
        even = Fitter(samples, weights / noise, report)
        system = even.system(even.widened(even.skimmed(even.grown())))
        if (weights * np.linalg.norm(samples.errors(system), axis=(1, 2))).max() < 6 * noise.max():
            return system
    fit = fitter.widened(fitter.skimmed(fit))
    if share > 1e-3 and smoothness(fit.errors) > 0.3:
        free = Fitter(samples, weights, report, stable=False)
        other = free.grown(min(max(fit.count, 12), 30))
        if other.size < 0.2 * fit.size and (other.poles.real > 0).any():
            raise ModelError(
                f"No stable model fits the data: the best leaves {share:.0%} of the response, and one with "
                "unstable poles "
                f"{free.share(other):.1%}. The plant is unstable, or the phase has the wrong sign, or is missing."
            )
    if share > 0.6:
        raise ModelError(
            f"No stable model fits the data: the best leaves {share:.0%} of it, which is noise or too finely detailed."
        )
    return fitter.system(fit)


def refitted(system: Realization, samples: Samples, weights: Array) -> Realization:
    """The same poles, with C and D, and then B and D, by least squares."""
    for _ in range(4):
        A, B, _, D = Factored(system, False, snap_integrators=False).triangular
        states = solve_shifted(A, 1j * samples.w, B).transpose(2, 1, 0)
        columns = np.concatenate([states, np.broadcast_to(np.eye(D.shape[1]), (len(states), *D.shape[1:] * 2))], axis=2)
        rows = len(states) * D.shape[1]
        scale, targets = weights[:, None, None], samples.response.transpose(0, 2, 1)
        solution = real_least_squares((scale * columns).reshape(rows, -1), (scale * targets).reshape(rows, -1)).T
        system = Realization(A, B, solution[:, : len(A)], solution[:, len(A) :]).transposed()
        samples = samples._replace(response=targets)
    return system


def truncations(
    system: Realization, samples: Samples, weights: Array
) -> tuple[Array, Callable[[int], list[Realization]]]:
    """The values of a balancing over the samples themselves, and the stable models that it and the ordinary one
    give."""
    part = Factored(system, False, snap_integrators=False).split().stable
    widths = np.sqrt(np.gradient(samples.w) / math.pi) * weights / weights.max()

    def factor(source: Realization, scale: Array) -> Array:
        states = (solve_shifted(source.A, 1j * samples.w, source.B) * scale).reshape(source.order, -1)
        return np.asarray(np.linalg.qr(np.hstack([states.real, states.imag]).T, mode="r")).T

    if part.system.order == 0:
        return np.zeros(0), lambda order: [part.system]
    controllability_factor, observability_factor = (
        factor(part.system, widths),
        factor(part.system.dual(), widths * weights.max() / weights)[::-1],
    )
    balancings = [
        Balanced.from_factors(part.system, controllability_factor, each)
        for each in (observability_factor, part.observability_factor)
    ] + [part.balanced]

    def at(order: int) -> list[Realization]:
        found = [each.system.truncated(order) for each in balancings if order <= each.system.order]
        return [
            refitted(each, samples, weights)
            for each in found
            if Factored(each, False, snap_integrators=False).is_stable
        ]

    return balancings[0].hsv[: max(each.system.order for each in balancings)], at


def lean_fit(rich: Realization, samples: Samples, weights: Array, report: Listener) -> Realization:
    """The fewest states that fit as well as `rich` does, but for the noise that its spare ones follow."""
    outputs, inputs = rich.D.shape
    if min(outputs, inputs) == 1 or rich.order == 0:
        return rich

    def miss(system: Realization) -> float:
        return float(np.linalg.norm(weights[:, None, None] * samples.errors(system)))

    values, at = truncations(rich, samples, weights)
    spare = rich.order * max(outputs, inputs) / (2 * samples.response.size)
    allowed = miss(rich) * 1.1 / math.sqrt(max(1 - spare, 0.3)) + 1e-9 * np.linalg.norm(
        weights[:, None, None] * samples.response
    )
    best, low, high = rich, 0, min(len(values) + 1, rich.order)
    while high - low > 1:
        report(f"Fitting: between {low} and {high} states")
        middle = (low + high) // 2
        good = [each for each in at(middle) if miss(each) <= allowed]
        best, low, high = (min(good, key=miss), low, middle) if good else (best, middle, high)
    return best
