"""`passive`: judged by SLICOT's norm and a dense grid, and by its error."""

import numpy as np
import pytest
import skrf.data
from networks import assert_passive, chain, grid_excess, rlc, scattering
from pymor.models.examples import msd_example
from support import data_path, direct, gains

import mrwidgets as mr
from mrwidgets.reduction.optimize import newton
from mrwidgets.reduction.optimize.poles_residues import PoleResidueForm
from mrwidgets.systems.realization import Realization

MODELS = {
    "impedance": rlc,
    "scattering": lambda seed: scattering(rlc(seed), [50, 20]),
    "structure": lambda seed: chain(seed).to_dense(),
    "discrete": lambda seed: mr.discretize(rlc(seed), 2e-11, "tustin"),
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", MODELS)
def test_the_result_is_passive_and_about_as_near_as_any(kind, seed):
    G = MODELS[kind](seed)
    result = mr.passive(G, 10)
    assert_passive(result)
    assert (result.order, result.model.ports, result.bound) == (10, G.ports, None)
    assert result.error == pytest.approx(mr.hinfnorm(G - result.model), rel=1e-6)
    assert result.error < 2 * mr.hankelsv(G)[10:].sum()


@pytest.mark.slow
def test_the_chain_of_pymor():
    A, B, C, _, E = msd_example(100, 2).to_abcde_matrices()
    G = mr.ss(A, B, C, E=E, ports="admittance")
    lost = mr.balred(G, 10).verdict
    assert lost.level == "poor" and "not passive" in lost.findings[0] and "mr.passive" in lost.findings[0]
    assert_passive(result := mr.passive(G, 10))
    assert result.error < 1.4e-3 and result.verdict.level == "good"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most_states", "most_error"), [("Agilent_E5071B.s4p", 90, 0.013), ("ntwk1.s2p", 3, 3e-9)]
)
def test_measured_networks(name, most_states, most_error):
    data = mr.load(next(data_path().rglob(name)))
    assert_passive(result := mr.passive(data))
    assert result.order <= most_states
    assert gains(direct(result.model, data.w) - data.response).max() < most_error


def noisy(seed=0, gain=1.0):
    w, rng = np.linspace(1e10, 4e10, 150), np.random.default_rng(seed)
    response = gain * scattering(rlc(seed)).freqresp(w)
    return mr.frd(w, response + 2e-3 * rng.standard_normal((150, 2, 2, 2)) @ [1, 1j], ports="scattering")


@pytest.mark.slow
def test_noisy_data_keeps_the_accuracy_of_its_fit():
    data = noisy()
    fitted = mr.fit(data)
    for result in (mr.passive(data), mr.passive(fitted)):
        assert_passive(result)
        assert result.error < 1.5 * fitted.error


def test_when_steps_on_the_poles_cost_too_much_the_result_is_still_passive(monkeypatch):
    monkeypatch.setattr(newton, "_MOST_WORK", 0)
    G = rlc(3)
    assert not mr.is_passive(plain := mr.balred(G, 12))
    assert_passive(result := mr.passive(G, 12))
    assert result.error < 2 * plain.error


def test_a_passive_model_with_no_order_stays_as_it_is():
    G = rlc(0)
    assert mr.passive(G).error < 1e-9 * mr.hinfnorm(G)


@pytest.mark.slow
def test_slight_activity_is_mended_and_named():
    G = mr.ss(1.01 * scattering(rlc(0)), ports="scattering")
    assert_passive(result := mr.passive(G))
    assert 0.009 < result.error < 0.012 and "slightly active" in result.notes[0]


@pytest.mark.parametrize(
    "source", [noisy(gain=3), mr.ss(mr.tf([1, -1], [1, 2]), ports="impedance"), mr.ss(1, 1, 1, ports="admittance")]
)
def test_an_amplifier_is_refused_by_name(source):
    with pytest.raises(mr.ModelError, match="active, as an amplifier"):
        mr.passive(source)


@pytest.mark.slow
def test_rigid_motion_is_kept_and_undamped_modes_stay_lossless():
    free = mr.passive(chain(0, is_free=True), 9)
    assert mr.is_passive(free) and grid_excess(free.model) < 1e-9
    assert np.abs(free.model.poles()).min() < 1e-6
    lossless = mr.passive(chain(0, damping=0), 8)
    assert mr.is_passive(lossless) and lossless.order == 8


@pytest.mark.slow
def test_a_structure_in_a_band():
    result = mr.passive(mr.ss(chain(2, masses=60, ports=1), band=(0, 12)), 14)
    assert_passive(result)
    assert result.measure == "in-band" and result.verdict.level == "good"


@pytest.mark.slow
def test_ports_of_unlike_scale_are_each_fitted():
    units = np.diag([1e4, 1e-3])
    G = rlc(1)
    plain, scaled = (mr.passive(each, 13) for each in (G, mr.ss(units * G * units, ports="impedance")))
    assert_passive(scaled)
    assert scaled.verdict.channel_errors.max() < 5 * plain.verdict.channel_errors.max()


@pytest.mark.slow
def test_it_has_a_target_and_a_rank():
    G = rlc(2, nodes=5, ports=1)
    result = mr.smallest(G, percent=5, method="passive")
    assert mr.is_passive(result) and result.error <= 0.05 * mr.hinfnorm(G) < mr.passive(G, result.order - 1).error
    assert {"passive", "h2red"} <= {each.method for each in mr.rank_methods(G, 4)}
    assert "ports" in mr.rank_methods(G[0, 0] * 1, 4).skipped["passive"]


def test_the_directional_derivative_is_the_jacobian_between_two_vectors():
    rng, G = np.random.default_rng(0), rlc(0, henry=1, farad=1)
    form, s = PoleResidueForm(Realization(G.A, G.B, G.C, G.D)), 1j * rng.random(5)
    left, right = rng.standard_normal((2, 5, 2, 2)) @ [1, 1j]
    expected = np.einsum("ki,pijk,kj->pk", left.conj(), form.jacobian(form.start, s), right)
    np.testing.assert_allclose(form.directional(form.start, s, left, right), expected, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_measured_inductor_keeps_its_resistance(seed):
    w, rng = 2 * np.pi * np.geomspace(1e3, 1e10, 300), np.random.default_rng(seed)
    Z = 1 / (1 / (0.1 + 1e-7j * w) + 1e-13j * w + 1e-4)
    result = mr.passive(mr.frd(w, Z * (1 + 3e-3 * rng.standard_normal((300, 2)) @ [1, 1j]), ports="impedance"))
    assert_passive(result)
    assert np.abs(direct(result.model, w).ravel() / Z - 1).max() < 0.03


@pytest.mark.slow
def test_a_measured_capacitor():
    w = 2 * np.pi * np.geomspace(1e5, 1e10, 200)
    Z = 0.02 + 0.5e-9j * w + 1 / (1e-7j * w)
    model = mr.passive(mr.frd(w, Z, ports="impedance")).model
    assert direct(model, np.geomspace(1e3, 1e16, 2000)).real.min() > -1e-7
    assert np.abs(direct(model, w).ravel() / Z - 1).max() < 0.02
    with pytest.raises(mr.ModelError, match="active"):
        mr.passive(mr.frd(w, -5 + 1 / (1e-12j * w), ports="impedance"))


@pytest.mark.slow
def test_an_order_may_cut_between_equal_hankel_singular_values():
    poles = [-0.1 + 1j, -0.1 - 1j, -1, -3 + 5j, -3 - 5j]
    lossless = mr.ss(mr.zpk(-np.array(poles), poles, 1), ports="scattering")
    for order in (2, 3, 4):
        assert_passive(result := mr.passive(lossless, order))
        assert result.order == order and result.error < 1.1


@pytest.mark.slow
def test_huge_residues_that_cancel_do_not_hide_activity():
    network = skrf.data.ring_slot
    model = mr.passive(mr.frd(2 * np.pi * network.f, network.y, ports="admittance")).model
    assert grid_excess(model) < 1e-9


@pytest.mark.slow
def test_more_states_than_the_data_needs_do_no_harm():
    data = noisy(1)
    fewest = mr.passive(data)
    for more in (1, 3, 4):
        assert_passive(result := mr.passive(data, fewest.order + more))
        assert result.order == fewest.order + more and result.error < 1.5 * fewest.error


def test_a_response_of_zero():
    assert mr.passive(mr.frd(np.arange(1.0, 30), np.zeros(29), ports="impedance")).order == 0


def test_a_capacitor_whose_phase_has_the_wrong_sign():
    w = np.geomspace(1e6, 1e10, 200)
    result = mr.passive(mr.frd(w, -1 / (1e-9j * w), ports="impedance"), 2)
    assert result.verdict.level == "poor" and "sign of their phase" in " ".join(result.notes)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["eis_chi.txt", "eis_gamry.DTA"])
@pytest.mark.filterwarnings("ignore:.*These columns were left out")
def test_an_impedance_keeps_the_reported_error_of_its_fit_too(name):
    data = mr.ss(mr.load(data_path("measured", name)), ports="impedance")
    result = mr.passive(data)
    assert np.abs(direct(result, data.w) - data.response).max() <= 1.5 * data.tolerance
    assert np.abs(direct(result, data.w) / data.response - 1).max() < 0.35
