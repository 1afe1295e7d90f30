"""Structures that are held by Lagrange multipliers, against dense elimination of the constraints."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse as sp
from structures import chain
from support import control, direct, gains, settle

import mrwidgets as mr
from mrwidgets.linalg.null_space import null_space

MEASURES = ["position", "velocity", "acceleration"]


def held(M, K, links, twins=None):
    """With a multiplier for each row of `links`, or with two, as in Code_Aster, that `twins` couples."""
    links = sp.csr_array(links)
    if twins is None:
        K = sp.block_array([[K, links.T], [links, None]], format="csc")
    else:
        a = sp.diags_array(twins)
        K = sp.block_array([[K, links.T, links.T], [links, -a, a], [links, a, -a]], format="csc")
    return sp.block_diag([M, sp.csc_array((K.shape[0] - M.shape[0],) * 2)], "csc"), K


def random_links(rng, n, *, free):
    """Two ties, a constraint on four freedoms, a support unless the chain is to stay free, and two that repeat them."""
    links, places = np.zeros((4 - free, n)), 3 + rng.permutation(n - 3)
    links[0, places[:2]] = links[1, places[1:3]] = 1, -1
    weights = rng.uniform(0.2, 1, 3)
    links[2, places[2:6]] = *weights, -weights.sum()
    links[3:, places[6]] = 1
    return np.vstack([links, links[0], rng.normal(size=len(links)) @ links])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_constraints_of_any_kind_in_any_units_and_order(seed):
    rng, n, free = np.random.default_rng(seed), (12, 12, 90)[seed % 3], seed % 2
    M, K = chain(n, free=True, seed=seed)
    links = random_links(rng, n, free=free)
    Z = scipy.linalg.null_space(links, 1e-10)
    values, shapes = scipy.linalg.eigh(Z.T @ K @ Z, Z.T @ M @ Z)
    values[:free], shapes = 0.0, Z @ shapes
    rates = np.sqrt(values)

    twins = 10 ** rng.uniform(-4, 8, len(links)) if seed % 5 < 2 else None
    M, K = held(M, K, links * 10 ** rng.uniform(-9, 12, (len(links), 1)), twins)
    size = M.shape[0]
    P = sp.diags_array(10 ** rng.uniform(-3, 3, size), format="csc")[:, rng.permutation(size)]
    damper = sp.csc_array(([0.05], ([1], [1])), M.shape)
    damping, modal = [
        (0.02, np.diag(0.04 * rates)),
        ((0.001, 0.02), np.diag(0.001 + 0.02 * values)),
        (P.T @ (0.02 * K + damper) @ P, np.diag(0.02 * values) + 0.05 * np.outer(shapes[1], shapes[1])),
    ][seed // 3 % 3]
    derivatives, ports = seed // 8, P.tocsr()[:3].toarray()
    G = mr.structure(P.T @ M @ P, P.T @ K @ P, ports[:2].T, ports, damping=damping, measure=MEASURES[derivatives])

    w = np.r_[rates[free] / 3, rates[free : free + 5]]
    solved = (np.linalg.solve(np.diag(s * s + values) + s * modal, shapes[:2].T) * s**derivatives for s in 1j * w)
    expected = np.array([shapes[:3] @ each for each in solved])
    for found in (direct(G.compressed(), w), G.freqresp(w)):
        assert gains(found - expected).max() < 1e-5 * gains(expected).max()
    if not derivatives:
        assert np.isinf(G.dcgain()).all() == free


@pytest.mark.parametrize("twins", [None, np.full(3, 1e5)])
def test_a_large_structure_has_the_modes_of_the_one_that_its_constraints_make(twins):
    """Two free chains, tied end to end through a reference node, and fixed at one end."""
    n, (M, K) = 1500, chain(1500, free=True)
    links = sp.csr_array(([1.0, 1, -1, 1, -1], ([0, 1, 1, 2, 2], [0, n - 1, 2 * n, n, 2 * n])))
    M, K = held(sp.block_diag([M, M, [[0]]]), sp.block_diag([K, K, [[0]]]), 1e5 * links, twins)
    G = mr.structure(M, K, [2 * n - 1], [2 * n], damping=0.01)
    masses = np.r_[np.ones(n - 2), 2, np.ones(n - 1)]
    diagonal = np.r_[np.full(2 * n - 3, 2.0), 1] / masses
    values = scipy.linalg.eigvalsh_tridiagonal(diagonal, -((masses[1:] * masses[:-1]) ** -0.5), "i", (0, 9))
    assert np.allclose(np.sort(np.abs(G.compressed().poles()))[:20:2], np.sqrt(values), rtol=1e-7, atol=0)
    assert G.dcgain().item() == pytest.approx(n - 1)


@pytest.mark.parametrize("count", [1, 3])
def test_constraints_on_every_freedom_leave_a_sparse_basis(count):
    x = np.linspace(0, 1, 2000)
    links = np.vstack([x ** np.arange(count)[:, None], 2 + x ** (count - 1)])
    basis = null_space(sp.csr_array(links), np.ones(len(x)), 1e-11).basis
    assert basis.shape == (len(x), len(x) - count) and np.abs(links @ basis).max() < 1e-12
    assert (basis.T @ basis).nnz < 100 * len(x)


def test_a_constraint_that_repeats_another_but_for_rounding():
    M, K = chain(12, seed=0)
    links = np.zeros((2, 12))
    links[:, 4:6] = np.outer([1, np.pi], [np.cos(1), np.sin(1)])

    def gain(M, K):
        return mr.structure(M, K, [4], [4], damping=0.01).dcgain().item()

    expected = gain(*held(M, K, links[:1]))
    masses, printed = held(M, K, links)
    printed.data = np.array([float(f"{value:.7e}") for value in printed.data])
    assert gain(masses, printed) == pytest.approx(expected, rel=1e-5)
    links[1, 8] = np.cos(np.pi / 2)
    assert gain(*held(M, K, links)) == pytest.approx(expected)
    links[1, 5] *= 1 + 1e-7
    with pytest.warns(mr.ReductionWarning, match="row 1[23] of K repeats others"):
        mr.structure(*held(M, K, links), [0], [0], damping=0.01).compressed()


def test_the_first_order_form_is_regular_in_spite_of_redundant_constraints():
    M, K = held(*chain(12, free=True, seed=0), random_links(np.random.default_rng(0), 12, free=False), np.ones(6))
    G = mr.structure(M, K, [0], [1], damping=(0.01, 0.02))
    solved = [G.C @ np.linalg.solve((s * G.E - G.A).toarray(), G.B) for s in (0.3j, 1j)]
    assert np.allclose(solved, direct(G.to_dense(), np.array([0.3, 1])))


@pytest.mark.slow
def test_a_held_structure_is_loaded_and_explored(tmp_path, opened):
    M, K = held(*chain(9, free=True), np.eye(9)[[0, 0]])
    scipy.io.savemat(
        tmp_path / "set.mat", {"M": M, "K": K, "D": 0.01 * K, "B": np.eye(11, 1, -5), "C": np.eye(1, 11, 3)}
    )
    assert mr.load(tmp_path / "set.mat").dcgain().item() == pytest.approx(3)
    scipy.io.savemat(tmp_path / "bare.mat", {"M": M, "K": K})
    explorer = opened(mr.explore(tmp_path / "bare.mat"))
    for label, text in {"Damping (%)": "2", "Push": "5", "Watch": "3"}.items():
        control(explorer, label).value = text
    control(explorer, "Open").click()
    settle(explorer)
    assert explorer.result.model.dcgain().item() == pytest.approx(3, abs=explorer.result.error + 1e-9)


def test_signals_on_a_multiplier_or_on_a_held_freedom():
    M, K = held(*chain(9, free=True), np.eye(1, 9))
    for name in ("forces", "sensors"):
        with pytest.raises(mr.ModelError, match=f"{name} names freedom 9, which is a Lagrange multiplier"):
            mr.structure(M, K, **{"forces": [3], "sensors": [3], name: [9]}, damping=0.01)
    with pytest.warns(mr.ReductionWarning, match="fixed freedom where base acts"):
        assert not mr.structure(M, K, [3], [0], damping=0.01, outputs=["base"]).dcgain().any()


@pytest.mark.parametrize(
    ("name", "entries", "cause"),
    [
        ("K", {(4, 4): -1}, "freedom 4 has the negative stiffness -1"),
        ("K", {(4, 5): -9, (5, 4): -9}, "negative stiffness"),
        ("K", {(-1, -1): -1e-3}, "negative stiffness"),
        ("K", {(-1, -2): 1, (-2, -1): 1}, "negative stiffness"),
        ("K", {(-1, 6): 1e12}, "different constraints"),
        ("D", {(-1, -1): 1}, "a damper cannot act on"),
    ],
)
@pytest.mark.parametrize("n", [9, 900])
def test_what_is_no_constraint_is_refused(n, name, entries, cause):
    M, K = held(*chain(n, free=True), 1e12 * np.eye(2, n))
    matrices = {"K": K.tolil(), "D": (0.01 * M).tolil()}
    for place, value in entries.items():
        matrices[name][place] = value
    with pytest.raises(mr.ModelError, match=cause):
        mr.structure(M, matrices["K"], [3], [3], damping=matrices["D"]).compressed()


@pytest.mark.parametrize("n", [9, 900])
def test_freedoms_with_neither_mass_nor_stiffness_are_named(n):
    M, K = held(*chain(n, free=True), np.eye(1, n))
    for spring, subject in (([[0]], f"Freedom {n + 1}"), ([[1, -1], [-1, 1]], f"freedoms {n + 1}, {n + 2}")):
        zero, one = np.zeros_like(spring), np.eye(len(spring))
        masses, springs, dampers = (sp.block_diag(pair) for pair in ((M, zero), (K, spring), (M, one)))
        with pytest.raises(mr.ModelError, match=f"{subject} has neither mass nor stiffness"):
            mr.structure(masses, springs, [3], [3], damping=dampers).compressed()
