"""A model knows what its ports are, and keeps that wherever it still holds."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
import skrf
from networks import chain, rlc, scattering
from numpy.testing import assert_allclose

import mrwidgets as mr

S = scattering(rlc(0, nodes=3), [50, 75])
W = np.geomspace(1e9, 1e11, 40)
WITH_PORTS = {
    "scattering": S,
    "impedance": rlc(0, nodes=3),
    "data": mr.frd(W, S.freqresp(W), ports="scattering", reference=[50, 75]),
}


def described(G):
    G = mr.ss(G)
    return G.ports, None if G.reference is None else G.reference.tolist()


def test_the_default_reference_and_none():
    assert described(mr.tf([1], [1, 1])) == (None, None)
    assert described(mr.ss(-1, 1, 1, ports="scattering")) == ("scattering", [50])
    assert described(mr.ss(S, reference=25)) == ("scattering", [25, 25])
    assert described(mr.ss(S, ports="admittance")) == ("admittance", None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ports": "hybrid"}, "scattering"),
        ({"reference": 50}, "ports='scattering'"),
        ({"ports": "impedance", "reference": 50}, "ports='scattering'"),
        ({"ports": "scattering", "reference": [50, 50, 50]}, "each of the 2 ports"),
        ({"ports": "scattering", "reference": -50}, "positive"),
    ],
)
def test_bad_ports_are_named(options, message):
    with pytest.raises(mr.OptionError, match=message):
        mr.ss(-np.eye(2), np.eye(2), np.eye(2), **options)


def test_ports_need_a_square_model():
    with pytest.raises(mr.ModelError, match="1 x 2"):
        mr.ss(-np.eye(2), np.eye(2), [1, 1], ports="impedance")


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        lambda G: mr.balred(G, 2),
        lambda G: mr.balred(G, 2, scale=True),
        lambda G: mr.h2red(G, 2),
        lambda G: mr.ss(G, name="other"),
        lambda G: mr.ss(G, band=(2e9, 5e10)),
        lambda G: mr.discretize(G, 1e-12),
        lambda G: pickle.loads(pickle.dumps(G)),
        lambda G: G.compressed(),
    ],
)
@pytest.mark.parametrize("name", WITH_PORTS)
def test_ports_survive(name, change):
    assert described(change(WITH_PORTS[name])) == described(WITH_PORTS[name])


def test_a_sparse_model_and_its_stand_in():
    A = scipy.sparse.diags_array([1.0, -2.1, 1.0], offsets=[-1, 0, 1], shape=(2100, 2100))
    G = mr.ss(A, np.eye(2100, 1), np.eye(1, 2100))
    G.compressed()
    assert mr.ss(G, ports="impedance").compressed().ports == "impedance" and G.compressed().ports is None
    assert mr.is_passive(mr.ss(G, ports="impedance"))


def test_only_what_is_still_a_port_matrix_keeps_them():
    Z = WITH_PORTS["impedance"]
    assert described(S[1, 1]) == ("scattering", [75]) and (Z + Z).ports == "impedance"
    for other in (S[0, 1], S[[0, 0], [0, 0]], S + S, S * S, -Z, Z - Z, mr.feedback(Z)):
        assert other.ports is None


def test_a_structure_is_an_admittance_where_velocities_meet_forces():
    M, K = np.eye(2), [[2, -1], [-1, 1]]
    both = mr.structure(M, K, [1], [0, 1], damping=0.1, measure="velocity")
    assert (both.ports, both[1, 0].ports, mr.structure(M, K, [1], [1], damping=0.1).ports) == (None, "admittance", None)


def test_a_network_of_scikit_rf():
    network = skrf.Network(f=W / (2 * np.pi), f_unit="Hz", s=S.freqresp(W), z0=[50, 75])
    assert described(network) == described(S)
    network.z0 = 50 + 5j
    with pytest.warns(UserWarning, match="renormalize"):
        mr.ss(network)


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".json"])
@pytest.mark.parametrize("name", WITH_PORTS)
def test_ports_are_saved_in_version_3(tmp_path, name, suffix):
    model = WITH_PORTS[name]
    mr.save(tmp_path / f"model{suffix}", model)
    for path in (tmp_path / f"model{suffix}", Path(__file__).parents[1] / "formats" / f"version-3-{name}{suffix}"):
        back = mr.load(path)
        assert described(back) == described(model)
        assert_allclose(back.freqresp(W), model.freqresp(W), rtol=1e-9)


def test_version_3_is_written_only_where_it_is_needed(tmp_path):
    def version(model):
        mr.save(tmp_path / "model.json", model)
        assert mr.load(tmp_path / "model.json").ports == model.ports
        return json.loads((tmp_path / "model.json").read_text())["mrwidgets_format"]

    assert [version(each) for each in (S[0, 1], chain(0), mr.ss(chain(0), ports="impedance"), S)] == [1, 2, 3, 3]
