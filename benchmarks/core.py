"""The dense core against SLICOT (through python-control), pyMOR and a bare Schur form.

Each timed call starts from bare matrices, so that it pays for its input checks and finds nothing cached.
"""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from time import process_time
from unittest import mock

import control
import numpy as np
import scipy.linalg
import scipy.signal
import threadpoolctl
from common import Row, dense, faster, matrices, medians, public, resonant, seconds, slicot_balred, timed, within
from pymor.models.iosys import LTIModel
from pymor.reductors.bt import BTReductor

import mrwidgets as mr
from mrwidgets.reduction.core.reducer import Reducer
from mrwidgets.systems.scaled_form import ScaledForm


def first_reduction():
    cases = [(f"dense {n}", dense(n), n) for n in (30, 100)]
    cases += [(f"{make.__name__} {n}", make(n), n) for n in (200, 350, 1000) for make in (dense, resonant)]
    cases += [(name, matrices(G), G.order) for name in ("iss", "rail_1357") if (G := public(name))]
    for name, model, n in cases:
        works = [lambda: mr.balred(model, 20), lambda: slicot_balred(model, 20), lambda: scipy.linalg.schur(model[0])]
        ours, slicot, schur = medians(*works, repeats=41 if n < 500 else 5)
        target = None if n < 200 else 1 if n < 350 else 1.3 if n < 1000 else 2
        yield faster(f"First reduction, {name}; control.balred", ours, slicot, target)
        if n == 1000:
            yield within(f"First reduction, {name}; bare schur", ours, schur, 1.5)
        if n == 350:
            (pymor,) = medians(lambda: BTReductor(LTIModel.from_matrices(*model)).reduce(20), repeats=3)
            yield faster(f"First reduction, {name}; pyMOR", ours, pymor)


def cost_of_checks():
    def unchecked(model):
        with (
            mock.patch.object(ScaledForm, "is_exact", True),
            mock.patch.object(Reducer, "_with_dc_gain", lambda self, result, alerts: result),
            mock.patch.object(Reducer, "_broken_promises", lambda self, result: ((), result.bound)),
        ):
            mr.balred(model, 20)

    for n in (350, 1000):
        for make in (dense, resonant):
            model = make(n)
            times = medians(lambda: mr.balred(model, 20), lambda: unchecked(model), repeats=21 if n < 500 else 5)
            yield within(f"First reduction, {make.__name__} {n}; itself with no checks", *times, 1.1)


def default_threads():
    for make, n in ((dense, 100), (resonant, 200), (resonant, 350)):
        model = make(n)

        def with_threads(count):
            with threadpoolctl.threadpool_limits(count):
                return timed(lambda: mr.balred(model, 20).error)

        times = np.median([[with_threads(count) for count in (os.cpu_count(), 1)] for _ in range(9)], axis=0)
        yield within(f"Reduction and error on every core, {make.__name__} {n}; on one thread", *times, 1.2)


def exact_error():
    cases = [(f"{make.__name__} {n}", make(n)) for n in (200, 350) for make in (dense, resonant)]
    for name, model in cases + [("iss", matrices(G)) for G in [public("iss")] if G]:
        error = matrices(mr.ss(model) - mr.balred(model, 20))
        times = medians(lambda: mr.hinfnorm(error), lambda: control.linfnorm(control.ss(*error)), repeats=3)
        yield faster(f"Exact H∞ error, {name}; control.linfnorm", *times, 1)


def other_methods():
    for make in (dense, resonant):
        A, B, C, _ = model = make(350)
        G = mr.ss(A, B, C)
        try:
            mr.bst(G, 20)
        except mr.ModelError as error:
            a, b = next(remedy["bilinear"] for remedy in error.remedies if "bilinear" in remedy)
        order = int(max(mr.reducer("bst", G, bilinear=(a, b)).orders[0], mr.reducer("bst", model).orders[0])) + 10
        redschur, ophank, bst, bilinear = medians(
            lambda: mr.redschur(model, 20),
            lambda: mr.ophank(model, 20),
            lambda: mr.bst(model, order),
            lambda: mr.bst(G, order, bilinear=(a, 0.9 * b)),
        )
        yield within(f"ophank, {make.__name__} 350; our redschur", ophank, redschur, 5)
        yield within(f"bst, {make.__name__} 350; our redschur", bst, redschur, 10)
        yield within(f"bst at a new bilinear pair, {make.__name__} 350; our redschur", bilinear, redschur, 10)
    if G := public("iss"):
        model = matrices(G)
        for name, work in [
            ("mulhank", lambda: mr.mulhank(model, 20, bilinear=(7.8e-4, 4.1e-5))),
            ("multipass ophank", lambda: mr.ophank(model, 20, onepass=False)),
        ]:
            (time,) = medians(work, repeats=3)
            yield Row(f"{name}, iss", seconds(time), "", "", "seconds", time < 10)


def many_signals():
    rng = np.random.default_rng(0)
    for n, outputs, inputs in ((20, 500, 1), (20, 1, 500), (20, 200, 200), (200, 200, 1)):
        model = resonant(n)[0], rng.standard_normal((n, inputs)), rng.standard_normal((outputs, n)), None
        *ours, redschur = medians(
            lambda: mr.ophank(model, 6), lambda: mr.ophank(model, 6, onepass=False), lambda: mr.redschur(model, 6)
        )
        for name, time in zip(("ophank", "multipass ophank"), ours, strict=True):
            work = f"{name}, resonant {n} with {outputs} outputs and {inputs} inputs; our redschur"
            yield within(work, time, redschur, 5 if n < 100 else 15)


def c_header():
    for make in (dense, resonant):
        model = matrices(mr.discretize(make(400), 1e-3))
        times = medians(lambda: mr.ss(*model, dt=1e-3).to_c("law"), lambda: mr.redschur(mr.ss(*model, dt=1e-3), 20))
        yield within(f"to_c, {make.__name__} 400 sampled; our redschur", *times, 15)


def simulation():
    """In processor time, which other work on the machine disturbs less."""

    def spent(work):
        start = process_time()
        work()
        return process_time() - start

    rng, count = np.random.default_rng(0), 100_000
    t = 0.01 * np.arange(count)
    uneven = {"rounded": np.round(t / 3, 6), "random": t + 0.009 * rng.random(count)}
    for name, model in [(name, matrices(G)) for name in ("building", "iss") if (G := public(name))]:
        u = rng.standard_normal((count, model[1].shape[1]))
        works = [lambda: mr.ss(*model).simulate(t, u), lambda: scipy.signal.lsim(model, u, t)]
        ours, lsim = np.median([list(map(spent, works)) for _ in range(5)], axis=0)
        yield faster(f"100,000 even steps, {name}; scipy.signal.lsim", ours, lsim, 15)
        for kind, times in uneven.items():
            work = f"100,000 {kind} steps, {name}; lsim on even ones"
            yield faster(work, spent(lambda: mr.ss(*model).simulate(times, u)), lsim)
        tracemalloc.start()
        works[0]()
        peak, states = tracemalloc.get_traced_memory()[1] / 1e6, 8 * count * len(model[0]) / 1e6
        tracemalloc.stop()
        yield Row(f"Peak memory, {name}; its states alone", f"{peak:.0f} MB", f"{states:.0f} MB", "", "", None)


def peak_memory():
    for make in (dense, resonant):
        model = make(2000)
        tracemalloc.start()
        mr.balred(model, 20)
        doubles = tracemalloc.get_traced_memory()[1] / 8 / 2000**2
        tracemalloc.stop()
        yield Row(f"Peak memory, {make.__name__} 2000", f"{doubles:.1f} n² doubles", "", "", "≤ 20 n²", doubles <= 20)


def import_time():
    with tempfile.TemporaryDirectory() as cache:
        # An installed package has its bytecode, which a checkout may be set never to write.
        settings = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}

        def importing(module):
            return lambda: subprocess.run([sys.executable, "-c", f"import {module}"], check=True, env=settings)

        timed(importing("mrwidgets"))
        times = medians(*map(importing, ["mrwidgets", "scipy.linalg"]), repeats=11)
    yield within("import mrwidgets; import scipy.linalg", *times, 1.5)
