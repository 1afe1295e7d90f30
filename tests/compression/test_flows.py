"""Incompressible flows that are too large to make dense, against direct solves."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg
from structures import flow, rod
from support import direct

import mrwidgets as mr
from mrwidgets.compression.pencil import Pencil

CELLS = 27
VELOCITIES = 2 * CELLS * (CELLS - 1)
# A velocity that a wall prescribes, where the flow has one.
WALL = 40


def signals(kinds, rng, n):
    """A row for each letter: v is some velocity, p some pressure, and w the wall."""
    ranges = {"v": (WALL + 1, VELOCITIES), "p": (VELOCITIES, n), "w": (WALL, WALL + 1)}
    return np.vstack([np.eye(1, n, rng.integers(*ranges[kind])) for kind in kinds])


def example(seed, inputs, outputs, *, wind=0.0, band=None):
    """A flow in random units of state, equation, signal and time, and a check of a stand-in for it."""
    rng, (E, A) = np.random.default_rng(seed), flow(CELLS, wind)
    n = A.shape[0]
    if "w" in inputs:
        others = sp.diags_array(1.0 * (np.arange(n) != WALL))
        E, A = others @ E, others @ A + others - sp.eye_array(n)
    B, C = (signals(each, rng, n) * 10 ** rng.uniform(-3, 3, (len(each), 1)) for each in (inputs, outputs))
    left, right = (sp.diags_array(10 ** rng.uniform(-3, 3, n)) for _ in "lr")
    speed, w = 10 ** rng.uniform(-5, 5), np.geomspace(0.5, band or 1e6, 6)

    def assert_stands_in(G):
        expected = np.array([C @ scipy.sparse.linalg.splu(sp.csc_array(s * E - A)).solve(B.T + 0j) for s in 1j * w])
        errors = np.abs(direct(G.compressed(), speed * w) - expected).max(axis=0)
        assert (errors < 1e-5 * np.abs(expected).max(axis=0)).all()
        assert G.compressed().order < 80 and G.compressed().poles().real.max() < 0

    matrices = left @ A @ right, left @ B.T, C @ right
    return mr.ss(*matrices, E=left @ E @ right / speed, band=band and (0, band * speed)), assert_stands_in


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "inputs", "outputs", "wind"),
    [(0, "v", "vp", 0), (1, "vv", "pp", 30), (2, "vp", "vv", 0), (3, "v" * 9, "p", 0), (4, "w", "vv", 0)],
)
def test_a_proper_flow_gets_a_small_stable_stand_in(seed, inputs, outputs, wind):
    G, assert_stands_in = example(seed, inputs, outputs, wind=wind)
    assert_stands_in(G)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The model may be unstable outside the band")
@pytest.mark.parametrize(("seed", "inputs"), [(0, "vp"), (1, "w")])
def test_the_pressure_from_a_source_is_improper(seed, inputs):
    with pytest.raises(mr.ModelError, match=r"improper.*band="):
        example(seed, inputs, "vp")
    G, assert_stands_in = example(seed, inputs, "vp", band=1e3)
    assert_stands_in(G)


@pytest.mark.slow
def test_the_fast_poles_of_a_penalty_are_not_taken_for_infinite_ones():
    """Above them the pressure falls off, where that of an incompressible flow stays."""
    E, A = flow(36)
    n = A.shape[0]
    G = mr.ss(A - 1e-11 * (sp.eye_array(n) - E), np.eye(n, 1, -300), np.eye(1, n, n - 5), E=E)
    with pytest.raises(mr.ModelError, match=r"Try band=.*which works"):
        G.compressed()


@pytest.mark.slow
def test_a_projection_that_misses_its_own_solves_is_soon_given_up(monkeypatch):
    """Which models rounding defeats turns on their last digits, so here each solve is given an error."""
    sample, points = Pencil.sample, []

    def spoiled(pencil, point, moments):
        points.append(point)
        found = sample(pencil, point, moments)
        return found._replace(response=1.01 * found.response)

    monkeypatch.setattr(Pencil, "sample", spoiled)
    with pytest.raises(mr.ModelError, match="could not be compressed"):
        mr.ss(rod(2100), np.ones(2100), np.ones(2100)).compressed()
    # This basis stays small, and so was allowed to go on. One that counts as costly is stopped.
    monkeypatch.setattr("mrwidgets.compression.krylov._CHEAP_COLUMNS", 0)
    points.clear()
    with pytest.raises(mr.ModelError, match="more solves brought no progress"):
        mr.ss(rod(2100), np.ones(2100), np.ones(2100)).compressed()
    assert len(points) < 100
