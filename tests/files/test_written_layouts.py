"""The readers whose real files are public test data, on files that are written here in the same layout."""

import matio
import numpy as np
import pytest
import scipy.io
import scipy.linalg
from matio.utils.matclass import MatlabOpaque
from numpy.testing import assert_allclose
from support import assert_same_response, random_model

import mrwidgets as mr
from mrwidgets.files.formats.extras import library

G, LAG = random_model(0, 3), mr.tf(2, [3, 1])


def matlab(kind, **properties):
    return MatlabOpaque(properties=properties, classname=kind)


def parameters(kind, **values):
    return matlab(kind, **{name: matlab("param.Continuous", Value_=np.atleast_2d(v)) for name, v in values.items()})


def cell(*items):
    cells = np.empty((1, len(items)), dtype=object)
    cells[0, :] = items
    return cells


def identified(kind, structure, Ts=0.0):
    return matlab(kind, Data_=matlab(f"idpack.{kind[2:]}data", Structure=structure, Ts=np.array([[Ts]])))


def polynomials(**values):
    cells = {name: cell(matlab("param.Continuous", Value_=np.atleast_2d(v))) for name, v in values.items()}
    return matlab("pmodel.polynomial", **cells)


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (identified("idss", parameters("pmodel.ss", A=G.A, B=G.B, C=G.C, D=G.D)), G),
        (identified("idtf", parameters("pmodel.tf", Numerator=2.0, Denominator=[3.0, 1])), LAG),
        (identified("idproc", parameters("pmodel.process", Kp=2.0, Tp1=3.0, Tz=5.0)), mr.tf([10, 2], [3, 1])),
        (
            identified("idpoly", polynomials(a=[1, -0.5], b=[0, 0, 2.0], f=[1, 0.2]), 0.1),
            mr.zpk([], [0.5, -0.2], 2, dt=0.1),
        ),
    ],
)
def test_identified_models(tmp_path, value, expected):
    matio.save_to_mat(tmp_path / "found.mat", {"found": value})
    assert_same_response(mr.load(tmp_path / "found.mat"), expected)


@pytest.mark.parametrize("offset", [2.0, 0.0])
def test_the_nominal_model_of_an_uncertain_one(tmp_path, offset):
    block = matlab("ltipack.LFTBlockWrapper", Data_=matlab("ureal", NominalValue_=np.array([[2.0]])), Offset_=offset)
    inner = matlab("ltipack.ssdata", a=G.A, b=G.B, c=G.C, d=G.D, Ts=0.0)
    data = matlab("ltipack.lftdataSS", IC=inner, Blocks=block)
    matio.save_to_mat(tmp_path / "P.mat", {"P": matlab("uss", Data_=data, IOSize_=np.ones((1, 2)))})
    if offset:
        with pytest.warns(UserWarning, match="nominal"):
            assert_same_response(mr.load(tmp_path / "P.mat"), G[0, 0])
    else:
        with pytest.raises(mr.FileError, match="NominalValue"):
            mr.load(tmp_path / "P.mat")


def test_an_array_of_models_is_loaded_whole(tmp_path):
    members = [{"A": G.A, "B": gain * G.B, "C": G.C, "D": gain * G.D} for gain in (1, 2, 3)]
    scipy.io.savemat(tmp_path / "all.mat", {"plants": cell(*members), "controller": members[0]})
    with pytest.raises(mr.FileError, match=r"'plants' \(an array of 3\)"):
        mr.load(tmp_path / "all.mat", array=True)
    for gain, plant in zip((1, 2, 3), mr.load(tmp_path / "all.mat", "plants", array=True), strict=True):
        assert_same_response(plant, gain * G)


def test_an_openfast_linearisation(tmp_path):
    tables = {"continuous states": "T  2  Blade flap, m", "inputs": "F  0  Pitch, rad", "outputs": "F  0  Speed, rpm"}
    text = "Linearized model: made for a test\n\n"
    text += "".join(f"Order of {name}:\n   1   0.000E+00   {row}\n\n" for name, row in tables.items())
    text += "Linearized state matrices:\n\n"
    text += "".join(f"{name}: 1 x 1\n {value:.3E}\n" for name, value in zip("ABCD", (-2, 3, 1, 0), strict=True))
    (tmp_path / "turbine.1.lin").write_text(text)
    with pytest.warns(UserWarning, match="rotating frame"):
        model = mr.load(tmp_path / "turbine.1.lin")
    assert_same_response(model, mr.tf(3, [1, 2]))
    assert (model.inputs, model.outputs) == (("Pitch, rad",), ("Speed, rpm",))


def test_ltspice_in_polar_form(tmp_path):
    (tmp_path / "ac.txt").write_text("Freq.\tV(out)\n1e0\t(2.0e+01dB,9.0e+01°)\n1e1\t(0e0dB,-1.8e+02°)\n", "latin-1")
    assert_allclose(mr.load(tmp_path / "ac.txt").response.ravel(), [10j, -1], atol=1e-12)


def test_a_set_of_npy_files(tmp_path):
    for letter in "ABCD":
        np.save(tmp_path / f"{letter}.npy", getattr(G, letter))
    assert_same_response(mr.load(tmp_path), G)


@pytest.mark.slow
def test_the_full_file_that_comes_with_the_reader_of_ansys():
    examples = library("ansys.mapdl.reader.examples", "ANSYS's .full files", "structures")
    matrices = mr.read(examples.fullfile)
    moving = matrices["K"].diagonal() != 0
    K, M = (matrices[name].toarray()[np.ix_(moving, moving)] for name in "KM")
    # The beam is square and clamped, so it bends alike in two directions.
    frequencies = np.sqrt(scipy.linalg.eigvalsh(K, M)[:2]) / (2 * np.pi)
    assert frequencies[0] > 1 and frequencies[1] == pytest.approx(frequencies[0])
    assert_allclose(K, K.T)
