"""Inputs that differ from tidy ones only by rounding, or sit on an edge, give what the tidy ones do."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from support import assert_same_response, disguised, random_model

import mrwidgets as mr
from mrwidgets.analysis.channels import equalising_scales, nonzero_channels
from mrwidgets.analysis.sampling import sampled
from mrwidgets.analysis.sweep import resolving_grid
from mrwidgets.analysis.weights import _resonant
from mrwidgets.linalg.blocks import block_diagonalize
from mrwidgets.lti.statespace import factorization
from mrwidgets.reduction.core.verdict import percent
from mrwidgets.systems.frequency import band_grid
from mrwidgets.systems.peak import WHOLE_AXIS, highest, warped

LAG = mr.tf(1, [1, 1])
UP, DOWN = 1 + 4e-16, 1 - 4e-16


def test_sample_times_that_differ_by_arithmetic_are_one():
    assert (mr.discretize(LAG, 0.3) + mr.discretize(LAG, 3 * 0.1)).order == 2


@pytest.mark.parametrize("delay", [0.3, 3 * 0.1 * UP])
def test_a_delay_of_whole_samples(delay):
    plant = mr.discretize(LAG, 0.1)
    assert_same_response(sampled(plant, 0.1, delay), plant * mr.tf(1, [1, 0, 0, 0], dt=0.1))


def test_a_window_that_starts_on_a_sample():
    G = random_model(0, dt=0.1)
    first, second = (mr.balred(G, 3, time_intervals=(start, 2.05), match_dc=False) for start in (0.3 * UP, 0.25))
    assert_allclose(first.hsv, second.hsv, rtol=1e-8)


@pytest.mark.parametrize("factor", [UP, DOWN])
def test_frequencies_that_went_through_hertz(factor):
    w, values = np.pi * np.array([0.25, 0.5, 0.75, 1.0]), np.array([1, -2j, 3, 0.5])
    data = mr.frd(w * factor, values, dt=1)
    assert data.freqresp(w).ravel().tolist() == values.tolist()
    assert len(mr.ss(data, band=(w[0], w[2])).w) == 3
    assert warped([(0.0, np.pi * factor)], 1.0)[0][1] == np.inf


def test_a_root_that_is_real_but_for_rounding():
    assert_same_response(mr.zpk([], [np.exp(1j * np.pi)], 1), LAG)


def test_a_symmetric_file_whose_triangles_differ_in_the_last_digit(tmp_path):
    entries = "2 2 4\n1 1 2\n2 1 0.3\n1 2 0.30000000000000004\n2 2 1\n"
    (tmp_path / "K.mtx").write_text(f"%%MatrixMarket matrix coordinate real symmetric\n{entries}")
    assert_allclose(mr.read(tmp_path / "K.mtx")["K"].toarray(), [[2, 0.3], [0.3, 1]])


def test_an_octave_range_includes_its_end(tmp_path):
    (tmp_path / "t.mat").write_text("# name: t\n# type: range\n# base, limit, increment\n0 0.3 0.1\n")
    assert_allclose(mr.read(tmp_path / "t.mat")["t"], [[0, 0.1, 0.2, 0.3]])


def test_a_massless_freedom_that_an_export_left_just_negative():
    G = mr.structure(np.diag([1, -1e-18]), [[2, -1], [-1, 2]], [0], [0], damping=0.01)
    assert G.dcgain().item() == pytest.approx(2 / 3)


def test_a_round_percentage_is_not_rounded_up():
    assert [percent(share) for share in (0.07, 0.14, 0.28)] == ["7%", "14%", "28%"]


def test_a_full_order_result_is_praised_in_words():
    assert "within rounding" in mr.balred(random_model(0), 6).verdict._repr_html_()


@pytest.mark.parametrize("seed", range(3))
def test_a_rotation_couples_no_channels(seed):
    G = disguised(mr.ss(np.diag([-1.0, -2, -3, -4]), np.eye(2).repeat(2, 0), np.eye(2).repeat(2, 1)), seed)
    assert nonzero_channels(factorization(G)).tolist() == [[True, False], [False, True]]


def test_dust_in_a_sensor_couples_no_channels():
    G = mr.ss(np.diag([-1.0, -2]), np.eye(2), [[1, 1e-16], [0, 1]])
    assert nonzero_channels(factorization(G)).tolist() == [[True, False], [False, True]]


def test_scaling_keeps_the_coupling_of_a_triangular_model():
    peaks = np.array([[1.0, 0], [1, 1]])
    assert (np.outer(*equalising_scales(peaks)) * peaks)[1, 0] > 0.1


def test_dust_in_a_feedthrough_is_still_a_roll_off():
    rod = mr.examples.heated_rod(10)
    assert "roll-off" in str(mr.balred(mr.ss(rod.A, rod.B, rod.C, 1e-18), 2).verdict.findings)


def test_an_undamped_pole_is_no_gain_margin():
    # The phase jumps from 39° to -141° at the pole, and never crosses -180° at a finite gain.
    loop = mr.Loop(mr.tf(1, [1, 0, 1]), mr.tf([5, 5], [1, 10]))
    assert loop.gain_margin == np.inf


def test_a_lag_has_no_overshoot():
    loops = [mr.Loop(disguised(mr.tf(1, [1, 2 + k, 0]), k), mr.tf(0.5, 1)) for k in range(6)]
    assert [loop.overshoot for loop in loops] == [0] * 6


def test_the_grid_of_a_chain_of_delays_follows_its_ripple():
    assert np.diff(resolving_grid(np.zeros(100, complex), 1.0)).max() < np.pi / 400


def test_the_grid_of_a_band_far_below_the_poles_spans_a_decade():
    w = band_grid(factorization(LAG), 0, (0, 1e-4))
    assert w[-1] / w[0] > 10


def test_a_weight_with_equal_corners_is_stable():
    assert np.roots(_resonant(2.0, 2.0, 0.1, 1.0)[1]).real.max() < -1e-3


def test_the_highest_peak_need_not_lie_under_the_highest_point():
    def gains(w):
        return np.exp(-((w - 2) ** 2)) + 1.1 * np.exp(-((w - 7.45) ** 2))

    assert highest(gains, np.arange(11.0), WHOLE_AXIS).gain == pytest.approx(1.1)


@pytest.mark.parametrize("gap", [1e-12, 1e-5])
def test_poles_whose_parts_would_cancel_stay_in_one_block(gap):
    T = np.array([[-1, min(1.0, 1e5 * gap) if gap > 1e-9 else gap], [0, -1 - gap]])
    assert len(block_diagonalize(T).blocks) == 1


def test_a_slow_pole_hides_no_fast_state():
    G = mr.ss(scipy.linalg.block_diag(-1e-15, -1, -3), np.ones((3, 1)), np.ones((1, 3)))
    assert mr.minreal(G).order == 3


def test_a_bilinear_pair_on_a_pole_is_refused():
    with pytest.raises(mr.OptionError, match="a must be below"):
        mr.bst(mr.tf(1, [1, 3, 2]), 1, bilinear=(1 - 1e-13, 0.1))
