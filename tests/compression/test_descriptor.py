"""Models with a singular E."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from support import data_path, direct, gains, random_model, shown_text

import mrwidgets as mr


def solved(A, B, C, E, w, dt=0):
    A, E = scipy.sparse.csc_array(A), scipy.sparse.csc_array(E)
    B, C = (scipy.sparse.csc_array(each).toarray() for each in (B, C))
    points = np.exp(1j * np.asarray(w) * dt) if dt else 1j * np.asarray(w)
    return np.array([C @ scipy.sparse.linalg.splu((s * E - A).tocsc()).solve(B + 0j) for s in points])


def with_chain(G, index, seed, *, proper, decades=3):
    """G and a nilpotent chain, mixed. A proper one has its input enter at the chain's head."""
    rng, n = np.random.default_rng(seed), G.order + index
    entry = rng.standard_normal((index, G.shape[1]))
    entry[1:] *= not proper
    E, A = scipy.linalg.block_diag(np.eye(G.order), np.eye(index, k=1)), scipy.linalg.block_diag(G.A, np.eye(index))
    B, C = np.vstack([G.B, entry]), np.hstack([G.C, rng.standard_normal((G.shape[0], index))])
    left, right = (np.linalg.qr(rng.standard_normal((n, n)))[0] * 10 ** rng.uniform(-decades, decades, n) for _ in "lr")
    return left.T @ A @ right, left.T @ B, C @ right, left.T @ E @ right


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("index", [1, 2, 3, 4])
@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_proper_model_of_any_index_is_exact(seed, index, dt):
    G, speed = random_model(seed, 5, dt=dt, unstable=seed % 2), 1.0 if dt else 10.0 ** (3 * seed - 6)
    A, B, C, E = with_chain(G, index, seed, proper=True)
    model, w = mr.ss(A, B, C, E=E / speed, dt=dt), speed * np.geomspace(0.01, 20, 9)
    expected = solved(A, B, C, E / speed, w, dt)
    assert (model.order, model.band, model.tolerance) == (5, None, 0)
    assert gains(direct(model, w) - expected).max() < 1e-7 * gains(expected).max()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("index", [2, 3])
@pytest.mark.parametrize("dt", [0, 0.1])
def test_an_improper_model_takes_the_band_that_it_suggests(seed, index, dt):
    A, B, C, E = with_chain(random_model(seed, 5, dt=dt), index, seed, proper=False, decades=1)
    with pytest.raises(mr.ModelError, match=r"(improper|not causal).*band=\(") as refusal:
        mr.ss(A, B, C, E=E, dt=dt)
    G = mr.ss(A, B, C, E=E, dt=dt, band=refusal.value.band)
    w = np.geomspace(G.band[1] / 1e4, G.band[1], 25)
    expected = solved(A, B, C, E, w, dt)
    assert gains(direct(G.compressed(), w) - expected).max() <= G.tolerance < 1e-5 * gains(expected).max()
    assert np.isfinite(mr.hankelsv(G)).all()


@pytest.mark.parametrize("order", [3, 2500])
def test_a_singular_pencil_is_refused_by_name(order):
    A = scipy.sparse.diags_array(np.r_[-np.ones(order - 1), 0.0])
    with pytest.raises(mr.ModelError, match="singular for every s"):
        mr.ss(A, np.ones(order), np.ones(order), E=-A, dt=order > 3)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "order"), [("bips98_606", 606), ("peec", 181), ("msd_index3_g600", 1198)])
def test_public_proper_models(name, order):
    path, w = data_path("descriptor", f"{name}.mat"), np.geomspace(0.01, 100, 40)
    G, matrices = mr.load(path), {key.upper(): value for key, value in mr.read(path).items()}
    expected = solved(*(matrices[letter] for letter in "ABCE"), w)
    assert (G.order, G.band) == (order, None)
    assert gains(G.freqresp(w) - expected).max() < 1e-5 * gains(expected).max()


def circuit():
    matrices = mr.read(data_path("models", "MNA_1.mat"))
    return matrices["A"], matrices["B"], matrices["B"].T, matrices["E"]


@pytest.mark.slow
def test_a_circuit_and_its_reductions_are_stable(opened):
    A, B, C, E = circuit()
    with pytest.raises(mr.ModelError, match="improper") as refusal:
        mr.ss(A, B, C, E=E)
    G = mr.ss(A, B, C, E=E, band=refusal.value.band)
    w = np.geomspace(1e2, G.band[1], 60)
    expected = solved(A, B, C, E, w)
    assert gains(G.compressed().freqresp(w) - expected).max() <= G.tolerance < 1e-5 * gains(expected).max()
    for method in (mr.balred, mr.balmoore, mr.ophank):
        for result in method(G, [6, 12, 25]):
            assert result.model.poles().real.max() < 0 and result.estimated
            assert 0.8 * result.error <= gains(direct(result, w) - expected).max() <= result.error + G.tolerance
    assert "outside the band" in shown_text(opened(mr.explore(G)))


@pytest.mark.slow
def test_states_are_spent_in_the_band():
    G = mr.examples.transmission_line()
    whole = mr.ss(*(getattr(G.compressed(), letter) for letter in "ABCD"))
    w = np.linspace(0, G.band[1], 2000)
    exact = direct(whole, w)
    banded, plain = (gains(direct(mr.balred(each, 24), w) - exact).max() for each in (G, whole))
    assert banded == pytest.approx(mr.balred(G, 24).error, rel=0.01) and banded < plain / 3
    assert mr.hinfnorm(G) == pytest.approx(gains(exact).max(), rel=0.01)
    best = mr.minimax(G, 24)
    assert best.error == pytest.approx(gains(direct(best, w) - exact).max(), rel=0.01) and best.error < banded / 2
    ranking = mr.rank_methods(G, 20)
    assert {"balred", "ophank", "minimax"} <= {result.method for result in ranking}
    assert list(ranking.errors) == sorted(ranking.errors)
    for result, error in zip(ranking, ranking.errors, strict=True):
        # A result's own resonances may be sharper than the grid.
        poles = result.model.poles()
        peaks = (poles.imag + poles.real * np.linspace(-1, 1, 9)[:, None]).ravel()
        peaks = np.r_[w[0], peaks[(peaks > 0) & (peaks < w[-1])]]
        errors = np.r_[gains(direct(result, w) - exact), gains(direct(result, peaks) - whole.freqresp(peaks))]
        assert error == pytest.approx(errors.max(), rel=0.01)
    with pytest.raises(mr.OptionError, match="holds only"):
        mr.balred(G, 4, freq_intervals=(1e11, 1e12))


def test_a_large_improper_model_with_rows_of_either_sign():
    line = mr.examples.transmission_line(1500)
    signs = scipy.sparse.diags_array(np.where(np.arange(line.order) > 1501, -1.0, 1.0))
    A, B, E = signs @ line.A, signs @ line.B, signs @ line.E
    with pytest.raises(mr.ModelError, match="improper") as refusal:
        mr.ss(A, B, line.C, E=E)
    G = pickle.loads(pickle.dumps(mr.ss(A, B, line.C, E=E, band=refusal.value.band)))
    w = np.linspace(0, G.band[1], 30)
    assert gains(G.compressed().freqresp(w) - line.freqresp(w)).max() <= G.tolerance < 1e-5 * mr.hinfnorm(G)
    assert G.compressed().poles().real.max() < 0
