"""What finite-element programs, modelling tools and test rigs export."""

import io

import h5py
import matio
import numpy as np
import pytest
import pyuff
import scipy.io
import scipy.linalg
import scipy.sparse
from matio.utils.matclass import MatlabOpaque
from numpy.testing import assert_allclose
from structures import chain
from support import control, data_path, direct, settle, shown_text

import mrwidgets as mr
from mrwidgets.files.formats.extras import library

M, K = (each.toarray() for each in chain(5, seed=0))


def assert_holds_the_chain(found, mass, stiffness):
    assert_allclose([found[mass].toarray(), found[stiffness].toarray()], [M, K], rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("layout", ["dense", "bigmat", "nonbigmat"])
def test_op4(tmp_path, binary, layout):
    op4 = library("pyyeti.nastran.op4", "The tests")

    op4.write(str(tmp_path / "model.dat"), {"kaa": K, "maa": M, "baa": 0.1 * K}, binary=binary, sparse=layout)
    assert_holds_the_chain(mr.read(tmp_path / "model.dat"), "MAA", "KAA")
    with pytest.raises(mr.FileError, match=r"structure\(m\['MAA'\], m\['KAA'\].*damping=m\['BAA'\]"):
        mr.load(tmp_path / "model.dat")


def test_a_punched_mass_is_laid_out_on_the_freedoms_of_the_stiffness(tmp_path):
    cards = ["DMIG,KAAX,0,6,2,0", "DMIG,KAAX,7,1,,7,1,4.", "DMIG,KAAX,7,5,,7,1,-1.", ",7,5,3.", "DMIG,KAAX,9,1,,9,1,2."]
    cards += ["DMIG,MAAX,0,6,2,0", "DMIG,MAAX,7,1,,7,1,5.", "DMIG,MAAX,9,1,,9,1,6."]
    (tmp_path / "part.pch").write_text("\n".join(cards) + "\n")
    found = {name: matrix.toarray().tolist() for name, matrix in mr.read(tmp_path / "part.pch").items()}
    assert found == {"KAAX": [[4, -1, 0], [-1, 3, 0], [0, 0, 2]], "MAAX": [[5, 0, 0], [0, 0, 0], [0, 0, 6]]}


def test_calculix_reaches_the_form_for_structures(tmp_path, opened):
    for ending, matrix in {"sti": K, "mas": M}.items():
        lines = (f"{i + 1} {j + 1} {matrix[i, j]:.13e}\n" for i, j in np.argwhere(np.triu(matrix)))
        (tmp_path / f"job.{ending}").write_text("".join(lines))
    assert_holds_the_chain(mr.read(tmp_path), "job.mas", "job.sti")
    assert "5 freedoms" in shown_text(opened(mr.explore(tmp_path / "job.sti")))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "names", "empty"), [("se_test_n11.op4", ("MAA", "KAA"), 15), ("ansys_file.full", "MK", 63)]
)
def test_real_exports_give_their_modes_in_the_explorer(file, names, empty, opened):
    path = data_path("structures", file)
    mass, stiffness = (mr.read(path)[name].toarray() for name in names)
    moving = np.flatnonzero(stiffness.any(axis=0))
    assert len(stiffness) - len(moving) == empty
    assert_allclose(stiffness, stiffness.T, atol=1e-9 * stiffness.max())
    mass, stiffness = (each[np.ix_(moving, moving)] for each in (mass, stiffness))
    shift = 1e-4 * np.trace(stiffness) / np.trace(mass)
    compliances = scipy.linalg.eigvalsh(mass, stiffness + shift * mass)[::-1][:12]
    explorer = opened(mr.explore(path))
    for label, text in {"Damping (%)": "1", "Push": str(moving[-1]), "Watch": str(moving[-1])}.items():
        control(explorer, label).value = text
    control(explorer, "Open").click()
    settle(explorer)
    names = {}
    exec(explorer.code, names)
    poles = np.abs(names["G"].compressed().poles())
    exact = np.sqrt((1 / compliances - shift)[6:])
    assert np.abs(poles[:, None] / exact - 1).min(axis=0).max() < 1e-6 and explorer.result.verdict.level == "good"


def test_a_full_file_that_is_cut_off(tmp_path):
    (tmp_path / "file.full").write_bytes(data_path("structures", "ansys_file.full").read_bytes()[:300_000])
    with pytest.raises(mr.FileError, match="cut off"):
        mr.read(tmp_path / "file.full")


def test_abaqus_internal_nodes_come_last(tmp_path):
    (tmp_path / "j_STIF1.mtx").write_text("-1,1,-1,1, 7.\n1,1,1,1, 2.\n2,1,1,1, -1.\n2,1,2,1, 1.\n")
    with pytest.warns(UserWarning, match="internal"):
        assert mr.read(tmp_path / "j_STIF1.mtx")["j_STIF1"].diagonal().tolist() == [2, 1, 7]


def test_harwell_boeing_as_scipy_writes_it(tmp_path):
    stream = io.StringIO()
    scipy.io.hb_write(stream, scipy.sparse.csc_array(K))
    (tmp_path / "K.hb").write_text(stream.getvalue())
    assert_allclose(mr.read(tmp_path / "K.hb")["K"].toarray(), K)


MODELICA = """model linearized_model "Tank"
  parameter Integer n = 2 "number of states";
  parameter Real x0[n] = {0, 0};
  parameter Real A[n, n] =
\t[-1, 0;
\t2, -4e0];
  parameter Real B[n, m] =
\t[1;
\t0];
  parameter Real C[p, n] = [0, 6];
  parameter Real D[p, m] = zeros(p, m);
  Real 'u_valve' = u[1];
  Real 'y_level' = y[1];
equation
  der(x) = A * x + B * u;
end linearized_model;
"""
PYTHON = """def linearized_model():
    A = [[-1, 0],
\t[2, -4]]
    B = [[1],
\t[0]]
    C = [[0, 6]]
    D = [[0]]
    inputVars  = ['valve']
    outputVars = ['level']
"""


@pytest.mark.parametrize(("name", "text"), [("linearized_model.mo", MODELICA), ("linearized_model.py", PYTHON)])
def test_openmodelica(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    G = mr.load(tmp_path / name)
    assert (G.dcgain().item(), G.inputs, G.outputs) == (pytest.approx(3), ("valve",), ("level",))
    (tmp_path / name).write_text(text.replace("-1, 0", "print(1), 0"))
    with pytest.raises(mr.FileError, match="never run"):
        mr.load(tmp_path / name)


def universal(tmp_path, units=None, **changes):
    function = {
        "type": 58, "func_type": 4, "rsp_node": 1, "rsp_dir": 3, "ref_node": 1, "ref_dir": 3, "abscissa_spacing": 1,
        "abscissa_spec_data_type": 18, "ordinate_spec_data_type": 8, "orddenom_spec_data_type": 13,
        "x": np.arange(1.0, 5), "data": np.full(4, 2 + 1j),
    }  # fmt: skip
    sets = [function | changes]
    if units:
        sets.insert(
            0, {"type": 164, "units_code": 7, "units_description": "Inch", "temp": 1.0, "temp_offset": 0.0} | units
        )
    pyuff.UFF(str(tmp_path / "test.uff")).write_sets(sets, "overwrite")
    return (tmp_path / "test.uff").rename(tmp_path / "test.txt")


@pytest.mark.parametrize(("direction", "factor"), [(3, 0.0254 / 4.4482216), (5, 1 / (0.0254 * 4.4482216))])
def test_the_units_of_a_universal_file(tmp_path, direction, factor):
    path = universal(tmp_path, {"length": 1 / 0.0254, "force": 1 / 4.4482216}, rsp_dir=direction, ref_dir=direction)
    with pytest.warns(UserWarning, match="converted to SI"):
        assert_allclose(mr.load(path).response, factor * (2 + 1j))


def test_a_universal_file_in_rpm_in_time_or_cut_off(tmp_path):
    assert_allclose(mr.load(universal(tmp_path, abscissa_spec_data_type=19)).w, np.arange(1, 5) * np.pi / 30)
    with pytest.raises(mr.FileError, match="record in time"):
        mr.load(universal(tmp_path, func_type=1))
    path = universal(tmp_path)
    path.write_text(path.read_text() + path.read_text()[:-60])
    with pytest.raises(mr.FileError, match="cut off"):
        mr.load(path)


def test_the_padding_of_a_universal_file_is_no_sample():
    data = mr.load(data_path("measured", "dataset58_FRF.unv"))
    assert len(data.w) == 1600 and data.response[-1].item() == -5.35654 + 2.12743j


def test_an_frd_that_is_shown_in_hertz_resonates_where_its_owners_fit_does():
    data = mr.load(data_path("measured", "fdi_ident.mat"), "frf.Pp")
    near = (data.w > 100) & (data.w < 400)
    assert data.w[near][abs(data.response[near, 1, 0] * data.w[near] ** 2).argmax()] == pytest.approx(191, rel=0.05)


def test_a_process_model():
    s = 1j * np.array([0, 100, 3e3])
    exact = 1.4094003 / (1 + 2 * 0.3511338 * 0.00292194 * s + (0.00292194 * s) ** 2)
    assert_allclose(direct(mr.load(data_path("user_files", "idproc_plant.mat")), s.imag).ravel(), exact, rtol=1e-5)


def test_models_inside_an_object_of_another_class(tmp_path):
    matio.save_to_mat(tmp_path / "rom.mat", {"rom": MatlabOpaque({"M": M, "K": K}, "Substructure")}, version="v7")
    with pytest.raises(mr.FileError, match=r"structure\(m\['rom.M'\]"):
        mr.load(tmp_path / "rom.mat")
    assert_allclose(mr.read(tmp_path / "rom.mat")["rom.K"], K)
    with pytest.raises(mr.FileError, match=r"several models.*zpk") as refusal:
        mr.load(data_path("user_files", "designer_session.mat"))
    assert isinstance(mr.load(data_path("user_files", "designer_session.mat"), refusal.value.names[0]), mr.Model)


def test_read_is_advised_only_where_it_finds_something(tmp_path):
    scipy.io.savemat(tmp_path / "notes.mat", {"author": "nobody"})
    with pytest.raises(mr.FileError) as refusal:
        mr.load(tmp_path / "notes.mat")
    assert "mr.read" not in str(refusal.value)


B, F, G = np.eye(5, 1), np.eye(1, 5, 4), np.eye(1, 5, 2)
S = np.exp(0.2j)


@pytest.mark.parametrize(
    ("variables", "point", "value"),
    [
        ({"nx": 1.0, "ABCD": [[0.5, 1], [1, 0]], "Ts": 0.2}, 1.0, 1 / (S - 0.5)),
        ({"num": [1.0], "den": [1, -0.5], "Variable": "z^-1", "Ts": 0.2}, 1.0, 1 / (1 - 0.5 / S)),
        ({"num": [1.0], "den": [1, -0.5], "Variable": "z"}, 0.2, 1 / (S - 0.5)),
        (
            {"M": M, "C": 0.1 * K, "K": K, "B": B, "F": F, "G": G, "D": 0.5},
            2.0,
            ((F + 2j * G) @ np.linalg.solve(K + 0.2j * K - 4 * M, B)).item() + 0.5,
        ),
    ],
)
def test_variables_that_change_the_meaning_of_the_others(tmp_path, variables, point, value):
    scipy.io.savemat(tmp_path / "g.mat", variables)
    assert mr.load(tmp_path / "g.mat").freqresp([point]).item() == pytest.approx(value)


@pytest.mark.filterwarnings("ignore:.*mass matrix")
def test_a_flows_constraint_is_named(tmp_path):
    matrices = {"A": -K, "M": M, "B": B, "C": F, "G": np.eye(5, 2)}
    scipy.io.savemat(tmp_path / "all.mat", matrices)
    for name, matrix in matrices.items():
        scipy.io.mmwrite(tmp_path / f"flow_{name}.mtx", scipy.sparse.coo_array(matrix))
    for name in ("all.mat", "flow_A.mtx"):
        with pytest.warns(UserWarning, match=r"G\b.*(constraint.*left out|left out.*constraint)"):
            mr.load(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "content", "word"),
    [
        ("hull.1", b" 6.0E+00 3 3 1.5E+02 4.0E+01\n 5.0E+00 3 3 1.4E+02 5.0E+01\n", "WAMIT"),
        ("K.txt", b"\nMAT_K: \n[  1,  1]: 2.000e+04 [  1,  2]:-1.000e+04\n", "ANSYS"),
        ("sea.nc", b"CDF\x01\0\0\0\0", "NetCDF"),
        ("run.op2", b"\x04\0\0\0\x03\0\0\0", "OP2"),
        ("cell.dfr", b"VERSION8.0\n 29\n 1\n", "Autolab"),
        ("S21.csv", b"IFBW,1e4\n\nTrace Data\nFrequency,Formatted Data\n1e5,1.0\n6e5,23.8\n", "Touchstone"),
        ("run.h5", None, "Nastran's HDF5"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, content, word):
    if content is None:
        with h5py.File(tmp_path / name, "w") as archive:
            archive.create_group("NASTRAN")
    else:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(mr.FileError, match=word) as refusal:
        mr.load(tmp_path / name)
    assert "damaged" not in str(refusal.value)


def test_harwell_boeing_as_fortran_reads_it(tmp_path):
    lines = [
        "A title",
        "".join(f"{each:14d}" for each in (3, 1, 1, 1, 0)),
        "RUA" + " " * 11 + "".join(f"{each:14d}" for each in (2, 2, 2, 0)),
        f"{'(16I5)':16}{'(16I5)':16}(1P,5D16.9)",
        "    1    2    3",
        "    1    2   17",
        " 1.500000000D 00-7.500000000D-02      7765D+00",
    ]
    (tmp_path / "m.rua").write_text("\n".join([*lines, ""]))
    assert mr.read(tmp_path / "m.rua")["m"].toarray().tolist() == [[1.5, 0], [0, -0.075]]


def test_a_reader_leaves_numpy_printing_as_it_was():
    library("pyyeti.nastran.op4", "The tests")
    assert repr(np.array([1.5])) == "array([1.5])"


def test_a_folder_with_a_mass_and_a_stiffness_is_completed_in_the_explorer(opened, tmp_path):
    for name, matrix in {"M": M, "K": K}.items():
        scipy.io.mmwrite(tmp_path / f"{name}.mtx", scipy.sparse.coo_array(matrix))
    explorer = opened(mr.explore(tmp_path))
    for label, text in {"Damping (%)": "2", "Push": "0", "Watch": "4"}.items():
        control(explorer, label).value = text
    control(explorer, "Open").click()
    settle(explorer)
    exec(explorer.code, names := {})
    poles = names["G"].compressed().poles()
    assert_allclose(np.sort(np.abs(poles))[::2], np.sqrt(scipy.linalg.eigvalsh(K, M)))
    assert_allclose(-poles.real / np.abs(poles), 0.02)
