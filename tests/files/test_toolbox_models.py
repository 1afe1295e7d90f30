"""Identified models, controllers, arrays, delays and linearisations, against the files' own numbers."""

import matio
import numpy as np
import pytest
import scipy.io
from matio.utils.matclass import MatlabOpaque
from numpy.testing import assert_allclose
from support import data_path, direct, random_model

import mrwidgets as mr

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def stored(file, name):
    return matio.load_from_mat(data_path("user_files", file), variable_names=[name])[name]


def opened_file(file, name=None, **options):
    return mr.load(data_path("user_files", file), name, **options)


def value(parameter):
    return parameter.properties["Value_"]


def test_idss_and_idtf():
    parts = stored("idss_model.mat", "sys").properties["Data_"].properties["Structure"].properties
    G = opened_file("idss_model.mat")
    assert (G.dt, G.inputs[3]) == (60, "u4") and all(np.array_equal(getattr(G, k), value(parts[k])) for k in "ABCD")
    with pytest.warns(UserWarning, match="delay of 0.18.*Padé"):
        G = opened_file("uav_idtf.mat")
    s = 1j * np.linspace(*G.band, 40)
    expected = (
        np.exp(-0.18 * s)
        * (1.8273069368970025 * s + 59.4573143008132)
        / (s**2 + 12.521991746099875 * s + 59.45731430081321)
    )
    assert np.abs(G.freqresp(s.imag).ravel() - expected).max() <= G.tolerance < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["arx_2", "armax_7", "bj_4"])
def test_idpoly(name):
    parts = stored("idpoly_blackbox.mat", name).properties["Data_"].properties["Structure"].properties
    G, w = opened_file("idpoly_blackbox.mat", name), np.array([0.003, 0.1, 2])

    def at(key, q, default):
        cells = parts[key]
        return (
            np.array([[np.polyval(value(each)[0, ::-1], q) for each in row] for row in cells])
            if cells.size
            else default
        )

    expected = [np.linalg.solve(at("a", q, np.eye(2)), at("b", q, 0) / at("f", q, 1)) for q in np.exp(-1j * w * G.dt)]
    assert_allclose(G.freqresp(w), expected, rtol=1e-6)


def test_a_listing_describes_each_model():
    with pytest.raises(mr.FileError, match=r"'armax_2' \(idpoly, 2 x 2\)"):
        opened_file("idpoly_blackbox.mat")
    with pytest.raises(mr.FileError, match=r"'SV_cl' \(frd, 100 frequencies, 1 x 1\)"):
        mr.load(data_path("measured", "hdd_frd_init.mat"))


def test_pid_and_the_nominal_uss():
    s = 1j * np.array([0.1, 10, 1e4])
    expected = 10.10550186171259 + 4.272344808211149 / s + 2.4296482403204283 * s / (0.0011248884672610297 * s + 1)
    assert_allclose(opened_file("pid_controller.mat").freqresp(s.imag).ravel(), expected)
    G = opened_file("uss_G_m.mat")
    assert (G.shape, G.A[1, 0] * G.A[0, 1], G.B[1, 0]) == ((2, 1), -300.4211, -131.3944)


@pytest.mark.parametrize(("formula", "integral"), [("F", [0, 1]), ("B", [1, 0]), ("T", [0.5, 0.5])])
def test_a_discrete_standard_pid(tmp_path, formula, integral):
    numbers = {
        key: np.array([[number]]) for key, number in {"Kp": 2.0, "Ti": 4.0, "Td": 3.0, "N": 10.0, "Ts": 0.1}.items()
    }
    data = MatlabOpaque(numbers | dict.fromkeys(["IFormula", "DFormula"], np.array([formula])), "ltipack.piddataS")
    matio.save_to_mat(tmp_path / "c.mat", {"C": MatlabOpaque({"Data_": data}, "pidstd")}, version="v7")
    z = np.exp(0.7j)
    step = 0.1 * np.polyval(integral, z) / (z - 1)
    assert_allclose(mr.load(tmp_path / "c.mat").freqresp(7).item(), 2 * (1 + step / 4 + 3 / (0.3 + step)))


def test_a_member_of_an_array_with_a_delay(opened):
    data = stored("hdd_mainPlantDataV1.mat", "PlantData")["Pfpert"].item().properties["Data_"][2, 0].properties
    G, w = opened_file("hdd_mainPlantDataV1.mat", "PlantData.Pfpert(3)", band=(0, 1e5)), np.geomspace(100, 1e5, 30)
    expected = direct(tuple(data[letter] for letter in "abcd"), w) * np.exp(-1e-5j * w)[:, None, None]
    assert_allclose(G.freqresp(w), expected, rtol=1e-6)
    assert opened(mr.explore(G)).result.stable


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize(
    "delays", [{"InputDelay": [0, 2]}, {"OutputDelay": [1, 3], "InputDelay": 1}, {"IODelay": [[0, 3], [1, 1]]}]
)
def test_delays_in_a_workspace(tmp_path, dt, delays):
    G = random_model(0, dt=dt)
    scipy.io.savemat(tmp_path / "p.mat", {"A": G.A, "B": G.B, "C": G.C, "D": G.D, "Ts": dt} | delays)
    found, w = mr.load(tmp_path / "p.mat"), np.array([0, 0.4, 1.9])
    lag = np.add(delays.get("InputDelay", 0), np.reshape(delays.get("OutputDelay", 0), (-1, 1))) + delays.get(
        "IODelay", 0
    )
    expected = direct(G, w) * np.exp(-1j * w[:, None, None] * lag * (dt or 1))
    assert np.abs(found.freqresp(w) - expected).max() <= (1e-12 if dt else found.tolerance)


def test_an_internal_delay(tmp_path):
    delay = np.array([[(np.zeros((1, 1)), np.array([[0.5]]))]], dtype=[("Input", object), ("Internal", object)])
    matrices = {"a": -np.ones((1, 1)), "b": np.array([[1.0, -1]]), "c": np.ones((2, 1)), "d": np.zeros((2, 2))}
    data = MatlabOpaque(matrices | {"Delay": delay, "Ts": np.zeros((1, 1))}, "ltipack.ssdata")
    matio.save_to_mat(tmp_path / "g.mat", {"G": MatlabOpaque({"Data_": data}, "ss")}, version="v7")
    assert_allclose(mr.load(tmp_path / "g.mat").freqresp(2).item(), 1 / (2j + 1 + np.exp(-1j)), rtol=1e-6)


@pytest.mark.parametrize("order", [1, 4, 15, 60])
def test_pade(order):
    G, w = mr.pade(2e-3, order), np.linspace(0, 25 * order, 9)
    assert G.order == order and G.poles().real.max() < 0
    assert_allclose(np.abs(G.freqresp(100 * w)), 1, atol=1e-9)
    assert_allclose(G.freqresp(w).ravel(), np.exp(-2e-3j * w), atol=2e-5)


@pytest.mark.slow
def test_dymola_and_openfast(opened):
    G = opened_file("dslin_PID.mat")
    assert (G.inputs, G.outputs) == (("u",), ("y",))
    assert_allclose(G.freqresp(1).item(), 11 + 2 / 1j - 100 / (1j + 10))
    G, lines = opened_file("openfast_IEA15.lin"), data_path("user_files", "openfast_IEA15.lin").read_text().splitlines()
    assert (G.order, G.shape, G.outputs[0]) == (106, (108, 10), "IfW Wind1VelX, (m/s)")
    assert np.array_equal(G.B, np.loadtxt(lines[475:581])) and "horizontal wind speed" in G.inputs[0]
    for file in ("dslin_PID.mat", "openfast_IEA15.lin", "pid_controller.mat", "uss_G_m.mat", "idss_model.mat"):
        assert opened(mr.explore(data_path("user_files", file))).result is not None
