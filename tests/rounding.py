"""Stand-ins for another processor's rounding."""

import zlib

import numpy as np

import mrwidgets as mr


def last_bits_changed(matrix, seed):
    """Each entry times 1 + k eps, with k from -2 to 2. The same matrix and seed give the same result."""
    rng = np.random.default_rng([seed, zlib.crc32(matrix.tobytes())])
    return matrix * (1 + np.finfo(float).eps * rng.integers(-2, 3, matrix.shape))


def disturbed(G, seed):
    return mr.ss(*(last_bits_changed(matrix, seed) for matrix in (G.A, G.B, G.C, G.D)), dt=G.dt)
