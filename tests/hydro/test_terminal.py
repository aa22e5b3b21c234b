import pyarrow as pa
import pytest

import cutwater
from cutwater.errors import InputError
from cutwater.storage.cut_table import cut_tables
from cutwater.storage.tables import write_table
from cutwater.training import train
from tests.hydro.drafts import HOURS, Draft, day


def study(stages):
    """Storage, a commitment and water in transit all cross the end of the second stage."""
    draft = Draft(stages, load=[100.0, 90.0, 160.0, 170.0][:stages], rate=0.2)
    draft.thermal(50, 70), draft.thermal(200)
    (
        draft.hydro([40, 30, 5, 5][:stages], (0, 10, 60), downstream_id=1, travel_time_hours=100),
        draft.hydro(2, (0, 0, 5)),
    )
    draft.initial["past_defluences"] = [
        {"hydro_id": 0, "start_date": day(-9), "end_date": day(0), "value_m3s": 5}
    ]
    draft.thermal(80, 25, anticipated_config={"lead_stages": 1})
    past = {"thermal_id": 2, "start_date": day(0), "end_date": day(30), "value_mw": 5}
    draft.initial["past_anticipated_commitments"] = [past]
    return draft


@pytest.fixture(scope="module")
def long_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("long")
    policy = cutwater.train(study(4).load(folder / "case"))
    policy.save(folder / "policy.h5")
    for name in ("cuts.csv", "cuts.parquet"):
        write_table(pa.concat_tables(cut_tables(policy._state)), folder / name)
    return folder, policy.lower_bound


@pytest.mark.parametrize("name", [".", "policy.h5", "cuts.csv", "cuts.parquet"])
def test_a_short_study_with_the_long_ones_cuts_has_its_optimum(long_run, name, tmp_path):
    draft = study(2)
    terms = {"thermal_id": 2, "post_study_stage_index": 0, "cost_per_mwh": 80, "min_mw": 0, "max_mw": 25}
    later = [{"start_date": day(60), "duration_hours": HOURS}]
    draft.files["post_study_stages.json"] = {"stages": later, "thermal_bounds": [terms]}
    problem = draft.load(tmp_path, policy__boundary__path=str(long_run[0] / name))
    assert train(problem).lower_bound == pytest.approx(long_run[1], rel=1e-8)
    assert len(problem.warnings) == name.startswith("cuts")  # a table has no dates to confirm its node


@pytest.mark.parametrize(
    ("name", "stages", "node", "message"),
    [
        ("policy.h5", 4, None, "no nodes whose cuts value the state on 2030-05-01.*policy.boundary.node"),
        ("policy.h5", 2, 9, "has no node 9"),
        ("cuts.csv", 2, 9, "none of node 9.*one of 0, 1, 2"),
        ("absent.csv", 2, None, "is not a file"),
    ],
)
def test_cuts_that_do_not_fit_are_refused(long_run, tmp_path, name, stages, node, message):
    with pytest.raises(InputError, match=message):
        study(stages).load(tmp_path, policy__boundary={"path": str(long_run[0] / name), "node": node})


def one_stage(folder, table, **boundary):
    draft = Draft(rate=0.5)
    draft.thermal(50), draft.hydro(10, (0, 0, 99))
    (folder / "cuts.csv").write_text(table)
    return draft.load(folder, policy__boundary={"path": "cuts.csv"} | boundary)


def test_terminal_cuts_are_discounted_may_be_negative_and_count_only_if_active(tmp_path):
    problem = one_stage(tmp_path, "active,intercept,storage_h0\ntrue,1000,-20000\nfalse,9e9,0\n")
    value = 5000 * HOURS + (1000 - 9 * 20000) * 1.5 ** (-30 / 365.25)
    assert train(problem).lower_bound == pytest.approx(value)
    assert "cuts.csv" in problem.source.hashes


def test_a_priced_lag_becomes_a_state(tmp_path):
    problem = one_stage(tmp_path, "intercept,storage_h0,inflow_lag1_h0\n0,0,-7\n")
    assert train(problem).lower_bound == pytest.approx(4500 * HOURS - 70 * 1.5 ** (-30 / 365.25))


def test_a_state_that_the_case_lacks_is_dropped_with_a_warning_unless_strict(tmp_path):
    table = "intercept,storage_h0,storage_h5\n0,-1,-2\n"
    assert "prices storage_h5" in one_stage(tmp_path, table).warnings[0]
    with pytest.raises(InputError, match="prices storage_h5"):
        one_stage(tmp_path, table, strict=True)
    with pytest.raises(InputError, match="Name the columns as the case's states: storage_h0"):
        one_stage(tmp_path, "intercept,volume\n0,-1\n")
