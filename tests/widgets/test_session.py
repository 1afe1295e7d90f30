"""An explorer's state: observers, faults, safe defaults, and the work that it keeps."""

import re
import threading
import warnings

import numpy as np
import pytest
from support import (
    benchmark,
    control,
    data_path,
    direct,
    offer,
    part,
    plot,
    random_model,
    settle,
    shown_text,
    upload,
)

import mrwidgets as mr
import mrwidgets.widgets as mw
from mrwidgets.reduction.methods.balanced import BalancedAlgorithm
from mrwidgets.systems import transient
from mrwidgets.widgets.study.jobs import Jobs

CHAIN = mr.examples.mass_spring_chain()
DISKS = mr.examples.four_disk()


def test_an_observer_sees_settled_traits_and_may_read_the_map(opened):
    explorer, seen = opened(mr.explore_controller(DISKS.plant, DISKS.controller, order=3)), []
    explorer.observe(
        lambda change: seen.append((change.old, change.new, explorer.result.order, explorer.map.orders[0])), "order"
    )
    explorer.order = 4
    assert seen == [(3, 4, 4, 1)]


def test_an_observer_may_set_the_order_and_others_hear_of_it_in_turn(opened):
    explorer, seen = opened(mr.explore(CHAIN, order=3)), []
    explorer.observe(lambda change: setattr(explorer, "order", min(change.new.order, 5)), "result")
    explorer.observe(lambda change: seen.append(change.new.order), "result")
    explorer.order = 8
    assert (explorer.order, explorer.result.order, seen) == (5, 5, [8, 5]) and "→ 5 states" in shown_text(explorer)


def test_an_observer_that_raises_leaves_the_page_true(opened):
    explorer = opened(mr.explore(CHAIN, order=3))
    explorer.observe(lambda change: 1 / 0, ["result", "message"])
    explorer.order = 8
    assert "ZeroDivisionError" in explorer.message and "→ 8 states" in shown_text(explorer)
    assert "out of date" not in shown_text(explorer)


def test_held_changes_are_one_request(opened):
    explorer, seen = opened(mr.explore(CHAIN, order=3)), []
    explorer.observe(lambda change: seen.append((change.new.method, change.new.order)), "result")
    with explorer.hold_trait_notifications():
        explorer.method, explorer.order = "ophank", 6
    assert seen == [("ophank", 6)]


def test_two_threads_leave_the_traits_in_agreement(opened):
    explorer = opened(mr.explore(CHAIN))
    workers = [
        threading.Thread(target=lambda k=k: [setattr(explorer, "order", k + n) for n in range(6)]) for k in (2, 12)
    ]
    for action in ("start", "join"):
        for worker in workers:
            getattr(worker, action)()
    assert explorer.order == explorer.result.order == control(explorer, "Order").value in (7, 17)


@pytest.mark.slow
def test_tuning_leaves_other_threads_warnings_alone():
    worker, asked = threading.Thread(target=mr.tune, args=(DISKS.plant, DISKS.controller, 2)), 0
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always")
        worker.start()
        while worker.is_alive():
            mr.balred(mr.tf([1], [1, 3, 2]), 5)
            asked += 1
            worker.join(0.02)
    assert sum("Order 5" in str(each.message) for each in shown) == asked > 0


def test_work_that_is_no_longer_wanted_ends_inside_its_computation():
    faults, started, go_on, reached = [], threading.Event(), threading.Event(), []
    jobs = Jobs(threading.RLock(), faults.append, lambda progress: None)

    def work():
        with jobs.giving_way():
            started.set()
            go_on.wait(60)
            reached.append(mr.hankelsv(random_model(0, order=200)))

    jobs.later("error", work, 0.0)
    started.wait(60)
    jobs.cancel("error")
    go_on.set()
    jobs.finish()
    assert not reached and not faults
    jobs.later("error", work, 0.0)
    jobs.finish()
    assert len(reached) == 1


def test_a_fault_is_not_shown_as_advice(opened, monkeypatch):
    explorer = opened(mr.explore(CHAIN))
    monkeypatch.setattr(BalancedAlgorithm, "approximate", lambda self, order: np.ones(2) + np.ones(3))
    explorer.order = 9
    assert explorer.message.startswith("Unexpected ValueError") and "fault in mrwidgets" in explorer.message


def test_a_closed_explorer_keeps_working(opened):
    explorer = mr.explore(CHAIN)
    explorer.close()
    explorer.order = 3
    assert (explorer.result.order, explorer.message) == (3, "")


def test_it_opens_at_the_lowest_good_order_and_shows_its_bar(opened):
    explorer = opened(mr.explore(CHAIN))
    assert [mr.balred(CHAIN, k).verdict.level == "good" for k in range(explorer.order + 1)][-2:] == [False, True]
    assert "✔ Good" in shown_text(explorer) and explorer.options == {}
    line = opened(mr.explore(mr.examples.fir_filter(181, 0.8)))
    assert line.result.verdict.level == "good" and len(plot(line, "Hankel").marks["bars"].x) > line.order > 60


def test_it_says_when_nothing_can_be_dropped(opened):
    explorer = opened(mr.explore(mr.tf([1], [1, 0.04, 1]) + mr.tf([9], [1, 0.12, 9])))
    assert explorer.order == 4 and "Nothing can be dropped" in shown_text(explorer)


def test_channels_in_far_apart_units_open_scaled_unless_anything_was_asked(opened):
    G = np.diag([1.0, 1e-12]) * mr.examples.flexible_beam(8)
    explorer = opened(mr.explore(G))
    assert (explorer.options, explorer.result.verdict.level) == ({"scale": True}, "good")
    assert "scale=True" in explorer.code and opened(mr.explore(G, order=4)).options == {}


@pytest.mark.slow
@pytest.mark.parametrize("file", ["models/CDplayer.mat", "measured/Agilent_E5071B.s4p", "measured/measurement.uff"])
def test_real_files_open_on_a_good_result_in_their_own_unit(opened, file):
    explorer = opened(mr.explore(data_path(*file.split("/"))))
    assert (explorer.result.verdict.level, explorer.message) == ("good", "")
    assert control(explorer, "Frequency unit").value == ("Hz" if "measured" in file else "rad/s")


def test_a_remedy_is_one_click_and_works(opened):
    explorer = opened(mr.explore(mr.tf([1], [1, 0.004, 1]) + mr.tf([3], [1, 1]), order=2, match_dc=False))
    assert "✕ Poor" in shown_text(explorer) and offer(explorer).description == "Tick Match DC"
    explorer = opened(mr.explore(CHAIN, order=1))
    offer(explorer).click()
    assert (explorer.order, explorer.result.verdict.level) == (6, "good")


def test_a_band_on_the_page_is_refined_until_that_is_unticked(opened):
    explorer, w = opened(mr.explore(CHAIN, order=8)), np.linspace(3.8, 13, 600)

    def error():
        return np.abs(direct(CHAIN, w) - direct(explorer.result, w)).max()

    before = error()
    plot(explorer, "Magnitude").figure.interaction.selected = np.array([3.8, 13.0])
    assert error() < 0.7 * before and "refine=True" in explorer.code
    control(explorer, "Refine").value = False
    control(explorer, "to").value = 12.9
    assert error() > 10 * before and "refine" not in explorer.code
    explorer.options = {"freq_intervals": (3.8, 13)}
    assert not control(explorer, "Refine").value


@pytest.mark.slow
def test_a_window_is_stable_and_judged_inside(opened):
    explorer = opened(mr.explore(CHAIN))
    control(explorer, "Window").value = True
    assert explorer.result.stable and "error in the window" in shown_text(explorer) and plot(explorer, "Impulse")
    control(explorer, "Target").value = "3%"
    settle(explorer)
    t = np.linspace(*explorer.options["time_intervals"], 2000)
    full = CHAIN.impulse(t)[1]
    assert np.abs(full - explorer.result.model.impulse(t)[1]).max() < 0.0303 * np.abs(full).max()


@pytest.mark.slow
def test_a_target_keeps_the_method_and_then_offers_to_minimise(opened):
    G = benchmark("building")[0]
    explorer = opened(mr.explore(G))
    control(explorer, "Target").value = "10%"
    button, before = offer(explorer), explorer.order
    saving = int(re.search(r"may save up to (\d+)", button.description)[1])
    assert explorer.method == "balred" and before - saving == np.count_nonzero(mr.hankelsv(G) > 0.1 * mr.hinfnorm(G))
    button.click()
    settle(explorer)
    assert explorer.method == "minimax" and explorer.order < before and explorer.result.error <= 0.1 * mr.hinfnorm(G)


def test_a_search_that_spoils_the_result_can_be_undone(opened):
    explorer = opened(mr.explore(mr.tf([1], [1, 0.004, 1]) + mr.tf([0.2, 0], [1, 0.06, 9]), order=2, match_dc=False))
    before = explorer.result
    control(explorer, "Minimise error").click()
    assert offer(explorer).description == "Go back" and explorer.result.error < before.error
    assert (before.verdict.level, explorer.result.verdict.level) == ("good", "poor")
    offer(explorer).click()
    assert explorer.result.model is before.model


@pytest.mark.slow
def test_an_optimised_result_outlives_the_slider(opened):
    explorer = opened(mr.explore(CHAIN, order=4))
    control(explorer, "Minimise error").click()
    settle(explorer)
    best = explorer.result
    control(explorer, "Order").value = 8
    control(explorer, "Pins").value = True
    assert 'download="mass-spring-chain-minimax-4.mat"' in shown_text(explorer)
    control(explorer, "Restore").click()
    assert (explorer.method, explorer.order, explorer.result.model) == ("minimax", 4, best.model)
    control(explorer, "Remove").click()
    assert "minimax-4.mat" not in shown_text(explorer)


@pytest.mark.slow
def test_leaving_an_optimised_result_keeps_the_band_refined(opened):
    explorer = opened(mr.explore(CHAIN, order=4))
    control(explorer, "Band").value = True
    control(explorer, "Minimise error").click()
    settle(explorer)
    control(explorer, "Order").value = 6
    assert (explorer.method, explorer.options["refine"]) == ("balred", True)


def test_the_figure_names_the_model_the_method_the_order_and_the_error(opened):
    words = " ".join(text.get_text() for text in opened(mr.explore(CHAIN, "ophank", 4)).figure().texts)
    assert (
        f"mass-spring chain: ophank, 40 → 4 states, error {mr.ophank(CHAIN, 4).error:.2f}"[:-1] in words
        and "Fair." in words
    )


def test_a_new_model_dims_the_old_one_while_it_loads(opened):
    explorer = opened(mr.explore())
    bars = part(explorer, mw.HankelPlot)
    with explorer._session.lock:
        control(explorer, "Example").value = "cantilever plate"
        assert "mr-stale" in bars._dom_classes
    settle(explorer)
    assert "mr-stale" not in bars._dom_classes and explorer.result.model.name == "cantilever plate"


def inside_frame(plot, key):
    low, high = plot.home["y"]
    return low <= np.nanmin(plot.marks[key].y) and np.nanmax(plot.marks[key].y) <= high


def test_the_axes_show_both_curves_and_where_they_matter(opened):
    explorer = opened(mr.explore(mr.examples.heated_rod(), order=2))
    for order in (1, 2, 5, 9):
        explorer.order = order
        assert inside_frame(plot(explorer, "Phase"), "reduced") and inside_frame(plot(explorer, "Step"), "reduced")
    spiky = plot(opened(mr.explore(mr.tf([500, 0], [1, 1e4]) + mr.tf([1], [1, 1]))), "Step")
    assert spiky.home["y"][1] < 2 and "500 cut off" in spiky.header.value
    fast = mr.tf([1], [1e-9, 1]) * mr.tf([2, 1], [0.1, 1])
    assert plot(opened(mr.explore_controller(mr.tf([1], [1, 1, 0]), fast)), "Loop gain").home["x"][1] < 1e4


def test_many_channels_are_simulated_and_plotted_one_at_a_time(opened, monkeypatch):
    shapes, step_values = [], transient.step_values
    monkeypatch.setattr(
        transient, "step_values", lambda system, *rest: shapes.append(system.D.size) or step_values(system, *rest)
    )
    G = random_model(0, 12, 30, 25)
    explorer = opened(mr.explore(G))
    control(explorer, "Output").value, control(explorer, "Input").value = 3, 7
    mark = plot(explorer, "Magnitude").marks["full"]
    assert np.allclose(mark.y, 20 * np.log10(np.abs(direct(G, mark.x)[:, 3, 7])), atol=1e-4)
    assert max(shapes) <= 64 and "u[7] → y[3]" in shown_text(explorer) and explorer.message == ""


def test_work_that_shows_what_it_has_so_far_does_not_wait_for_itself():
    jobs, waits = Jobs(threading.RLock(), pytest.fail, lambda progress: None), []
    jobs._idle.wait = waits.append

    def work():
        with jobs.giving_way():
            with jobs.answering():
                mr.hankelsv(random_model(0, order=200))
            waits.append("answered")
            mr.hankelsv(random_model(1, order=200))

    jobs.later("opening", work, 0.0)
    jobs.finish()
    assert waits[0] == "answered" and len(waits) > 1


@pytest.mark.slow
def test_a_large_upload_is_drawn_while_it_is_opened(opened):
    explorer = opened(mr.explore())
    upload(explorer, {"rail.mat": data_path("models", "rail_1357.mat").read_bytes()})
    assert "1357 →" in shown_text(explorer) and explorer.result.verdict.level == "good"
