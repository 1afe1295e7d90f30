"""Large sparse models against pyMOR's own reduction."""

import numpy as np
import scipy.sparse
from common import Row, medians, public, within
from pymor.models.iosys import LTIModel
from pymor.reductors.bt import BTReductor
from sliders import quiet_explorer

import mrwidgets as mr


def to_an_explorer():
    models = {"rail_5177": public("rail_5177"), "plate 22,500": mr.examples.heated_plate(150)}
    for name, G in (models | {"plate 100,489": mr.examples.heated_plate(317)}).items():
        if G is None:
            continue
        made = []

        def ours():
            made.append(mr.ss(G.A, G.B, G.C, E=G.E))
            quiet_explorer(made[-1]).close()

        def pymor():
            A, E = (scipy.sparse.csc_matrix(matrix, copy=True) for matrix in (G.A, G.E))
            BTReductor(LTIModel.from_matrices(A, G.B.copy(), G.C.copy(), E=E)).reduce(20)

        yield within(
            f"To an explorer, {name}; pyMOR's reduction", *medians(ours, pymor, repeats=1 if G.order > 1e5 else 3), 2
        )
        small = made[-1].compressed()
        w = np.abs(small.poles()).min() * np.array([0.3, 3, 30, 300])
        miss = np.abs(G.freqresp(w) - small.freqresp(w)).max() / mr.hinfnorm(small)
        yield Row(
            f"Miss against direct solves, {name}", f"{miss:.0e} of the peak", "", f"{small.order} states", "", None
        )
