"""Models, timing and rows for the benchmarks."""

import os
import re
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import control
import numpy as np

import mrwidgets as mr

# The structures are those of the tests.
sys.path.append(str(Path(__file__).parents[1] / "tests"))


class Row(NamedTuple):
    work: str
    ours: str
    other: str
    result: str
    target: str
    met: bool | None


def seconds(value):
    return f"{value * 1000:.3g} ms" if value < 1 else f"{value:.3g} s"


def timed(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def alone(work, *arguments):
    """In a new process, whose peak memory is the work's own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        return executor.submit(work, *arguments).result()


def peak_megabytes():
    """Of this process alone. `resource` would count its parent's too."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 2**10


def medians(*works, repeats=5):
    """The median time of each piece of work. They take turns, so that drift in the machine hits all alike."""
    times = [[timed(work) for work in works] for _ in range(repeats)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def faster(work, ours, other, least=None):
    target = "" if least is None else f"≥ {least:g}x"
    met = None if least is None else other / ours >= least
    return Row(work, seconds(ours), seconds(other), f"{other / ours:.3g}x as fast", target, met)


def within(work, ours, other, most):
    return Row(
        work, seconds(ours), seconds(other), f"{ours / other:.3g}x its time", f"≤ {most:g}x", ours / other <= most
    )


def dense(n, channels=2):
    """A random stable matrix, shifted: dense, not normal, and with Hankel singular values that fall quickly."""
    rng = np.random.default_rng(n)
    A = rng.standard_normal((n, n)) / np.sqrt(n) - 1.1 * np.eye(n)
    return A, rng.standard_normal((n, channels)), rng.standard_normal((channels, n)), np.eye(channels)


def resonant(n, channels=2):
    """Modes with 2% damping in dense coordinates. Every state counts, which is the worst case for us."""
    rng = np.random.default_rng(n)
    Q = np.linalg.qr(rng.standard_normal((n, n)))[0]
    A = np.kron(np.diag(np.geomspace(0.1, 1000, n // 2)), [[-0.02, 1], [-1, -0.02]])
    return Q @ A @ Q.T, rng.standard_normal((n, channels)), rng.standard_normal((channels, n)), np.eye(channels)


def public(name, shelf="models"):
    """A public benchmark model, or None where MRWIDGETS_DATA does not name their folder."""
    folder = os.environ.get("MRWIDGETS_DATA")
    if not folder:
        print(f"({name} is left out: MRWIDGETS_DATA is not set)")
    return mr.load(Path(folder, shelf, f"{name}.mat")) if folder else None


def matrices(G):
    return tuple(np.array(matrix) for matrix in (G.A, G.B, G.C, G.D))


def slicot_balred(model, order, method="matchdc"):
    return control.balred(control.ss(*model), order, method)
