"""Fits of measured data against scikit-rf's vector fitting, and as the ports grow."""

import os
from pathlib import Path

import numpy as np
import skrf
from common import Row, alone, medians, peak_megabytes, resonant, seconds, timed
from skrf.vectorFitting import VectorFitting

import mrwidgets as mr


def fits():
    if not os.environ.get("MRWIDGETS_DATA"):
        return
    for name in ("Agilent_E5071B.s4p", "LFCN-2352.s2p"):
        network = skrf.Network(Path(os.environ["MRWIDGETS_DATA"], "measured", name))
        theirs, ports, ours = VectorFitting(network), range(network.nports), mr.fit(network)
        our_time, their_time = medians(lambda: mr.fit(network), theirs.auto_fit, repeats=3)
        response = np.array([[theirs.get_model_response(i, j, network.f) for j in ports] for i in ports])
        their_error = np.linalg.norm(np.moveaxis(response, -1, 0) - network.s, 2, axis=(1, 2)).max()
        states = theirs.get_model_order(theirs.poles) * network.nports
        yield Row(
            f"Fit of {name}; scikit-rf's auto_fit",
            f"{ours.order} states, {ours.error:.2g}, {seconds(our_time)}",
            f"{states} states, {their_error:.2g}, {seconds(their_time)}",
            f"{our_time / their_time:.2g}x its time",
            "≤ 2x, no more states or error",
            our_time <= 2 * their_time and ours.order <= states and ours.error <= their_error,
        )


def _fit_of_ports(ports, noise):
    w, rng = np.geomspace(0.05, 2000, 1000), np.random.default_rng(ports)
    response = mr.ss(*resonant(20, ports)).freqresp(w)
    response += noise * np.abs(response).max() * (rng.standard_normal((*response.shape, 2)) @ [1, 1j])
    time = min(timed(lambda: mr.fit(mr.frd(w, response))) for _ in range(2))
    return time, peak_megabytes()


def many_ports():
    for noise in (0, 1e-4):
        (few, _), (many, memory) = (alone(_fit_of_ports, ports, noise) for ports in (8, 16))
        yield Row(
            f"Fit of 1,000 samples of 20 states, {'noisy' if noise else 'exact'}, 16 ports; 8 ports",
            f"{seconds(many)}, {memory:.0f} MB",
            seconds(few),
            f"{many / few:.2g}x its time",
            "≤ 5x, 500 MB",
            many <= 5 * few and memory <= 500,
        )
