"""Frequency-response data, from arrays, other libraries and files."""

import control
import numpy as np
import pandas
import pytest
import pyuff
import skrf
from numpy.testing import assert_allclose
from support import data_path, direct, gains, random_model, shown_text

import mrwidgets as mr

W = np.geomspace(0.03, 60, 300)


def test_untidy_frequencies_and_other_libraries():
    G, order = random_model(1), np.random.default_rng(0).permutation(np.r_[0:300, 5, 5, 7])
    for data in (mr.frd(W[order], direct(G, W)[order]), mr.ss(control.frd(G.to_control(), W))):
        assert data.band == (W[0], W[-1])
        assert_allclose(data.freqresp(W), direct(G, W))
        assert_allclose(data[0, 1].freqresp([0.5]), direct(G[0, 1], [0.5]))
    assert mr.ss(data, band=(1, 10)).w.max() <= 10


@pytest.mark.slow
@pytest.mark.parametrize(("file", "order", "error"), [("ntwk1.s2p", 5, 1e-6), ("Agilent_E5071B.s4p", 114, 0.031)])
def test_touchstone(file, order, error, opened):
    data, network = mr.load(data_path("measured", file)), skrf.Network(data_path("measured", file))
    for each in (data, mr.ss(network)):
        assert np.array_equal(each.freqresp(2 * np.pi * network.f), network.s)
    result = mr.fit(data, order)
    assert result.order == order and gains(direct(result, data.w) - network.s).max() < error
    fine = np.linspace(*data.band, 5000)
    assert gains(result.model.freqresp(fine)).max() < 1.1
    text = shown_text(opened(mr.explore(data, order=2)))
    assert "scattering parameters" in text and "samples" in text


@pytest.mark.slow
def test_a_universal_file_and_matlabs_frd(opened):
    path = data_path("measured", "measurement.uff")
    data, records = mr.load(path), pyuff.UFF(str(path)).read_sets()
    assert np.array_equal(data.freqresp(2 * np.pi * records[0]["x"])[:, 0].T, [each["data"] for each in records])
    assert opened(mr.explore(data)).result.stable
    path = data_path("measured", "hdd_frd_init.mat")
    assert np.array_equal(mr.load(path, "SV_cl").response.ravel(), mr.read(path)["SV_cl.Response"].ravel())


H = direct(mr.tf([1, 3], [1, 0.5, 4]), W).ravel()
TABLES = [
    {"Frequency (Hz)": W / 2 / np.pi, "Magnitude (dB)": 20 * np.log10(abs(H)), "Phase (°)": np.angle(H, deg=True)},
    {"phase_rad": np.angle(H), "w [rad/s]": W, "|H|": abs(H)},
    {"freq_kHz": W / 2e3 / np.pi, "Re": H.real, "Im": H.imag, "coherence": np.ones(300)},
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*coherence")
@pytest.mark.parametrize("columns", TABLES)
@pytest.mark.parametrize(
    "style",
    [{}, {"sep": ";", "decimal": ",", "encoding": "cp1252"}, {"sep": "\t", "encoding": "utf-16"}, "xlsx", "savetxt"],
)
@pytest.mark.parametrize("index", [True, False])
def test_tables_as_spreadsheets_save_them(tmp_path, columns, style, index):
    path, frame = tmp_path / ("plant B.xlsx" if style == "xlsx" else "plant_B.csv"), pandas.DataFrame(columns)
    if style == "xlsx":
        frame.to_excel(path, index=index)
    elif style == "savetxt":
        np.savetxt(path, frame, header="Bench 3\n" + " ".join(columns), encoding="utf-8")
    else:
        frame.to_csv(path, index=index, **style)
    data = mr.load(path)
    assert_allclose([data.w, data.response.ravel()], [W, H])


def test_a_table_of_a_matrix_with_units_on_a_line_of_their_own(tmp_path):
    (tmp_path / "t.csv").write_text(
        "f,Re H21,Im H21,Re H11,Im H11,Re H12,Im H12,Re H22,Im H22\nHz,-,-,-,-,-,-,-,-\n1,3,0,1,0,2,0,4,1\n"
        "2,3,0,1,0,2,0,4,0\n"
    )
    assert mr.load(tmp_path / "t.csv").response[0].tolist() == [[1, 2], [3, 4 + 1j]]


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("Frequency,Re,Im", "Hz or rad/s"),
        ("f (Hz),Gain (dB),Phase", "degrees or radians"),
        ("f (Hz),Gain,Phase (deg)", "say dB"),
        ("", "needs headers"),
    ],
)
def test_no_unit_is_guessed(tmp_path, header, cause):
    (tmp_path / "t.csv").write_text(f"{header}\n1.5,-3.0,-45\n2.5,-7.0,-63\n")
    with pytest.raises(mr.FileError, match=rf"{cause}.*mr\.frd"):
        mr.load(tmp_path / "t.csv")
