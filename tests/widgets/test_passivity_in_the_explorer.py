"""Ports, the finding, its remedy and the exports, without a browser."""

import numpy as np
import pytest
import skrf
from networks import assert_passive, rlc, scattering
from support import control, downloads, plot, settle, shown_text

import mrwidgets as mr


@pytest.mark.slow
def test_from_stating_the_ports_to_a_passive_result():
    Z = rlc(3)
    G = mr.ss(Z.A, Z.B, Z.C)
    explorer = mr.explore(G)
    control(explorer, "Ports").value = "impedance"
    explorer.order = 12
    settle(explorer)
    assert "not passive" in shown_text(explorer) and "not passive 0" in plot(explorer, "Magnitude").marks
    control(explorer, "Make it passive").click()
    settle(explorer)
    assert explorer.method == "passive"
    assert_passive(explorer.result)
    explorer.order = 8
    assert (explorer.method, explorer.result.order) == ("passive", 8) and mr.is_passive(explorer.result)
    names = {"G": G}
    exec(explorer.code, names)
    assert names["result"].error == pytest.approx(explorer.result.error, rel=1e-3)
    control(explorer, "Ports").value = "not stated"
    assert explorer.result.model.ports is None
    explorer.close()


@pytest.mark.parametrize(("ports", "reference"), [(1, 50), (2, 75), (2, [50, 75]), (5, 50), (3, [10, 20, 30])])
def test_the_exported_touchstone_file_is_read_by_scikit_rf(no_figure, tmp_path, ports, reference):
    explorer = mr.explore(mr.ss(scattering(rlc(0, ports=ports), reference), name="2 stubs\n# GHz"), order=6)
    control(explorer, "Export").value = True
    files, Gr = downloads(explorer), explorer.result.model
    explorer.close()
    assert b".subckt model_2_stubs_GHz_order_6" in files["2-stubs-GHz-order-6.cir"]
    path = tmp_path / f"2-stubs-GHz-order-6.s{ports}p"
    path.write_bytes(files[path.name])
    network = skrf.Network(path)
    np.testing.assert_allclose(network.s, Gr.freqresp(2 * np.pi * network.f), atol=1e-10)
    assert network.z0[0].tolist() == Gr.reference.tolist() == mr.load(path).reference.tolist()


def test_a_measured_network_whose_fit_is_active_opens_passive(opened):
    w = np.geomspace(1, 100, 80)
    # It is passive where it was measured, and has a gain of 2 far above.
    data = mr.frd(w, mr.tf([2, 0], [1, 1000]).freqresp(w) + 0.3 / (1 + 1j * w[:, None, None] / 10), ports="scattering")
    explorer = opened(mr.explore(data))
    assert explorer.method == "passive" and not mr.is_passive(data.compressed())
    assert_passive(explorer.result)
