"""A stiffness without its mass, or a mass without its stiffness."""

import re
import shutil

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from support import assert_same_response, data_path

import mrwidgets as mr
from mrwidgets.files.questions import BareStructureError, MissingMatrixError

SPRINGS = 2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1)


def assert_asks_for(missing, path, freedoms):
    """The advice is followed, with a unit matrix for the missing one."""
    with pytest.raises(MissingMatrixError) as caught:
        mr.load(path)
    error, held = caught.value, "stiffness" if missing == "mass" else "mass"
    assert error.missing == missing and str(error).count(str(path)) == 1
    assert f"a {held} matrix of {freedoms:,} freedoms" in str(error) and "measured" not in str(error)
    names = {"mr": mr, "path": path, "M": scipy.sparse.eye_array(freedoms), "K": scipy.sparse.eye_array(freedoms)}
    exec(re.search(r"[MK] = [^;]*", str(error))[0], names)
    assert mr.read(path)[error.name].shape == (freedoms, freedoms)
    assert mr.structure(names["M"], names["K"], [0], [0], damping=0.01).shape == (1, 1)


@pytest.mark.parametrize(
    ("folder", "name", "missing"),
    [
        ("bcsst11", "bcsstk11.mtx", "mass"),
        ("bcsst11", "bcsstm11.mtx", "stiffness"),
        ("abaqus_rotor", "rotorDiscTestSTIF1.mtx", "mass"),
        ("abaqus_rotor", "rotorDiscTestMASS1.mtx", "stiffness"),
    ],
)
def test_a_public_export_alone_asks_for_its_other_half(tmp_path, folder, name, missing):
    source = data_path("structures", folder, name)
    with pytest.raises(BareStructureError) as caught:
        mr.load(source)
    freedoms = mr.read(source.parent)[caught.value.names[0]].shape[0]
    assert_asks_for(missing, shutil.copy(source, tmp_path), freedoms)
    assert_asks_for(missing, tmp_path, freedoms)


WRITERS = {
    "K.mat": lambda path: scipy.io.savemat(path, {"K": SPRINGS}),
    "beam.mat": lambda path: scipy.io.savemat(path, {"model": {"KAA": scipy.sparse.csc_array(SPRINGS)}, "m": 2.0}),
    "beam.npz": lambda path: np.savez(path, stiffness=SPRINGS),
    "K.npy": lambda path: np.save(path, SPRINGS),
    "K.csv": lambda path: np.savetxt(path, SPRINGS, delimiter=","),
    "beam_stiffness.txt": lambda path: np.savetxt(path, SPRINGS),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_stiffness_in_any_format_asks_for_the_mass(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert_asks_for("mass", tmp_path / name, 4)


@pytest.mark.parametrize("name", ["K.mat", "K.json", "K.npz"])
def test_a_controller_named_k_is_a_model(tmp_path, name):
    K = mr.tf([1, 2], [1, 3, 5])
    mr.save(tmp_path / name, K)
    assert_same_response(K, mr.load(tmp_path / name))


@pytest.mark.parametrize(
    "variables",
    [
        {"K": [[1.0, 2], [3, 4]]},
        {"K": [[1.0, 2, 3]]},
        {"K": SPRINGS, "M": np.ones(4)},
        {"A": SPRINGS, "M": np.eye(4)},
    ],
)
def test_a_feedback_gain_or_a_part_of_another_model_is_not_called_a_lone_stiffness(tmp_path, variables):
    scipy.io.savemat(tmp_path / "K.mat", variables)
    with pytest.raises(mr.FileError) as caught:
        mr.load(tmp_path / "K.mat")
    assert not isinstance(caught.value, MissingMatrixError) and "fault of its own" not in str(caught.value)
