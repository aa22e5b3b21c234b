from datetime import timedelta

import numpy as np
import pytest
from scipy.special import ndtr

from tests.hydro.inflows.rivers import River, autoregression, first_path, month

OPENINGS = "scenarios/noise_openings"
SOURCES = "scenarios/non_controllable_stats"


def standard(stages, openings, hydros, method="saa"):
    """A case whose inflows are its noise."""
    river = River(stages, openings=openings)
    for stage in river.stages:
        stage["sampling_method"] = method
    for _ in range(hydros):
        river.plant(0.0, 1.0)
    return river


def noise(problem):
    return [node.noise.openings for node in problem.nodes]


def test_the_noise_vector_is_hydros_by_date_then_buses_and_sources_by_id(tmp_path):
    river = River(1)
    river.plant(100.0, 1.0)
    river.plant(200.0, 1.0, operational_start_date="1950-01-01")
    river.bus(10.0)
    river.bus(20.0, operational_start_date="1950-01-01")
    for row in river.tables["scenarios/load_seasonal_stats"][1:]:
        row["std_mw"] = 1.0
    for key, std in enumerate((0.0, 0.1, 0.1)):
        river.source(10.0)
        river.row(SOURCES, ncs_id=key, stage_id=0, mean=0.5, std=std)
    river.openings([[1.0, 2.0, -30.0, 4.0, 9.0, 2.0, 7.0]])
    problem = river.load(tmp_path)
    assert dict(zip(problem.reporter.input_names(0), first_path(problem)[0], strict=True)) == pytest.approx(
        {"inflow_h1": 201, "inflow_h0": 102, "load_b1": 0, "load_b2": 24}
        | {"availability_n1": 0.7, "availability_n2": 1}
    )


def test_openings_from_a_file_are_not_correlated_again(tmp_path):
    river = standard(1, 1, 2)
    river.correlate("inflow", [[1, 0.9], [0.9, 1]])
    river.openings([[1.0, -2.0]])
    problem = river.load(tmp_path)
    assert noise(problem)[0].tolist() == [[1, -2]]
    assert "correlation.json is unused" in problem.notes[0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            lambda rows: rows.append(rows[1]),
            "line 6 (stage_id 0, opening_index 0, entity_index 1): duplicates line 3",
        ),
        (lambda rows: rows.pop(2), "stage_id 0: has no row for opening_index 1 and entity_index 0"),
        (lambda rows: rows[0].update(entity_index=2), "which has 2 hydros, 0 buses and 0 sources"),
        (lambda rows: rows[0].update(opening_index=2), "past the stage's num_openings"),
    ],
)
def test_faulty_openings_are_named(tmp_path, change, words):
    river = standard(1, 2, 2)
    river.openings([[0.0, 0.0], [0.0, 0.0]])
    change(river.tables[OPENINGS])
    (fault,) = river.faults(tmp_path)
    assert words in fault


def test_a_file_of_openings_is_needed_when_asked_for_and_noted_when_not(tmp_path):
    river = standard(1, 1, 1)
    river.openings([[0.0]])
    problem = river.load(tmp_path / "a", training__scenario_source__openings=None)
    assert any("noise_openings.csv is unused" in warning for warning in problem.warnings)
    del river.tables[OPENINGS]
    assert "noise_openings.parquet: is missing" in river.faults(tmp_path / "b")[0]
    assert "takes its openings from a file" in standard(1, 1, 1, "selective").faults(tmp_path / "c")[0]


@pytest.mark.parametrize("method", ["saa", "lhs", "qmc_sobol", "qmc_halton"])
def test_generated_openings_have_their_stages_correlation_and_follow_the_seed(tmp_path, method):
    river = standard(2, 4000, 3, method)
    river.correlate("inflow", [[1, 0.8], [0.8, 1]])
    river.correlate("inflow", [[1, -0.5], [-0.5, 1]], "dry")["schedule"] = [
        {"stage_id": 1, "profile_name": "dry"}
    ]
    openings = noise(river.load(tmp_path))
    for values, rho in zip(openings, (0.8, -0.5), strict=True):
        assert values.mean(axis=0) == pytest.approx(0, abs=0.06)
        assert np.cov(values.T) == pytest.approx(np.array([[1, rho, 0], [rho, 1, 0], [0, 0, 1]]), abs=0.08)
    assert np.array_equal(noise(river.load(tmp_path, training__tree_seed=42)), openings)
    assert not np.array_equal(noise(river.load(tmp_path, training__tree_seed=1)), openings)


@pytest.mark.parametrize(
    ("method", "count", "columns"),
    [("lhs", 10, [0, 1, 2]), ("qmc_sobol", 16, [0, 1, 2]), ("qmc_halton", 27, [1])],
)
def test_stratified_openings_have_one_point_in_each_stratum(tmp_path, method, count, columns):
    (values,) = noise(standard(1, count, 3, method).load(tmp_path))
    for column in columns:
        assert sorted(np.floor(count * ndtr(values[:, column]))) == list(range(count))


def test_weeks_of_one_month_share_their_openings(tmp_path):
    river, week = standard(3, 4, 1), timedelta(7)
    river.dates([(month(1) + k * week, month(1) + (k + 1) * week, int(k >= 0)) for k in (-2, -1, 0)])
    first, second, third = noise(river.load(tmp_path))
    assert np.array_equal(first, second)
    assert not np.array_equal(second, third)


def test_historical_residuals_give_back_the_years_of_the_history(tmp_path):
    series = 100 + 9 * autoregression(6, (0.5,), hydros=2)
    river = River(2, openings=10)
    for stage in river.stages:
        stage["sampling_method"] = "historical_residuals"
    for _ in series:
        river.plant(coefficients=[0.5], past=[120.0])
    river.history(series)
    problem = river.load(tmp_path)
    january = noise(problem)[0] + 0.5 * 120
    assert january == pytest.approx(series[:, ::12].T)
    assert noise(problem)[1] + 0.5 * january == pytest.approx(series[:, 1::12].T)
    assert any("as many openings as the history has years" in warning for warning in problem.warnings)


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        ([[1, 0.5], [0.4, 1]], "symmetric"),
        ([[1, 2], [2, 1]], "outside -1 to 1"),
        ([[1, 0], [0]], "not 2 by 2"),
        (np.eye(3).tolist(), "names hydro_id 2"),
    ],
)
def test_a_faulty_correlation_is_named(tmp_path, matrix, words):
    river = standard(1, 1, 2)
    river.correlate("inflow", matrix)
    assert words in river.faults(tmp_path)[0]


def test_an_impossible_correlation_gets_a_warning(tmp_path):
    river = standard(1, 5, 3)
    river.correlate("inflow", [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])
    problem = river.load(tmp_path)
    assert np.isfinite(noise(problem)).all()
    assert "eigenvalue -0.8" in problem.warnings[0]
