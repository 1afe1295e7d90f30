"""Seeded families of models with poles near the stability boundary, and a judge in extended precision."""

import mpmath
import numpy as np
import scipy.linalg

import mrwidgets as mr


def in_awkward_units(rng, A, B, C, time=1.0):
    """With each state in a unit of its own, and `time` units of time to the second."""
    units = 10 ** rng.uniform(-3, 3, len(A))
    return A * units / units[:, None] / time, B / units[:, None] / time, C * units


def vehicle(seed):
    """(model, its unit of time). An actuator and two modes drive a rate with a little drag, and its integrals."""
    rng = np.random.default_rng(seed)
    integrators, slow = int(rng.integers(1, 4)), int(rng.integers(1, 3))
    modes = [[[0, 1], [-w * w, -2 * rng.uniform(0.02, 0.3) * w]] for w in 10 ** rng.uniform(0, 1, 2)]
    chain = np.eye(slow + integrators, k=-1) - np.diag(np.r_[10 ** rng.uniform(-10, -4, slow), np.zeros(integrators)])
    if seed % 3 == 2:
        # A numerical linearisation leaves no exact zero, and either sign.
        chain += np.diag(
            np.r_[np.zeros(slow), rng.choice([-1, 1], integrators) * 10 ** rng.uniform(-11, -7, integrators)]
        )
        chain[-1, -1] = abs(chain[-1, -1])
    A = scipy.linalg.block_diag(-rng.uniform(1, 20), *modes, chain)
    A[[2, 4], 0], A[5, [0, 1, 3]] = rng.normal(size=2), rng.normal(size=3)
    B, C = np.eye(len(A), 1), np.eye(len(A))[[[-1], [1, 5, -1], slice(None)][seed // 3 % 3]]
    order, time = rng.permutation(len(A)), 10.0 ** rng.integers(-3, 4)
    return mr.ss(*in_awkward_units(rng, A[order][:, order], B[order], C[:, order], time)), time


def drive_train(seed):
    """(model, its lowest resonance). From the motor's torque to the load's angle, with slight friction on the motor."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 6))
    J, springs = 10 ** rng.uniform(-1, 2, n) * 10.0 ** rng.integers(-4, 3), 10 ** rng.uniform(4, 7, n - 1)
    twist = np.diff(np.eye(n), axis=0)
    K = twist.T * springs @ twist
    lowest = np.sqrt(scipy.linalg.eigh(K, np.diag(J))[0][1])
    D = K * rng.uniform(0.002, 0.05) / lowest
    D[0, 0] += J.sum() * lowest * 10 ** rng.uniform(-10, -4)
    A = np.block([[np.zeros((n, n)), np.eye(n)], [-K / J[:, None], -D / J[:, None]]])
    B, C = np.eye(2 * n)[:, [n]] / J[0], np.eye(2 * n)[[n - 1]]
    return mr.ss(*(in_awkward_units(rng, A, B, C) if seed % 2 else (A, B, C))), lowest


def ladder_of_elements(seed):
    """The impedance at some nodes of a ladder of capacitors and inductors. A few have a resistor."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 7))
    L, C = 10 ** rng.uniform(-9, -6, n - 1), 10 ** rng.uniform(-12, -9, n)
    R, leaks = 10 ** rng.uniform(-2, 1, n - 1) * (rng.random(n - 1) < 0.35), 1e-3 * (rng.random(n) < 0.1)
    drop = np.diff(np.eye(n), axis=0)
    A = np.block([[-np.diag(leaks / C), drop.T / C[:, None]], [-drop / L[:, None], -np.diag(R / L)]])
    nodes = rng.choice(n, int(rng.integers(1, 3)), replace=False)
    pick = np.eye(len(A))[nodes]
    matrices = A, pick.T / C[nodes], pick
    return mr.ss(*(in_awkward_units(rng, *matrices) if seed % 2 else matrices), ports="impedance")


@mpmath.workdps(80)
def exact_response(G, w):
    """Of the matrices as they stand. A mpmath matrix for each frequency, so that differences keep their digits."""
    A, B, C, D = (mpmath.matrix(matrix.tolist()) for matrix in (G.A, G.B, G.C, G.D))
    points = [mpmath.expj(mpmath.mpf(each) * G.dt) if G.dt else mpmath.mpc(0, each) for each in w]
    columns = [[mpmath.lu_solve(z * mpmath.eye(G.order) - A, B[:, j]) for j in range(B.cols)] for z in points]
    return np.array([(C * mpmath.matrix([list(x) for x in each]).T + D).tolist() for each in columns], dtype=complex)
