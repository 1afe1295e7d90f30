"""H∞ designs as python-control makes them, and high-precision arithmetic to judge them by."""

import warnings
from functools import cache

import control
import mpmath
import numpy as np

import mrwidgets as mr

s = control.tf("s")


def delay(seconds, order):
    return control.tf(*control.pade(seconds, order))


def column():
    return control.ss(-np.eye(2) / 75, np.eye(2) / 75, [[87.8, -86.4], [108.2, -109.6]], 0) * control.ss(
        -np.eye(2), np.eye(2), np.eye(2), 0
    )


# Each plant with the bandwidth that is asked of it, in rad/s.
PLANTS = {
    "lags": (200 / ((10 * s + 1) * (0.05 * s + 1) ** 2), 10),
    "resonant": (1 / ((s + 1) * (s**2 + 0.2 * s + 1)), 0.5),
    "two modes": ((s**2 + 0.1 * s + 6) / ((s + 0.2) * (s**2 + 0.04 * s + 4) * (s**2 + 0.12 * s + 9)), 0.3),
    "unstable": (3 / ((s - 1) * (s + 4) * (0.1 * s + 1)), 3),
    "pendulum": (5 / ((s**2 - 4) * (0.02 * s + 1)), 5),
    "non-minimum-phase": (3 * (1 - 2 * s) / ((5 * s + 1) * (10 * s + 1)), 0.1),
    "delay": (delay(0.5, 3) * 2 / ((s + 1) * (s + 2) * (3 * s + 1)), 0.3),
    "long delay": (delay(20, 5) / ((60 * s + 1) * (8 * s + 1)), 0.01),
    "drive": (4e7 / ((s + 20) * (s**2 + 60 * s + 4e6)), 150),
    "column": (column(), 0.05),
    "coupled": (control.ss([[-0.1, 10], [-10, -0.1]], np.eye(2), [[1, 10], [-10, 1]], 0), 2),
}


@cache
def design(name, leak=1e-4, effort=0.1):
    """A plant, and the controller that mixsyn gives for negative feedback."""
    plant, bandwidth = PLANTS[name]
    plant = control.ss(plant)
    error = control.ss((s / 2 + bandwidth) / (s + leak * bandwidth))
    weights = [control.append(*[each] * plant.ninputs) for each in (error, control.ss([], [], [], effort))]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return mr.ss(plant), mr.ss(control.mixsyn(plant, *weights)[0])


def precise(matrix):
    return mpmath.matrix(np.asarray(matrix).tolist())


_TRANSFERS, _LOOP_POLES = {}, {}


def _key(G):
    return G.dt, G.shape, *(matrix.tobytes() for matrix in (G.A, G.B, G.C, G.D))


def _transfer(G, w):
    """Each is slow to work out, and the tests compare many results with one full model."""
    key = w, _key(G)
    if key not in _TRANSFERS:
        _TRANSFERS[key] = _solved(G, w)
    return _TRANSFERS[key]


def _solved(G, w):
    point = mpmath.expj(mpmath.mpf(w) * G.dt) if G.dt else mpmath.mpc(0, w)
    if G.order == 0:
        return precise(G.D)
    shifted = point * mpmath.eye(G.order) - precise(G.A)
    states = [list(mpmath.lu_solve(shifted, precise(column))) for column in G.B.T]
    return precise(G.C) * mpmath.matrix(states).T + precise(G.D)


@mpmath.workdps(50)
def exact(formula, w, *models):
    """A formula in the models' transfer matrices at each frequency, worked to 50 digits."""
    values = [formula(*(_transfer(mr.ss(G), float(each)) for G in models)) for each in w]
    return np.array([value.tolist() for value in values], dtype=complex)


def closed(P, K):
    return (mpmath.eye(P.rows) + P * K) ** -1 * P * K


def exact_loop_poles(P, K):
    """For a strictly proper plant."""
    K = mr.ss(K)
    if (key := (_key(P), _key(K))) not in _LOOP_POLES:
        _LOOP_POLES[key] = _loop_poles(P, K)
    return _LOOP_POLES[key].copy()


@mpmath.workdps(50)
def _loop_poles(P, K):
    (A, B, C), (Ak, Bk, Ck, Dk) = map(precise, (P.A, P.B, P.C)), map(precise, (K.A, K.B, K.C, K.D))
    blocks = [[A - B * Dk * C, B * Ck], [-Bk * C, Ak]]
    whole = np.block([[np.array(block.tolist(), dtype=object) for block in row] for row in blocks])
    return np.array(mpmath.eig(precise(whole), left=False, right=False), dtype=complex)


@cache
def flexible_design(seed):
    """A plant of two modes and a real pole, and hinfsyn's controller, whose entries reach 1e12."""
    rng = np.random.default_rng(seed)
    choices = [-2, -1, 1, 2, 0.5, 3], [1, 2, 3, 5, 10, 20, 30], [0.02, 0.05, 0.1, 0.3, 0.5]
    modes = [[rng.choice(each) for each in choices] for _ in range(2)]
    first, second = (control.ss(gain * w**2 / (s**2 + 2 * damping * w * s + w**2)) for gain, w, damping in modes)
    plant = first + second + control.ss(rng.choice([1, 2, -1, 5]) / (s - rng.choice([2, 1, 0.5, -1, -2, -0.3, -5])))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        weighted = control.augw(plant, control.tf([0.5, 1], [1, 0.01]), control.tf(0.1, 1))
        return mr.ss(plant), mr.ss(control.hinfsyn(weighted, 1, 1)[0])
