"""The theorems of additive reduction, on seeded random models."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_models import ADDITIVE, lags
from support import assert_same_response, benchmark, direct, disguised, gains, grid, lyapunov, random_model, values_of

import mrwidgets as mr
from mrwidgets.reduction.core.reducer import quietly

SHAPES = [(1, 1), (2, 2), (3, 2), (1, 3)]
VARIANTS = [
    ("balred", {}),
    ("balred", {"match_dc": False}),
    ("redschur", {}),
    ("ophank", {"alpha": 3.0}),
    ("ophank", {"onepass": False}),
]


@pytest.fixture(params=[(seed, dt) for seed in range(4) for dt in (0, 0.5)], ids=str)
def model(request):
    seed, dt = request.param
    return lambda order=7, **extra: random_model(seed, order, *SHAPES[seed], dt, **extra)


@pytest.mark.slow
@pytest.mark.parametrize("order", [5, 130])
def test_gramians_values_and_norms_agree_with_direct_solvers(model, order):
    G = model(order)
    P, Q = lyapunov(G.A, G.B, G.dt), lyapunov(G.A.T, G.C.T, G.dt)
    assert_allclose(mr.gramians(G), (P, Q), atol=1e-10 * np.abs([P, Q]).max())
    assert_allclose(mr.hankelsv(G)[:4], values_of(P, Q)[:4], rtol=1e-6)
    assert mr.hinfnorm(G) == pytest.approx(control.linfnorm(G.to_control())[0], rel=1e-8)
    assert mr.h2norm(G - G.D) == pytest.approx(np.trace(G.C @ P @ G.C.T) ** 0.5)
    assert mr.h2norm(G) == pytest.approx(np.hypot(mr.h2norm(G - G.D), np.linalg.norm(G.D)) if G.dt else np.inf)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(25))
def test_peak_gain_of_lightly_damped_error_models(seed):
    rng = np.random.default_rng(seed)
    rates = 10 ** rng.uniform(-1, 2, 6)
    A = np.kron(np.diag(rates), [[0, 1], [-1, -(10 ** rng.uniform(-4, -1))]])
    G = mr.ss(A, rng.standard_normal((12, 2)), rng.standard_normal((2, 12)))
    result = (mr.ophank if seed % 2 else mr.balred)(G, 6)
    assert result.error == pytest.approx(control.linfnorm((G - result).to_control())[0], rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "options"), VARIANTS)
@pytest.mark.parametrize("unstable", [0, 2])
def test_bounds_stability_and_invariance(model, method, options, unstable):
    G = model(unstable=unstable)
    factored, twin = (mr.reducer(method, each, **options) for each in (G, disguised(G, 5, decades=6)))
    assert factored.orders.tolist() == list(range(unstable, 8))
    for order in range(unstable, 7, 2):
        result = factored.reduce(order)
        sampled = gains(direct(G - result, grid(G))).max()
        assert (result.stable, result.order, result.bound) == (True, order, factored.bounds[order])
        # An error is the difference of two responses of size 1, so it carries their rounding however small it is.
        assert max(result.hsv[order], sampled) - 1e-13 <= result.error * (1 + 1e-7) <= result.bound * (1 + 2e-7) + 1e-11
        assert np.isinf(mr.hankelsv(result)).sum() == unstable
        assert_same_response(result.model, twin.reduce(order), 1e-7)


@pytest.mark.filterwarnings("ignore:The reduced model of order 3 has more unstable poles")
def test_where_the_error_vanishes(model):
    G = model(unstable=1)
    assert_allclose(mr.balred(G, 3).model.dcgain(), direct(G, [0])[0].real, atol=1e-10)
    assert_allclose(mr.mreduce(G, 3).dcgain(), G.dcgain(), atol=1e-9)
    assert_allclose(mr.redschur(G, 3).model.D, G.D)
    assert_same_response(mr.balmoore(G, 3).model, mr.redschur(G, 3))


@pytest.mark.slow
@pytest.mark.parametrize("order", [0, 2, 6])
def test_the_hankel_error_is_all_pass(model, order):
    G = model()
    result = mr.ophank(G, order)
    level, poles = result.hsv[order], result.antistable.poles()
    assert_allclose(gains(direct(G - result - result.antistable, grid(G))), level, rtol=1e-7, atol=1e-13)
    assert mr.hankelsv(G - result)[0] == pytest.approx(level, rel=1e-6)
    assert len(poles) == 6 - order
    assert (np.abs(poles) > 1 if G.dt else poles.real > 0).all()
    assert result.bound == pytest.approx(result.hsv[order:].sum())
    assert mr.ophank(G, order, onepass=False).antistable is None


@pytest.mark.parametrize("shape", [(40, 1), (2, 40), (25, 30), (5, 4)])
@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("copies", [1, 2])
def test_the_hankel_norm_methods_keep_their_promises_with_many_signals(shape, dt, copies):
    # Two copies side by side repeat every value.
    one = random_model(sum(shape), 5, *shape, dt)
    G = mr.ss(*(np.kron(np.eye(copies), matrix) for matrix in (one.A, one.B, one.C, one.D)), dt=dt)
    hsv, order, w = mr.hankelsv(G), 2 * copies, grid(G, 30)
    single, several = (mr.ophank(G, order, onepass=onepass) for onepass in (True, False))
    assert_allclose(gains(direct(G - single - single.antistable, w)), hsv[order], rtol=1e-7)
    assert mr.hankelsv(G - single)[0] == pytest.approx(hsv[order], rel=1e-6)
    for result in (single, several):
        assert result.stable and gains(direct(G - result, w)).max() <= hsv[order::copies].sum() * (1 + 1e-7)
    if copies == 1:
        assert_same_response(several.model, mr.ophank(disguised(G, 1, 4), order, onepass=False), 1e-7, w)


@pytest.mark.parametrize("alpha", [5e-324, 1e-200, 1e150, 1e308])
def test_alpha_changes_only_the_rounding(alpha):
    G = random_model(0, dt=0.1)
    assert_same_response(mr.ophank(G, 2).model, mr.ophank(G, 2, alpha=alpha))


@pytest.mark.parametrize("epsilon", [1e30, 1e200, 1e308])
def test_an_epsilon_beyond_the_precision_is_refused_with_one_that_works(epsilon):
    G = mr.zpk([], [-1, -2, -5, -9], 1)
    with pytest.raises(mr.OptionError, match="so large") as refusal:
        mr.mulhank(G, 3, epsilon=epsilon)
    assert mr.mulhank(G, 3, **refusal.value.remedies[0]).order == 3


@pytest.mark.parametrize("reduce", [mr.balmoore, mr.redschur])
def test_the_projection_gives_the_reduced_model(model, reduce):
    G = disguised(model(unstable=2), 1, decades=2)
    result = reduce(G, 5)
    left, right = result.projection
    assert_allclose(left @ right, np.eye(5), atol=1e-9)
    assert_allclose(left @ G.A @ right, result.model.A, atol=1e-8)
    assert_allclose(G.C @ right, result.model.C, atol=1e-8)


def test_balance_equalises_the_gramians(model):
    G = model()
    balanced, hsv, T = mr.balance(G)
    assert_allclose(lyapunov(balanced.A, balanced.B, G.dt), np.diag(hsv), atol=1e-9)
    assert_allclose(lyapunov(balanced.A.T, balanced.C.T, G.dt), np.diag(hsv), atol=1e-9)
    assert_allclose(T @ G.A, balanced.A @ T, atol=1e-9)


@pytest.mark.slow
def test_models_that_are_neither_stable_nor_minimal(model):
    core = model(5, unstable=2)
    G = disguised(core + 0.5 * core)
    assert mr.minreal(G).order == 5
    assert mr.minreal(core) is core
    stable, unstable = mr.stable(G)
    assert (stable.order, unstable.order, unstable.D.any()) == (6, 4, False)
    balanced, hsv, _ = mr.balance(G)
    for same in (mr.minreal(G), stable + unstable, balanced, mr.xelim(balanced, hsv < 1e-10)):
        assert_same_response(G, same)


def test_an_order_from_a_bound_and_a_list_of_orders():
    G = random_model(0, 8)
    results = mr.balred(G, range(9))
    assert [result.order for result in results] == list(range(9))
    assert_allclose([result.bound for result in results], [2 * results[0].hsv[k:].sum() for k in range(9)])
    assert mr.balred(G, bound=results[3].bound).order == 3
    assert mr.balred(G, bound=0.99 * results[3].bound).order == 4
    rod = mr.examples.heated_rod(40)
    untouched = mr.balred(rod, bound=1e-30)
    assert (untouched.order, untouched.error, untouched.bound) == (40, 0, 0)


def test_bad_arguments_and_immutability():
    G = random_model(0)
    for call, cause in [
        (lambda: mr.balred(G, 2, bound=1), "either an order or a bound"),
        (lambda: mr.balred(G, 2, offset=-1), "offset must be at least 0"),
        (lambda: mr.balred(G, 2, match_dc="no"), "True or False"),
        (lambda: mr.ophank(G, 2, alpha=0), "alpha must be above 0"),
        (lambda: mr.reducer("magic", G), "method must be one of"),
        (lambda: mr.reducer("ophank", G, match_dc=True), "onepass"),
        (lambda: mr.truncate(G, 7), "only 6"),
        (lambda: mr.gramians(mr.tf([1], [1, -3])), "pole at 3"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call()
    with pytest.raises(AttributeError):
        mr.balred(G, 2).error = 0


@pytest.mark.slow
@pytest.mark.parametrize("onepass", [True, False])
@pytest.mark.parametrize("size", [1, 2])
@pytest.mark.filterwarnings("ignore:At order .* rounding defeats the error bound")
def test_the_hankel_bound_holds_among_many_close_values(onepass, size):
    rng = np.random.default_rng(size)
    mixing = np.linalg.qr(rng.standard_normal((size, size)))[0]
    all_pass = mr.zpk(np.geomspace(0.1, 50, 14), -np.geomspace(0.1, 50, 14), 1)
    G = (all_pass + 0.02 * random_model(0, 3, 1, 1)) * mixing * np.diag(1 + 0.01 * rng.random(size))
    factored = mr.reducer("ophank", G, onepass=onepass)
    for result in factored.reduce(factored.orders[1:-1]):
        assert result.stable
        # A step between close values makes very fast and very slow poles, and rounding in A moves the slow ones.
        poles = result.model.poles()
        rounding = 1e-14 * np.abs(poles).max() / -poles.real.max() + 1e-9
        assert result.error <= factored.bounds[result.order] + rounding
        assert result.error <= result.bound * (1 + 1e-6) if result.bound else "withdrawn" in result.notes[-1]
        assert onepass or np.allclose(mr.hankelsv(result), result.hsv[: result.order], rtol=0, atol=rounding)


@pytest.mark.parametrize("dt", [0, 1])
def test_residualising_in_stages_gives_the_same_model(dt):
    G = random_model(3, 200, dt=dt)
    assert_same_response(mr.mreduce(G, 5), quietly(mr.reducer("mreduce", G), 5), 1e-8)


@pytest.mark.parametrize("reduce", [*ADDITIVE, mr.truncate, mr.mreduce])
def test_sample_time_and_names_are_kept(reduce):
    G = mr.ss(np.diag([0.5, 0.2]), [1, 1], [1, 0], dt=0.1, inputs="valve", outputs="level")
    model = mr.ss(reduce(G, 1))
    assert (model.dt, model.inputs, model.outputs) == (0.1, ("valve",), ("level",))
    assert_same_response(mr.tf([1], [1, -0.5], 0.1), model, 1e-12)


def test_flat_hankel_error():
    G = lags(-1, -2)
    assert_allclose(np.abs(direct(G - mr.ophank(G, 1), [0, 0.3, 2, 1e3])), 0.01899984, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("cells", "sensor"), [(100, 33), (100, 60), (140, 46), (160, 53)])
@pytest.mark.parametrize("dt", [0, 0.25])
@pytest.mark.filterwarnings("ignore:Only .* stable states are balanced")
def test_balancing_a_rod_keeps_it_stable(cells, sensor, dt):
    """Most of its states are at rounding level, and the change that balances all the others is nearly singular."""
    identity = np.eye(cells)
    A = np.eye(cells, k=1) + np.eye(cells, k=-1) - 2 * identity
    G = mr.ss(identity + dt * A if dt else A, identity[:, :1], identity[[sensor]], dt=dt)
    balanced, hsv, _ = mr.balance(G)
    poles = np.linalg.eigvals(balanced.A)
    assert balanced.order == cells and (np.abs(poles).max() < 1 if dt else poles.real.max() < 0)
    assert_same_response(G, balanced, 1e-5, np.geomspace(1e-5, 1, 12))
    first = mr.truncate(balanced, 6)
    assert_allclose(mr.hankelsv(first)[:3], hsv[:3], rtol=1e-2)


def test_balancing_says_when_it_stops_short(monkeypatch):
    G = random_model(0, 6)
    monkeypatch.setattr("mrwidgets.systems.whole_balancing._miss", lambda *_: np.inf)
    with pytest.warns(mr.ReductionWarning, match="Only 0 of its 6"):
        assert_same_response(G, mr.balance(G).model)


def test_the_change_of_coordinates_holds_for_the_weakest_states_too():
    G = benchmark("CDplayer")[0]
    balanced, _, T = mr.balance(G)
    assert np.linalg.norm(T @ G.A - balanced.A @ T) < 1e-6 * np.linalg.norm(T @ G.A)
