"""From samples to a stable model with every pole that they show, and to what the user should know of it."""

from typing import NamedTuple

import numpy as np

from ..errors import ModelError
from ..linalg.arrays import TINY, Array
from ..linalg.schur import eigenvalues
from ..progress import Listener
from ..systems.realization import Realization
from ..systems.samples import Samples
from .noise import OUTLIER, PEAKS_ONE_IN, channel_factors, growing_noise, signal_factors, smoothness
from .residues import partial_fractions
from .vector_fitting import Fit, Fitter

# Growing noise is looked for only if the error is more than a file's last digits, is less than a failure, and is
# mostly rough.
_LEAST_NOISE, _MOST_NOISE, _MOSTLY_ROUGH = 1e-6, 0.3, 0.5
# An error above rounding may come from unstable poles. A fit that is free to have them is tried, with enough poles to
# show it and few enough to be quick, and is believed if it leaves under a fifth of the error.
_SUSPICIOUS_ERROR = 1e-9
_FEWEST_FREE_POLES, _MOST_FREE_POLES, _FAR_BETTER = 12, 20, 0.2
# Drift, a cable's lag and loss-factor damping all look a little unstable. A plant that is has this share of its
# response in those poles.
_UNSTABLE_SHARE = 0.2
# A fit that leaves more than this share of the response describes nothing. That of an unstable plant must be close.
_WORST_ERROR, _WORST_IF_UNSTABLE = 0.6, 0.2
# A fit that misses the held-out samples by more than a good verdict allows, and by this many times what it misses of
# the others, has too few samples for its poles.
_UNSURE_BETWEEN, _OVERFITTED = 0.05, 3
# A fit whose gain runs away above the band is made again with its poles within this factor of the last frequency.
# That one is taken if it predicts within the second factor as well.
_NEAR_THE_BAND, _PRICE_OF_NEAR_POLES = 1.5, 1.5


class RichFit(NamedTuple):
    """A model with more states than it needs. `cautions` lower the verdict of whatever is made from it."""

    system: Realization
    cautions: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def scaled_samples(samples: Samples) -> tuple[Samples, Array, Array]:
    """With outputs and inputs of like sizes, and the factors that made them so."""
    rows, columns = signal_factors(samples.response)
    return samples._replace(response=rows[:, None] * samples.response * columns), rows, columns


def rich_fit(given: Samples, weights: Array, report: Listener) -> RichFit:
    """Raises ModelError if no stable model is of any use."""
    samples, rows, columns = scaled_samples(given)
    emphasis = channel_factors(samples.response)
    fitter, fit = _stable_fit(samples, weights, report, emphasis)
    error, predicted = fitter.relative_error(fit), fitter.held_out_error(fit)
    cautions: tuple[str, ...] = ()
    if error > _SUSPICIOUS_ERROR:
        cautions = _cautions_on_instability(
            Fitter(samples, weights, report, stable=False, emphasis=emphasis), samples, fit, error
        )
    if error > _WORST_ERROR:
        raise ModelError(
            f"No stable model fits the data: the best leaves {error:.0%} of it, which is noise or too finely detailed."
        )
    system = None
    if _LEAST_NOISE < error < _MOST_NOISE and smoothness(fit.errors) < _MOSTLY_ROUGH and emphasis.max() == 1:
        system = fit_under_growing_noise(samples, weights, fit.errors, report)
    if system is None:
        complete = fitter.completed(fit)
        system = fitter.system(complete)
        if predicted > max(_UNSURE_BETWEEN, _OVERFITTED * fitter.relative_error(complete)):
            cautions += (
                f"The samples are too few to be sure of the response between them: some that were held out of the "
                f"fit were missed by {predicted:.0%}.",
            )
    return RichFit(system.between(1 / rows, 1 / columns), cautions, _notes_on_sharp_peaks(system, samples))


def _stable_fit(
    samples: Samples, weights: Array, report: Listener, emphasis: Array | float = 1.0
) -> tuple[Fitter, Fit]:
    """Grown and pruned, and if that costs little, with no gain that runs away above the band."""
    free = Fitter(samples, weights, report, emphasis=emphasis)
    fit = free.pruned(free.grown())
    if free.runs_away(fit):
        near = Fitter(samples, weights, report, emphasis=emphasis, farthest=_NEAR_THE_BAND)
        tame = near.pruned(near.grown())
        if near.held_out_error(tame) <= _PRICE_OF_NEAR_POLES * free.held_out_error(fit):
            return near, tame
    return free, fit


def _notes_on_sharp_peaks(system: Realization, samples: Samples) -> tuple[str, ...]:
    poles = eigenvalues(system.A)
    poles = np.unique(poles[(poles.imag > samples.w[0]) & (poles.imag < samples.w[-1])])
    if not (-poles.real <= samples.least_decay(poles)).any():
        return ()
    return ("Some resonances are narrower than the samples are apart, so their heights come from their flanks alone.",)


def fit_under_growing_noise(samples: Samples, weights: Array, errors: Array, report: Listener) -> Realization | None:
    """A fit weighted by the noise, if a plain fit's `errors` grow with the response, and the new fit is within them.

    A plain fit would spend poles on the loud noise at the peaks.
    """
    if len(samples.w) <= PEAKS_ONE_IN:
        return None
    noise = growing_noise(errors, weights * np.linalg.norm(samples.response, axis=(1, 2)) + TINY)
    if noise is None:
        return None
    fitter, fit = _stable_fit(samples, weights / noise, report)
    system = fitter.system(fitter.completed(fit))
    worst = (weights * np.linalg.norm(samples.errors(system), axis=(1, 2))).max()
    return system if worst < OUTLIER * noise.max() else None


def _cautions_on_instability(fitter: Fitter, samples: Samples, stable: Fit, stable_error: float) -> tuple[str, ...]:
    """Raises ModelError if the plant is unstable, and the stable fit is not even close."""
    fit = fitter.grown(min(max(stable.order, _FEWEST_FREE_POLES), _MOST_FREE_POLES))
    if not fit.error < _FAR_BETTER * stable.error:
        return ()
    fit = fitter.pruned(fit)
    fractions = partial_fractions(fit.poles, 1j * samples.w)
    is_unstable = np.r_[np.repeat(fit.poles.real > 0, np.where(fit.poles.imag > 0, 2, 1)), False]
    part, whole = fractions[:, is_unstable] @ fit.coefficients[is_unstable], fractions @ fit.coefficients
    # Less its mean, since a pole far above the samples acts in them as a constant on either side of the axis.
    if np.linalg.norm(part - part.real.mean(axis=0)) < _UNSTABLE_SHARE * np.linalg.norm(whole):
        return ()
    causes = "The plant is unstable, or the phase has the wrong sign, or is missing."
    errors = f"{stable_error:.2g} of the response, and one with unstable poles {fitter.relative_error(fit):.2g}"
    if stable_error > _WORST_IF_UNSTABLE:
        raise ModelError(f"No stable model fits the data: the best leaves {errors}. {causes}")
    return (f"The best stable model leaves {errors}. {causes}",)
