"""Passive models against scikit-rf and pyMOR, and the H2 optimum against pyMOR's IRKA."""

import os
import time
from pathlib import Path

import numpy as np
import skrf
from common import Row, matrices, medians, public, seconds
from pymor.models.examples import msd_example
from pymor.models.iosys import LTIModel
from pymor.reductors.bt import BTReductor, PRBTReductor
from pymor.reductors.h2 import IRKAReductor
from pymor.reductors.ph.ph_irka import PHIRKAReductor
from pymor.reductors.spectral_factor import SpectralFactorReductor
from skrf.vectorFitting import VectorFitting

import mrwidgets as mr

# pyMOR's Riccati solvers need a regular D + D'.
FEEDTHROUGH = 1e-12


def _clocked(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def _enforced_by_scikit_rf(network):
    theirs, ports = VectorFitting(network), range(network.nports)
    theirs.auto_fit()
    theirs.passivity_enforce()
    response = np.array([[theirs.get_model_response(i, j, network.f) for j in ports] for i in ports])
    error = np.linalg.norm(np.moveaxis(response, -1, 0) - network.s, 2, axis=(1, 2)).max()
    verdict = "" if theirs.is_passive() else ", not passive"
    return f"{theirs.get_model_order(theirs.poles) * network.nports} states, {error:.2g}{verdict}"


def _passive_fits():
    for name, most_states, most_error in (("Agilent_E5071B.s4p", 90, 0.013), ("ntwk1.s2p", None, None)):
        network = skrf.Network(Path(os.environ["MRWIDGETS_DATA"], "measured", name))
        ours, our_time = _clocked(lambda: mr.passive(network))
        try:
            theirs, their_time = _clocked(lambda: _enforced_by_scikit_rf(network))
            theirs += f", {seconds(their_time)}"
        except (ValueError, np.linalg.LinAlgError) as error:
            theirs = f"fails: {type(error).__name__}"
        fitted = mr.fit(network)
        most_states, most_error = most_states or fitted.order, most_error or fitted.error
        yield Row(
            f"Passive fit of {name}; scikit-rf's auto_fit and passivity_enforce",
            f"{ours.order} states, {ours.error:.2g}, {seconds(our_time)}",
            theirs,
            "passive" if mr.is_passive(ours) else "not passive",
            f"≤ {most_states} states, {most_error:.2g}",
            mr.is_passive(ours) and ours.order <= most_states and ours.error <= most_error,
        )


def passive():
    if os.environ.get("MRWIDGETS_DATA"):
        yield from _passive_fits()
    chain = msd_example(100, 2)
    A, B, C, _, E = chain.to_abcde_matrices()
    G = mr.ss(A, B, C, E=E, ports="admittance")
    regular = LTIModel.from_matrices(*matrices(G)[:3], FEEDTHROUGH * np.eye(2))
    methods = {
        "positive-real balancing": lambda: PRBTReductor(regular).reduce(10),
        "pH-IRKA": lambda: PHIRKAReductor(chain).reduce(10),
        "spectral factor": lambda: SpectralFactorReductor(regular).reduce(lambda H, mu: BTReductor(H).reduce(10)),
    }
    ours, our_time = _clocked(lambda: mr.passive(G, 10))
    for name, method in methods.items():
        theirs, their_time = _clocked(method)
        error = mr.hinfnorm(G - mr.ss(theirs))
        yield Row(
            f"pyMOR's chain of 100 states, peak error at order 10; its {name}",
            f"{ours.error:.2g}, {seconds(our_time)}",
            f"{error:.2g}, {seconds(their_time)}",
            f"{ours.error / error:.2g}x its error",
            "≤ 1.4e-3",
            mr.is_passive(ours) and ours.error <= 1.4e-3,
        )


def h2():
    for name, order, target in (("building", 10, 0.1625), ("CDplayer", 12, 3.88e-5), ("iss", 20, 0.059)):
        if (G := public(name)) is None:
            continue
        model, norm = matrices(G), mr.h2norm(G)

        def irka():
            return IRKAReductor(LTIModel.from_matrices(*model[:3])).reduce(order)

        our_time, their_time = medians(lambda: mr.h2red(model, order), irka, repeats=3)
        ours = mr.h2red(G, order).error / norm
        theirs, truncation = (mr.h2norm(G - mr.ss(each)) / norm for each in (irka(), mr.redschur(G, order)))
        yield Row(
            f"Relative H2 error of {name} at order {order}, where truncation has {truncation:.3g}; pyMOR's IRKA",
            f"{ours:.4g}, {seconds(our_time)}",
            f"{theirs:.4g}, {seconds(their_time)}",
            f"{our_time / their_time:.2g}x its time",
            f"≤ {target:g}, ≤ 1x",
            ours <= target and our_time <= their_time,
        )
