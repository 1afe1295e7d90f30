"""Large sparse models against pyMOR's reduction, SciPy's factorisation and SciPy's eigensolver."""

import itertools
import resource
from concurrent.futures import ProcessPoolExecutor
from functools import reduce
from multiprocessing import get_context

import distributed
import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from common import Row, faster, medians, public, timed, within
from pymor.models.iosys import LTIModel
from pymor.reductors.bt import BTReductor
from sliders import quiet_explorer

import mrwidgets as mr


def fresh(G):
    return mr.ss(G.A, G.B, G.C, E=G.E)


def against_pymor():
    for name, G, target in [
        ("plate 22,500", mr.examples.heated_plate(150), 4),
        ("rail_5177", public("rail_5177"), 1.5),
    ]:
        if G is None:
            continue

        def pymor():
            A, E = (scipy.sparse.csc_matrix(matrix, copy=True) for matrix in (G.A, G.E))
            BTReductor(LTIModel.from_matrices(A, G.B.copy(), G.C.copy(), E=E)).reduce(20)

        yield faster(f"Reduction, {name}; pyMOR's", *medians(lambda: mr.balred(fresh(G), 20), pymor, repeats=3), target)


def _million_states():
    G = mr.examples.heated_plate(1000)
    ours = timed(lambda: mr.balred(fresh(G), 10))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return ours, memory, timed(lambda: scipy.sparse.linalg.splu(G.A))


def million_states():
    with ProcessPoolExecutor(1, get_context("spawn")) as alone:
        ours, memory, splu = alone.submit(_million_states).result()
    yield within("Reduction, plate 1,000,000; one default splu", ours, splu, 12)
    yield Row("Peak memory, plate 1,000,000", f"{memory:.1f} GB", "", "", "≤ 12 GB", memory <= 12)


def solid(cells=(33, 9, 9), size=(0.4, 0.1, 0.08)):
    """The mass and stiffness of a steel block in trilinear elements, clamped at one end."""

    def line(axis):
        count, first = cells[axis], int(axis == 0)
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
            scipy.sparse.diags_array(band, offsets=[-1, 0, 1], shape=(count + 1,) * 2).tocsr()[first:, first:]
            for band in bands
        )
        return {(False, False): mass, (True, False): slope, (False, True): slope.T, (True, True): stiffness}

    lines, (shear, lame) = [line(axis) for axis in range(3)], (8.1e10, 1.2e11)
    pairs = itertools.product([None, 0, 1, 2], repeat=2)
    G = {(i, j): reduce(scipy.sparse.kron, [each[k == i, k == j] for k, each in enumerate(lines)]) for i, j in pairs}
    laplacian = G[0, 0] + G[1, 1] + G[2, 2]
    K = [[lame * G[i, j] + shear * (G[j, i] + (i == j) * laplacian) for j in range(3)] for i in range(3)]
    return scipy.sparse.kron(7850 * np.eye(3), G[None, None], "csc"), scipy.sparse.block_array(K, format="csc")


def structure():
    (M, K), band = solid(), (0, 2 * np.pi * 25_000)
    n = M.shape[0]

    def model():
        return mr.structure(M, K, [n - 1, 2 * n // 3 - 1], [n - 1, n // 2], damping=0.005, band=band)

    count = int((np.abs(model().compressed().poles()) < band[1]).sum()) // 2
    times = medians(
        lambda: quiet_explorer(model()).close(), lambda: scipy.sparse.linalg.eigsh(K, count, M, 0), repeats=3
    )
    yield within(f"To an explorer, a solid of {n:,} freedoms; eigsh for its {count} modes", *times, 8)


def on_a_cluster():
    G = mr.examples.heated_plate(250)
    with distributed.Client(n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1") as client:
        works = lambda: fresh(G).compressed(executor=client.get_executor()), lambda: fresh(G).compressed()
        yield faster("Compression on two Dask workers, plate 62,500; in one process", *medians(*works, repeats=2))
