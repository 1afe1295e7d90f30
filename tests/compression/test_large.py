"""Large sparse models, and pyMOR's."""

import pickle
import tracemalloc
from concurrent.futures import Executor

import distributed
import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from numpy.testing import assert_allclose
from pymor.models.iosys import LTIModel
from pymor.operators.interface import Operator
from support import assert_same_response, data_path, gains, random_model, shown_text

import mrwidgets as mr
from mrwidgets.compression import krylov
from mrwidgets.progress import listening

PLATE = mr.examples.heated_plate(48)


def solved(G, w):
    E = scipy.sparse.eye_array(G.order) if G.E is None else G.E
    points = np.exp(1j * np.array(w) * G.dt) if G.dt else 1j * np.array(w)
    return np.array([G.C @ scipy.sparse.linalg.splu((s * E - G.A).tocsc()).solve(G.B + 0j) + G.D for s in points])


def assert_reduces_truly(G, reference, w):
    result, exact = mr.balred(G, 8), solved(reference, w)
    assert gains(exact - G.compressed().freqresp(w)).max() <= G.tolerance < 1e-7 * gains(exact).max()
    assert gains(exact - result.model.freqresp(w)).max() <= result.error + G.tolerance <= result.bound
    assert (result.estimated, result.projection, len(result.hsv) < G.order) == (True, None, True)


@pytest.mark.slow
def test_the_steel_rail_is_never_made_dense():
    tracemalloc.start()
    G = mr.load(data_path("models", "rail_5177.mat"))
    mr.balred(G, 10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * G.order**2
    assert_reduces_truly(G, G, [0, 1e-4, 3e-3, 0.1, 20])


@pytest.mark.parametrize("dt", [0, 0.002])
def test_a_plate_in_continuous_and_discrete_time(dt):
    G = mr.ss(PLATE.E + dt / 2 * PLATE.A, dt * PLATE.B, PLATE.C, E=PLATE.E - dt / 2 * PLATE.A, dt=dt) if dt else PLATE
    assert_reduces_truly(G, G, [0, 3, 70, 1500])


def test_results_and_the_explorer_say_that_they_rest_on_a_compression(opened):
    assert "2304 → 4 states" in repr(mr.ophank(PLATE, 4))
    assert "(an estimate)" in repr(mr.bst(PLATE, 12, regularization=0.01))
    assert mr.hinfnorm(PLATE) == pytest.approx(gains(solved(PLATE, [0]))[0])
    explorer = opened(mr.explore(PLATE))
    for words in ("2304 →", "(an estimate)", "first compressed"):
        assert words in shown_text(explorer)
    for call in (PLATE.poles, lambda: mr.truncate(PLATE, 3), lambda: mr.gramians(PLATE)):
        with pytest.raises(mr.ModelError, match=r"G\.compressed\(\)"):
            call()


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".json"])
def test_a_sparse_model_is_saved_sparse(tmp_path, suffix):
    mr.save(tmp_path / f"plate{suffix}", PLATE[0, :])
    back = mr.load(tmp_path / f"plate{suffix}")
    assert ((back.A != PLATE.A).nnz, (back.E != PLATE.E).nnz, back.outputs) == (0, 0, ("near sensor",))


class Opaque(Operator):
    """Applies a matrix that it does not give away, as an operator spread over several processes would."""

    linear = True

    def __init__(self, inner):
        self.inner, self.source, self.range = inner, inner.source, inner.range

    def apply(self, U, mu=None):
        return self.inner.apply(U)

    def apply_adjoint(self, V, mu=None):
        return self.inner.apply_adjoint(V)

    def _apply_inverse(self, V, mu=None, initial_guess=None):
        return self.inner.apply_inverse(V, return_info=True)

    def _apply_inverse_adjoint(self, U, mu=None, initial_guess=None):
        return self.inner.apply_inverse_adjoint(U, return_info=True)

    def _assemble_lincomb(self, operators, coefficients, identity_shift=0.0, **options):
        terms = [operator.inner * coefficient for operator, coefficient in zip(operators, coefficients, strict=True)]
        return Opaque(sum(terms[1:], terms[0]).assemble())


@pytest.mark.slow
def test_a_pymor_model_is_used_only_through_its_operators():
    plain = LTIModel.from_matrices(
        scipy.sparse.csc_matrix(PLATE.A), PLATE.B, PLATE.C, E=scipy.sparse.csc_matrix(PLATE.E)
    )
    assert_reduces_truly(mr.ss(plain.with_(A=Opaque(plain.A), E=Opaque(plain.E))), PLATE, [0, 50])


def test_a_small_pymor_model_becomes_a_dense_one():
    G = random_model(0, dt=0.1, unstable=1)
    model = mr.ss(LTIModel.from_matrices(2 * G.A, 2 * G.B, G.C, G.D, 2 * np.eye(6), sampling_time=0.1))
    assert_same_response(G, model, 1e-13)
    assert not mr.balred(model, 3).estimated


def test_compression_reports_progress_and_can_be_stopped():
    G, heard = mr.examples.heated_plate(46), []

    def stop_halfway(text):
        heard.append(text)
        if len(heard) == 3:
            raise KeyboardInterrupt

    with listening(stop_halfway), pytest.raises(KeyboardInterrupt):
        mr.balred(G, 4)
    assert heard[0] == "Compressing 2,116 equations" != heard[-1]
    assert_allclose(mr.balred(G, 4).model.dcgain(), G.dcgain(), rtol=1e-6)


@pytest.mark.slow
def test_unstable_poles_are_kept():
    G = mr.load(data_path("models", "hf2d_cd1.mat"))
    (pole,), _ = scipy.sparse.linalg.eigs(G.A, 1, sigma=1)
    assert mr.balred(G, 6).model.poles()[-1] == pytest.approx(pole, rel=1e-8)
    w = [0, 0.3, 20, 1e3]
    assert gains(solved(G, w) - G.compressed().freqresp(w)).max() <= G.tolerance < 1e-6 * gains(solved(G, w)).max()


def test_an_integrator_is_kept():
    n = 2500
    A = n**2 * scipy.sparse.diags_array(
        [1.0, np.r_[-1, np.full(n - 2, -2.0), -1], 1.0], offsets=[-1, 0, 1], shape=(n, n)
    )
    G, w = mr.ss(A, n * np.eye(n, 1), np.eye(1, n, n // 3)), [0.01, 1, 50, 1e4]
    assert np.isinf(mr.hankelsv(G)).sum() == 1 and G.compressed().dcgain() == np.inf
    assert np.allclose(G.compressed().freqresp(w), solved(G, w), rtol=1e-5, atol=1e-7)


def test_a_model_with_too_many_resonances_is_told_a_band_that_works(monkeypatch):
    monkeypatch.setattr(krylov, "_MOST_COLUMNS", 120)
    n = 2200
    J = scipy.sparse.diags_array([1.0, -1e-5, -1.0], offsets=[1, 0, -1], shape=(n, n))
    G = mr.ss(J, np.eye(n, 1), np.eye(1, n))
    with pytest.raises(mr.ModelError, match=r"could not be compressed.*band=") as refusal:
        G.compressed()
    G = mr.ss(G, band=refusal.value.band)
    w = np.linspace(*G.band, 15)[1:]
    assert gains(solved(G, w) - G.compressed().freqresp(w)).max() < 1e-5 * mr.hinfnorm(G)


def test_whatever_is_made_from_a_stand_in_stays_an_estimate():
    lag = mr.tf(3, [1, 3])
    made = [
        PLATE + PLATE,
        lag * PLATE,
        mr.feedback(PLATE, 5),
        mr.discretize(PLATE, 1e-3),
        -PLATE,
        PLATE.compressed()[0, :],
    ]
    for G in [*made, mr.minreal(PLATE), mr.stable(PLATE)[0], mr.Loop(PLATE, np.eye(2)).closed_loop]:
        assert mr.balred(G, 3).estimated and G.tolerance > 0
    assert (PLATE + PLATE).tolerance == 2 * PLATE.tolerance
    assert mr.wtbalance(PLATE[0, 0], lag * lag, "match", 1).estimated


class Counting(Executor):
    """Counts the tasks that carry the matrices."""

    def __init__(self, inner):
        self.inner, self.sizes = inner, []

    def submit(self, task):
        self.sizes.append(len(pickle.dumps(task)))
        return self.inner.submit(task)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_dask_cluster_shares_the_factorisations():
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        executor, G = Counting(client.get_executor()), mr.examples.heated_plate(47)
        w = [0, 30, 2000]
        assert gains(solved(G, w) - G.compressed(executor=executor).freqresp(w)).max() <= G.tolerance < 1e-7
    assert 1 <= sum(size > 1e5 for size in executor.sizes) <= 4 < len(executor.sizes)


@pytest.mark.parametrize("order", [6, 2100])
def test_a_port_hamiltonian_model(order):
    from pymor.models.iosys import PHLTIModel

    J = scipy.sparse.diags_array([np.ones(order - 1), -np.ones(order - 1)], offsets=[1, -1], format="csc")
    model = PHLTIModel.from_matrices(J, scipy.sparse.eye_array(order, format="csc"), np.eye(order, 1))
    expected = model.transfer_function.eval_tf(0.7j)
    assert np.allclose(mr.balred(model, 6).model.freqresp(0.7)[0], expected, rtol=1e-4)
