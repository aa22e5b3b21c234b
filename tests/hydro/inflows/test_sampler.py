import json
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pytest

from cutwater.errors import InputError
from cutwater.hydro import load_case
from cutwater.training import train
from tests.hydro.inflows.rivers import River, autoregression, first_path, month, sample

TRUNCATE = {"modeling.inflow_non_negativity.method": "truncation"}
SERIES = 100 + 9 * autoregression(5, (0.5,), hydros=2)
LIBRARY = np.random.default_rng(1).uniform(20, 200, (3, 4, 2))


def two_plants(stages=3, **keys):
    river = River(stages, **keys)
    for _ in range(2):
        river.plant(coefficients=[0.5, 0.2], past=[100.0, 100.0])
    river.correlate("inflow", [[1, 0.7], [0.7, 1]])
    river.history(SERIES)
    return river


def test_fresh_inflows_have_the_models_moments(tmp_path):
    inflows = sample(two_plants(24).load(tmp_path), range(3000), inflow="out_of_sample")
    assert inflows[-1].mean(axis=0) == pytest.approx(100, abs=1.5)
    assert inflows[-1].std(axis=0) == pytest.approx(20, rel=0.05)
    assert np.corrcoef(inflows[-1].T)[0, 1] == pytest.approx(0.7, abs=0.04)
    assert np.corrcoef(inflows[-2:, :, 0])[0, 1] == pytest.approx(0.5 / 0.8, abs=0.04)


@pytest.mark.parametrize("scheme", ["out_of_sample", "external", "historical"])
def test_a_scenario_has_the_same_bits_in_any_batch(tmp_path, scheme):
    river = two_plants()
    river.library("inflow", LIBRARY)
    problem = river.load(tmp_path)
    whole = sample(problem, range(37), inflow=scheme)
    parts = [sample(problem, range(*ends), inflow=scheme) for ends in pairwise([0, 1, 3, 20, 37])]
    assert np.concatenate(parts, axis=1).tobytes() == whole.tobytes()


def test_each_kind_has_its_own_scheme_and_stays_in_range(tmp_path):
    river = River(1, openings=2, load=10.0)
    river.plant(0.0)
    river.tables["scenarios/load_seasonal_stats"][0]["std_mw"] = 30.0
    river.source(10.0)
    river.row("scenarios/non_controllable_stats", ncs_id=0, stage_id=0, mean=0.5, std=1.0)
    problem = river.load(tmp_path, **TRUNCATE)
    (inputs,) = sample(problem, range(200), inflow="out_of_sample", ncs="out_of_sample")
    assert inputs[:, 0].min() == 0
    assert set(inputs[:, 1]) == set(problem.nodes[0].noise.openings[:, 1])
    assert (inputs[:, 2].min(), inputs[:, 2].max()) == (0, 1)
    assert sample(problem, range(200), load="out_of_sample")[0, :, 1].min() == 0


def test_external_scenarios_are_followed_whole_and_together(tmp_path):
    river, library = two_plants(), LIBRARY.copy()
    library[0, 0, 0] = -50
    river.library("inflow", library)
    river.library("load", 3 * library[..., 1:])
    inputs = sample(river.load(tmp_path, **TRUNCATE), range(40), inflow="external", load="external")
    picks = [np.abs(library[0, :, 1] - value).argmin() for value in inputs[0, :, 1]]
    assert np.bincount(picks).tolist() == [10] * 4
    assert inputs[..., :2] == pytest.approx(library[:, picks].clip(min=0))
    assert inputs[..., 2] == pytest.approx(3 * library[:, picks, 1])


def test_external_scenarios_lend_their_moments_to_plants_without_lags(tmp_path):
    river = River(1)
    river.plant()
    river.plant(coefficients=[0.6], past=[100.0])
    river.library("inflow", [[[10, 10], [30, 30]]])
    river.openings([[2.0, 2.0]])
    river.schemes(inflow="external")
    assert first_path(river.load(tmp_path))[0] == pytest.approx([20 + 2 * 10, 100 + 2 * 16])


def test_history_is_replayed_across_the_new_year(tmp_path):
    problem = two_plants(first=11).load(tmp_path)
    inflows = sample(problem, range(5), years=[2026], inflow="historical")
    assert inflows == pytest.approx(np.broadcast_to(SERIES[:, 23:26].T[:, None], (3, 5, 2)))
    assert len(set(sample(problem, range(99), inflow="historical")[0, :, 0].round(6))) == 4
    with pytest.raises(InputError, match="among 2025, 2026, 2027, 2028"):
        sample(problem, range(1), years=[2029], inflow="historical")


def test_fresh_weeks_look_back_to_whole_months(tmp_path):
    river, days = River(4), [date(2030, 1, 15) + timedelta(7 * k) for k in range(5)]
    river.dates([(start, end, start.month - 1) for start, end in pairwise(days)])
    river.plant([100.0, 100.0, 100.0, 80.0], coefficients=[0.5], past=[200.0])
    river.observe(month(0), days[0], 60.0)
    problem = river.load(tmp_path)
    weeks = sample(problem, range(2000), inflow="out_of_sample")[..., 0]
    assert weeks[:3] == pytest.approx(np.tile(weeks[0], (3, 1)))
    assert weeks[0].mean() == pytest.approx(150, abs=1.5)
    january = (14 * 60 + 17 * weeks[0]) / 31
    shock = weeks[3] - 80 - 0.5 * (january - 100)
    assert shock.mean() == pytest.approx(0, abs=1.5)
    assert np.corrcoef(shock, january)[0, 1] == pytest.approx(0, abs=0.07)
    assert any("share a season" in warning for warning in problem.warnings)


@pytest.mark.parametrize("name", ["d29-weekly-par-noise-sharing", "d30-multi-resolution-monthly-quarterly"])
def test_mixed_stage_lengths_reach_cobres_bound(shared, name):
    case = shared / "conformance" / name
    expected = json.loads((case / "expected.json").read_text())["lower_bound"]
    assert train(load_case(case, {})).lower_bound == pytest.approx(expected, rel=1e-9)


def test_an_unused_library_leaves_a_source_without_statistics_alone(tmp_path):
    river = River(1)
    river.source(40.0)
    river.library("ncs", [[[0.5]]])
    assert river.optimum(tmp_path) == pytest.approx(60 * 250 * 1000)
    assert "external_ncs_scenarios.csv is unused" in river.load(tmp_path).notes[0]
    river.config["simulation"] = {"scenario_source": {"ncs": {"scheme": "external"}}}
    assert "ncs_id 0, fixed in training" in river.faults(tmp_path)[0]
    river.schemes(ncs="external")
    assert river.optimum(tmp_path) == pytest.approx(80 * 250 * 1000)


def tree():
    river = River(2, load=100.0)
    river.plant(coefficients=[0.5], past=[500.0])
    river.library("inflow", [[[100.0]], [[40.0], [90.0]]])
    river.schemes(inflow="external")
    river.graph["nodes"] = [{"id": k, "stage_id": min(k, 1), "scenario_id": k // 2} for k in range(3)]
    river.graph["transitions"] = [{"source_id": 0, "target_id": k, "probability": k / 3} for k in (1, 2)]
    for stage in river.stages:
        del stage["num_openings"]
    return river


def test_a_nodes_scenario_is_its_inflow_whatever_the_lags(tmp_path):
    assert tree().optimum(tmp_path) == pytest.approx((60 / 3 + 10 * 2 / 3) * 250 * 1000)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda r: r.graph["nodes"][2].update(scenario_id=2), "node 2: has the scenario_id 2"),
        (lambda r: r.graph["nodes"][2].pop("scenario_id"), "stage 1: has no num_openings"),
        (lambda r: r.tables["scenarios/external_inflow_scenarios"].pop(1), "no row for scenario_id 0"),
        (lambda r: r.plant(), "has no rows for hydro_id 1"),
        (lambda r: r.schemes(ncs="external"), "external_ncs_scenarios.parquet: is missing"),
        (lambda r: r.schemes(load="historical"), "only inflows have a history"),
        (
            lambda r: r.config.update(simulation={"scenario_source": {"inflow": {"scheme": "historical"}}}),
            "to replay",
        ),
    ],
)
def test_a_scheme_without_its_data_is_named(tmp_path, change, words):
    river = tree()
    change(river)
    assert words in river.faults(tmp_path)[0]
