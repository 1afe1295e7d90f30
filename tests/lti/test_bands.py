"""A stand-in's band, tolerance, samples and cautions, through every operation on a model."""

import pickle
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.signal
from numpy.testing import assert_allclose
from support import direct, disguised, gains, random_model

import mrwidgets as mr
from mrwidgets.lti.delays import Delays, delayed
from mrwidgets.lti.statespace import origin_of, realization, with_system
from mrwidgets.widgets.study.models.weights import WeightShape, shaped_weight

CAUTION = "Something about this model is doubtful."
LAG = mr.tf([1], [1, 1])


class Source(NamedTuple):
    """A stand-in, the response that it stands for at any frequencies in its band, and a typical frequency."""

    model: mr.StateSpace
    truth: Callable
    speed: float


def mirrored(truth):
    """At negative frequencies too."""

    def response(w):
        values = truth(np.abs(w))
        return np.where((w < 0)[:, None, None], values.conj(), values)

    return response


def noisy(G, w, noise, seed=0):
    rng = np.random.default_rng(seed)
    return direct(G, w) + noise * (rng.standard_normal((len(w), *G.shape, 2)) @ [1, 1j])


@cache
def source(name):
    if name == "line":
        given = mr.examples.transmission_line(12)
        model, truth, speed = given.compressed(), given.freqresp, 1e9
    elif name == "delay":
        model, speed = delayed(LAG, Delays(np.array([[0.7]]), np.zeros(0)), (0, 8.0)), 2.0

        def truth(w):
            return direct(LAG, w) * np.exp(-0.7j * w)[:, None, None]

    elif name == "large":
        given = mr.examples.heated_plate(45)
        model, solve = given.compressed(), cache(lambda w: given.freqresp([w])[0])
        truth, speed = lambda v: np.array([solve(w) for w in v]), float(abs(model.poles()).min())
    else:
        G = random_model(1, 4, dt=0.3 if name == "discrete data" else 0)
        w = np.linspace(0, np.pi / 0.3, 60) if G.dt else np.geomspace(0.05, 9, 60)
        data = noisy(G, w, 0.01)
        # At z = 1 and z = -1 a response is its own conjugate.
        data[[0, -1]] = data[[0, -1]].real if G.dt else data[[0, -1]]
        model, speed = mr.frd(w, data, dt=G.dt).compressed(), 2.0

        def truth(v):
            """Measurements are all that is known, so no other frequency may be asked for."""
            nearest = np.abs(v[:, None] - w).argmin(axis=1)
            assert_allclose(w[nearest], v, rtol=1e-9, atol=1e-12)
            return data[nearest]

    origin = origin_of(model)._replace(cautions=(CAUTION,))
    return Source(with_system(model, realization(model), origin=origin), mirrored(truth), speed)


class Operation(NamedTuple):
    """`source` gives the old frequency from which each new one comes, and `response` the new response from the old."""

    apply: Callable
    response: Callable = lambda H, w: H
    source: Callable = lambda w: w
    keeps_samples: bool = True


def saved_and_loaded(G, path):
    mr.save(path, G)
    return mr.load(path)


def operations(G, speed, folder):
    rng, dt, k = np.random.default_rng(0), G.dt, 1 / mr.hinfnorm(G)
    identity, M = np.eye(G.shape[0]), rng.standard_normal((3, G.shape[0]))
    F = mr.tf([0.5], [1, -0.5], dt) if dt else mr.tf([speed], [1, speed])
    common = {
        "negate": Operation(lambda: -G, lambda H, w: -H),
        "scale": Operation(lambda: 30 * G, lambda H, w: 30 * H),
        "mix": Operation(lambda: M * G, lambda H, w: M @ H),
        "offset": Operation(lambda: 2 - G, lambda H, w: 2 - H),
        "double": Operation(lambda: G + G, lambda H, w: 2 * H),
        "square": Operation(lambda: G * G, lambda H, w: H @ H),
        "filter": Operation(lambda: F * G, lambda H, w: direct(F, w) * H, keeps_samples=False),
        "add": Operation(lambda: G + F * identity, lambda H, w: H + direct(F, w) * identity, keeps_samples=False),
        "feedback": Operation(
            lambda: mr.feedback(G, 0.5 * k),
            lambda H, w: np.linalg.solve(identity + 0.5 * k * H, H),
            keeps_samples=False,
        ),
        "channel": Operation(lambda: G[-1, 0], lambda H, w: H[:, -1:, :1]),
        "rename": Operation(lambda: mr.ss(G, name="other")),
        "narrow": Operation(lambda: mr.ss(G, band=(speed / 2, 2 * speed))),
        "stable part": Operation(lambda: mr.stable(G)[0]),
        "balance": Operation(lambda: mr.balance(G).model),
        "minimal": Operation(lambda: mr.minreal(G + G), lambda H, w: 2 * H),
        "pickle": Operation(lambda: pickle.loads(pickle.dumps(G))),
        **{
            suffix: Operation(partial(saved_and_loaded, G, folder / f"model{suffix}"), keeps_samples=False)
            for suffix in (".mat", ".npz", ".json")
        },
    }
    if dt:
        return common | {
            "continuous": Operation(lambda: mr.makecontinuous(G), source=lambda w: 2 / dt * np.arctan(w * dt / 2)),
            "all-pass map": Operation(
                lambda: mr.bilinear(G, 1, 0.4, 0.4, 1),
                source=lambda w: np.angle((np.exp(1j * w * dt) + 0.4) / (0.4 * np.exp(1j * w * dt) + 1)) / dt,
            ),
            "z to -z": Operation(lambda: mr.bilinear(G, -1, 0, 0, 1), source=lambda w: w - np.pi / dt),
        }
    return common | {
        "faster": Operation(lambda: mr.bilinear(G, 2, 0, 0, 14), source=lambda w: w / 7),
        "mirror": Operation(lambda: mr.bilinear(G, -1, 0, 0, 1), source=lambda w: -w, keeps_samples=False),
        "reciprocal": Operation(lambda: mr.bilinear(G, 0, speed**2, 1, 0), source=lambda w: -(speed**2) / w),
        "Tustin": Operation(lambda: mr.discretize(G, 1 / speed), source=lambda w: 2 * speed * np.tan(w / speed / 2)),
        "there and back": Operation(lambda: mr.makecontinuous(mr.discretize(G, 1e-2 / speed))),
    }


def frequencies_to_check(made, operation, G, speed):
    """In the new band: the images of the measurements, or else a few that span it."""
    origin, samples = origin_of(made), origin_of(G).samples
    if origin.samples:
        return origin.samples.w
    if samples:
        return samples.w
    low, high = made.band or (0, 3 * speed)
    return np.linspace(low, high, 7)[0 if low else 1 :]


@pytest.mark.parametrize(
    "name", ["line", "delay", pytest.param("large", marks=pytest.mark.slow), "data", "discrete data"]
)
def test_what_is_known_of_a_stand_in_stays_true_through_every_operation(name, tmp_path):
    G, truth, speed = source(name)
    for label, operation in operations(G, speed, tmp_path).items():
        made = operation.apply()
        origin, w = origin_of(made), frequencies_to_check(made, operation, G, speed)
        assert CAUTION in origin.cautions and set(origin_of(G).notes) <= set(origin.notes), label
        assert (origin.samples is not None) == ("data" in name and operation.keeps_samples), label
        expected = operation.response(truth(operation.source(w)), w)
        rounding = 1e-11 * gains(expected).max()
        assert gains(direct(made, w) - expected).max() <= made.tolerance + rounding, label
        assert made.tolerance / gains(expected).max() < 1e3 * G.tolerance / mr.hinfnorm(G), label
        if origin.samples:
            assert_allclose(origin.samples.response, expected, atol=rounding, err_msg=label)
            lost = len(origin_of(G).samples.w) - len(w)
            assert label == "narrow" or lost == (label == "continuous"), label
        if label == "narrow":
            assert made.band == (speed / 2, 2 * speed)
        elif G.band is None:
            assert made.band is None, label
        else:
            # An end that goes to infinity stops at the last sample, or far above all the poles.
            with np.errstate(divide="ignore"):
                ends = np.sort(np.abs(operation.source(np.array(made.band))))
            slack = {"continuous": 0.02, "reciprocal": 1e-3}.get(label, 1e-9)
            assert_allclose(ends, G.band, atol=slack * G.band[1], err_msg=label)


@pytest.mark.parametrize(
    ("name", "coefficients"),
    [("line", (1, 1e-9, 0, 1)), ("data", (1, 0, 1, 1)), ("discrete data", (2, 0, 0, 1)), ("large", (1, -1, 0, 1))],
)
def test_a_map_off_the_axis_withdraws_the_band_and_the_tolerance(name, coefficients):
    with pytest.warns(mr.ReductionWarning, match="off the axis"):
        made = mr.bilinear(source(name).model, *coefficients)
    origin = origin_of(made)
    assert (made.band, made.tolerance, origin.samples) == (None, 0, None)
    assert origin.cautions[0] == CAUTION and "its error is unknown" in origin.cautions[1]


def test_a_shift_into_the_right_half_plane_keeps_a_tolerance_that_holds_everywhere():
    G = source("large").model
    assert mr.bilinear(G, 1, 1, 0, 1).tolerance == G.tolerance


@pytest.mark.parametrize("dt", [0.01, 0.1, 0.35, 0.7])
@pytest.mark.parametrize("feedthrough", [0, 0.5])
def test_the_tolerance_covers_what_a_hold_folds_in_from_above_the_band(dt, feedthrough):
    """The delay is a whole number of samples, so that the true sampled model is known."""
    G = LAG + feedthrough
    made = mr.discretize(delayed(G, Delays(np.array([[0.7]]), np.zeros(0)), (0, 8.0)), dt, "zoh")
    assert made.band == (0, min(8, np.pi / dt))
    w = np.linspace(*made.band, 200)
    exact = mr.ss(*scipy.signal.cont2discrete((G.A, G.B, G.C, G.D), dt)[:4], dt=dt)
    miss = gains(direct(made, w) - direct(exact, w) * np.exp(-0.7j * w)[:, None, None]).max()
    assert 1e-6 < miss <= made.tolerance < 100 * miss
    told = origin_of(made).cautions if made.tolerance > 0.1 * mr.hinfnorm(made) else origin_of(made).notes
    assert "folds in" in told[-1]


def test_a_hold_keeps_the_samples_below_the_nyquist_frequency_and_their_noise():
    G = source("data").model
    w, data = origin_of(G).samples
    made = mr.discretize(G, 0.5, "zoh")
    kept = w < 2 * np.pi
    assert made.band == (w[0], 2 * np.pi) and CAUTION in origin_of(made).cautions
    hold = ((1 - np.exp(-0.5j * w)) / (0.5j * w))[:, None, None]
    misses = origin_of(made).samples.response - direct(made, w[kept])
    assert_allclose(misses, (hold * (data - direct(G, w)))[kept], atol=1e-10)
    with pytest.warns(mr.ReductionWarning, match="Nyquist frequency, 0.0314159 rad/s, lies below"):
        assert mr.discretize(G, 100, "zoh").band is None


def test_a_band_moves_when_a_sample_time_is_given():
    G = mr.ss(mr.tf([1], [1, -0.5], True), band=(0.5, 2))
    assert mr.ss(G, dt=0.1).band == (G + mr.tf([1], [1, 0], 0.1)).band == (5, 20)
    w = np.linspace(0.5, 2, 30)
    data = mr.ss(mr.frd(w, direct(G, w), dt=True), dt=0.1)
    assert data.band == (5, 20)
    assert_allclose(direct(data.compressed(), 10 * w), direct(G, w), rtol=1e-6)
    improper = mr.ss(np.eye(2), [0, 1], [1, 0], E=np.eye(2, k=1), band=(0.5, 2), dt=True)
    assert mr.ss(improper, dt=0.1).band == (5, 20)


def test_eliminating_states_keeps_the_band_and_the_cautions_but_claims_no_tolerance():
    G = source("data").model
    for made in (mr.truncate(G, 2), mr.mreduce(G, 2), mr.xelim(G, [0])):
        assert (made.band, made.tolerance, origin_of(made).cautions) == (G.band, 0, (CAUTION,))


@pytest.mark.parametrize("dt", [0, 0.2])
@pytest.mark.parametrize("seed", range(3))
def test_the_h2_norm_is_the_integral_over_the_band(seed, dt):
    G, (low, high) = random_model(seed, 5, 2, 3, dt), ((0, 3), (0.4, 15), (2, 2.1))[seed]
    square = scipy.integrate.quad(lambda w: np.sum(np.abs(direct(G, [w])) ** 2), low, high, epsrel=1e-10)[0]
    assert mr.h2norm(mr.ss(G, band=(low, high))) == pytest.approx(np.sqrt(square * (dt or 1) / np.pi), rel=1e-7)


@pytest.mark.parametrize("speed", [1e-6, 1, 1e9])
def test_the_h2_norm_in_a_wide_band_has_all_of_a_sharp_resonance_and_of_a_long_delay(speed):
    G = mr.tf([speed**2], [1, 2e-6 * speed, speed**2])
    assert mr.h2norm(mr.ss(G, band=(0, 1e5 * speed))) == pytest.approx((speed / 4e-6) ** 0.5, rel=1e-7)
    echo = mr.tf([1, *[0] * 39, 1], [1, *[0] * 40], 1 / speed)
    assert mr.h2norm(mr.ss(echo, band=(0, np.pi * speed))) == pytest.approx(2**0.5, rel=1e-7)


def test_so_has_the_error_of_h2red():
    G = mr.ss(mr.tf([1], [1, 2e-4, 1]) + mr.tf([9], [1, 6e-4, 9]), band=(0, 10))
    assert mr.h2red(G, 2).error == pytest.approx((1 / 4e-4) ** 0.5, rel=1e-4)


def test_a_steady_state_far_below_the_band_is_called_an_extrapolation():
    low, high = (mr.frd(w, direct(LAG, w)) for w in (np.geomspace(x, 100, 40) for x in (0.1, 5)))
    assert low.dcgain() == pytest.approx(1)
    for call in (high.dcgain, high.step):
        with pytest.warns(mr.ReductionWarning, match="known only from 5 rad/s up"):
            call()


def test_an_export_names_the_band_or_warns_that_it_stays_behind():
    G = source("delay").model
    for call in (G.to_scipy, G.to_control):
        with pytest.warns(mr.ReductionWarning, match="from 0 to 8 rad/s, and .* has no place for a band"):
            call()
    Z = mr.ss(LAG, band=(0, 8), ports="impedance")
    assert Z.to_spice("z").startswith("* This model holds only from 0 to 8 rad/s.\n*")
    assert mr.discretize(Z, 0.01, "zoh").to_c("z").startswith("/* This model holds only from 0 to 8 rad/s. */\n/*")


@pytest.mark.parametrize("method", ["tustin", "zoh"])
@pytest.mark.parametrize("speed", [1e-5, 1, 1e7])
def test_sampling_keeps_the_meaning_of_the_states(method, speed):
    base = disguised(random_model(2, 5), decades=3)
    G, dt = mr.ss(speed * base.A, speed * base.B, base.C, base.D), 1e-4 / speed
    sampled, steady = mr.discretize(G, dt, method), -np.linalg.solve(G.A, G.B)
    assert_allclose(np.linalg.solve(np.eye(5) - sampled.A, sampled.B), steady, rtol=1e-7)
    x0, t = steady[:, 0], dt * np.arange(0, 20000, 2000)
    free = np.array([G.C @ scipy.linalg.expm(G.A * time) @ x0 for time in t])
    for model in (sampled, mr.makecontinuous(sampled)):
        assert_allclose(model.initial(x0, t)[1], free, atol=1e-3 * np.abs(free).max())
    if method == "tustin":
        back = mr.makecontinuous(sampled)
        assert_allclose(np.c_[back.B, back.C.T], np.c_[G.B, G.C.T], rtol=1e-8)


SAMPLED = random_model(0, dt=0.1)
WITH_A_BAND = {
    "balred": lambda band: mr.balred(SAMPLED, 3, freq_intervals=band, refine=True).hsv,
    "minimax": lambda band: mr.reducer("minimax", SAMPLED, freq_intervals=band).hsv,
    "modal": lambda band: mr.reducer("modal", SAMPLED, band=band).orders,
}


@pytest.mark.parametrize("name", WITH_A_BAND)
def test_a_band_beyond_the_nyquist_frequency_is_refused_or_cut_off_with_a_warning(name):
    call = WITH_A_BAND[name]
    with pytest.raises(mr.OptionError, match="starts at 40 rad/s, beyond the Nyquist frequency"):
        call([(1, 2), (40, 50)])
    with pytest.warns(mr.ReductionWarning, match="reaches 50 rad/s, beyond the Nyquist frequency"):
        cut = call((5, 50))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        # A slider gives the Nyquist frequency to four digits.
        for high in (np.inf, np.pi / 0.1, 31.42):
            assert_allclose(call((5, high)), cut)


def test_so_is_the_band_of_a_model_or_of_a_weight():
    with pytest.warns(mr.ReductionWarning, match="band reaches 50 rad/s"):
        assert mr.ss(SAMPLED, band=(5, 50)).band == (5, np.pi / 0.1)
    for shape in (WeightShape("low-pass", 50, 1, 40), WeightShape("lead-lag", 5, 50, 40)):
        with pytest.warns(mr.ReductionWarning, match="weight reaches 50 rad/s"):
            shaped_weight(shape, 0.1)
    for name in ("high-pass", "band-pass", "notch"):
        with pytest.raises(mr.OptionError, match="weight starts at 50 rad/s"):
            shaped_weight(WeightShape(name, 50, 1, 40), 0.1)
        assert shaped_weight(WeightShape(name, 31.42, 1, 40), 0.1).dt == 0.1


def test_a_weight_that_is_known_only_in_a_band_says_so_and_the_advice_works():
    G, weight = random_model(0), source("delay").model
    with pytest.warns(mr.ReductionWarning, match="input_weight is known only from 0 to 8 rad/s"):
        mr.balred(G, 3, input_weight=weight)
    assert mr.balred(mr.ss(G, band=weight.band), 3, input_weight=weight).measure == "in-band"
