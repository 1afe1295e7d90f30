"""Models that are passive by construction, and judges of passivity that share no code with the package."""

import control
import numpy as np
import scipy.linalg
from support import direct

import mrwidgets as mr


def rlc(seed, nodes=8, ports=2, henry=1e-9, farad=1e-12):
    """The impedance of a random ladder, with a lossy capacitor at each node. Its D is zero."""
    rng = np.random.default_rng(seed)
    ohm = np.sqrt(henry / farad)
    C, L = farad * rng.uniform(0.5, 2, nodes), henry * rng.uniform(0.5, 2, nodes - 1)
    losses = np.r_[rng.uniform(0.01, 0.3, nodes) / ohm, rng.uniform(0.01, 0.3, nodes - 1) * ohm]
    incidence = np.eye(nodes, nodes - 1) - np.eye(nodes, nodes - 1, -1)
    J = np.block([[np.zeros((nodes, nodes)), -incidence], [incidence.T, np.zeros((nodes - 1, nodes - 1))]])
    B = np.eye(2 * nodes - 1)[:, np.sort(rng.choice(nodes, ports, replace=False))]
    storage = np.r_[C, L][:, None]
    return mr.ss((J - np.diag(losses)) / storage, B / storage, B.T, ports="impedance")


def chain(seed, masses=10, ports=2, damping=0.03, is_free=False):
    rng = np.random.default_rng(seed)
    stretch = (np.eye(masses) - np.eye(masses, k=-1))[int(is_free) :]
    K = stretch.T @ np.diag(rng.uniform(1e3, 4e3, len(stretch))) @ stretch
    places = sorted(rng.choice(masses, ports, replace=False).tolist())
    return mr.structure(np.diag(rng.uniform(1, 3, masses)), K, places, places, damping=damping, measure="velocity")


def scattering(Z, reference=50.0):
    """S = I - 2 (I + z)^-1, for the normalised impedance z."""
    root = np.diag(np.resize(reference, len(Z.D)) ** -0.5)
    B, C, inverse = Z.B @ root, root @ Z.C, np.linalg.inv(np.eye(len(Z.D)) + root @ Z.D @ root)
    matrices = Z.A - B @ inverse @ C, B @ inverse, 2 * inverse @ C, np.eye(len(Z.D)) - 2 * inverse
    return mr.ss(*matrices, dt=Z.dt, ports="scattering", reference=reference)


def slicot_excess(G):
    """By how much the H∞ norm of its scattering matrix passes 1."""
    if G.ports != "scattering":
        G = scattering(G, np.abs(np.diagonal(direct(G, dense_grid(G, 200)), axis1=1, axis2=2)).max(axis=0))
    speed = 1.0 if G.dt else np.abs(np.linalg.eigvals(G.A)).max()
    A, T = scipy.linalg.matrix_balance(G.A / speed)
    B, C = np.linalg.solve(T, G.B / speed), G.C @ T
    size = np.sqrt(np.linalg.norm(C) / np.linalg.norm(B))
    return control.linfnorm(control.ss(A, B * size, C / size, G.D, G.dt), tol=1e-12)[0] - 1


def dense_grid(G, count=3000):
    if G.dt:
        return np.linspace(1e-6, np.pi - 1e-6, count) / G.dt
    poles = np.linalg.eigvals(G.A)
    speeds = np.abs(poles)[np.abs(poles) > 1e-9 * np.abs(poles).max()]
    return np.geomspace(speeds.min() / 1e3, speeds.max() * 1e3, count)


def grid_excess(G):
    """As a share of the peak gain."""
    H = direct(G, dense_grid(G))
    if G.ports == "scattering":
        return np.linalg.norm(H, 2, axis=(1, 2)).max() - 1
    return -np.linalg.eigvalsh(H + H.conj().swapaxes(1, 2)).min() / 2 / np.abs(H).max()


def assert_passive(G):
    G = mr.ss(G)
    assert mr.is_passive(G)
    assert grid_excess(G) < 1e-9 and slicot_excess(G) < 1e-8
