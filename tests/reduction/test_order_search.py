"""The search for the lowest order that passes, and what each of its callers gives when it is stopped."""

import contextlib

import numpy as np
import pytest
from support import direct, gains

import mrwidgets as mr
from mrwidgets.progress import STOPPED_EARLY, Stopped, listening, reporting
from mrwidgets.reduction.controllers.tune import TUNE, lowest_meeting
from mrwidgets.reduction.core.order_search import lowest_passing
from mrwidgets.reduction.lowest_good import lowest_good

CHAIN = mr.examples.mass_spring_chain()
CUBIC = mr.zpk([], [-1, -1, -1], 1)
FILTERED_PI = mr.tf([2, 1], [1, 0]) * mr.tf(400, [1, 30, 400])
STRATEGIES = [{}, {"halve_above": 0}, {"growth": 1.5, "halve_above": 0}, {"growth": 2, "halve_above": 4}]


def stopped_after(count, words=""):
    """As the Stop button does, it refuses every report after the `count` first that have these words."""
    heard = []

    def hear(text):
        if words in text:
            heard.append(text)
        if len(heard) > count:
            raise Stopped

    return listening(hear)


def passing_from(lowest, tried):
    def trial(order):
        with reporting() as report:
            report("Trying")
        tried.append(order)
        return order if order >= lowest else None

    return trial


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("orders", [[], [0], range(40), range(3, 60, 2)])
def test_every_strategy_finds_the_lowest_order_and_tries_none_twice(strategy, orders):
    for lowest in range(62):
        tried = []
        expected = min((order for order in orders if order >= lowest), default=None)
        assert lowest_passing(orders, passing_from(lowest, tried), **strategy) == expected
        assert len(tried) == len(set(tried)) and set(tried) <= set(orders)


def test_by_default_the_orders_are_tried_in_turn_and_a_refused_one_is_skipped():
    tried = []

    def trial(order):
        tried.append(order)
        if order == 1:
            raise mr.OrderError
        return {3: "three", 7: "seven"}.get(order)

    assert lowest_passing(range(9), trial) == "three" and tried == [0, 1, 2, 3]
    with pytest.raises(ZeroDivisionError):
        lowest_passing(range(9), lambda order: 1 / order)


@pytest.mark.parametrize("strategy", STRATEGIES[1:])
def test_strides_and_halving_save_trials(strategy):
    tried = []
    assert lowest_passing(range(1000), passing_from(700, tried), **strategy) == 700 and len(tried) < 30


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("count", range(4))
def test_a_stopped_search_gives_its_best_so_far_or_raises(strategy, count):
    tried, found = [], "raised"
    with stopped_after(count), contextlib.suppress(Stopped):
        found = lowest_passing(range(300), passing_from(5, tried), if_stopped=lambda best: [best], **strategy)
    passed = [order for order in tried if order >= 5]
    assert found == ([min(passed)] if passed else "raised")


def test_a_stop_ends_the_search_even_if_a_trial_has_caught_it():
    def trial(order):
        with reporting() as report, contextlib.suppress(Stopped):
            report("Trying")

    with stopped_after(0), pytest.raises(Stopped):
        lowest_passing([4], trial)


def test_a_stopped_search_for_a_good_order_gives_a_good_one():
    G = mr.examples.mass_spring_chain(20)
    reducer, heard = mr.reducer("balred", G), []
    with listening(heard.append):
        whole = lowest_good(reducer)
    with stopped_after(len(heard) - 1):
        early = lowest_good(reducer)
    assert STOPPED_EARLY not in whole.result.notes and early.result.notes.count(STOPPED_EARLY) == 1
    assert early.enough and early.result.order >= whole.result.order
    assert mr.hinfnorm(G - early.result.model) <= 0.05 * mr.hinfnorm(G)


def test_smallest_keeps_the_quick_result_when_the_optimiser_is_stopped():
    limit = 1.2 * mr.hankelsv(CHAIN)[4]
    with stopped_after(0, "Minimising"):
        result = mr.smallest(CHAIN, limit)
    assert STOPPED_EARLY in result.notes and result.method != "minimax"
    assert gains(direct(CHAIN - result.model, np.geomspace(0.01, 100, 2000))).max() <= limit


def test_a_stopped_search_for_a_controller_gives_the_nearest_so_far():
    reducer = TUNE.reducer(CUBIC, FILTERED_PI, max_error=1e-4)
    with stopped_after(0), pytest.raises(Stopped):
        lowest_meeting(reducer)
    with stopped_after(0, "Tuning 2 states"):
        result = lowest_meeting(reducer)
    assert result.order == 1 and not result.meets and result.notes.count(STOPPED_EARLY) == 1
    assert result.closed_loop.poles().real.max() < 0


@pytest.mark.slow
def test_a_tuning_whose_last_rival_was_stopped_is_marked_and_not_remembered():
    heard = []
    with listening(heard.append):
        mr.tune(CUBIC, FILTERED_PI, 1)
    reducer = TUNE.reducer(CUBIC, FILTERED_PI)
    with stopped_after(sum("Minimising" in text for text in heard) - 1, "Minimising"):
        assert STOPPED_EARLY in reducer.reduce(1).notes
    heard.clear()
    with listening(heard.append):
        assert STOPPED_EARLY not in reducer.reduce(1).notes
    assert heard


@pytest.mark.slow
def test_a_stopped_search_for_a_passive_fit_gives_a_passive_model():
    # The real part turns negative above the band, so the fit is active.
    w = np.geomspace(0.1, 10, 80)
    data = mr.frd(w, 1 / (1j * w + 1) - 1e-3, ports="impedance")
    heard = []
    with listening(heard.append):
        assert STOPPED_EARLY not in mr.passive(data).notes
    with stopped_after(sum("passive" in text for text in heard) - 1, "passive"):
        result = mr.passive(data)
    assert result.notes.count(STOPPED_EARLY) == 1
    assert direct(result, np.geomspace(1e-3, 1e3, 3000)).real.min() >= 0
