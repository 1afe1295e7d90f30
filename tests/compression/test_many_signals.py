"""Many outputs or many inputs beside few of the others, against modal sums and direct solves."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from structures import chain, rod
from support import direct, gains

import mrwidgets as mr
from mrwidgets.compression import structural

SHAPES = [(40, 1), (2, 40)]


def signals(shape, n, seed):
    """B and C at random places, in random units."""
    rng = np.random.default_rng(seed)
    C, B = (sp.eye_array(n, format="csr")[rng.choice(n, k)].toarray() * 10 ** rng.uniform(-3, 3, (k, 1)) for k in shape)
    return B.T, C


@pytest.mark.slow
@pytest.mark.parametrize("shape", [*SHAPES, (3, 3)])
@pytest.mark.parametrize("iterated", [False, True])
def test_a_structure_with_a_damping_ratio(shape, iterated, monkeypatch):
    monkeypatch.setattr(structural, "WORTH_ITERATING_FILL", 0 if iterated else np.inf)
    (M, K), (B, C) = chain(400, seed=1), signals(shape, 400, 0)
    values, shapes = scipy.linalg.eigh(K.toarray(), M.toarray())
    G = mr.structure(M, K, B, C, damping=0.02, measure="velocity")
    w = np.linspace(0, G.band[1], 50)
    expected = np.array([s * C @ shapes / (s * s + 0.04 * s * values**0.5 + values) @ (shapes.T @ B) for s in 1j * w])
    errors = direct(G.compressed(), w) - expected
    assert gains(errors).max() <= G.tolerance < 1e-5 * gains(expected).max()
    assert (np.abs(errors).max(axis=0) < 1e-4 * np.abs(expected).max(axis=0)).all()
    assert gains(G.freqresp(w[-2:]) - expected[-2:]).max() <= G.tolerance
    assert G.compressed().order < 140


def test_many_forces_on_a_gyroscopic_structure():
    (M, K), (B, C) = chain(150, seed=1), signals((1, 20), 150, 0)
    D = 0.01 * M + 0.05 * (np.eye(150, k=1) - np.eye(150, k=-1))
    G, w = mr.structure(M, K, B, C, damping=D, band=(0, 0.3)), np.linspace(0, 0.3, 9)
    expected = np.array([C @ np.linalg.solve(s * s * M + s * D + K, B) for s in 1j * w])
    assert gains(direct(G.compressed(), w) - expected).max() < 1e-6 * gains(expected).max()


@pytest.mark.parametrize("shape", SHAPES)
def test_heat_carried_along_a_rod(shape):
    n = 2100
    A = rod(n) + 3 * n * sp.diags_array([1.0, -1.0], offsets=[-1, 1], shape=(n, n))
    G, w = mr.ss(A, *signals(shape, n, 1)), np.geomspace(0.1, 1e8, 10)
    expected = G.freqresp(w)
    assert (np.abs(direct(G.compressed(), w) - expected).max(axis=0) < 1e-5 * np.abs(expected).max(axis=0)).all()
    assert G.compressed().order < 100
