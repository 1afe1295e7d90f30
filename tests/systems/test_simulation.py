"""`simulate`, against an exponential for every step, plain recursions and closed forms."""

import tracemalloc
import warnings

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose
from support import disguised, random_model

import mrwidgets as mr
from mrwidgets.systems import simulation

pytestmark = pytest.mark.filterwarnings("error")


def stepped(G, t, u, x0, hold):
    """(y, x), one step or one sample at a time."""
    (n, m), x = G.B.shape, [x0]
    matrix = np.block([[G.A, G.B, np.zeros((n, m))], [np.zeros((2 * m, n)), np.eye(2 * m, k=m)]])
    for step, level, change in zip(np.diff(t), u, np.diff(u, axis=0) * (hold == "linear"), strict=False):
        state = x[-1]
        for k in range(count := round(step / G.dt) if G.dt else 0):
            state = G.A @ state + G.B @ (level + change * k / count)
        x.append(state if G.dt else scipy.linalg.expm(matrix * step)[:n] @ np.r_[state, level, change / step])
    return np.array(x) @ G.C.T + u @ G.D.T, np.array(x)


def assert_near(found, expected, tolerance=1e-10):
    """Each column, beside its own size."""
    assert found.shape == expected.shape
    assert (np.abs(found - expected) <= tolerance * np.abs(expected).max(axis=0)).all()


def modes(count):
    A = scipy.linalg.block_diag(*(w * np.array([[-0.01, 1], [-1, -0.01]]) for w in np.geomspace(1, 90, count)))
    return mr.ss(A, np.ones(2 * count), np.cos(np.arange(2 * count)))


MODELS = {
    "plain": random_model(0, 6, 3, 2),
    "unstable": random_model(1, 5, 2, 2, unstable=2),
    "integrators": mr.tf([1, 2], [1, 0, 0, 0]),
    "defective": disguised(mr.ss(np.eye(4, k=1) - np.eye(4), np.eye(4)[3], np.eye(4)[0])),
    "undamped": mr.tf(1, [1, 0, 18, 0, 81]),
    "modal": modes(40),
}
RNG = np.random.default_rng(0)
TIMES = {
    "even": np.linspace(-2, 3, 301),
    "rounded": np.round(np.arange(60) / 30, 4),
    "uneven": 7 + np.cumsum(10 ** RNG.uniform(-6, 0, 50)),
    "two": np.array([0, 9.0]),
}


@pytest.mark.parametrize("hold", ["linear", "constant"])
@pytest.mark.parametrize("times", TIMES)
@pytest.mark.parametrize("name", MODELS)
def test_outputs_and_states_are_exact(name, times, hold):
    G, t, rng = MODELS[name], TIMES[times][: 40 if name == "modal" else None], np.random.default_rng(1)
    u, x0 = rng.standard_normal((len(t), G.shape[1])), rng.standard_normal(G.order)
    y, x = stepped(G, t, u, x0, hold)
    found = G.simulate(t, u, x0, hold=hold, return_states=True)
    assert (found[0] == t).all() and (found[2][0] == x0).all()
    assert_near(found[1], y, 1e-9)
    assert_near(found[2], x, 1e-9)
    assert_near(G.simulate(t, u, x0, hold=hold)[1], y, 1e-9)


@pytest.mark.parametrize("hold", ["linear", "constant"])
@pytest.mark.parametrize("counts", [np.arange(300), 3 * np.arange(50), np.cumsum(RNG.integers(2, 9, 60))])
@pytest.mark.parametrize("G", [random_model(2, 5, 2, 2, 0.1), mr.tf([1, 2, 3], [1, -1, 0, 0], dt=True)])
def test_a_discrete_model_gets_the_held_input_in_each_gap(G, counts, hold):
    t, u = 0.25 + counts * G.dt, np.random.default_rng(2).standard_normal((len(counts), G.shape[1]))
    assert_near(G.simulate(t, u, np.ones(G.order), hold=hold)[1], stepped(G, t, u, np.ones(G.order), hold)[0])


@pytest.mark.parametrize("times", ["even", "uneven"])
def test_a_record_of_many_chunks(monkeypatch, times):
    monkeypatch.setattr(simulation, "_CHUNK_ENTRIES", 40)
    G, t = MODELS["plain"], TIMES[times]
    u = np.random.default_rng(3).standard_normal((len(t), 2))
    assert_near(G.simulate(t, u)[1], stepped(G, t, u, np.zeros(6), "linear")[0])


@pytest.mark.parametrize("times", TIMES)
@pytest.mark.parametrize("speed", [1e-9, 1e12])
def test_the_units_of_time_states_and_signals_do_not_matter(speed, times):
    G, t, units = MODELS["plain"], TIMES[times], np.array([1e-9, 1e7])
    H, u = disguised(G, decades=7), np.random.default_rng(4).standard_normal((len(t), 2))
    H = mr.ss(H.A * speed, H.B * speed * units, H.C, H.D * units)
    assert_near(H.simulate(t / speed, u / units)[1], G.simulate(t, u)[1], 1e-7)


@pytest.mark.parametrize("jitter", [0, 1e-6, 0.9])
def test_slow_modes_and_integrators_keep_their_digits(jitter):
    t = np.r_[0, np.arange(1, 3000) + jitter * np.random.default_rng(5).random(2999)]
    stiff = mr.ss(np.diag([-1e-3, -1e11]), [1e-3, 1e11], np.eye(2))
    assert_near(stiff.simulate(t, 1 + 0 * t)[1], -np.expm1(np.outer(t, [-1e-3, -1e11])), 1e-12)
    chain = mr.tf(720, [1, 0, 0, 0, 0, 0])
    assert_allclose(chain.simulate(1e-9 * t, t)[1][:, 0], 1e-45 * t**6, rtol=1e-9)


def test_times_from_a_clock_are_even():
    t, G = 0.01 * np.arange(500), MODELS["defective"]
    assert_near(G.simulate(t + 1.7e9, np.sin(9 * t))[1], G.simulate(t, np.sin(9 * t))[1], 1e-6)
    K = mr.discretize(G, 0.01)
    assert (K.simulate(t + 1.7e9, np.sin(9 * t))[1] == K.simulate(t, np.sin(9 * t))[1]).all()


def test_no_states_and_a_single_time():
    assert mr.tf(3, 1).simulate([0, 1], [1, 2], "steady", return_states=True)[1].tolist() == [[3], [6]]
    G = MODELS["plain"]
    assert_allclose(G.simulate(5, [1, 2], np.ones(6))[1], [G.C.sum(axis=1) + G.D @ [1, 2]])


@pytest.mark.parametrize("t", [np.arange(3000.0), np.arange(3000.0) ** 1.01])
def test_an_unstable_mode_overflows_only_when_the_response_does(t):
    G = mr.ss(np.diag([30.0, -1]), [0, 1], [1, 1])
    assert_allclose(G.simulate(t, 1 + 0 * t)[1][:, 0], -np.expm1(-t), atol=1e-12)
    with pytest.warns(mr.ReductionWarning, match="unstable. The response overflows at t = 2"):
        G.simulate(t, 1 + 0 * t, [1, 0])


@pytest.mark.parametrize("G", [MODELS["plain"], MODELS["unstable"], random_model(3, 4, 2, 2, 0.5)])
def test_a_steady_start(G):
    t, u = np.arange(200) / 2, np.tile([3.0, -2], (200, 1))
    u[-5:] = 0
    x0 = np.linalg.solve(bool(G.dt) * np.eye(G.order) - G.A, G.B @ u[0])
    _, y, x = G.simulate(t, u, "steady", return_states=True)
    assert_near(x[:-5], np.tile(x0, (195, 1)))
    assert_near(y[-6:], stepped(G, t[-6:], u[-6:], x0, "linear")[0])


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("seed", range(3))
def test_a_steady_start_beside_an_integrator(seed, dt):
    """A tank rests while as much flows out as in, and a free mass rests while nothing pushes it."""
    A = [[0, 1, 0, 0], [0, -2, 0, 0], [0, 0, 0, 1], [0, 0, 0, 0]]
    G = mr.ss(A, [[0, -1, 0], [2, 0, 0], [0, 0, 0], [0, 0, 1]], [[1, 1, 1, 0]])
    G = mr.discretize(G, dt) if dt else G
    G, t = disguised(G, seed, decades=3) if seed else G, np.arange(9.0)
    _, y, x = G.simulate(t, np.tile([0.3, 0.1 + 0.2, 0], (9, 1)), "steady", return_states=True)
    assert_near(x, np.tile(x[0], (9, 1)), 1e-9)
    assert_near(y, np.tile(y[0], (9, 1)), 1e-9)
    for first in ([0.3, 0.3001, 0], [0, 0, 1e-9]):
        with pytest.raises(mr.ModelError, match="drives an integrator"):
            G.simulate(t, np.tile(first, (9, 1)), "steady")


def test_an_integrator_that_no_output_sees_leaves_a_steady_state():
    speed = disguised(mr.ss([[0, 1], [0, -2]], [0, 1], [0, 1]))
    assert_allclose(speed.simulate([0, 1, 5], [4, 4, 4], "steady")[1], 2)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"t": [0, 2, 1]}, r"must rise, but t\[1\] = 2.0 and t\[2\] = 1.0"),
        ({"t": [0, 1, 1]}, "repeated"),
        ({"t": [0, np.nan, 2]}, r"t\[1\] = nan"),
        ({"t": [], "u": []}, "empty"),
        ({"t": [-1e308, 0, 1e308]}, "span"),
        ({"t": [0, 0.15, 0.3]}, "1.5 samples"),
        ({"t": [0, 1e-5, 0.1]}, "whole samples"),
        ({"u": np.ones((2, 3))}, "u.T"),
        ({"u": np.ones(3)}, "zeros"),
        ({"u": np.full((3, 2), np.inf)}, "not finite"),
        ({"u": np.full((3, 2), 1j)}, "complex"),
        ({"x0": [1, 2]}, "2 entries"),
        ({"x0": "rest"}, "steady"),
        ({"hold": "zoh"}, "constant"),
    ],
)
def test_bad_arguments(changes, cause):
    with pytest.raises((mr.ModelError, mr.OptionError), match=cause):
        random_model(0, 4, 1, 2, 0.1).simulate(**{"t": [0, 1, 2], "u": np.ones((3, 2))} | changes)


@pytest.mark.parametrize("power", [1, 1.001])
def test_memory_does_not_grow_with_the_states(power):
    G, t = modes(100), (np.arange(60_000 if power == 1 else 12_000) / 1e3) ** power
    G.poles()
    tracemalloc.start()
    G.simulate(t, np.sin(t))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(t) * G.order / 4


@pytest.fixture(scope="module")
def chain():
    """A structure that is known up to 0.5 rad/s, where its modes reach 2."""
    K = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(150, 150))
    return mr.structure(scipy.sparse.eye_array(150), K, forces=[40], sensors=[60], damping=0.02, band=(0, 0.5))


def test_a_large_model_goes_through_its_stand_in_and_keeps_its_states_to_itself(chain):
    t = np.arange(1500.0)
    u = 2 - np.cos(0.1 * t)
    assert_near(chain.simulate(t, u, "steady")[1], chain.to_dense().simulate(t, u, "steady")[1], 1e-3)
    for arguments in ({"return_states": True}, {"x0": np.ones(300)}, {"x0": np.ones(chain.compressed().order)}):
        with pytest.raises(mr.ModelError, match=r"result\.initial_state.*result\.recover"):
            chain.simulate(t, u, **arguments)


def warnings_of(G, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        G.simulate(*arguments, **keywords)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("hold", ["linear", "constant"])
@pytest.mark.parametrize("t", [np.arange(2000) / 4, 500 * np.linspace(0, 1, 3000) ** 1.3])
def test_only_real_content_above_the_band_is_warned_of(chain, t, hold):
    noise = np.random.default_rng(6).standard_normal(len(t))
    quiet = [0 * t, 1 + 0 * t, t > 200, t > 495, t, np.abs(t - 200) < 30, np.cos(0.3 * t), np.sin(t / 9) + noise / 100]
    for u in quiet:
        assert warnings_of(chain, t, u, hold=hold) == ""
    loud = [np.sin(0.7 * t), 1e6 + np.sin(t), np.sin(t / 9) + np.sin(t) / 3, noise, np.abs(t - 200) < 0.6]
    for u in [*loud, np.sin(t**2 / 1400)]:
        assert "lies above it" in warnings_of(chain, t, 1e-9 * u, hold=hold)


def test_records_that_are_very_short_or_very_coarse_beside_the_band(chain):
    assert warnings_of(chain, [0, 0.1, 0.2], [0, 1, 1]) == warnings_of(chain, 0, 1) == ""
    assert warnings_of(chain, [0, 1e9, 2e9, 3e9], [0, 1, -1, 2], hold="constant") == ""
    assert "above" in warnings_of(chain, [0, 1, 1.1, 1.2, 1e9], [0, 0, 1, 0, 0])


@pytest.mark.parametrize("dt", [0, 0.01])
def test_measured_data_has_two_edges(dt):
    w, t, G = np.geomspace(1, 100, 60), np.arange(20_000) / 100, mr.tf(400, [1, 8, 400])
    G = mr.discretize(G, dt) if dt else G
    data = mr.frd(w, G.freqresp(w), dt=dt)
    assert_near(data.simulate(t, t > 90)[1], G.simulate(t, t > 90)[1], 1e-4)
    assert warnings_of(data, t, np.sin(9 * t), "steady") == ""
    assert "below" in warnings_of(data, t, np.sin(t / 5)) and "above" in warnings_of(data, t, np.sin(150 * t))
    with pytest.raises(mr.ModelError, match="Measured data has none"):
        data.simulate(t, t, return_states=True)


def test_a_steady_state_below_the_samples_is_an_extrapolation():
    w, t = np.geomspace(1, 100, 60), np.arange(2000) / 100
    data = mr.frd(w, mr.tf(1, [1, 0.1]).freqresp(w))
    assert "extrapolation" in warnings_of(data, t, 1 + 0 * t) and warnings_of(data, t[:9], 1 + 0 * t[:9]) == ""
    assert "extrapolation" in warnings_of(data, t[:9], 1 + 0 * t[:9], "steady")
