"""Fits of measured data against scikit-rf's vector fitting, and as the ports grow."""

import os
from pathlib import Path

import numpy as np
import skrf
from common import Row, alone, medians, peak_megabytes, resonant, seconds, timed
from skrf.vectorFitting import VectorFitting

import mrwidgets as mr


def _against(name, network, repeats):
    """Return a row's first cells, our fit, our time over scikit-rf's, and whether ours has no more states or error."""
    theirs, ports, fitted = VectorFitting(network), range(network.nports), []
    our_time, their_time = medians(lambda: fitted.append(mr.fit(network)), theirs.auto_fit, repeats=repeats)
    response = np.array([[theirs.get_model_response(i, j, network.f) for j in ports] for i in ports])
    their_error = np.linalg.norm(np.moveaxis(response, -1, 0) - network.s, 2, axis=(1, 2)).max()
    ours, states = fitted[-1], theirs.get_model_order(theirs.poles) * network.nports
    cells = (
        f"Fit of {name}; scikit-rf's auto_fit",
        f"{ours.order} states, {ours.error:.2g}, {seconds(our_time)}",
        f"{states} states, {their_error:.2g}, {seconds(their_time)}",
        f"{our_time / their_time:.2g}x its time",
    )
    return cells, ours, our_time / their_time, ours.order <= states and ours.error <= their_error


def fits():
    yield from _short_files()
    yield from _long_line()


def _short_files():
    if not os.environ.get("MRWIDGETS_DATA"):
        return
    for name in ("Agilent_E5071B.s4p", "LFCN-2352.s2p"):
        network = skrf.Network(Path(os.environ["MRWIDGETS_DATA"], "measured", name))
        cells, _, ratio, is_no_worse = _against(name, network, repeats=3)
        yield Row(*cells, "≤ 2x, no more states or error", ratio <= 2 and is_no_worse)


def _coupled_lines(hertz):
    """Two lossy lines of 1.5 ns side by side. Their even and odd modes differ in speed, and echo between the ends."""
    s = 1j * hertz / hertz[-1]
    modes = []
    for turns, mismatch in ((30, 0.25), (27.5, -0.1)):
        passage, echo = np.exp(-2 * np.pi * turns * s - 0.6 * np.sqrt(s)), (mismatch - 0.5 * s) / (1 + 0.5 * s)
        entries = np.array([echo * (1 - passage**2), passage * (1 - echo**2)]) / (1 - (echo * passage) ** 2)
        modes.append(entries[[[0, 1], [1, 0]]].transpose(2, 0, 1))
    return np.kron(modes[0], [[0.5, 0.5], [0.5, 0.5]]) + np.kron(modes[1], [[0.5, -0.5], [-0.5, 0.5]])


def _long_line():
    path = Path(os.environ.get("MRWIDGETS_DATA", ""), "measured", "Sparq_demo_16.s4p")
    if path.exists():
        # scikit-rf does not read this file's option line.
        data = mr.load(path)
        name, hertz, response = path.name, data.w / (2 * np.pi), data.response.copy()
    else:
        name, hertz = "two coupled lines", np.linspace(0, 20e9, 1001)
        response = _coupled_lines(hertz)
    network = skrf.Network(frequency=skrf.Frequency.from_f(hertz, unit="Hz"), s=response)
    cells, ours, ratio, _ = _against(name, network, repeats=1)
    yield Row(*cells, "≤ 5x, every channel within 2%", ratio <= 5 and ours.verdict.channel_errors.max() <= 0.02)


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
