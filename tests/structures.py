"""Mass and stiffness matrices of known structures, for the tests and the benchmarks."""

import itertools
from functools import reduce

import numpy as np
import scipy.sparse as sp


def unit(n, k):
    return np.eye(n, 1, -k)


def rod(n):
    """Heat conduction between two cold ends."""
    return (n + 1) ** 2 * sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n), format="csc")


def chain(n, *, free=False, seed=None):
    """M and K of masses and springs: all 1, or with a seed uneven. Unless it is free, both ends are held."""
    rng = np.random.default_rng(seed)
    links = sp.diags_array([1.0, -1.0], offsets=[0, -1], shape=(n + 1, n), format="csr")[free : n + 1 - free]
    masses, springs = (np.ones(k) if seed is None else rng.uniform(0.5, 2, k) for k in links.shape[::-1])
    return sp.diags_array(masses, format="csc"), sp.csc_array(links.T @ sp.diags_array(springs) @ links)


def beam(elements, length, rigidity, density):
    """M and K of a free beam in cubic elements. Each node has a deflection and a slope."""
    h = length / elements
    shapes = [np.polynomial.Polynomial(each) for each in ([1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1])]
    units = np.outer([1, h, 1, h], [1, h, 1, h])

    def assembled(derivative, factor):
        parts = [each.deriv(derivative) for each in shapes]
        element = np.array([[np.round(420 * (f * g).integ()(1)) / 420 for g in parts] for f in parts]) * units * factor
        rows, columns = (np.add.outer(2 * np.arange(elements), each.ravel()).ravel() for each in np.indices((4, 4)))
        return sp.csc_array((np.tile(element.ravel(), elements), (rows, columns)))

    return assembled(0, density * h), assembled(2, rigidity / h**3)


def rotor(elements, seal):
    """M, D and K of a shaft on two damped bearings, in two planes. A seal at its disk couples the planes."""
    M, K = (each.tolil() for each in beam(elements, 1.2, 6.45e4, 15.4))
    D, n, disk = sp.lil_array(M.shape), M.shape[0], 2 * (elements // 2)
    M[disk, disk] += 30
    for bearing in (0, 2 * elements):
        K[bearing, bearing] += 1e7
        D[bearing, bearing] = 2e3
    M, D, K = (sp.block_diag([each, each], "lil") for each in (M, D, K))
    K[disk, n + disk], K[n + disk, disk] = seal, -seal
    return M.tocsc(), D.tocsc(), K.tocsc()


def block(cells, size=(0.4, 0.1, 0.08), *, clamped=True):
    """The mass and stiffness of a steel block in trilinear elements, clamped at one end or free."""

    def line(axis):
        count, first = cells[axis], int(clamped and axis == 0)
        width, ends, tilt = (
            size[axis] / count,
            np.r_[0.5, np.ones(count - 1), 0.5],
            np.r_[-0.5, np.zeros(count - 1), 0.5],
        )
        bands = (
            [width / 6, 2 * width / 3 * ends, width / 6],
            [0.5, tilt, -0.5],
            [-1 / width, 2 / width * ends, -1 / width],
        )
        mass, slope, stiffness = (
            sp.diags_array(band, offsets=[-1, 0, 1], shape=(count + 1,) * 2).tocsr()[first:, first:] for band in bands
        )
        return {(False, False): mass, (True, False): slope, (False, True): slope.T, (True, True): stiffness}

    lines, (shear, lame) = [line(axis) for axis in range(3)], (8.1e10, 1.2e11)
    pairs = itertools.product([None, 0, 1, 2], repeat=2)
    G = {(i, j): reduce(sp.kron, [each[k == i, k == j] for k, each in enumerate(lines)]) for i, j in pairs}
    laplacian = G[0, 0] + G[1, 1] + G[2, 2]
    K = [[lame * G[i, j] + shear * (G[j, i] + (i == j) * laplacian) for j in range(3)] for i in range(3)]
    return sp.kron(7850 * np.eye(3), G[None, None], "csc"), sp.block_array(K, format="csc")


def flow(cells, wind=0.0):
    """E and A of Oseen flow in a unit box, on a staggered grid. The states are velocities, then pressures."""
    slope = cells * sp.csr_array(np.diff(np.eye(cells), axis=0))

    def transport(points, speed):
        drift = sp.diags_array([1.0, -1.0], offsets=[-1, 1], shape=(points, points))
        return rod(points) * (cells / (points + 1)) ** 2 + speed * cells / 2 * drift

    sizes = (cells - 1, cells), (cells, cells - 1)
    momentum = sp.block_diag([sp.kronsum(transport(along, wind), transport(across, 0)) for along, across in sizes])
    identity = sp.eye_array(cells)
    # The last pressure is the level for the others.
    gradient = sp.vstack([sp.kron(identity, slope), sp.kron(slope, identity)], "csc")[:, :-1]
    A = sp.block_array([[momentum, -gradient], [gradient.T, None]], format="csc")
    return sp.diags_array(1.0 * (np.arange(A.shape[0]) < momentum.shape[0]), format="csc"), A
