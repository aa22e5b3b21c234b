"""Each element against a hand calculation. A stage is 250 hours, so 1 m3/s is 0.9 hm3, and load is 100 MW."""

import pytest

from tests.hydro.drafts import DEFICIT, HOURS, Draft, day


@pytest.fixture
def check(tmp_path):
    def check(draft, per_hour, plus=0.0, **overrides):
        assert draft.optimum(tmp_path, **overrides) == pytest.approx(
            per_hour * HOURS + plus, rel=1e-9, abs=1e-2
        )

    return check


def with_thermal(stages=1, **keys):
    draft = Draft(stages, **keys)
    draft.thermal(50)
    return draft


def test_thermals_run_in_merit_order_above_their_minima(check):
    draft = Draft()
    draft.thermal(10, 60), draft.thermal(20, 60), draft.thermal(90, 60, least=5)
    check(draft, 600 + 35 * 20 + 450)


def test_deficit_fills_its_segments_in_turn(check):
    draft = Draft()
    draft.items("buses")[0]["deficit_segments"] = [{"depth_mw": 30, "cost": 200}, {"cost": 700}]
    check(draft, 30 * 200 + 70 * 700)


def test_excess_is_priced_by_stage(check):
    draft = Draft(2)
    draft.thermal(0, 120, 120)
    draft.by_stage("constraints/penalty_overrides_bus", "excess_cost", [3, 4], bus_id=0)
    check(draft, 20 * 7)


def test_a_block_row_beats_a_stage_row_which_beats_the_plant(check):
    draft = Draft(2, blocks=(100, 150))
    draft.thermal(10, 50)
    draft.row("constraints/thermal_bounds", thermal_id=0, stage_id=1, max_generation_mw=20)
    draft.row("constraints/thermal_bounds", thermal_id=0, stage_id=1, block_id=1, max_generation_mw=100)
    check(draft, 500 + 50 * DEFICIT, 100 * (200 + 80 * DEFICIT) + 150 * 1000)


def test_block_factors_are_not_normalised(check):
    draft = with_thermal(blocks=(100, 150))
    draft.factors(0, [2.0, 1.5])
    check(draft, 0, 50 * (200 * 100 + 150 * 150))


def test_equipment_serves_from_entry_until_exit(check):
    draft = with_thermal(4)
    draft.thermal(10, entry_stage_id=1, exit_stage_id=3)
    check(draft, 100 * (50 + 10 + 10 + 50))


def test_a_line_has_a_capacity_and_a_cost_each_way(check):
    draft = with_thermal()
    draft.bus(), draft.thermal(10, bus_id=1)
    draft.line(0, 1, direct=80, reverse=30, exchange_cost=2)
    check(draft, 30 * 12 + 70 * 50)


def test_contracts_import_export_and_bind(check):
    draft = with_thermal()
    draft.contract("import", 70, 40, least=10), draft.contract("export", -60, 25)
    check(draft, 700 + 115 * 50 - 25 * 60)


@pytest.mark.parametrize(("optional", "cost"), [(True, -100 * 2), (False, -150 * 2 + 50 * 7)])
def test_a_source_is_curtailed_unless_it_must_run(check, optional, cost):
    draft = Draft()
    draft.penalties["bus"]["excess_cost"] = 7
    draft.source(150, allow_curtailment=optional, curtailment_cost=2)
    check(draft, cost)


@pytest.mark.parametrize("optional", [True, False])
def test_random_load_and_availability_are_scaled_by_block(check, optional):
    draft = with_thermal(blocks=(100, 150))
    draft.source(40, allow_curtailment=optional, curtailment_cost=1)
    draft.by_stage("scenarios/non_controllable_stats", "mean", 0.5, ncs_id=0, std=0.4)
    draft.tables["scenarios/load_seasonal_stats"][0]["std_mw"] = 10
    draft.factors(0, [2, 1]), draft.factors(0, [1, 0.5], ncs_id=0)
    draft.openings([[1, 2], [3, -1]])  # loads of 110 and 130, shares of 1 and 0.1
    check(draft, 0, 50 * 120 * (200 + 150) - 51 * 22 * (100 + 75))


def test_water_is_used_again_downstream(check):
    draft = with_thermal()
    draft.hydro(10, (5, 14, 50), productivity=2, downstream_id=1), draft.hydro(4, productivity=0.5)
    check(draft, 50 * (100 - 20 * 2 - 24 * 0.5))


def test_storage_is_kept_for_the_dear_stage_and_money_is_discounted(check):
    draft = with_thermal(2, rate=0.5)
    draft.by_stage("constraints/thermal_bounds", "cost_per_mwh", [50, 80], thermal_id=0)
    draft.hydro([30, 0], (0, 0, 18))
    check(draft, 90 * 50 + 80 * 80 * 1.5 ** (-30 / 365.25))


def test_each_groups_power_limit_caps_its_own_flow(check):
    draft = with_thermal()
    groups = draft.hydro(200, productivity=2)["unit_groups"]
    groups[0].update(max_turbined_m3s=10, max_generation_mw=100)
    groups.append(groups[0] | {"id": 1, "max_turbined_m3s": 100, "max_generation_mw": 30})
    check(draft, 50 * (100 - 20 - 30))


@pytest.mark.parametrize("blocks", [(250,), (100, 150)])
def test_minima_are_soft(check, blocks):
    draft = with_thermal(blocks=blocks)
    plant = draft.hydro(10, productivity=2)
    plant["outflow"]["min_outflow_m3s"] = 13
    plant["unit_groups"][0].update(min_turbined_m3s=12, min_generation_mw=21)
    check(draft, 80 * 50 + 3 * 320 + 2 * 310 + 1 * 340)


def test_a_minimum_outflow_holds_in_each_block_and_not_on_average(check):
    draft = with_thermal(blocks=(100, 150))
    draft.factors(0, [1, 1e-12])
    draft.hydro(20)["outflow"]["min_outflow_m3s"] = 10
    check(draft, 0, 50 * (100 * 100 - (20 * 250 - 10 * 150)))


def test_the_maximum_outflow_is_soft(check):
    draft = with_thermal()
    draft.hydro(130)["outflow"]["max_outflow_m3s"] = 110
    check(draft, 20 * 330)


def test_planes_use_mean_storage_and_spillage(check):
    draft = with_thermal()
    plant = draft.hydro(50, (10, 28, 28), flow=40, productivity=None)
    draft.planes(plant, (0, 0, 5, 0), (3, 0.5, 1, -0.2))
    check(draft, 50 * (100 - (3 + 14 + 40 - 2)))


def test_evaporation_follows_the_tangent_at_mid_storage(check):
    draft = with_thermal()
    plant = draft.hydro(20, (0, 100, 200), evaporation={"coefficients_mm": [3.6 * 744 / 10] * 12})
    draft.lake(plant, (0, 1, 10), (200, 2, 50))  # 3 m3/s at 100 hm3, and 1 when empty
    draft.tables["scenarios/load_seasonal_stats"][0]["mean_mw"] = 200
    check(draft, 50 * (200 - (20 + 100 / 0.9 - 2)))


@pytest.mark.parametrize(("target", "cost"), [(4, 50 * 94), (-4, 50 * 86), (13, 5000 + 3 * 4000)])
def test_withdrawal_is_signed_and_soft(check, target, cost):
    draft = with_thermal()
    draft.hydro(10)
    draft.by_stage("constraints/hydro_bounds", "water_withdrawal_m3s", target, hydro_id=0)
    check(draft, cost)


@pytest.mark.parametrize("levels", range(5))
def test_the_nearest_penalty_applies_and_one_side_before_both(check, levels):
    draft, both = with_thermal(), "water_withdrawal_violation_cost"
    plant, one = draft.hydro(0), both.replace("_cost", "_neg_cost")
    draft.by_stage("constraints/hydro_bounds", "water_withdrawal_m3s", 1, hydro_id=0)
    plant["penalties"] = {both: 2000} if levels > 1 else {"spillage_cost": 1}
    draft.penalties["hydro"][one] = 3000 if levels > 0 else None
    cells = {both: 1000 if levels > 2 else None, one: 500 if levels > 3 else None}
    draft.row("constraints/penalty_overrides_hydro", hydro_id=0, stage_id=0, **cells)
    check(draft, 5000 + [4000, 3000, 2000, 1000, 500][levels])


def test_diverted_water_reaches_only_its_target(check):
    draft = with_thermal()
    draft.penalties["hydro"]["diversion_cost"] = 3
    draft.hydro(20, downstream_id=1, diversion={"downstream_id": 2, "max_flow_m3s": 8})
    draft.hydro(productivity=0.5), draft.hydro(productivity=4)
    check(draft, 50 * (100 - 12 * 1.5 - 32) + 24)


def test_a_pump_costs_only_its_load(check):
    draft = with_thermal()
    draft.hydro(productivity=2), draft.hydro(10, productivity=0.1)
    draft.pump(source=1, destination=0, consumption=0.5, most=6)
    check(draft, 50 * (100 - 12 - 0.4 + 3))


def test_chronological_blocks_cannot_use_water_before_it_comes(check):
    draft = with_thermal(blocks=(100, 150))
    draft.factors(0, [1, 1e-12])
    draft.hydro(20, (0, 0, 100))
    check(draft, 0, 50 * 100 * 50)
    draft.stages[0]["block_mode"] = "chronological"
    check(draft, 0, 50 * 100 * 80)


def test_the_river_passes_a_plant_that_is_out_of_service(check):
    draft = with_thermal(2)
    draft.hydro(10, downstream_id=1), draft.hydro(5, (0, 9, 9), entry_stage_id=1, downstream_id=2)
    draft.hydro(productivity=2)
    check(draft, 50 * (100 - 10 - 30) + 50 * (100 - 10 - 25 - 50))


def test_a_filling_plant_has_a_rising_soft_target(check):
    draft = with_thermal(3)
    draft.hydro(
        [0, 10, 30], (27, 0, 50), entry_stage_id=2, filling={"start_stage_id": 0, "filling_min_rate_m3s": 20}
    )
    check(draft, 50 * (300 - 10), 7e3 * (9 + 18))


def test_travel_time_shifts_releases_and_loses_those_past_the_end(check):
    draft = with_thermal(2)
    draft.hydro([10, 20], productivity=0, downstream_id=1, travel_time_hours=100), draft.hydro()
    window = {"hydro_id": 0, "start_date": day(-9), "end_date": day(0), "value_m3s": 5}
    draft.initial["past_defluences"] = [window]
    check(draft, 50 * (200 - 5 * 0.4 - 10 - 20 * 0.6))


@pytest.mark.parametrize("lead", [{"lead_stages": 1}, {"lead_time_hours": 300}])
def test_an_anticipated_thermal_commits_before_the_load_is_known(check, lead):
    draft = with_thermal(2, rate=0.5)
    draft.thermal(30, 200, anticipated_config=lead)
    past = {"thermal_id": 1, "start_date": day(0), "end_date": day(30), "value_mw": 40}
    draft.initial["past_anticipated_commitments"] = [past]
    draft.tables["scenarios/load_seasonal_stats"][1]["std_mw"] = 20
    draft.openings([[0]], [[-1], [1]])
    check(draft, 60 * 50 + (80 * 30 + 40 * 50 / 2) * 1.5 ** (-30 / 365.25))


def test_a_commitment_for_after_the_study_is_paid_in_it(check):
    draft = with_thermal()
    draft.thermal(30, 200, anticipated_config={"lead_stages": 1})
    past = {"thermal_id": 1, "start_date": day(0), "end_date": day(30), "value_mw": 100}
    draft.initial["past_anticipated_commitments"] = [past]
    terms = {"thermal_id": 1, "post_study_stage_index": 0, "cost_per_mwh": 7, "min_mw": 3, "max_mw": 9}
    later = [{"start_date": day(30), "duration_hours": 48}]
    draft.files["post_study_stages.json"] = {"stages": later, "thermal_bounds": [terms]}
    check(draft, 0, 3 * 7 * 48)


def test_a_stages_risk_measure_weighs_the_next_stages_openings(check):
    draft = with_thermal(2)
    draft.tables["scenarios/load_seasonal_stats"][1]["std_mw"] = 20
    draft.openings([[0]], [[-1], [1]])
    draft.stages[1]["risk_measure"] = {"cvar": {"alpha": 0.5, "lambda": 1}}
    check(draft, 50 * 200)
    draft.stages[0]["risk_measure"] = {"cvar": {"alpha": 0.5, "lambda": 0.25}}
    check(draft, 50 * 205)


def test_generic_constraints_hold_where_they_have_rows(check):
    draft = with_thermal(2, blocks=(100, 150))
    draft.thermal(10)
    draft.parameter("cap", "per_stage_block", block_values=[[1, 0, 10], [1, 1, 30]])
    draft.files["constraints/generic_constraints.json"] = {
        "constraints": [],
        "expressions": [{"name": "cheap", "expression": "thermal_generation(1)"}],
    }
    hard = draft.constraint("2 * @cheap <= 2 * @cap")
    draft.holds(hard, stage=1), draft.holds(hard, stage=1, block=1, upper=-20)
    check(draft, 1000, 100 * (100 + 90 * 50) + 150 * (200 + 80 * 50))


def test_a_generic_slack_on_storage_is_priced_by_the_hour(check):
    draft = with_thermal()
    draft.hydro(0, (10, 19, 50))
    draft.holds(draft.constraint("hydro_useful_volume_final(0)", penalty=70), lower=12, upper=30)
    check(draft, 5000 + 3 * 70)


def test_a_generic_constraint_sees_all_of_a_plants_inflow(check):
    draft = with_thermal()
    draft.hydro(10, productivity=0, downstream_id=1), draft.hydro(4)
    draft.holds(draft.constraint("hydro_inflow(1)", penalty=7), upper=11)
    check(draft, 50 * 86 + 3 * 7)


def test_names_are_unique_and_built_from_ids(tmp_path):
    draft = with_thermal(blocks=(100, 150))
    draft.hydro(10, (0, 5, 9), id=7)
    problem = draft.load(tmp_path)
    lp = problem.nodes[0].lp
    assert [state.name for state in problem.states] == ["storage_h7"]
    assert list(lp.row_names) == ["water_h7", "power_bus0_b0", "power_bus0_b1"]
    assert len(set(lp.column_names)) == len(lp.cost)
    assert lp.column_names[lp.state_out[0]] == "out_storage_h7"


def test_what_is_fixed_or_a_mere_bound_takes_no_column_or_row(tmp_path):
    draft = with_thermal()
    draft.thermal(10, 0), draft.thermal(20, 5, 5)
    draft.holds(draft.constraint("2 * thermal_generation(0) + thermal_generation(2)"), upper=45)
    lp = draft.load(tmp_path).nodes[0].lp
    assert list(lp.column_names) == ["thermal_t0", "deficit_bus0_s0", "excess_bus0"]
    assert (lp.matrix.shape[0], lp.upper[0], lp.offset) == (1, 20, 100 * HOURS)
