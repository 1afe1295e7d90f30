"""Whatever the page advises can be done on the page, and works."""

import io

import ipywidgets
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from support import (
    assert_same_response,
    benchmark,
    control,
    descendants,
    direct,
    gains,
    offer,
    offers,
    random_model,
    run_code,
    settle,
    shown_text,
    upload,
)

import mrwidgets as mr
from mrwidgets.files.saving import as_bytes

DISKS = mr.examples.four_disk()
P, K = mr.zpk([], [-10, -10, -10], 1000), mr.zpk([-7, -9], [0, -170, -500], 11000)


def mat_file(**models):
    scipy.io.savemat(
        stream := io.BytesIO(), {name: {each: getattr(G, each) for each in "ABCD"} for name, G in models.items()}
    )
    return stream.getvalue()


def test_a_controller_for_positive_feedback_gets_a_button(opened):
    explorer = opened(mr.explore_controller())
    upload(explorer, {"P.json": as_bytes(P, ".json")}, "Upload plant")
    upload(explorer, {"K.json": as_bytes(-K, ".json")}, "Upload controller")
    assert "pass -K" not in shown_text(explorer)
    control(explorer, "Flip the controller's sign").click()
    assert explorer.result.loop_stable and "sign flipped" in shown_text(explorer)
    assert_same_response(K, explorer.model)
    assert_same_response(explorer.result.model, run_code(explorer))


@pytest.mark.slow
@pytest.mark.parametrize("button", ["Upload plant", "Upload controller"])
def test_one_file_holds_both_models(opened, button):
    explorer = opened(mr.explore_controller())
    upload(explorer, {"loop.mat": mat_file(P=P, K=K)}, button)
    assert_same_response(P, explorer.study.plant)
    assert_same_response(K, explorer.model)
    assert explorer.constraints == ()
    assert_same_response(explorer.result.model, run_code(explorer))


def test_a_second_plant_adds_to_the_first_and_can_be_the_nominal_one(opened):
    explorer = opened(mr.explore_controller())
    upload(explorer, {"cold.json": as_bytes(P, ".json")}, "Upload plant")
    upload(explorer, {"K.json": as_bytes(K, ".json")}, "Upload controller")
    upload(explorer, {"hot.json": as_bytes(1.3 * P, ".json")}, "Upload plant")
    assert "2 loops" in shown_text(explorer) and control(explorer, "Nominal").label == "cold.json"
    control(explorer, "Nominal").label = "hot.json"
    explorer.order = 2
    for result in (explorer.result, run_code(explorer)):
        assert_same_response(mr.wtbalance(1.3 * P, K, "match", 2).model, result, 1e-6)
    control(explorer, "Remove").label = "hot.json"
    assert_same_response(P, explorer.study.plant)


@pytest.mark.slow
def test_where_no_bilinear_pair_works_the_page_offers_what_does(opened):
    explorer = opened(mr.explore(benchmark("CDplayer")[0], order=10))
    control(explorer, "Method").value = "bst"
    if explorer.result.method != "bst":
        assert "For this model, try" in explorer.message
        offers(explorer)[0].click()
    assert explorer.result.method == "bst" and "out of date" not in shown_text(explorer)
    control(explorer, "Bilinear").value = True
    assert "For this model, try" in explorer.message and "out of date" in shown_text(explorer)
    offers(explorer)[0].click()
    assert explorer.result.measure == "relative" and "out of date" not in shown_text(explorer)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"input_weight": mr.tf(1, [1, 0.5])}, {"freq_intervals": (2, 6)}])
def test_every_method_is_ranked_under_the_focus(opened, options):
    G = mr.examples.mass_spring_chain(8)
    explorer = opened(mr.explore(G, order=4, **options))
    control(explorer, "Compare methods").value = True
    settle(explorer)
    ranking = descendants(explorer, mr.widgets.Ranking)[0]._standings.ranking
    w = np.linspace(*options.get("freq_intervals", (0, 30)), 30001)
    weight = np.abs(direct(options["input_weight"], w)).ravel() if "input_weight" in options else 1
    assert {"balred", "ophank", "modal", "h2red"} <= {each.method for each in ranking}
    full = direct(G, w)
    for result, error in zip(ranking, ranking.errors, strict=True):
        assert error == pytest.approx((weight * gains(full - direct(result, w))).max(), rel=0.01)


@pytest.mark.slow
def test_the_remedy_for_a_poor_target_mends_it(opened):
    explorer = opened(mr.explore(benchmark("iss")[0]))
    control(explorer, "Target").value = "1%"
    (remedy,) = offers(explorer)
    assert explorer.result.verdict.level == "poor"
    remedy.click()
    assert explorer.result.verdict.level == "good"


def test_a_lone_stiffness_asks_for_the_mass(opened):
    def exported(matrix):
        scipy.io.mmwrite(stream := io.BytesIO(), scipy.sparse.coo_array(matrix))
        return stream.getvalue()

    stiffness, explorer = 100 * (2 * np.eye(6) - np.eye(6, k=1) - np.eye(6, k=-1)), opened(mr.explore())
    upload(explorer, {"beam_K.mtx": exported(stiffness)})
    assert "Now upload the mass" in shown_text(explorer)
    upload(explorer, {"beam_M.mtx": exported(2 * np.eye(6))})
    for label, text in {"Damping (%)": "2", "Push": "0", "Watch": "5"}.items():
        control(explorer, label).value = text
    control(explorer, "Open").click()
    explorer.order = 12
    right = mr.structure(2 * np.eye(6), stiffness, [0], [5], damping=0.02)
    for result in (explorer.result, run_code(explorer)):
        assert_same_response(right.compressed(), result, 1e-5)


def test_the_pages_four_disks_have_their_limits(opened):
    explorer = opened(mr.explore_controller())
    assert explorer.constraints == tuple(DISKS.constraints) and offer(explorer).description == "Tune for fewer states"


def test_a_multivariable_loop_shows_the_margins_that_were_asked_for(opened):
    plant = random_model(1, 5, 2, 2, unstable=1, feedthrough=0)
    controller = mr.lqgcomp(plant, mr.regulator(plant, 1, 1), mr.estimator(plant, 1, 1))
    explorer = opened(mr.explore_controller(plant, controller, order=5, gain_margin=1.1, phase_margin=5))
    (summary,) = (each.value for each in descendants(explorer, ipywidgets.HTML) if "mr-summary" in each._dom_classes)
    assert "gain margin" in summary.lower() and "phase margin" in summary.lower()


def test_an_order_that_cannot_work_has_a_way_back(opened):
    explorer = opened(mr.explore(random_model(0, unstable=2), order=4))
    control(explorer, "Typed order").value = "0"
    offer(explorer).click()
    assert (explorer.order, explorer.message) == (4, "") and "out of date" not in shown_text(explorer)


@pytest.mark.parametrize("button", ["Add lower limit", "Add upper limit"])
def test_the_full_controller_meets_a_new_limit(opened, button):
    plant = mr.tf(8, [1, -1]) * mr.tf(900, [1, 0.6, 900])
    explorer = opened(
        mr.explore_controller(plant, mr.lqgcomp(plant, mr.regulator(plant, 1, 1), mr.estimator(plant, 1, 1)))
    )
    control(explorer, button).click()
    assert not len(explorer.constraints[0].violations(plant * explorer.model))
