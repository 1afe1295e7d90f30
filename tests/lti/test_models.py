"""The model type, its constructors, its algebra and its responses."""

import pickle
import subprocess
import sys

import control
import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import scipy.sparse
from numpy.testing import assert_allclose
from support import assert_same_response, at_points, direct, disguised, grid, random_model

import mrwidgets as mr
from mrwidgets.linalg.arrays import singular_values

LAG = mr.tf([1], [1, 1])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: mr.ss(np.ones((2, 3)), [1, 1], [1, 1]), "A must be square.*2 x 3"),
        (lambda: mr.ss(-np.eye(2), np.ones((3, 1)), [1, 1]), "B must have 2 rows"),
        (lambda: mr.ss(-np.eye(2), [1, 1], [1, 1, 1]), "C must have 2 columns"),
        (lambda: mr.ss(-np.eye(2), np.eye(2), np.eye(2), 1), "D must be 2 x 2"),
        (lambda: mr.ss([[-1, np.nan], [0, -1]], [1, 1], [1, 1]), r"A\[0, 1\] = nan"),
        (lambda: mr.ss(-1, np.inf, 1), "B is not finite"),
        (lambda: mr.ss(-1, 1, 1 + 2j), "C is complex"),
        (lambda: mr.ss([[1, 2], [3]], [1, 1], [1, 1]), "A must be a rectangular"),
        (lambda: mr.ss("1", 1, 1), "A must hold numbers"),
        (lambda: mr.ss(-1, 1), "C is missing"),
        (lambda: mr.ss(-1, 1, 1, dt=-1), "dt must be"),
        (lambda: mr.ss(-1, 1, 1, inputs=["a", "b"]), "2 names"),
        (lambda: mr.ss("plant.mat"), "Expected a model"),
        (lambda: mr.tf([1, 0, 0], [1, 1]), "improper"),
        (lambda: mr.tf([1], [0]), "den is zero"),
        (lambda: mr.zpk([1, 2], [3], 1), "improper"),
        (lambda: mr.zpk([], [-1 + 1j], 1), "conjugate"),
        (lambda: LAG + mr.tf([1], [1, 1], 0.1), "sample times differ"),
        (lambda: mr.tf([1], [1, 1], 0.2) * mr.tf([1], [1, 1], 0.1), "0.2.*0.1"),
        (lambda: mr.feedback(LAG, mr.tf([1], [1, 1], True)), "sample times differ"),
        (lambda: mr.feedback(mr.tf([-1, 0], [1, 1])), "not well posed"),
        (lambda: random_model(0) + random_model(0, inputs=3), "Cannot add"),
        (lambda: random_model(0, inputs=3) * random_model(0), "Cannot multiply"),
        (lambda: mr.bilinear(LAG, 1, 2, 2, 4), "constant"),
        (lambda: mr.makecontinuous(mr.tf([1], [1, 1], 1)), "pole at -1"),
        (lambda: mr.discretize(LAG, 0.1, "magic"), "tustin"),
        (lambda: LAG.step([-1.0]), "negative"),
        (lambda: LAG.initial([1, 2]), "2 entries"),
        (lambda: LAG[0, 1], "no input 1"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_a_model_is_immutable_and_owns_its_matrices():
    A = np.array([[-1.0]])
    G = mr.ss(A, 1, 1, name="lag")
    A[0, 0] = 5
    for model in (G, pickle.loads(pickle.dumps(G))):
        assert (model.A[0, 0], model.name) == (-1, "lag")
        with pytest.raises(ValueError, match="read-only"):
            model.A[0, 0] = 2
        with pytest.raises(AttributeError):
            model.dt = 1


def test_sparse_matrices_tuples_and_static_gains():
    G = mr.ss((scipy.sparse.diags_array([-1.0, -2.0]), scipy.sparse.eye_array(2, dtype=int), [[1, 1]], 0))
    assert_allclose(G.dcgain(), [[1, 0.5]])
    gain = mr.ss([], [], [], [[1, 2]])
    assert (gain.order, gain.shape, mr.hinfnorm(gain)) == (0, (1, 2), pytest.approx(5**0.5))
    assert_allclose(gain.step([0, 1])[1], [[[1, 2]]] * 2)
    assert mr.balred(gain, 0).error == 0


@pytest.mark.parametrize("dt", [0, 0.1, True])
def test_algebra_matches_the_responses(dt):
    G, H, K = random_model(1, 5, 2, 3, dt), random_model(2, 4, 2, 3, dt), random_model(3, 3, 3, 2, dt, unstable=1)
    w = grid(G, 15)
    g, h, k = (direct(model, w) for model in (G, H, K))
    M = np.arange(4.0).reshape(2, 2)
    cases = [
        (G + H, g + h),
        (G - H, g - h),
        (2 - G, 2 - g),
        (G * K, g @ k),
        (np.float64(3) * G * 2, 6 * g),
        (M * G, M @ g),
        (G * H[0, 0], g * h[:, :1, :1]),
        (G[1, [0, 2]], g[:, 1:, [0, 2]]),
        (mr.feedback(G, K), np.linalg.solve(np.eye(2) + g @ k, g)),
    ]
    for model, expected in cases:
        assert (model.dt, model.dt is True) == (dt, dt is True)
        assert_allclose(model.freqresp(w), expected, rtol=1e-8, atol=1e-10)


def test_names_follow_the_signals():
    G = mr.ss(-1, [[1, 2]], 1, inputs=["a", "b"], outputs="y")
    assert (G["y", "b"].inputs, (2 * G).outputs, (G * 2).inputs) == (("b",), ("y",), ("a", "b"))
    assert G["y", "b"].dcgain() == 2


def test_bilinear_maps_and_sampling():
    G, s = random_model(4), np.array([0.3j, 2 + 1j])
    assert_allclose(at_points(mr.bilinear(G, 2, -1, 0.5, 3), s), at_points(G, (2 * s - 1) / (0.5 * s + 3)))
    assert_same_response(G, mr.makecontinuous(mr.discretize(G, 0.2)))
    t = 0.2 * np.arange(9)
    assert_allclose(mr.discretize(G, 0.2, "zoh").step(t)[1], G.step(t)[1], atol=1e-11)


@pytest.mark.parametrize("shape", [(1, 1), (3, 2), (2, 3)])
def test_time_responses_match_the_matrix_exponential(shape):
    G, t = random_model(5, 5, *shape, unstable=1), np.array([0, 0.013, 0.7, 0.2, 3.0])
    flows = np.array([scipy.linalg.expm(G.A * time) for time in t])
    assert_allclose(G.impulse(t)[1], G.C @ flows @ G.B, atol=1e-10)
    assert_allclose(G.step(t)[1], G.C @ (flows - np.eye(5)) @ np.linalg.solve(G.A, G.B) + G.D, atol=1e-10)
    assert_allclose(G.initial(np.arange(5), t)[1], G.C @ flows @ np.arange(5), atol=1e-10)


def test_defective_models_respond_exactly():
    taps = np.array([0.5, -1, 2, 0.25, 3])
    fir = mr.tf(taps, [1, 0, 0, 0, 0], 0.1)
    t, y = fir.impulse()
    assert_allclose(y[:6, 0, 0], [*taps, 0], atol=1e-14)
    assert_allclose(t[:3], [0, 0.1, 0.2])
    chain = mr.tf([6], [1, 0, 0, 0])
    assert_allclose(chain.step([2.0])[1], 8)
    assert_allclose(chain.freqresp([2.0]), 6 / (2j) ** 3)


def test_default_times_show_the_response_settle():
    for G in (LAG, mr.examples.heated_rod(30), mr.examples.mass_spring_chain(3), random_model(0, dt=0.5)):
        y = G.step()[1]
        assert np.abs(y[-1] - G.dcgain()).max() < 0.04 * np.abs(y).max()


@pytest.mark.parametrize("hide", [False, True])
def test_dc_gain_is_infinite_only_where_a_channel_integrates(hide):
    G = mr.ss([[0, 1, 0], [0, 0, 0], [0, 0, -2]], [[0, 0], [-1, 0], [0, 1]], [[1, 0, 1]])
    assert_allclose((disguised(G) if hide else G).dcgain(), [[-np.inf, 0.5]])


@pytest.mark.parametrize("order", [20, 40])
def test_transfer_functions_of_high_order(order):
    w = np.geomspace(0.1, 30, 40)
    zeros, poles, gain = scipy.signal.butter(order, 3, analog=True, output="zpk")
    expected = 1 / np.sqrt(1 + (w / 3) ** (2 * order))
    assert_allclose(np.abs(mr.zpk(zeros, poles, gain).freqresp(w)).ravel(), expected, rtol=1e-10)
    G = mr.tf(*scipy.signal.butter(order, 3, analog=True))
    assert_allclose(np.abs(G.freqresp(w)).ravel(), expected, rtol=1e-5)
    assert mr.hinfnorm(G) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_zpk_places_any_mix_of_real_and_complex_roots(seed):
    rng = np.random.default_rng(seed)

    def roots(real, pairs):
        upper = rng.standard_normal(pairs) + 1j * rng.random(pairs)
        return np.r_[rng.standard_normal(real), upper, upper.conj()]

    zeros, poles, s = roots(seed % 3, 2), roots(4 + seed % 2, 1), np.array([0.5j, 3j])
    G = mr.zpk(zeros, poles, -2)
    expected = -2 * np.prod(s[:, None] - zeros, axis=1) / np.prod(s[:, None] - poles, axis=1)
    assert_allclose(at_points(G, s).ravel(), expected)
    assert_allclose(np.poly(G.zeros()), np.poly(zeros), atol=1e-7)


@pytest.mark.parametrize("shape", [(2, 2), (3, 2), (1, 3)])
@pytest.mark.parametrize("feedthrough", [0, 1])
def test_a_common_factor_adds_its_zero_to_those_that_slicot_finds(shape, feedthrough):
    G = random_model(7, 5, *shape, feedthrough=feedthrough)
    expected = np.r_[G.to_control().zeros(), [3] * min(shape)]
    assert_allclose(np.poly((G * mr.zpk([3], [-4], 1)).zeros()), np.poly(expected), atol=1e-6)


@pytest.mark.parametrize("dt", [0, 0.1, True])
def test_other_libraries_round_trip(dt):
    G = mr.ss(random_model(8, dt=dt), inputs=["a", "b"], outputs=["c", "d"], name="plant")
    back = mr.ss(G.to_control())
    assert (back.inputs, back.outputs, back.name) == (G.inputs, G.outputs, "plant")
    for model in (back, mr.ss(G.to_scipy()), mr.ss(control.tf(G.to_control()))):
        assert repr(model.dt) == repr(G.dt)
        assert_same_response(G, model)


def test_foreign_transfer_functions():
    assert_allclose(mr.ss(scipy.signal.lti([[1, 2], [0, 3]], [1, 1, 4])).dcgain(), [[0.5], [0.75]])
    assert_allclose(mr.ss(scipy.signal.dlti([0.5], [0.2, 0.1], 2, dt=0.1)).dcgain(), 1 / 0.72)
    shared = mr.ss(control.tf([[[1], [2]]], [[[1, -1], [1, -1]]]))
    assert shared.order == 1
    assert_allclose(mr.ss(control.frd([1, 2], [1, 2])).response.ravel(), [1, 2])


@pytest.mark.slow
def test_the_core_loads_no_widgets_and_no_other_library():
    heavy = {"bqplot", "ipywidgets", "control", "scipy.signal", "matio", "pymor"}
    use = "import sys, mrwidgets as mr; mr.balred(mr.examples.heated_rod(), 3).error"
    subprocess.run([sys.executable, "-c", f"{use}; assert not {heavy} & set(sys.modules)"], check=True)


@pytest.mark.parametrize("shape", [(2, 2), (2, 5), (4, 2)])
def test_two_singular_values_agree_with_lapack(shape):
    rng = np.random.default_rng(0)
    stack = rng.standard_normal((8, *shape)) + 1j * rng.standard_normal((8, *shape))
    stack[0], stack[1, 0], stack[2, :, 0], stack[3] = 0, 0, 0, np.outer(stack[3, :, 0], stack[3, 0])
    stack[4:6] *= np.array([1e-200, 1e200])[:, None, None]
    expected = np.linalg.svd(stack, compute_uv=False)
    assert (np.abs(singular_values(stack) - expected) <= 1e-14 * expected[:, :1]).all()


@pytest.mark.parametrize(("cells", "loss"), [(120, 0.1), (200, 0.04), (40, 2)])
@pytest.mark.parametrize("spread", [1, 9])
@pytest.mark.filterwarnings("ignore:The model is ill-conditioned")
def test_a_lossy_ladder_has_its_real_poles_however_faint_its_response(cells, loss, spread):
    conductance = np.eye(cells, k=1) + np.eye(cells, k=-1) - (2 + loss) * np.eye(cells)
    capacity = np.geomspace(1, spread, cells)[:, None]
    G = mr.ss(conductance / capacity, np.eye(cells)[:, :1], np.eye(cells)[-1:])
    assert_allclose(G.poles(), np.linalg.eigvalsh(conductance / np.sqrt(capacity * capacity.T)), rtol=1e-5)
    assert np.isfinite(mr.hankelsv(G)).all()


def test_poles_near_minus_one_overflow_nothing():
    identity = np.eye(160)
    A = identity + 1e-3 * (np.eye(160, k=1) + np.eye(160, k=-1) - 2 * identity)
    values, mirrored = (mr.hankelsv(mr.ss(sign * A, identity[:, :1], identity[[53]], dt=1)) for sign in (1, -1))
    assert_allclose(mirrored[:5], values[:5], rtol=1e-5)


@pytest.mark.parametrize("last", [[[0]], [[-1e-8, 1], [-1, -1e-8]], [[-1, 0], [1, -1]]], ids=["0", "sharp", "double"])
@pytest.mark.filterwarnings("ignore:The model is ill-conditioned")
def test_one_doubtful_pole_does_not_spoil_a_ladders_others(last):
    cells = 40
    ladder = np.eye(cells, k=1) + np.eye(cells, k=-1) - 4 * np.eye(cells)
    A = scipy.linalg.block_diag(ladder, last)
    A[cells, cells - 1] = 1
    G = mr.ss(A, np.eye(len(A))[:, :1], np.eye(len(A))[-1:])
    assert_allclose(G.poles()[:cells], np.linalg.eigvalsh(ladder), rtol=1e-5)
    assert np.isinf(mr.hankelsv(G)).sum() == (len(last) == 1)
