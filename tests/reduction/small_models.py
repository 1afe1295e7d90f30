"""Sums of first-order lags, and the additive methods that are tried on them."""

import numpy as np

import mrwidgets as mr

ADDITIVE = [mr.balred, mr.balmoore, mr.redschur, mr.ophank]


def lags(*poles, **labels):
    return mr.ss(np.diag(poles), np.ones(len(poles)), np.ones(len(poles)), **labels)
