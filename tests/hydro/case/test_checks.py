"""Faulty cases: each fault is named with its file and entry, and all are reported at once."""

import copy
import random

import pytest

from cutwater.errors import InputError
from cutwater.hydro import load_case
from cutwater.hydro.case import checks
from tests.hydro.drafts import Draft, day
from tests.hydro.random_cases import random_case


def sound():
    draft = Draft(3, blocks=(100, 150))
    draft.thermal(50), draft.hydro(5, (0, 5, 9), downstream_id=1), draft.hydro(5)
    return draft


def hydro(draft, at=0):
    return draft.items("hydros")[at]


def bounds(table="hydro", **cells):
    return lambda d: d.row(f"constraints/{table}_bounds", **{f"{table}_id": 0, "stage_id": 0} | cells)


def generic(expression, **cells):
    return lambda d: d.holds(d.constraint(expression), **{"upper": 5} | cells)


def moves(*edges, **keys):
    transitions = [{"source_id": a, "target_id": b, "probability": p} for a, b, p in edges]
    return lambda d: d.graph.update(transitions=transitions, **keys)


def anticipated(*windows):
    def change(draft):
        draft.items("thermals")[0]["anticipated_config"] = {"lead_stages": 1}
        draft.initial["past_anticipated_commitments"] = [
            {"thermal_id": 0, "start_date": day(a), "end_date": day(b), "value_mw": mw}
            for a, b, mw in windows
        ]

    return change


def named(**texts):
    expressions = [{"name": name, "expression": text} for name, text in texts.items()]
    content = {"constraints": [], "expressions": expressions}
    return lambda d: d.files.update({"constraints/generic_constraints.json": content})


FAULTS = {
    "hydros.json.*downstream_id": lambda d: hydro(d).update(downstrem_id=1),
    r"thermals.json: thermal 1 \(thermals 1\): bus_id is 8, which is not in system/buses": lambda d: (
        d.thermal(5, bus_id=8)
    ),
    "hydros.json.*loop in the cascade: 0 -> 1 -> 0": lambda d: hydro(d, 1).update(downstream_id=0),
    "hydros.json.*downstream_id is 6": lambda d: hydro(d).update(downstream_id=6),
    "thermals.json.*duplicate id 0": lambda d: d.thermal(5, id=0),
    "thermals.json.*NaN": lambda d: d.thermal(float("nan")),
    r"thermals.json.*min_mw \(9.0\) is above": lambda d: d.thermal(5, 3, 9),
    "thermals.json.*exits at stage 1": lambda d: d.thermal(5, entry_stage_id=2, exit_stage_id=1),
    "penalties.json: is missing": lambda d: d.files.pop("penalties.json"),
    "penalties.json.*null": lambda d: d.penalties["bus"]["deficit_segments"][0].update(depth_mw=5),
    "hydros.json.*max_turbined_m3s sum to 600": lambda d: hydro(d)["unit_groups"][0].update(
        max_turbined_m3s=600
    ),
    "hydros.json.*no entry_stage_id": lambda d: hydro(d).update(filling={"start_stage_id": 0}),
    "hydros.json.*no geometry": lambda d: hydro(d).update(evaporation={"coefficients_mm": [1] * 12}),
    "production_models.json.*hydro 1.*no productivity at stage 0, 1, 2": lambda d: d.items(
        "production_models"
    ).pop(),
    "production_models.json.*both here and in": lambda d: d.rate(hydro(d), equivalent=2),
    "pumping_stations.json.*in service at stage 0": lambda d: (
        d.pump(0, 1, 1, 1),
        hydro(d).update(entry_stage_id=1),
    ),
    "initial_conditions.json.*duplicate hydro_id 0": lambda d: d.initial["storage"].append(
        d.initial["storage"][0]
    ),
    "initial_conditions.json.*does not cover the 30 hours": lambda d: hydro(d).update(travel_time_hours=30),
    "initial_conditions.json.*no commitment": anticipated((0, 20, 5)),
    "initial_conditions.json.*reaches past": anticipated((0, 60, 5)),
    "initial_conditions.json.*committed to 5000 MW": anticipated((0, 30, 5000)),
    "initial_conditions.json.*overlap": anticipated((0, 20, 5), (10, 30, 5)),
    "thermals.json.*limit of 999 stages": lambda d: d.thermal(5, anticipated_config={"lead_stages": 10**9}),
    "hydro_bounds.csv: line 2.*hydro_id 9 is not in": bounds(hydro_id=9),
    "hydro_bounds.csv: line 2.*stage_id 7 is not in": bounds(stage_id=7),
    "hydro_bounds.csv: line 2.*no block 2": bounds(block_id=2),
    "hydro_bounds.csv.*min_storage_hm3 above": bounds(min_storage_hm3=20),
    "hydro_bounds.csv.*max_storage_hm3 for one block": bounds(block_id=0, max_storage_hm3=5),
    "hydro_bounds.csv.*above the value in": bounds(max_turbined_m3s=501),
    "hydro_bounds.csv.*max_outflow_m3s": bounds(max_outflow=5),
    "thermal_bounds.csv.*min_generation_mw above": bounds("thermal", block_id=1, min_generation_mw=2000),
    "thermal_bounds.csv: line 3.*duplicate.*line 2": lambda d: [
        bounds("thermal", cost_per_mwh=c)(d) for c in (1, 2)
    ],
    "load_factors.json: entry 1.*no block 2": lambda d: d.factors(0, [1, 1, 1]),
    "load_factors.json: entry 2.*duplicate": lambda d: (d.factors(0, [1]), d.factors(0, [2])),
    'generic_constraints.json.*Did you mean "hydro_storage"': generic("hydro_storge(0)"),
    "generic_constraints.json.*not in system/thermals": generic("thermal_generation(4)"),
    "generic_constraints.json.*character 18": generic("hydro_storage(0) ? 2"),
    "generic_constraints.json.*@k is not a parameter": generic("@k * hydro_storage(0)"),
    "generic_constraints.json.*names no block 5": generic("hydro_turbined(0, 5)"),
    "generic_constraints.json.*between parallel blocks": generic("hydro_storage_final(0, 0)"),
    r"generic_constraints.json.*Write hydro_storage\(id\)": generic("hydro_storage(0, 1)"),
    "generic_constraints.json.*no unit group at bus 3": generic("hydro_turbined(0, bus=3)"),
    "generic_constraints.json.*defined in a loop": named(a="@b", b="2 * @a"),
    "generic_constraint_bounds.csv.*has no bound": generic("hydro_storage(0)", upper=None),
    "generic_constraint_bounds.csv.*lower bound above": generic("hydro_storage(0) >= 6"),
    "generic_parameters.json.*@k has no value at stage 2": lambda d: (
        d.parameter("k", "per_stage", values=[[0, 1]]),
        generic("@k * hydro_storage(0)", stage=2)(d),
    ),
    "stages.json.*duplicate id 1": lambda d: d.stages[2].update(id=1),
    "stages.json.*Number the blocks 0 to 1": lambda d: d.stages[0]["blocks"][1].update(id=5),
    "stages.json.*sum to 0.5": moves((0, 1, 0.5)),
    "stages.json.*names stage 9": moves((0, 9, 1)),
    'stages.json.*set type to "cyclic"': moves((2, 0, 1)),
    "stages.json.*no transition leads back": moves(type="cyclic"),
    "stages.json.*no discount": moves((2, 0, 1), type="cyclic"),
    "stages.json.*reaches stage 1": moves((0, 2, 1)),
    "system/thermal.json.*not a file of the case": lambda d: d.files.update({"system/thermal.json": {}}),
    "Did you mean constraints/hydro_bounds": lambda d: d.row("constraints/hydro_bound", hydro_id=0),
    "stage 0.*too large.*thermal_t1": lambda d: d.thermal(1e308),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named_once(message, tmp_path):
    draft = sound()
    FAULTS[message](draft)
    with pytest.raises(InputError, match=message) as caught:
        draft.load(tmp_path)
    assert len(caught.value.findings) == 1


def test_faults_in_many_files_are_reported_together(tmp_path):
    draft = sound()
    draft.thermal(5, bus_id=8), hydro(draft, 1).update(downstream_id=0), bounds(max_outflow=5)(draft)
    draft.penalties["line"] = {"exchange_cots": 1}
    draft.config["trainign"] = {}
    draft.tables["scenarios/load_seasonal_stats"][0]["mean_mw"] = "NaN"
    draft.write(tmp_path)
    (tmp_path / "system/lines.json").write_text('{"lines": [')
    with pytest.raises(InputError) as caught:
        load_case(tmp_path, {})
    assert {finding.file for finding in caught.value.findings} == {
        *("config.json", "penalties.json", "system/hydros.json", "system/thermals.json", "system/lines.json"),
        *("constraints/hydro_bounds.csv", "scenarios/load_seasonal_stats.csv"),
    }


def test_a_directory_that_is_no_case_gets_one_message(tmp_path):
    with pytest.raises(InputError, match=r"is not a case.*cutwater init"):
        load_case(tmp_path, {})


def test_a_case_past_the_size_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(checks, "MAX_SIZE", 23)
    assert "6 blocks for 4 entities" in sound().faults(tmp_path)[0]


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda d: d.constraint("hydro_storage(0)"), "constraint 0 has no effect"),
        (lambda d: hydro(d, 1).update(travel_time_hours=5), "travel_time_hours of hydro 1 has no effect"),
        (lambda d: d.row("constraints/penalty_overrides_bus", bus_id=0, stage_id=9), "rows of stage 9"),
        (lambda d: d.files.update({"system/notes.txt": ""}), "notes.txt: is not a file of the case"),
        (bounds(max_diversion_m3s=4), "lets water leave the system"),
        (moves((0, 1, 0.5), (0, 2, 0.5)), "skips a stage"),
    ],
)
def test_input_with_no_effect_or_an_odd_one_is_warned_of(change, warning, tmp_path):
    draft = sound()
    change(draft)
    (said,) = draft.load(tmp_path).warnings
    assert warning in said


def test_the_order_of_entries_and_rows_and_the_table_format_change_nothing(tmp_path):
    draft = random_case(3)
    first = draft.load(tmp_path / "first")
    for items in (*draft.tables.values(), draft.stages, *map(draft.items, ("hydros", "thermals", "buses"))):
        items.reverse()
    second = load_case(draft.write(tmp_path / "second", ".parquet"), {})
    assert first.states == second.states
    for one, other in zip(first.nodes, second.nodes, strict=True):
        assert (one.lp.matrix != other.lp.matrix).nnz == 0
        for field in ("cost", "lower", "upper", "row_lower", "row_upper"):
            assert (getattr(one.lp, field) == getattr(other.lp, field)).all()


def places(data):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data):
        yield data, key
        if isinstance(value, dict | list):
            yield from places(value)


def test_a_damaged_case_loads_or_is_refused_but_never_crashes(tmp_path):
    outcomes = set()
    for seed in range(60):
        dice, draft = random.Random(seed), random_case(seed % 20)
        owner, key = dice.choice(list(places(dice.choice(list(draft.files.values())))))
        owner[key] = copy.copy(dice.choice([None, 0, -1, 1, 99, 1e308, 10**30, [], "x", "9999-12-31"]))
        try:
            outcomes.add(bool(draft.load(tmp_path / str(seed)).nodes))
        except InputError:
            outcomes.add(False)
    assert outcomes == {True, False}
