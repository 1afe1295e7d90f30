"""Published numbers: the benchmark collection, MathWorks' pages, and SLICOT's documented examples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import assert_same_response, benchmark, direct, from_letters, gains, random_model, slicot_example

import mrwidgets as mr

BENCHMARKS = ["building", "CDplayer", "heat-cont", "iss"]
# SLICOT prints four decimals, which fix a response to about this much of its peak.
PRINTED = 1e-3
# The last bits of the matrices move every Hankel singular value, however small, by a share of the largest.
LAST_BIT = np.finfo(float).eps


@pytest.mark.parametrize("name", BENCHMARKS)
def test_published_hankel_singular_values(name):
    G, variables = benchmark(name)
    published = np.sort(variables["hsv"].ravel())[::-1]
    meaningful = published > 1e-12 * published[0]
    assert_allclose(mr.hankelsv(G)[meaningful], published[meaningful], rtol=4e-7, atol=LAST_BIT * published[0])


@pytest.mark.parametrize("name", BENCHMARKS)
def test_published_magnitudes(name):
    G, variables = benchmark(name)
    found = np.abs(G.freqresp(variables["w"])).transpose(0, 2, 1).reshape(variables["mag"].shape)
    assert_allclose(found, variables["mag"], rtol=1e-7, atol=1e-14 * found.max())


@pytest.mark.slow
@pytest.mark.parametrize("name", BENCHMARKS)
@pytest.mark.parametrize(
    ("method", "options"),
    [("balred", {}), ("balmoore", {}), ("redschur", {}), ("ophank", {}), ("ophank", {"onepass": False})],
)
def test_error_lies_between_the_first_dropped_value_and_the_bound(name, method, options):
    G, variables = benchmark(name)
    w = variables["w"].ravel()
    for result in mr.reducer(method, G, **options).reduce([4, 10]):
        sampled = gains(G.freqresp(w) - direct(result, w)).max()
        assert result.stable
        assert max(result.hsv[result.order], sampled * (1 - 1e-6)) <= result.error <= result.bound


def test_the_xelim_page():
    h = mr.tf([1, 11, 36, 26], [1, 14.6, 74.96, 153.7, 99.65])
    balanced, hsv, _ = mr.balreal(h)
    assert_allclose(hsv, [0.1394, 0.0095, 0.0006, 0.0000], atol=5e-5)
    assert_allclose(mr.xelim(balanced, [1, 2, 3], "MatchDC").dcgain(), 26 / 99.65)
    assert_same_response(mr.balmoore(h, 1).model, mr.xelim(balanced, [1, 2, 3], "Truncate"))


@pytest.mark.parametrize("seed", range(3))
def test_the_matching_initial_condition_of_the_xelim_page(seed):
    """The page's model is random, so ours is too: ten states and two inputs, balanced, less the last six."""
    balanced, hsv, _ = mr.balreal(random_model(seed, 10, 1, 2))
    reduced, u, t = mr.xelim(balanced, range(4, 10), "MatchDC"), np.array([1.0, -1.0]), np.linspace(0, 5, 501)
    x0, reduced_x0 = (G.simulate([0], [u], "steady", return_states=True)[2][0] for G in (balanced, reduced))
    assert_allclose(x0, -np.linalg.solve(balanced.A, balanced.B @ u), atol=1e-9)
    # Unlike MATLAB's, our result is not rescaled, so its steady state is that of the kept states.
    assert_allclose(reduced_x0, x0[:4], atol=1e-9)
    # With the input switched off at t = 0, each free response is a steady state less a step.
    full, own = balanced.initial(x0, t)[1], reduced.initial(reduced_x0, t)[1]
    assert np.abs(full - own).max() <= 2 * np.linalg.norm(u) * 2 * hsv[4:].sum()
    fitted = reduced.initial(mr.assess(balanced, reduced).initial_state(x0), long := np.linspace(0, 200, 20001))[1]
    misses = [np.linalg.norm(balanced.initial(x0, long)[1] - y) for y in (fitted, reduced.initial(reduced_x0, long)[1])]
    assert misses[0] <= 1.01 * misses[1]


def test_the_offset_example_of_the_balred_page():
    G = mr.zpk([-0.5, -1.1, -2.9], [-1e-6, -2, -1, -3], 1)
    result = mr.balred(G, 2, offset=0.001, match_dc=False)
    model = result.model
    assert result.hsv[0] == np.inf
    assert_allclose(model.poles(), [-1.952, -1e-6], rtol=3e-4)
    assert_allclose(model.zeros(), [-0.5235], atol=5e-5)
    assert_allclose(model.C @ model.B, 0.99113, atol=5e-6)


def assert_matches_slicot(example, result, sign=1):
    expected = example["expected"]
    assert result.order == example["order"]
    assert_allclose(result.hsv[np.isfinite(result.hsv)], expected["hsv"], atol=6e-5)
    assert_same_response(sign * from_letters(expected, "r"), result, PRINTED)


@pytest.mark.parametrize(
    ("routine", "reduce"),
    [
        ("AB09AD", mr.redschur),
        ("AB09AD", mr.balmoore),
        ("AB09BD", mr.balred),
        ("AB09MD", mr.redschur),
        ("AB09ND", mr.balred),
    ],
)
def test_slicot_balanced_examples(routine, reduce):
    example = slicot_example(routine)
    assert_matches_slicot(example, reduce(from_letters(example), 5, offset=-example["options"].get("alpha", 0)))


@pytest.mark.parametrize("routine", ["AB09CD", "AB09ED"])
def test_slicot_hankel_examples(routine):
    example = slicot_example(routine)
    G = from_letters(example)
    result = mr.ophank(G, 5, offset=-example["options"].get("alpha", 0))
    assert_allclose(result.hsv[np.isfinite(result.hsv)], example["expected"]["hsv"], atol=6e-5)
    assert mr.hankelsv(G - result)[0] == pytest.approx(result.hsv[5], rel=1e-9)


def test_slicot_norm_example():
    example = slicot_example("AB13DD")
    expected = example["expected"]
    found = mr.hinfnorm(from_letters(example), return_frequency=True)
    assert_allclose(found, [expected["linf_norm"], expected["peak_frequency"]], rtol=1e-8)


def test_slicot_stochastic_example():
    example = slicot_example("AB09HD")
    assert_matches_slicot(example, mr.bst(from_letters(example), 5, regularization=example["options"]["beta"]))


def test_slicot_weighted_example():
    example = slicot_example("AB09ID")
    weight = from_letters(example["weights"]["output"])
    assert_matches_slicot(example, mr.balred(from_letters(example), 2, match_dc=False, output_weight=weight))


def test_slicot_weighted_controller_example():
    example = slicot_example("SB16AD")
    P, positive = from_letters(example["plant"]), from_letters(example["controller"])
    assert_matches_slicot(example, mr.wtbalance(P, -positive, "input stab", 2), sign=-1)


def test_slicot_coprime_controller_example():
    example = slicot_example("SB16CD")
    Kr, Ke = -np.array(example["F"]), -np.array(example["G"])
    result = mr.fracred(from_letters(example["plant"]), Kr, Ke, "right stab", 2)
    assert_matches_slicot(example, result)
