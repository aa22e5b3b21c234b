"""Where Cobre surprises, and what Cutwater does: the tables of docs/from-cobre.md."""

import pytest

from cutwater.modelling.extensive import extensive_form
from cutwater.training import train
from tests.hydro.drafts import HOURS, Draft, day


def said(texts, *words):
    return any(all(word in text for word in words) for text in texts)


def lagged(inflow=40.0, observed=60.0, std=10.0):
    """Three months of PAR(1) inflow, with no season definitions."""
    draft = Draft(3)
    draft.thermal(50, 60), draft.hydro(inflow, (0, 0, 15), std=std)
    draft.by_stage("scenarios/inflow_ar_coefficients", "coefficient", 0.6, hydro_id=0, lag=1)
    draft.row("scenarios/inflow_seasonal_stats", hydro_id=0, stage_id=-1, mean_m3s=inflow, std_m3s=std)
    before = {"start_date": day(-31), "end_date": day(0)}
    draft.files["stages.json"]["pre_study_stages"] = [{"id": -1, "season_id": 11} | before]
    for stage in draft.stages:
        stage["season_id"] = stage["id"]
    draft.initial["recent_observations"] = [{"hydro_id": 0, "value_m3s": observed} | before]
    draft.openings([[0]], [[-1.5], [1.5]], [[-1.5], [1.5]])
    return draft


def test_cuts_carry_the_lags_whatever_the_case_says(tmp_path):
    problem = lagged().load(tmp_path)
    assert [state.name for state in problem.states] == ["storage_h0", "inflow_lag1_h0"]
    assert said(problem.notes, "inflow_lags")
    assert train(problem).lower_bound == pytest.approx(extensive_form(problem).objective)


def test_recent_observations_count_without_season_definitions(tmp_path):
    assert lagged(observed=73).load(tmp_path).initial_state[-1] == 73
    assert lagged(observed=73).optimum(tmp_path) < lagged(observed=30).optimum(tmp_path)


def test_later_revenue_is_not_lost_to_a_floor_of_zero(tmp_path):
    draft = Draft(3, load=0)
    draft.thermal(10), draft.contract("export", -30, 5)
    assert train(draft.load(tmp_path)).lower_bound == pytest.approx(-3 * 20 * 5 * HOURS)


def test_truncation_that_binds_under_par_is_warned_of(tmp_path):
    for inflow, binds in ((5.0, True), (90.0, False)):
        problem = lagged(inflow, inflow).load(tmp_path, modeling__inflow_non_negativity__method="truncation")
        assert said(train(problem).warnings, "runcat") == binds


def test_a_negative_mean_is_truncated(tmp_path):
    draft = Draft(2)
    draft.thermal(50), draft.hydro(-10)
    optimum = draft.optimum(tmp_path, modeling__inflow_non_negativity__method="truncation")
    assert optimum == pytest.approx(2 * 5000 * HOURS)


def test_initial_storage_is_clamped_with_a_warning(tmp_path):
    draft = Draft()
    draft.hydro(0, (10, 80, 90), name="Upper Dam")
    draft.by_stage("constraints/hydro_bounds", "max_storage_hm3", 50, hydro_id=0)
    problem = draft.load(tmp_path)
    assert problem.initial_state[0] == 50
    assert said(problem.warnings, "Upper Dam", "80", "50")


def test_line_losses_apply_only_on_request(tmp_path):
    draft = Draft()
    draft.bus(), draft.thermal(40, bus_id=1), draft.line(1, 0, 500, losses_percent=20)
    assert said(draft.load(tmp_path).warnings, "losses_percent", "modeling.line_losses")
    assert draft.optimum(tmp_path) == pytest.approx(4000 * HOURS)
    assert not draft.load(tmp_path, modeling__line_losses=True).warnings
    assert draft.optimum(tmp_path, modeling__line_losses=True) == pytest.approx(5000 * HOURS)


@pytest.mark.parametrize(("column", "penalty"), [("min_turbined_m3s", 310), ("min_generation_mw", 340)])
def test_only_a_unit_groups_minimum_takes_effect(tmp_path, column, penalty):
    draft = Draft(load=0)
    draft.hydro(0)
    draft.by_stage("constraints/hydro_bounds", column, 2, hydro_id=0)
    assert said(draft.load(tmp_path).warnings, column, "no effect")
    assert draft.optimum(tmp_path) == 0
    draft.by_stage("constraints/hydro_unit_group_bounds", column, 2, hydro_id=0, hydro_unit_group_id=0)
    assert draft.optimum(tmp_path) == pytest.approx(2 * penalty * HOURS)


def test_duplicate_openings_are_named(tmp_path):
    draft = lagged()
    draft.tables["scenarios/noise_openings"].append(draft.tables["scenarios/noise_openings"][1])
    assert said(draft.faults(tmp_path), "noise_openings", "line 7", "duplicates line 3")


def test_a_recombining_graph_with_unequal_probabilities_is_solved(tmp_path):
    draft = Draft(3)
    draft.thermal(50), draft.hydro(0)
    for stage in draft.stages:
        del stage["num_openings"]
        for scenario, inflow in enumerate([10, 40]):
            cells = {"stage_id": stage["id"], "scenario_id": scenario, "hydro_id": 0, "value_m3s": inflow}
            draft.row("scenarios/external_inflow_scenarios", **cells)
    places = [(0, 0), (1, 0), (1, 1), (2, 0), (2, 1)]
    moves = [(0, 1, 0.3), (0, 2, 0.7), (1, 3, 0.9), (1, 4, 0.1), (2, 3, 0.2), (2, 4, 0.8)]
    draft.graph["nodes"] = [{"id": n, "stage_id": t, "scenario_id": k} for n, (t, k) in enumerate(places)]
    draft.graph["transitions"] = [{"source_id": a, "target_id": b, "probability": p} for a, b, p in moves]
    problem = draft.load(tmp_path, training__scenario_source__inflow__scheme="external")
    inflow = 10 + (3 + 28) + (0.41 * 10 + 0.59 * 40)
    assert train(problem).lower_bound == pytest.approx(50 * (300 - inflow) * HOURS)


def cyclic(stages, back_to, **keys):
    draft = Draft(stages, rate=30.0, **keys)
    draft.graph.update(
        type="cyclic", transitions=[{"source_id": stages - 1, "target_id": back_to, "probability": 1}]
    )
    draft.config["training"]["stopping_rules"][0]["limit"] = 120
    return draft, 31 ** (-30 / 365.25)


def test_a_cyclic_graph_has_the_value_of_its_endless_sum(tmp_path):
    draft, factor = cyclic(3, back_to=1, load=[10.0, 100.0, 30.0])
    draft.thermal(50)
    value = 10 + factor * (100 + factor * 30) / (1 - factor**2)
    assert train(draft.load(tmp_path)).lower_bound == pytest.approx(50 * value * HOURS, rel=1e-6)


def test_commitments_and_water_in_transit_go_round_a_cycle(tmp_path):
    draft, factor = cyclic(2, back_to=0)
    draft.thermal(50), draft.thermal(20, 30, anticipated_config={"lead_stages": 1})
    draft.hydro([0, 10], productivity=0, downstream_id=1, travel_time_hours=HOURS), draft.hydro()
    past = {"thermal_id": 1, "start_date": day(0), "end_date": day(30), "value_mw": 0}
    draft.initial["past_anticipated_commitments"] = [past]
    draft.initial["past_defluences"] = [
        {"hydro_id": 0, "start_date": day(-20), "end_date": day(0), "value_m3s": 0}
    ]
    value = 5000 + (600 + 3500) * factor / (1 - factor) - 500 * factor**2 / (1 - factor**2)
    assert train(draft.load(tmp_path)).lower_bound == pytest.approx(value * HOURS, rel=1e-6)


def test_cobres_own_settings_get_one_note(tmp_path):
    problem = Draft().load(tmp_path, training__solver__retry_max_attempts=3, exports__states=True)
    (note,) = problem.notes
    assert said([note], "training.solver.retry_max_attempts", "exports.states", "unused")


def test_variables_that_cobre_leaves_out_count_as_zero_with_a_warning(tmp_path):
    draft = Draft()
    draft.source(100)
    draft.holds(draft.constraint("non_controllable_generation(0)", penalty=9), upper=10)
    assert said(draft.load(tmp_path).warnings, "non_controllable_generation counts as 0")
    assert draft.optimum(tmp_path) == pytest.approx(0, abs=1e-3)


def test_a_repeated_variable_is_summed(tmp_path):
    draft = Draft()
    draft.thermal(50), draft.thermal(10)
    draft.holds(draft.constraint("thermal_generation(1) + 3 * thermal_generation(1, 0) <= 80"))
    assert draft.optimum(tmp_path) == pytest.approx((200 + 4000) * HOURS)


def test_water_released_before_the_study_may_arrive_in_its_last_stage(tmp_path):
    draft = Draft(2)
    draft.thermal(50), draft.hydro(downstream_id=1, travel_time_hours=400), draft.hydro()
    draft.initial["past_defluences"] = [
        {"hydro_id": 0, "start_date": day(-20), "end_date": day(0), "value_m3s": 8}
    ]
    assert draft.optimum(tmp_path) == pytest.approx(50 * (200 * HOURS - 8 * 400))
