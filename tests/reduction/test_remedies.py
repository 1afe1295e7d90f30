"""The advice of the relative methods is followed here, and must work."""

import numpy as np
import pytest
from support import benchmark, direct

import mrwidgets as mr
from mrwidgets.errors import collected_warnings
from mrwidgets.reduction.methods.relative.remedies import RemedyNeededError, pair_spans

LAGS = mr.zpk([-0.5, -6], [-1, -2 + 3j, -2 - 3j, -7], 5)
WASHOUT = LAGS * mr.tf([1, 0], [1, 4])
# With one input unused the response has no inverse at any frequency, whatever map is applied to s.
SINGULAR = np.array([[1.0], [2.0]]) * LAGS * np.array([[1.0, 0.0]])


def refusal(method, G, **options):
    with pytest.raises(RemedyNeededError) as caught:
        mr.reducer(method, G, **options)
    return caught.value


def assert_the_advice_works(error, method, G, /, **options):
    """With each remedy, one of the lowest orders is stable and within 5% of the model's peak."""
    assert error.remedies
    w = np.geomspace(0.1, 100, 50)
    full = direct(G, w)
    for remedy in error.remedies:
        ((name, value),) = remedy.items()
        assert f"{name}={value!r}" in str(error)
        reducer = mr.reducer(error.method or method, G, **options, **remedy)
        with collected_warnings():
            models = [result.model for result in reducer.reduce(reducer.orders[:12])]
        misses = [np.abs(direct(model, w) - full).max() for model in models if (model.poles().real < 0).all()]
        assert len(models) > 1 and min(misses) < 0.05 * np.abs(full).max()


@pytest.mark.parametrize(
    ("method", "G", "given", "options"),
    [
        ("bst", WASHOUT, {"bilinear": (0, 0.02)}, {}),
        ("mulhank", WASHOUT, {"bilinear": (0, 0.02)}, {}),
        ("bst", LAGS, {"epsilon": 1e-12}, {"match_dc": True}),
        ("mulhank", LAGS, {"epsilon": 1e-12}, {}),
        ("bst", LAGS, {"regularization": 1e-20}, {}),
        ("balred", LAGS, {"regularization": 1e-20}, {"error": "relative"}),
    ],
)
def test_a_value_that_fails_is_answered_with_one_that_works(method, G, given, options):
    error = refusal(method, G, **given, **options)
    assert error.method is None and error.remedies[0].keys() == given.keys()
    assert_the_advice_works(error, method, G, **options)


@pytest.mark.parametrize("pair", [(0, 0.5), (2, 0.01)])
def test_a_pair_whose_circle_misses_a_pole_is_answered_too(pair):
    error = refusal("bst", LAGS, bilinear=pair)
    assert isinstance(error, mr.OptionError) and "must be below" in str(error) and "bilinear" in error.remedies[0]
    assert_the_advice_works(error, "bst", LAGS)


@pytest.mark.parametrize(("method", "first"), [("bst", "regularization"), ("mulhank", "epsilon")])
def test_where_no_pair_works_another_remedy_is_named(method, first):
    G = benchmark("CDplayer")[0]
    error = refusal(method, G, bilinear=(0, pair_spans(G)[1].high))
    assert first in error.remedies[0] and error.method is None and "No other value of bilinear" in str(error)
    assert_the_advice_works(error, method, G)


@pytest.mark.parametrize("given", [{}, {"bilinear": (0, 0.02)}, {"epsilon": 0.1}])
def test_where_mulhank_has_no_remedy_it_names_bst(given):
    error = refusal("mulhank", SINGULAR, **given)
    assert error.method == "bst" and "Use bst with regularization=" in str(error)
    assert_the_advice_works(error, "mulhank", SINGULAR)


def test_the_trials_are_made_once_for_a_model(monkeypatch):
    G = 2 * WASHOUT
    first = refusal("bst", G, bilinear=(0, 0.02))
    monkeypatch.delattr("mrwidgets.reduction.methods.relative.advice._best_value")
    assert refusal("bst", G, bilinear=(0, 0.03)).remedies == first.remedies
