"""minreal with a tolerance, on improper models, and with named states."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import assert_same_response, direct, disguised, random_model

import mrwidgets as mr

s = mr.tf("s")
FIRST, SECOND = np.diag([1, 0]), np.diag([0, 1])
NEAR = mr.zpk([-3.00003], [-3], 1)


@pytest.mark.parametrize("speed", [1e-6, 1, 1e7])
def test_a_pair_cancels_if_it_is_within_tol(speed):
    zeros, poles = np.array([-1.0005, -2 + 3.01j, -2 - 3.01j]), np.array([-1, -2 + 3j, -2 - 3j, -5, -5])
    G = mr.zpk(speed * zeros, speed * poles, 7 * speed**2)
    for form in (G, disguised(G, 0, 3), mr.discretize(G, 1e-3 / speed)):
        assert [mr.minreal(form, tol).order for tol in (None, 4e-4, 6e-4, 3e-3)] == [5, 5, 4, 2]
    assert_same_response(mr.zpk([], speed * poles[3:], 7 * speed**2), mr.minreal(G, 3e-3), w=speed * np.arange(9))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("make", "order"),
    [
        (lambda G: G * NEAR, 6),
        (lambda G: mr.zpk([-1 + 2.00002j, -1 - 2.00002j], [-1 + 2j, -1 - 2j], 1) * G, 6),
        (lambda G: G * NEAR / (s + 3), 8),
        (lambda G: G * NEAR / s, 8),
        (lambda G: FIRST * NEAR / (s + 1) + SECOND / ((s + 3) * (s + 7)), 3),
        # A zero of one channel does not cancel a pole of another.
        (lambda G: FIRST * ((s + 1) / (s + 2)) + SECOND * ((s + 2) / (s + 3)), 2),
    ],
)
def test_several_channels_in_any_units(make, order, seed):
    G, rng = make(random_model(seed)), np.random.default_rng(seed)
    (rows, columns), speed, w = 10 ** rng.uniform(-6, 6, (2, 2)), 10.0 ** (9 * seed - 4), np.geomspace(0.03, 30, 9)
    given = disguised(np.diag(rows) * G * np.diag(columns), seed, 3)
    small = mr.minreal(mr.ss(speed * given.A, speed * given.B, given.C, given.D), 1e-3)
    assert small.order == order and np.count_nonzero(small.poles() == 0) == np.count_nonzero(G.poles() == 0)
    expected = direct(G, w)
    assert_allclose(direct(small, speed * w) / np.outer(rows, columns), expected, atol=1e-3 * np.abs(expected).max())


def test_rounded_coefficients_leave_spare_copies_of_each_pole():
    G, rng = random_model(0), np.random.default_rng(0)
    rounded = mr.tf(*([[p * (1 + 1e-7 * rng.standard_normal(len(p))) for p in row] for row in P] for P in G.to_tf()))
    small = mr.minreal(rounded, 1e-3)
    assert mr.minreal(rounded).order > 6 == small.order
    assert_same_response(G, small, 1e-3)


@pytest.mark.parametrize(
    ("make", "order", "words"),
    [
        (lambda: (s - 1.0001) / ((s - 1) * (s + 2)), 1, "not stable: 1"),
        (lambda: random_model(0) * mr.zpk([3.0001], [3], 1), 6, "not stable: 3, 3"),
        (lambda: (s + 1e-9) / (s * (s + 2)), 1, "not stable: 0"),
        (lambda: mr.zpk([-1.0001], [-1, 0.5], 1, dt=1), 1, "not stable: -1"),
        (lambda: (s**2 + 0.002 * s + 1.01) / ((s**2 + 0.002 * s + 1) * (s + 3)), 1, "changed the response"),
    ],
)
def test_a_dangerous_cancellation_brings_a_warning(make, order, words):
    with pytest.warns(mr.ReductionWarning, match=words):
        assert mr.minreal(make(), 1e-2).order == order


def test_integral_action_stays():
    G = (1 + 1e-3 / s) / (s + 10)
    assert mr.minreal(G, 1e-2) is G


def test_an_improper_model():
    C = mr.minreal(1 / (s * (s + 1) * (2 / (s * (s + 1) * (s + 0.5)))))
    assert (C.order, C.zeros()) == (0, pytest.approx(-0.5))
    assert mr.minreal(NEAR * (s + 1), 1e-3).zeros() == pytest.approx([-1])


def test_an_unstable_loop_of_a_fast_companion_form():
    """Its triangular form is so badly scaled that reordering it by rotations loses the unstable poles' residues."""
    G = mr.tf(*mr.zpk([-1.03e6], -1e7 * np.array([0.37, 0.56, 8.7, 15, 17.5]), 1).to_tf())
    L = G * (1 + 1e7 / s + s / 1e8) / G.dcgain()
    T = mr.minreal(L * (1 / (1 + L)))
    assert T.order == 6
    assert_same_response(mr.feedback(L), T, w=np.geomspace(1e5, 1e9, 9))


def test_states_keep_their_names_only_if_the_others_were_not_connected():
    G = mr.ss([[-1, 1, 0], [0, -2, 0], [1, 0, -3]], [0, 1, 1], [1, 0, 0], states=["level", "flow", "unseen"])
    assert mr.minreal(G).states == mr.minreal(G, 1e-3).states == ("level", "flow")
    assert_same_response(G, mr.minreal(G))
    assert mr.minreal(mr.ss(-np.eye(2), [1, 1], [1, 1], states=["left", "right"])).states == ("x[0]",)


@pytest.mark.parametrize("tol", [-1e-3, 1, np.nan, "small"])
def test_a_bad_tolerance(tol):
    with pytest.raises(mr.OptionError, match="tol"):
        mr.minreal(NEAR, tol)


def test_a_small_steady_state_does_not_change_in_silence():
    G = mr.zpk([-1e-3, -1e-3], [-1, -1], 1) + mr.tf(1e-4, [1, 100])
    G = mr.ss(G.A, G.B, np.vstack([G.C, G.C]), np.vstack([G.D, G.D]))
    with pytest.warns(mr.ReductionWarning, match="at 0 rad/s"):
        assert mr.minreal(G, 1e-3).dcgain()[0, 0] == pytest.approx(G.dcgain()[0, 0] / 2, rel=1e-3)
