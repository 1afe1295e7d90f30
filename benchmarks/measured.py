"""Fits of measured data against scikit-rf's vector fitting."""

import os
from pathlib import Path

import numpy as np
import skrf
from common import Row, seconds, timed
from skrf.vectorFitting import VectorFitting

import mrwidgets as mr


def fits():
    if not os.environ.get("MRWIDGETS_DATA"):
        return
    for name in ("Agilent_E5071B.s4p", "ntwk1.s2p"):
        network = skrf.Network(Path(os.environ["MRWIDGETS_DATA"], "measured", name))
        theirs, ports, ours = VectorFitting(network), range(network.nports), []
        their_time = timed(theirs.auto_fit)
        response = np.array([[theirs.get_model_response(i, j, network.f) for j in ports] for i in ports])
        their_error = np.linalg.norm(np.moveaxis(response, -1, 0) - network.s, 2, axis=(1, 2)).max()
        states = theirs.get_model_order(theirs.poles) * network.nports
        our_time = timed(lambda: ours.append(mr.fit(network, states // 2)))
        ratio = ours[0].error / their_error
        yield Row(
            f"Fit of {name}; scikit-rf's auto_fit",
            f"{states // 2} states, {ours[0].error:.2g}, {seconds(our_time)}",
            f"{states} states, {their_error:.2g}, {seconds(their_time)}",
            f"{ratio:.2g}x its error",
            "≤ 1.1x",
            ratio <= 1.1,
        )
