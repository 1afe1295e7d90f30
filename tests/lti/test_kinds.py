"""What the kinds of model share, what each lacks, and what a copy keeps."""

import pickle

import numpy as np
import pytest

import mrwidgets as mr
from mrwidgets.lti.measured import came_in_hertz, scattering
from mrwidgets.lti.sparse import SparseModel

W = np.geomspace(0.1, 10, 40)
KINDS = {
    "dense": lambda: mr.tf(1, [1, 1]),
    "sparse": lambda: mr.examples.heated_plate(45),
    "structure": lambda: mr.structure(np.eye(2), [[2.0, -1], [-1, 2]], [0], [1], damping=(0.1, 0.01)),
    "measured": lambda: mr.frd(W, 1 / (1 + 1j * W)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_has_only_what_it_can_do(kind):
    G = KINDS[kind]()
    assert isinstance(G, mr.Model) and isinstance(G, mr.StateSpace) and G.dcgain().shape == G.shape
    assert ("poles" in dir(G)) == (kind == "dense") and hasattr(G, "poles") == hasattr(G, "A") == (kind != "measured")
    if kind != "dense":
        with pytest.raises(mr.ModelError, match=r"Use G\.compressed\(\)"):
            G.poles()
    with pytest.raises(AttributeError):
        G.no_such_thing  # noqa: B018


def test_renaming_keeps_the_stand_in(monkeypatch):
    G = KINDS["sparse"]()
    first = G.compressed()
    monkeypatch.setattr(SparseModel, "_compress", lambda *_: pytest.fail("It was compressed again"))
    renamed = mr.ss(G, name="plate").compressed()
    assert renamed.A is first.A and (renamed.name, renamed.tolerance) == ("plate", first.tolerance)
    assert first.name == G.name != "plate"


def test_another_band_gets_another_stand_in():
    G = KINDS["structure"]()
    whole = G.compressed()
    assert mr.ss(G, band=(0, 1.2)).compressed().band == (0, 1.2) != whole.band


def test_a_part_of_measured_data_keeps_its_notes_and_its_unit():
    data = scattering(W, np.ones((40, 2, 2)) / (2 + 1j * W[:, None, None]), "pad")
    for part in (data[0, 1], mr.ss(data, band=(1, 20)), mr.ss(data, name="other"), pickle.loads(pickle.dumps(data))):
        assert came_in_hertz(part) and "scattering" in " ".join(mr.balred(part, 1).notes)


def test_a_fit_pickled_by_the_second_release_loads():
    stored = pickle.dumps(KINDS["measured"]().compressed(), 0)
    as_released = stored.replace(b"mrwidgets.systems.samples", b"mrwidgets.systems.vector_fitting")
    assert as_released != stored and "samples" in " ".join(mr.balred(pickle.loads(as_released), 1).notes)


def test_a_result_pickled_by_the_second_release_keeps_its_slow_pole():
    slow = mr.ss(np.diag([-1e-17, -1]), [1, 1], [1, 1])
    loaded = object.__new__(mr.StateSpace)
    loaded.__setstate__(slow.__getstate__() | {"_dusty": False})
    assert np.isinf(slow.dcgain()) and loaded.dcgain() == pytest.approx(1e17)
