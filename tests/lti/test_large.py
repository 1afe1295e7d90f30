"""Large sparse models, and pyMOR's."""

import importlib.util
import tracemalloc

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from numpy.testing import assert_allclose
from pymor.models.iosys import LTIModel
from pymor.operators.interface import Operator
from support import assert_same_response, data_path, gains, random_model, shown_text

import mrwidgets as mr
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
        if len(heard) == 12:
            raise KeyboardInterrupt

    with listening(stop_halfway), pytest.raises(KeyboardInterrupt):
        mr.balred(G, 4)
    assert heard[0] == "Compressing 2,116 states: 0%" != heard[-1]
    assert_allclose(mr.balred(G, 4).model.dcgain(), G.dcgain(), rtol=1e-6)


def test_what_cannot_be_compressed_says_why(monkeypatch):
    with pytest.raises(mr.ModelError, match=r"could not be compressed.*to_dense"):
        mr.balred(mr.ss(PLATE.A + 30 * PLATE.E, PLATE.B, PLATE.C, E=PLATE.E), 4)
    with pytest.raises(mr.ModelError, match="E is singular"):
        mr.ss(PLATE.A, PLATE.B, PLATE.C, E=scipy.sparse.diags_array(np.arange(PLATE.order, dtype=float)))
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r'"large".*pip install pymor'):
        mr.balred(mr.examples.heated_plate(46), 4)


@pytest.mark.parametrize("order", [6, 2100])
def test_a_port_hamiltonian_model(order):
    from pymor.models.iosys import PHLTIModel

    J = scipy.sparse.diags_array([np.ones(order - 1), -np.ones(order - 1)], offsets=[1, -1], format="csc")
    model = PHLTIModel.from_matrices(J, scipy.sparse.eye_array(order, format="csc"), np.eye(order, 1))
    expected = model.transfer_function.eval_tf(0.7j)
    assert np.allclose(mr.balred(model, 6).model.freqresp(0.7)[0], expected, rtol=1e-4)
