"""The exact test of passivity, against SLICOT's norm, a dense grid, and models whose answer is known."""

import numpy as np
import pytest
from boundary_models import ladder_of_elements
from networks import chain, grid_excess, rlc, scattering, slicot_excess
from support import disguised

import mrwidgets as mr


def impedance(num, den, dt=0):
    return mr.ss(mr.tf(num, den, dt), ports="impedance")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_networks_and_their_reductions_agree_with_slicot_and_a_grid(seed):
    Z = rlc(seed, ports=1 + seed % 3)
    seen = set()
    for G in (Z, scattering(Z), chain(seed).to_dense(), mr.discretize(Z, 2e-11, "tustin")):
        assert mr.is_passive(G) and mr.is_passive(mr.ss(disguised(G, seed), ports=G.ports))
        for result in mr.balred(G, [4, 8, 12]):
            excess, is_passive = slicot_excess(result.model), mr.is_passive(result)
            assert is_passive == (excess < 1e-9) == (grid_excess(result.model) < 1e-10)
            assert is_passive != any("not passive" in each for each in result.verdict.findings)
            seen.add(is_passive)
    assert False in seen


@pytest.mark.parametrize("speed", [1e-4, 1, 1e10])
@pytest.mark.parametrize("depth", [-1e-6, 1e-6])
def test_a_violation_too_narrow_for_any_grid(speed, depth):
    # The dip is a millionth of its frequency wide, and the model has no feedthrough.
    lag, zeta = mr.tf([speed], [1, speed]), 1e-6
    dip = mr.tf([2 * zeta * speed, 0], [1, 2 * zeta * speed, speed**2])
    # Re(lag) is 1/2 at the dip, and falls by zeta as its own real part does, so the least real part is about -depth.
    G = mr.ss(lag - (0.5 + 100 * depth) * dip, ports="admittance")
    assert mr.is_passive(G) == (depth < 0)


def test_a_slow_violation_beside_fast_poles():
    fast = mr.tf([1e9], [1, 1e9])
    for gain, expected in ((0.99, True), (1.01, False)):
        G = mr.ss(fast - gain * mr.tf([1e-4, 0], [1, 1e-4, 1e-6]), ports="impedance")
        assert mr.is_passive(G) == expected


@pytest.mark.parametrize(
    ("G", "expected"),
    [
        (impedance([1], [1, 0]), True),
        (impedance([-1], [1, 0]), False),
        (impedance([1], [1, 0, 0]), False),
        (impedance([1, 0], [1, 0, 4]), True),
        (impedance([1], [1, 0, 4]), False),
        (impedance([1, 1], [1, 0]), True),
        (impedance([1], [1, -1]), False),
        (impedance([1], [1, 2, 1]), False),
        (impedance([1, 1], [1, -1], 0.1), True),
        (impedance([1, -1], [1, 1], 0.1), True),
        (impedance([1], [1, -1], 0.1), False),
        (impedance([1, 0], [1, -1], 0.1), True),
        (impedance([0], [1]), True),
        (impedance([-1e-12], [1]), False),
        (mr.ss([], [], [], [[0, 1], [-1, 0]], ports="impedance"), True),
        (mr.ss(mr.tf([1, -1, 4], [1, 1, 4]), ports="scattering"), True),
        (mr.ss(1.000001 * mr.tf([1, -1, 4], [1, 1, 4]), ports="scattering"), False),
        (mr.ss(mr.tf([0.1], [1, -1]), ports="scattering"), False),
        (mr.ss(mr.tf([1], [1, 0], 1), ports="scattering"), True),
    ],
)
def test_lossless_elements_and_the_limit(G, expected):
    assert mr.is_passive(G) == expected


def test_a_faint_port_is_judged_at_its_own_scale():
    G = mr.ss(-np.eye(2), np.eye(2), np.diag([1e6, 1e-9]), np.diag([0, -1e-11]), ports="impedance")
    assert not mr.is_passive(G)


def test_structures_free_and_undamped():
    assert all(mr.is_passive(chain(1, damping=zeta, is_free=free)) for zeta in (0, 0.02) for free in (False, True))


def test_data_is_judged_at_its_samples():
    w = np.geomspace(1e9, 1e11, 60)
    response = scattering(rlc(0)).freqresp(w)
    assert mr.is_passive(mr.frd(w, response, ports="scattering"))
    assert not mr.is_passive(mr.frd(w, 1.05 * response, ports="scattering"))


def test_a_model_without_ports_is_asked_for_them():
    with pytest.raises(mr.ModelError, match=r"mr.ss\(G, ports="):
        mr.is_passive(mr.tf([1], [1, 1]))


@pytest.mark.parametrize(("leak", "series"), [(1e12, -10), (1e9, -0.05), (1e12, 1e-3)])
def test_a_capacitor_does_not_hide_a_negative_resistance(leak, series):
    assert mr.is_passive(mr.ss(mr.tf([leak], [1e-12 * leak, 1]) + series, ports="impedance")) == (series > 0)


def in_state_space(K, damping, places):
    n, B = len(K), np.eye(2 * len(K))[:, len(K) + np.array(places)]
    return mr.ss(np.block([[0 * K, np.eye(n)], [-K, -damping * K]]), B, B.T, ports="admittance")


@pytest.mark.slow
@pytest.mark.parametrize("places", [[0], [0, 2]])
@pytest.mark.parametrize("masses", [3, 8])
def test_chains_that_are_free_lightly_damped_or_lossless_and_sampled(masses, places):
    stretch = np.eye(masses) - np.eye(masses, k=-1)
    fixed, free = stretch.T @ stretch, stretch[1:].T @ stretch[1:]
    assert mr.is_passive(in_state_space(free, 0.01, places))
    assert mr.is_passive(mr.passive(in_state_space(free, 0.01, places), 4))
    assert all(mr.is_passive(in_state_space(1e6 * fixed, damping, places)) for damping in (1e-10, 1e-8, 1e-6))
    assert all(mr.is_passive(mr.discretize(in_state_space(fixed, 0, places), dt)) for dt in (1, 0.1, 0.01))


def in_form(Z, form):
    if form == "sampled":
        return mr.discretize(Z, 1 / np.abs(np.linalg.eigvals(Z.A)).max())
    identity = np.eye(Z.shape[0])
    return mr.ss(identity - 2 * mr.feedback(identity, Z * 0.02), ports="scattering") if form == "waves" else Z


# A resonance with a Q of 1e13 brings that warning. After the first ten, a port hardly sees some mode.
@pytest.mark.filterwarnings("ignore:The model is ill-conditioned")
@pytest.mark.parametrize("seed", [*range(10), 165, 240, 262, 323, 360, 390, 395, 832])
def test_a_network_of_positive_elements_is_passive(seed):
    Z = ladder_of_elements(seed)
    assert all(mr.is_passive(in_form(Z, form)) for form in ("given", "sampled", "waves"))


@pytest.mark.parametrize("residue", [-1e-9, 1e-9j, 1e-9 + 1e-10j])
def test_a_faint_undamped_mode_that_gives_out_power_is_found(residue):
    mode = mr.tf([2 * residue.real, -6 * residue.imag], [1, 0, 9])
    assert not mr.is_passive(mr.ss(mr.tf([1, 0], [1, 1, 1]) + mode, ports="impedance"))


@pytest.mark.parametrize("seed", range(8))
def test_a_stiff_network_with_all_its_states_keeps_its_feedthrough(seed):
    rng = np.random.default_rng(seed)
    branches = [mr.tf([1, 0], [1, 0.1 * w, w * w]) for w in 10 ** rng.uniform(0, 1, 2)]
    Z = mr.ss(sum(branches, mr.tf(1e-6, [1, 1e-7])), ports="impedance")
    result = mr.balred(Z, Z.order)
    assert not result.model.D.any() and result.verdict.level == "good"
