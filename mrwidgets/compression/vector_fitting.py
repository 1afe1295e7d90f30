"""Stable rational fits of sampled responses, by relaxed vector fitting with poles added where the error is largest."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..errors import ModelError
from ..linalg.arrays import TINY, Array
from ..linalg.sylvester import solve_shifted
from ..progress import Listener
from ..systems.factored import Balanced, Factored
from ..systems.realization import Realization
from ..systems.samples import Samples
from .residues import RANK_TOLERANCE, basis_values, fitted_residues, pole_basis, real_least_squares

# A relocation costs a QR factorisation for each mixture of channels, quadratic in the poles. Errors are cheaper to
# follow, so they take more mixtures.
_MOST_POLES, _MIXTURES_TO_RELOCATE, _MIXTURES_TO_FIT = 160, 8, 32
# A share of the response that is only the rounding of a fit.
_EXACT = 1e-11

# Noise is rough, and has no sample this many times its RMS, which Gaussian noise does not reach.
_ROUGH, _OUTLIER = 0.1, 6
# The quiet samples are the lowest third by size. The loud ones are the top fifth, but for the top fiftieth, which
# lie on peaks that are too sharp for differences.
_QUIET_ONE_IN, _LOUD_ONE_IN, _PEAKS_ONE_IN = 3, 5, 50
# Noise grows if the loud samples have twice that of the quiet, and this power of their ratio: 0 is even noise, and
# 1 is noise in proportion.
_LEAST_NOISE_RATIO, _LEAST_NOISE_POWER = 2, 0.4
# It is looked for only if the error is more than a file's last digits, is less than a failure, and is mostly rough.
_LEAST_NOISE, _MOST_NOISE, _MOSTLY_ROUGH = 1e-6, 0.3, 0.5

# σ has a nearly free direction when the fit is exact, so only rounding is cut off. Its constant is a divisor.
_SIGMA_RANK_TOLERANCE, _LEAST_SIGMA_CONSTANT = 1e-15, 1e-10
# A pole this far above the samples acts as a constant in them. A pole's decay keeps it strictly off the axis.
_FARTHEST_POLE, _LEAST_DAMPING = 1e3, 1e-9
# Relocation stops when a pass changes the error by less than this share.
_SETTLED = 0.005
# Poles that are still to be joined by others need not settle fully.
_PASSES_WHILE_GROWING, _FINAL_PASSES = 6, 10

# A step adds a pair of poles, and another for each twelve that there are, so that the work grows geometrically.
_POLES_PER_EXTRA_PAIR = 12
# A resonance may take several steps to pay, so growth ends only after so many that do not.
_PATIENCE = 5
# Once the error looks like noise, a step that leaves more than this share of it has found nothing.
_STILL_NOISE = 0.7
# A new pair has the 1% damping that is usual in vector fitting, or is about as wide as the samples are apart.
_START_DAMPING, _START_WIDTH = 0.01, 3
# The error is averaged over neighbours, so that one noisy sample draws no pole. Around a new pair it is then masked.
_SMOOTHING, _MASKED_NEIGHBOURS, _MASK = (0.25, 0.5, 0.25), 3, 0.01
# Keeps the criterion's penalty finite when the parameters are as many as the numbers.
_LEAST_FREEDOM = 0.05

# Each trial of pruning is a fit, so a step tries the two weakest poles, and does less as the poles get many.
_PRUNING_TRIALS, _TRY_A_REAL_POLE_BELOW, _SETTLE_FULLY_BELOW, _PRUNING_PASSES = 2, 20, 40, 4
# A pole only followed noise if the error grows by less than this without it.
_PRUNING_COST = 1.05
# A pole is widened to what the samples resolve, unless that raises the error by more than this.
_WIDENING_COST = 1.3

# An error that is large and smooth may come from unstable poles. A fit that is free to have them is tried, with
# enough poles to show it and few enough to be quick, and is believed if it leaves under a fifth of the error.
_SUSPICIOUS_ERROR, _SUSPICIOUSLY_SMOOTH = 1e-3, 0.3
_FEWEST_FREE_POLES, _MOST_FREE_POLES, _FAR_BETTER = 12, 30, 0.2
# A fit that leaves more than this share of the response describes nothing.
_WORST_ERROR = 0.6

# Each pass fits one side and transposes, so the count must be even.
_REFIT_PASSES = 4
# A lean fit may be a tenth worse than the rich one, or miss by this share of exact data.
_LEAN_COST, _LEAN_FLOOR = 1.1, 1e-9
# Spare parameters hide their share of the noise. The allowance for that is capped, as it grows without limit.
_LEAST_UNFITTED_NOISE = 0.3


def smoothness(errors: Array) -> float:
    """How alike neighbouring errors are: near 1 where the fit still lacks something, and near 0 in noise."""
    flat = errors.reshape(len(errors), -1)
    return float(np.vdot(flat[1:], flat[:-1]).real / (np.vdot(flat, flat).real or 1.0))


def growing_noise(errors: Array, sizes: Array) -> Array | None:
    """The noise at each frequency, if it grows in proportion to the response's `sizes`, as most instruments' does."""
    # Second differences leave out what the fit itself gets wrong, and have 1 + 4 + 1 times the noise's variance.
    levels = np.pad(np.linalg.norm(np.diff(errors, 2, axis=0), axis=1) / math.sqrt(6), 1, "edge")
    ranked, n = np.argsort(sizes), len(sizes)
    quiet, loud = ranked[: n // _QUIET_ONE_IN], ranked[-n // _LOUD_ONE_IN : -n // _PEAKS_ONE_IN]
    floor = np.median(levels[quiet])
    spread = np.median(sizes[loud]) / max(np.median(sizes[quiet]), TINY)
    if np.median(levels[loud]) > max(_LEAST_NOISE_RATIO, spread**_LEAST_NOISE_POWER) * floor:
        return np.asarray(np.hypot(floor, np.median(levels[loud] / sizes[loud]) * sizes))
    return None


def is_noise(errors: Array) -> bool:
    """A resonance of one or two samples is not smooth either, but stands out."""
    sizes = np.linalg.norm(errors.reshape(len(errors), -1), axis=1)
    return smoothness(errors) < _ROUGH and bool(sizes.max() < _OUTLIER * np.sqrt(np.mean(sizes**2)))


def _stacked(matrix: Array) -> Array:
    """A complex equation in real unknowns, as twice as many real ones."""
    return np.vstack([matrix.real, matrix.imag])


class _Fit(NamedTuple):
    """`poles` has one of each conjugate pair, and `errors` are weighted."""

    poles: Array
    errors: Array

    @property
    def order(self) -> int:
        return int(len(self.poles) + np.count_nonzero(self.poles.imag))

    @property
    def error(self) -> float:
        return float(np.linalg.norm(self.errors))


class Fitter:
    """Finds the poles of weighted samples. A fit is `grown`, `pruned` and `widened`, and then becomes a `system`."""

    def __init__(self, samples: Samples, weights: Array, report: Listener, *, stable: bool = True) -> None:
        self._samples, self._report, self._stable = samples, report, stable
        self._weights = weights[:, None]
        self._s = 1j * samples.w
        channels = samples.response.reshape(len(samples.w), -1)
        # The channels share their poles, so a few real mixtures of them hold all that there is to find.
        weighted = self._weights * channels
        mixtures = np.linalg.svd(_stacked(weighted), full_matrices=False)[2]
        self._columns = channels @ mixtures[:_MIXTURES_TO_FIT].T
        self._total = float(np.linalg.norm(weighted)) or 1.0

    def _basis(self, poles: Array) -> Array:
        return np.asarray(self._weights * basis_values(*pole_basis(poles)[:2], self._s))

    def _fit_on(self, poles: Array) -> _Fit:
        basis, targets = self._basis(poles), self._weights * self._columns
        return _Fit(poles, targets - basis @ real_least_squares(basis, targets))

    def _sigma(self, poles: Array) -> Array:
        """The residues, and then the constant, of the σ for which σ times the data fits best on these poles."""
        basis = self._basis(poles)
        lengths = np.linalg.norm(basis, axis=0)
        basis = basis / lengths
        # σ H = basis c for each column H. Projecting the basis out eliminates c, and leaves equations in σ alone.
        Q = np.linalg.qr(_stacked(basis))[0]
        blocks = (_stacked(column[:, None] * basis) for column in self._columns[:, :_MIXTURES_TO_RELOCATE].T)
        equations = np.vstack([np.linalg.qr(block - Q @ (Q.T @ block), mode="r") for block in blocks])
        # The relaxation: σ = 0 is ruled out by mean(Re σ) = 1, in place of σ(∞) = 1.
        mean = (basis / self._weights).real.mean(axis=0)
        scale = np.maximum(np.linalg.norm(equations, axis=0), TINY)
        weight = 1 / np.linalg.norm(mean / scale)
        matrix, right_side = np.vstack([equations, weight * mean]) / scale, np.r_[np.zeros(len(equations)), weight]
        return np.asarray(np.linalg.lstsq(matrix, right_side, rcond=_SIGMA_RANK_TOLERANCE)[0] / scale / lengths)

    def _relocated(self, poles: Array) -> Array:
        """The zeros of σ = c (s - A)^-1 b + d, which are the eigenvalues of A - b c / d."""
        A, b = pole_basis(poles)[:2]
        sigma, w = self._sigma(poles), self._samples.w
        d = sigma[-1] if abs(sigma[-1]) > _LEAST_SIGMA_CONSTANT else _LEAST_SIGMA_CONSTANT
        zeros = np.linalg.eigvals(A - b * sigma[:-1] / d).astype(complex)
        zeros = zeros[zeros.imag >= 0]
        zeros = zeros * np.minimum(1.0, _FARTHEST_POLE * w[-1] / np.maximum(np.abs(zeros), TINY))
        decay = np.maximum(np.abs(zeros.real), _LEAST_DAMPING * (np.abs(zeros) + w[w > 0][0]))
        real_parts = -decay if self._stable else np.where(zeros.real > 0, decay, -decay)
        return np.asarray(real_parts + 1j * zeros.imag)

    def settled(self, poles: Array, passes: int) -> _Fit:
        """The best fit in so many relocations, which need not improve it one by one."""
        best = self._fit_on(poles)
        if not len(poles):
            return best
        for _ in range(passes):
            poles = self._relocated(poles)
            trial = self._fit_on(poles)
            ratio = trial.error / (best.error or 1.0)
            if trial.error < best.error:
                best = trial
            if 1 - _SETTLED < ratio < 1 + _SETTLED:
                break
        return best

    def _score(self, fit: _Fit) -> float:
        """Schwarz's criterion: each parameter must pay for itself."""
        numbers = 2 * fit.errors.size
        parameters = fit.order * (fit.errors.shape[1] + 1)
        freedom = max(1 - parameters / numbers, _LEAST_FREEDOM)
        error = max(fit.error, _EXACT * self._total)
        return float(numbers * math.log(error**2) + parameters * math.log(numbers) / freedom)

    def _with_more_poles(self, fit: _Fit, count: int) -> Array:
        """New pairs at the worst peaks of the error, and a real pole if the count is odd."""
        w = self._samples.w
        errors = np.convolve(np.linalg.norm(fit.errors, axis=1), _SMOOTHING, "same")
        new: list[complex] = []
        for _ in range(count // 2):
            k = int(errors.argmax())
            centre = w[k] or w[1] / 2
            resolved = self._samples.least_decay(np.array([1j * centre]))[0]
            new.append(complex(-max(_START_DAMPING * centre, _START_WIDTH * resolved), centre))
            errors[max(k - _MASKED_NEIGHBOURS, 0) : k + _MASKED_NEIGHBOURS + 1] *= _MASK
        if count % 2:
            new.append(-(w[errors.argmax()] or w[1]))
        return np.asarray(np.r_[fit.poles, new], dtype=complex)

    def _enlarged(self, fit: _Fit, most: int) -> _Fit:
        self._report(f"Fitting: {fit.order} poles leave {self.relative_error(fit):.2g} of the response")
        count = min(2 * (1 + fit.order // _POLES_PER_EXTRA_PAIR), most - fit.order)
        return self.settled(self._with_more_poles(fit, count), _PASSES_WHILE_GROWING)

    def _grown_to_the_noise(self, fit: _Fit, most: int) -> _Fit:
        best, steps_in_vain = fit, 0
        while fit.order < most and steps_in_vain < _PATIENCE and fit.error > _EXACT * self._total:
            fit = self._enlarged(fit, most)
            if best.order and is_noise(best.errors) and fit.error > _STILL_NOISE * best.error:
                break
            if self._score(fit) < self._score(best):
                best, steps_in_vain = fit, 0
            else:
                steps_in_vain += 1
        return best

    def grown(self, most: int = _MOST_POLES, *, force: bool = False) -> _Fit:
        """Until the error is noise, or with `force` to `most` poles."""
        most = min(most, len(self._s) - 1)
        fit = self._fit_on(np.zeros(0, dtype=complex))
        if force:
            while fit.order < most:
                fit = self._enlarged(fit, most)
        else:
            fit = self._grown_to_the_noise(fit, most)
        return self.settled(fit.poles, _FINAL_PASSES)

    def pruned(self, fit: _Fit) -> _Fit:
        """Without the poles that only follow noise."""
        while len(fit.poles):
            self._report(f"Fitting: checking {fit.order} poles")
            passes = _PRUNING_PASSES if fit.order < _SETTLE_FULLY_BELOW else 1
            trial = min((self.settled(poles, passes) for poles in self._with_fewer_poles(fit)), key=self._score)
            still_noise = is_noise(trial.errors) and trial.error < _PRUNING_COST * fit.error
            if self._score(trial) > self._score(fit) and not still_noise:
                break
            fit = trial
        return fit

    def _with_fewer_poles(self, fit: _Fit) -> list[Array]:
        """Sets that lack one of the weakest poles, or have a real pole in place of a weak pair."""
        weakest = self._weakest(fit)[:_PRUNING_TRIALS]
        sets = [np.delete(fit.poles, k) for k in weakest]
        pairs = [k for k in weakest if fit.poles[k].imag]
        if pairs and fit.order < _TRY_A_REAL_POLE_BELOW:
            sets.append(np.r_[np.delete(fit.poles, pairs[0]), -abs(fit.poles[pairs[0]])])
        return sets

    def _weakest(self, fit: _Fit) -> Array:
        """The poles, by how little the error would grow without each."""
        basis = self._basis(fit.poles)
        inverse = np.linalg.pinv(_stacked(basis / np.linalg.norm(basis, axis=0)), RANK_TOLERANCE)
        # Dropping column k of a least-squares problem adds x_k² / |row k of the inverse|² to the squared error.
        coefficients = inverse @ _stacked(self._weights * self._columns)
        losses = (coefficients**2).sum(axis=1) / (inverse**2).sum(axis=1)
        pole_of_column = np.repeat(np.arange(len(fit.poles)), np.where(fit.poles.imag > 0, 2, 1))
        return np.argsort(np.bincount(pole_of_column, losses[:-1]))

    def widened(self, fit: _Fit) -> _Fit:
        """A resonance may be narrower than the samples resolve only if they leave no doubt of it."""
        allowed = max(_WIDENING_COST * fit.error, _EXACT * self._total)
        for k in np.flatnonzero(-fit.poles.real < self._samples.least_decay(fit.poles)):
            poles = fit.poles.copy()
            poles[k] = complex(-self._samples.least_decay(poles[[k]])[0], poles[k].imag)
            if (trial := self._fit_on(poles)).error <= allowed:
                fit = trial
        return fit

    def system(self, fit: _Fit) -> Realization:
        """With a copy of the poles for each input, or for each output if they are fewer."""
        A, b = pole_basis(fit.poles)[:2]
        response, weights = self._samples.response, self._weights[:, 0]
        if response.shape[1] < response.shape[2]:
            return fitted_residues(A, b, self._s, response.transpose(0, 2, 1), weights).transposed()
        return fitted_residues(A, b, self._s, response, weights)

    def relative_error(self, fit: _Fit) -> float:
        return fit.error / self._total


def rich_fit(samples: Samples, weights: Array, report: Listener) -> Realization:
    """A stable model with every pole that the samples show, and more states than it needs."""
    fitter = Fitter(samples, weights, report)
    fit = fitter.grown()
    error = fitter.relative_error(fit)
    if _LEAST_NOISE < error < _MOST_NOISE and smoothness(fit.errors) < _MOSTLY_ROUGH:
        system = fit_under_growing_noise(samples, weights, fit.errors, report)
        if system is not None:
            return system
    fit = fitter.widened(fitter.pruned(fit))
    if error > _SUSPICIOUS_ERROR and smoothness(fit.errors) > _SUSPICIOUSLY_SMOOTH:
        _refuse_unstable_data(Fitter(samples, weights, report, stable=False), fit, error)
    if error > _WORST_ERROR:
        raise ModelError(
            f"No stable model fits the data: the best leaves {error:.0%} of it, which is noise or too finely detailed."
        )
    return fitter.system(fit)


def fit_under_growing_noise(samples: Samples, weights: Array, errors: Array, report: Listener) -> Realization | None:
    """A fit weighted by the noise, if a plain fit's `errors` grow with the response, and the new fit is within them.

    A plain fit would spend poles on the loud noise at the peaks.
    """
    if len(samples.w) <= _PEAKS_ONE_IN:
        return None
    noise = growing_noise(errors, weights * np.linalg.norm(samples.response, axis=(1, 2)) + TINY)
    if noise is None:
        return None
    fitter = Fitter(samples, weights / noise, report)
    system = fitter.system(fitter.widened(fitter.pruned(fitter.grown())))
    worst = (weights * np.linalg.norm(samples.errors(system), axis=(1, 2))).max()
    return system if worst < _OUTLIER * noise.max() else None


def _refuse_unstable_data(free_fitter: Fitter, stable_fit: _Fit, stable_error: float) -> None:
    fit = free_fitter.grown(min(max(stable_fit.order, _FEWEST_FREE_POLES), _MOST_FREE_POLES))
    if fit.error < _FAR_BETTER * stable_fit.error and (fit.poles.real > 0).any():
        raise ModelError(
            f"No stable model fits the data: the best leaves {stable_error:.0%} of the response, and one with "
            f"unstable poles {free_fitter.relative_error(fit):.1%}. "
            "The plant is unstable, or the phase has the wrong sign, or is missing."
        )


def refitted(system: Realization, samples: Samples, weights: Array) -> Realization:
    """The same poles, with C and D, and then B and D, by least squares."""
    for _ in range(_REFIT_PASSES):
        A, B, _, D = Factored(system, False, snap_integrators=False).triangular
        states = solve_shifted(A, 1j * samples.w, B).transpose(2, 1, 0)
        inputs = D.shape[1]
        identities = np.broadcast_to(np.eye(inputs), (len(states), inputs, inputs))
        columns, rows = np.concatenate([states, identities], axis=2), len(states) * inputs
        scale, targets = weights[:, None, None], samples.response.transpose(0, 2, 1)
        solution = real_least_squares((scale * columns).reshape(rows, -1), (scale * targets).reshape(rows, -1)).T
        system = Realization(A, B, solution[:, : len(A)], solution[:, len(A) :]).transposed()
        samples = samples._replace(response=targets)
    return system


def _sampled_gramian_factor(system: Realization, w: Array, scale: Array) -> Array:
    """Of the integral of (jw - A)^-1 B times its adjoint, by a quadrature whose weights are the squares of `scale`."""
    states = (solve_shifted(system.A, 1j * w, system.B) * scale).reshape(system.order, -1)
    return np.asarray(np.linalg.qr(np.hstack([states.real, states.imag]).T, mode="r")).T


def truncations(
    system: Realization, samples: Samples, weights: Array
) -> tuple[Array, Callable[[int], list[Realization]]]:
    """The values of a balancing over the samples, and for an order, the stable models that it and others give."""
    part = Factored(system, False, snap_integrators=False).split().stable
    if part.system.order == 0:
        return np.zeros(0), lambda order: [part.system]
    # The weights belong on one side only.
    weighted = np.sqrt(np.gradient(samples.w) / math.pi) * weights / weights.max()
    unweighted = weighted * weights.max() / weights
    controllability_factor = _sampled_gramian_factor(part.system, samples.w, weighted)
    observability_factor = _sampled_gramian_factor(part.system.dual(), samples.w, unweighted)[::-1]
    balancings = [
        Balanced.from_factors(part.system, controllability_factor, observability_factor),
        Balanced.from_factors(part.system, controllability_factor, part.observability_factor),
        part.balanced,
    ]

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

    def error(system: Realization) -> float:
        return float(np.linalg.norm(weights[:, None, None] * samples.errors(system)))

    values, models_of_order = truncations(rich, samples, weights)
    fitted_noise = rich.order * max(outputs, inputs) / (2 * samples.response.size)
    floor = _LEAN_FLOOR * np.linalg.norm(weights[:, None, None] * samples.response)
    allowed = error(rich) * _LEAN_COST / math.sqrt(max(1 - fitted_noise, _LEAST_UNFITTED_NOISE)) + floor
    best = rich
    low, high = 0, min(len(values) + 1, rich.order)
    while high - low > 1:
        report(f"Fitting: between {low} and {high} states")
        middle = (low + high) // 2
        good = [each for each in models_of_order(middle) if error(each) <= allowed]
        if good:
            best, high = min(good, key=error), middle
        else:
            low = middle
    return best
