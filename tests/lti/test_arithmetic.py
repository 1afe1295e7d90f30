"""Models written in s and z, against the same expressions in many digits or in direct solves."""

import math
import pickle
import warnings

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import benchmark, direct, disguised, gains, random_model

import mrwidgets as mr

s, z = mr.tf("s"), mr.tf("z", 0.1)
W = np.geomspace(0.011, 97, 9)
JW = 1j * W[:, None, None]
inv = np.linalg.inv


def assert_close(found, expected, share=1e-9):
    assert (gains(found - expected) <= share * gains(expected)).all()


def plant(s):
    return (s + 3) / (s * (s - 1) * (s + 7))


def pid(s):
    return 20 + 3 / s + 5 * s


def internal_model_control(s):
    G = 2 * (s + 3) / ((s + 1) * (5 * s + 1) * (s + 7))
    Q = (1 / G) * ((0.9 * s + 1) / (0.3 * s + 1) ** 3)
    return Q / (1 - G * Q)


@pytest.mark.parametrize("speed", [1, 3e-6, 7e14])
@pytest.mark.parametrize(
    ("expression", "order", "integrators"),
    [
        (lambda s: (s + 1) / (s**2 + 2 * s + 3), 2, 0),
        (lambda s: 2 + 3 / s + 0.5 * s / (0.01 * s + 1), 2, 1),
        (lambda s: 2 + 0 / s + 0 * s, 0, 0),
        (lambda s: pid(s) * plant(s), 4, 2),
        (lambda s: pid(s) * plant(s) / (1 + plant(s) * pid(s)), 4, 0),
        (lambda s: plant(s) / (1 + plant(s) * pid(s)), 4, 0),
        (lambda s: (s / 3 + 1) ** 8 / (s + 1) ** 8, 8, 0),
        (lambda s: (s + 1) ** 3 / (s / 1e4 + 1) / (s + 2) ** 2, 3, 0),
        (lambda s: (1 / (s + 1)) ** -2.0 / (+s + 3) ** np.int64(2) * s**0, 2, 0),
        (lambda s: sum([s, 1 / s, s**2]) - s**2 - s, 1, 1),
        (lambda s: 1 / (s + 1 / (2 * s + 1 / (s + 0.7))), 3, 0),
        (internal_model_control, 7, 2),
    ],
)
def test_an_expression_in_s_at_any_time_scale(expression, order, integrators, speed):
    G = expression(s / speed)
    assert type(G) is mr.StateSpace and (G.order, np.count_nonzero(G.poles() == 0)) == (order, integrators)
    with mpmath.workdps(50):
        expected = [complex(expression(mpmath.mpc(0, w))) for w in W]
    assert_allclose(G.freqresp(speed * W).ravel(), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("expression", "order", "integrators"),
    [
        (lambda z: z**-1, 1, 0),
        (lambda z: 1 - z**-3, 3, 0),
        (lambda z: 2 + 0.1 / (1 - z**-1) + 3 * (1 - z**-1), 2, 1),
        (lambda z: (z - 0.5) / (z**2 - 1.999 * z + 0.999), 2, 1),
        (lambda z: 1 / (1 - (0.3 / (z - 0.7)) ** 2), 2, 1),
        (lambda z: 1 / (1 + 1e-9 * (z - 0.9995) / ((z - 1) ** 2 * (z - 0.999) * (z - 0.99))), 4, 0),
    ],
)
def test_an_expression_in_z(expression, order, integrators):
    G, w = expression(z), np.geomspace(0.05, 30, 9)
    assert (G.dt, G.order, np.count_nonzero(G.poles() == 1)) == (0.1, order, integrators)
    with mpmath.workdps(50):
        assert_allclose(G.freqresp(w).ravel(), [complex(expression(mpmath.expj(0.1 * v))) for v in w], rtol=1e-9)


def test_the_sample_time_of_z():
    made = [mr.tf("z", dt=0.5), mr.tf("z", True), mr.tf("z"), mr.tf("z") * z, z**0]
    assert [repr(G.dt) for G in made] == ["0.5", "True", "True", "0.1", "0.1"]


@pytest.mark.parametrize("seed", range(4))
def test_the_relative_degree_is_found_in_any_coordinates(seed):
    rng, lag, speed = np.random.default_rng(seed), 1 + seed, 10.0 ** (4 * seed - 5)
    G = mr.zpk(-speed * rng.uniform(0.1, 20, 6 - lag), -speed * rng.uniform(0.1, 20, 6), speed**lag)
    lead, expected = (s / speed + 1) ** lag, direct(G, speed * W) * (JW + 1) ** lag
    for form in (mr.tf(*G.to_tf()), disguised(G, seed, 3), mr.balance(G).model):
        product, inverse = form * lead, (1 / form) * (1 / lead)
        assert (type(product), product.order, type(inverse), inverse.order) == (mr.StateSpace, 6) * 2
        assert_close(direct(product, speed * W), expected, 1e-8)
        assert_close(direct(inverse, speed * W), 1 / expected, 1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_several_channels_in_awkward_units(seed):
    rows, columns = (np.diag(each) for each in 10.0 ** np.random.default_rng(seed).uniform(-6, 6, (2, 3)))
    lags = np.diag([1, 0, 0]) * mr.tf(1, [1, 2]) + np.diag([0, 1, 1])
    G = mr.minreal(random_model(seed, 8, 3, 3, feedthrough=0) * lags)
    Q = columns * (1 / disguised(rows * G * columns, seed, 4) / (s + 1) ** 2) * rows
    assert (type(Q), Q.order) == (mr.StateSpace, 9 - 4 + 6)
    assert_close(direct(Q, W), inv(direct(G, W)) / (JW + 1) ** 2, 1e-8)
    closed = mr.feedback(G, pid(s))
    assert (type(closed), closed.order) == (mr.StateSpace, 9 + 3)
    assert_close(direct(closed, W), inv(inv(direct(G, W)) + pid(JW) * np.eye(3)), 1e-8)


def test_matrices_of_polynomials():
    A, M = np.random.default_rng(0).standard_normal((4, 4)), np.diag([1, 2, 3, 0])
    resolvent, compliance = (np.eye(4) * s - A) ** -1, 1 / (M * s**2 + A * s + A @ A.T)
    assert (resolvent.order, compliance.order) == (4, 7)
    assert_close(direct(resolvent, W), inv(JW * np.eye(4) - A))
    assert_close(direct(compliance, W), inv(M * JW**2 + A * JW + A @ A.T))
    assert_close(direct(np.float64(2) * s / (np.float32(1) + s) - np.int64(1) / s, W), 2 * JW / (1 + JW) - 1 / JW)
    assert_close(direct(resolvent / A, W), direct(resolvent, W) @ inv(A))


def test_a_large_model_keeps_its_states_and_their_names():
    # Where this model's C B needs zeros, its file has entries of 1e-10.
    G = mr.ss(benchmark("CDplayer")[0], states=[f"q{k}" for k in range(120)], inputs=["a", "b"], outputs=["c", "d"])
    acceleration, L = s**2 * G, G * 1e-7
    assert (acceleration.states, acceleration.inputs, acceleration.outputs) == (G.states, G.inputs, G.outputs)
    assert_close(direct(acceleration, 100 * W), (100 * JW) ** 2 * direct(G, 100 * W))
    inverse, closed = 1 / G, L / (np.eye(2) + L)
    assert (inverse.inputs, inverse.outputs, inverse.order, closed.order) == (G.outputs, G.inputs, 116, 120)
    assert_close(inverse.freqresp(100 * W), inv(direct(G, 100 * W)), 1e-6)
    assert_close(direct(closed, W), direct(mr.feedback(L), W))


def test_a_feedthrough_that_is_only_rounding_counts_as_zero():
    G = random_model(0, feedthrough=1e-20)
    assert type(s * G) is mr.StateSpace
    assert_close(direct(1 / (s + 1) / G, W), inv(direct(G, W)) / (JW + 1))


def test_a_product_hides_no_unstable_pole():
    L = (s - 1) * (1 / (s - 1)) / (s + 2)
    assert max((L / (1 + L)).poles().real) == pytest.approx(1)


def test_a_gain_that_matrices_cannot_hold_brings_a_warning():
    with pytest.warns(mr.ReductionWarning, match="Rounding has changed the quotient"):
        (s / 1e3 + 1) ** 8 / (s / 1e6 + 1) ** 8


def test_an_improper_model_shows_itself():
    C = pickle.loads(pickle.dumps(2 + 1 / s + s))
    assert "Improper" in repr(C) and C._repr_latex_() == r"$$\frac{s^{2} + 2 s + 1}{s}$$"
    assert (C.poles(), C.dcgain(), (s + 3).zeros()) == (0, np.inf, -3)
    assert_close(C.freqresp(W), 2 + 1 / JW + JW)
    matrix = np.eye(2) * C + np.ones((2, 2))
    assert_close(matrix[1, 1].freqresp(W), 3 + 1 / JW + JW)
    assert type(matrix[0, 1]) is mr.StateSpace


def test_an_improper_model_with_a_band_has_a_stand_in(tmp_path):
    mr.save(tmp_path / "pid.npz", mr.ss(pid(s), band=(0.01, 100)))
    G = mr.load(tmp_path / "pid.npz")
    assert G.band == (0.01, 100) and gains(direct(G, W) - pid(JW)).max() <= G.tolerance < 1e-3


def test_the_inverse_of_an_impedance_is_an_admittance():
    assert (1 / mr.ss(1 + 1 / s, ports="impedance")).ports == "admittance"


@pytest.mark.parametrize(
    "expression",
    [lambda G, s: s * G, lambda G, s: 1 / G, lambda G, s: G / (1 + G), lambda G, s: (s + 1) ** -2 / G + s],
)
def test_a_fits_tolerance_stays_true(expression):
    w = np.geomspace(0.1, 100, 60)
    jw = 1j * w[:, None, None]
    data = (jw + 3) / ((jw + 1) * (jw + 10) * (jw + 0.5)) + 1e-4 * np.random.default_rng(0).standard_normal(jw.shape)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        G = expression(mr.frd(w, data), s)
    assert G.band[0] == 0.1 and (G.band[1] < 100) == any("known only from" in str(each.message) for each in caught)
    inside = w <= G.band[1]
    error = np.abs(G.freqresp(w) - expression(data, jw))[inside].max()
    assert error <= G.tolerance < 30 * error


def test_a_sparse_models_derivative_is_proper_and_has_a_band():
    plate = mr.examples.heated_plate(45)
    rate = s * plate
    w = rate.band[1] * np.array([1e-4, 1e-2, 1])
    assert type(rate) is mr.StateSpace
    assert gains(direct(rate, w) - 1j * w[:, None, None] * plate.freqresp(w)).max() <= rate.tolerance


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: mr.ss(s + 1), "improper.*band="),
        (lambda: mr.balred(s + 1, 1), r"improper.*1/\(s/w \+ 1\)\*\*1"),
        (lambda: (z**2).step(), r"not causal.*z\*\*-2"),
        (lambda: mr.Loop(plant(s), pid(s)), "improper"),
        (lambda: mr.tf([1, 1], [1]), r'mr\.tf\("s"\)'),
        (lambda: np.exp(-s * 0.1), r"mr\.pade"),
        (lambda: math.exp(-s), r"mr\.pade"),
        (lambda: np.e**-s, r"mr\.pade"),
        (lambda: s ^ 2, r"Write \*\*"),
        (lambda: s**0.5, "whole number"),
        (lambda: s**np.nan, "whole number"),
        (lambda: s**10**9, "too large"),
        (lambda: (s / 1e6 + 1) ** 60, "range of a float"),
        (lambda: random_model(0, inputs=3) ** 2, "square"),
        (lambda: 1 / random_model(0, inputs=3), "Cannot divide"),
        (lambda: s / 0, "zero"),
        (lambda: 1 / (s - s), "zero"),
        (lambda: 1 / disguised(np.ones((2, 1)) * random_model(0, outputs=1)), "singular"),
        (lambda: 1 / ((G := random_model(0, 4, 1, 1)) - disguised(G)), "zero"),
        (lambda: mr.feedback(s, -1 / s), "not well posed"),
        (lambda: s + np.eye(2), r"np\.eye"),
        (lambda: s * z, "sample times differ"),
        (lambda: mr.tf("s", 0.1), "continuous"),
        (lambda: mr.tf("z", 0), "discrete"),
        (lambda: mr.tf("q"), '"s" or "z"'),
        (lambda: mr.tf([1, 2]), "den is missing"),
    ],
)
def test_a_refusal_says_what_to_do(make, cause):
    with pytest.raises((mr.ModelError, mr.OptionError), match=cause):
        make()
