"""Large sparse models against pyMOR's reduction, SciPy's factorisation and SciPy's eigensolver."""

import os
from pathlib import Path

import distributed
import numpy as np
import pymetis
import scipy.sparse
import scipy.sparse.linalg
from common import Row, alone, faster, medians, peak_megabytes, public, timed, within
from pymor.models.iosys import LTIModel
from pymor.reductors.bt import BTReductor
from sliders import quiet_explorer
from structures import block

import mrwidgets as mr
from mrwidgets.linalg import ordering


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


def _reduced(G):
    methods = (mr.balred, mr.modal) if G.band else (mr.balred,)
    return [(result.error, result.verdict) for result in (method(G, 20) for method in methods)]


def many_signals():
    """From the matrices to a balanced reduction, and for a structure a modal one too, with error and verdict."""
    plate = mr.examples.heated_plate(150)

    def heated(inputs, outputs):
        B, C = (scipy.sparse.eye_array(plate.order, format="csr")[_spread(k, plate.order)] for k in (inputs, outputs))
        return mr.ss(plate.A, B.T.toarray(), C.toarray(), E=plate.E)

    models = {"plate 22,500": heated}
    if folder := os.environ.get("MRWIDGETS_DATA"):
        matrices = mr.read(Path(folder, "structures", "bcsst11"))
        M, K = matrices["bcsstm11"], matrices["bcsstk11"]
        models["bcsst11"] = lambda *counts: mr.structure(M, K, *(_spread(k, M.shape[0]) for k in counts), damping=0.02)
    for name, model in models.items():
        for signals, many, few in [("outputs", (2, 60), (2, 3)), ("inputs", (60, 2), (3, 2))]:
            times = medians(lambda: _reduced(model(*many)), lambda: _reduced(model(*few)), repeats=3)
            yield within(f"Reduction, {name} with 60 {signals}; with 3", *times, 4)


def _spread(count, n):
    return np.linspace(0, n, count + 2).astype(int)[1:-1]


def _million_states():
    G = mr.examples.heated_plate(1000)
    ours = timed(lambda: mr.balred(fresh(G), 10))
    memory = peak_megabytes() / 2**10
    return ours, memory, timed(lambda: scipy.sparse.linalg.splu(G.A))


def million_states():
    ours, memory, splu = alone(_million_states)
    yield within("Reduction, plate 1,000,000; one default splu", ours, splu, 12)
    yield Row("Peak memory, plate 1,000,000", f"{memory:.1f} GB", "", "", "≤ 12 GB", memory <= 12)


def _lowest_modes(M, K):
    """What a careful user would do: SuperLU in METIS's order, under eigsh."""
    graph = scipy.sparse.csr_array(K - scipy.sparse.diags_array(K.diagonal()))
    graph.eliminate_zeros()
    order = np.array(pymetis.nested_dissection(pymetis.CSRAdjacency(graph.indptr, graph.indices))[0])
    M, K = (each[order][:, order] for each in (M, K))
    factors = scipy.sparse.linalg.splu(K, "NATURAL", 0.0, options={"SymmetricMode": True})
    scipy.sparse.linalg.eigsh(K, 30, M, 0, OPinv=scipy.sparse.linalg.LinearOperator(K.shape, factors.solve))


def _to_an_explorer(M, K):
    n = M.shape[0]
    ordering._orders.clear()
    quiet_explorer(mr.structure(M, K, [n - 1, 2 * n // 3 - 1], [n - 1, n // 2], damping=0.005)).close()


def structure():
    for cells in [(30, 17, 16), (40, 22, 20)]:
        M, K = block(cells, (0.3, 0.17, 0.15))
        times = medians(lambda: _to_an_explorer(M, K), lambda: _lowest_modes(M, K), repeats=1)
        yield within(f"To an explorer, a solid of {M.shape[0]:,} freedoms; METIS, LU and eigsh for 30 modes", *times, 3)


def _large_solid():
    M, K = block((56, 30, 28), (0.3, 0.17, 0.15))
    return M.shape[0], timed(lambda: _to_an_explorer(M, K)), peak_megabytes() / 2**10


def large_solid():
    n, time, memory = alone(_large_solid)
    yield Row(
        f"To an explorer, a solid of {n:,} freedoms", f"{time:.0f} s, {memory:.1f} GB", "", "", "≤ 16 GB", memory <= 16
    )


def on_a_cluster():
    # Heat in a cube, where each factorisation takes seconds.
    M, K = block((38, 38, 38), (1.0, 1.0, 1.0))
    n = M.shape[0] // 3
    G = mr.ss(-K[:n, :n], np.eye(n, 1, -n // 3), np.eye(1, n, n // 2), E=M[:n, :n])
    with distributed.Client(n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1") as client:
        works = lambda: fresh(G).compressed(executor=client.get_executor()), lambda: fresh(G).compressed()
        yield faster(
            f"Compression on two Dask workers, a cube of {n:,} states; in one process", *medians(*works, repeats=1), 1.4
        )
