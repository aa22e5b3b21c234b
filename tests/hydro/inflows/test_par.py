from datetime import date, timedelta

import numpy as np
import pytest

from cutwater.hydro.inflows.stationary import noise_variances
from cutwater.training import train
from tests.hydro.inflows.rivers import COEFFICIENTS, STATS, River, first_path, month

METHOD = "modeling.inflow_non_negativity.method"


def test_inflows_follow_the_recursion_by_hand(tmp_path):
    river = River(2)
    river.plant([100.0, 80.0], 20.0, [0.6], past=[150.0])
    river.tables[STATS][1]["std_m3s"] = 10.0
    river.openings([[1.0]], [[-2.0]])
    first = 100 + 0.6 * 50 + 20 * 0.8
    assert first_path(river.load(tmp_path))[:, 0] == pytest.approx([first, 80 + 0.3 * (first - 100) - 16])


def test_a_season_without_coefficients_counts_as_white_noise(tmp_path):
    river = River(2)
    river.plant(coefficients=[0.5, 0.3], past=[100.0, 100.0])
    river.openings([[1.0], [0.0]], [[1.0], [0.0]])
    scales = [np.ptp(node.noise.openings) for node in river.load(tmp_path).nodes]
    rho_1, rho_2 = 0.5 + 0.3 * 0.5, 0.5 * 0.5 + 0.3
    assert scales == pytest.approx(20 * np.sqrt([1 - 0.25 - 0.09, 1 - 0.5 * rho_1 - 0.3 * rho_2]))


@pytest.mark.parametrize(("seasons", "order"), [(12, 4), (4, 6), (1, 3)])
def test_the_noise_gives_every_season_a_variance_of_one(seasons, order):
    coefficients = np.random.default_rng(order).uniform(-0.1, 0.8 / order, (1, seasons, order))
    variances, stationary = noise_variances(coefficients)
    covariance, last = np.zeros((order, order)), []
    for step in range(600):
        move = np.vstack([coefficients[0, step % seasons], np.eye(order)[:-1]])
        covariance = move @ covariance @ move.T
        covariance[0, 0] += variances[0, step % seasons]
        last.append(covariance[0, 0])
    assert stationary.all()
    assert last[-seasons:] == pytest.approx(np.ones(seasons))


def test_the_annual_term_pulls_by_the_mean_of_twelve_lags(tmp_path):
    river = River(12)
    river.plant(past=[100.0 + 12 * lag for lag in range(12)])
    cells = {"hydro_id": 0, "annual_mean_m3s": 100.0, "annual_std_m3s": 10.0}
    river.by_stage("scenarios/inflow_annual_component", "annual_coefficient", 0.25, **cells)
    river.openings(*[[[0.0]]] * 12)
    problem = river.load(tmp_path)
    assert problem.n_exogenous == 12
    assert first_path(problem)[0, 0] == pytest.approx(100 + 0.25 * 20 / 10 * 66)


def test_states_are_only_the_lags_in_use_and_lag_one_comes_first(tmp_path):
    river = River()
    river.plant(coefficients=[0.3, 0.2], past=[1.0, 2.0], id=7)
    river.plant(id=8)
    river.plant(coefficients=[0.3, 0.0], past=[3.0, 4.0], id=9, operational_start_date="1990-01-01")
    problem = river.load(tmp_path)
    names = [state.name for state in problem.states[problem.n_controlled :]]
    assert names == ["inflow_lag1_h9", "inflow_lag1_h7", "inflow_lag2_h7"]
    assert problem.initial_state[problem.n_controlled :].tolist() == [3, 1, 2]


def test_statistics_before_the_study_come_from_the_same_season_or_drop_the_lag(tmp_path):
    for stages, expected in ((12, 100 + 0.5 * (150 - 111)), (3, 100)):
        river = River(stages)
        river.plant([100.0 + stage for stage in range(stages)], coefficients=[0.5], past=[150.0])
        river.tables[STATS].pop()
        river.openings(*[[[0.0]]] * stages)
        problem = river.load(tmp_path / str(stages))
        assert first_path(problem)[0, 0] == pytest.approx(expected)
        assert any("no statistics" in warning for warning in problem.warnings) == (stages == 3)


def test_recent_observations_lie_over_the_history_day_by_day(tmp_path):
    river = River()
    river.plant(coefficients=[0.3, 0.2, 0.1])
    river.history([[40.0, 62.0]])
    river.observe(date(2029, 12, 22), month(0), 93.0)
    problem = river.load(tmp_path)
    assert problem.initial_state[-3:] == pytest.approx([(21 * 62 + 10 * 93) / 31, 40, 0])
    assert any("between 2029-10-01 and 2029-11-01" in warning for warning in problem.warnings)


def test_recent_observations_are_used_without_season_definitions(tmp_path):
    river = River()
    river.plant(coefficients=[0.3, 0.2], past=[150.0, 130.0])
    del river.calendar["season_definitions"]
    assert river.load(tmp_path).initial_state[-2:] == pytest.approx([150, 130])


def test_weekly_lags_are_iso_weeks(tmp_path):
    river, monday, week = River(2), date(2030, 1, 7), timedelta(7)
    river.dates([(monday + k * week, monday + (k + 1) * week, None) for k in range(2)])
    seasons = [{"id": k, "label": "", "month_start": 1} for k in range(52)]
    river.calendar["season_definitions"] = {"cycle_type": "weekly", "seasons": seasons}
    river.plant(coefficients=[0.3, 0.2])
    river.observe(monday - 2 * week, monday - timedelta(3), 70.0)
    river.observe(monday - timedelta(3), monday, 0.0)
    assert river.load(tmp_path).initial_state[-2:] == pytest.approx([40, 70])


def test_a_quarter_after_months_standardises_its_lag_as_a_quarter(tmp_path):
    river = River(5, first=2)
    river.dates(
        [(month(2), month(3), 2), *((month(3 * q), month(3 * q + 3), 12 + q % 4) for q in range(1, 5))]
    )
    definitions = river.calendar["season_definitions"]
    definitions["cycle_type"] = "custom"
    definitions["seasons"] += [
        {"id": 12 + q, "label": "", "month_start": 3 * q + 1, "month_end": 3 * q + 3} for q in range(4)
    ]
    river.plant([100.0, 50.0, 50.0, 50.0, 60.0], coefficients=[0.5], past=[100.0])
    river.openings(*[[[0.0]]] * 5)
    assert first_path(river.load(tmp_path))[:3, 0] == pytest.approx([100, 70, 60])


def test_cuts_carry_the_lags_even_if_the_case_says_not(tmp_path):
    river = River(load=120.0)
    river.thermal(50.0, most=30.0)
    river.plant(coefficients=[0.8], past=[90.0], storage=(0.0, 10.0, 40.0))
    river.openings([[0.0]], [[-1.5], [1.5]], [[-1.0], [1.0]])
    optimum = river.optimum(tmp_path)
    assert not river.load(tmp_path).notes
    for stage in river.stages:
        del stage["state_variables"]
    problem = river.load(tmp_path)
    assert "inflow_lags" in problem.notes[0]
    assert train(problem).lower_bound == pytest.approx(optimum)


@pytest.mark.parametrize("method", ["truncation", "truncation_with_penalty"])
def test_truncation_acts_on_the_inflow_even_with_no_deviation(tmp_path, method):
    river = River(1, load=10.0)
    river.plant(-30.0, 0.0)
    assert river.optimum(tmp_path, **{METHOD: method}) == pytest.approx(10 * 250 * 1000)


@pytest.mark.parametrize(("method", "inflows"), [("truncation", [0, 5]), ("penalty", [-45, -17.5])])
def test_the_lag_is_the_inflow_after_truncation_but_before_a_penalty(tmp_path, method, inflows):
    river = River(2)
    river.plant(10.0, coefficients=[0.5], past=[-100.0])
    river.openings([[0.0]], [[0.0]])
    assert first_path(river.load(tmp_path, **{METHOD: method}))[:, 0] == pytest.approx(inflows)


@pytest.mark.parametrize(("past", "binds"), [(-500.0, True), (100.0, False)])
def test_training_warns_when_truncation_binds_under_par(tmp_path, past, binds):
    river = River(2)
    river.plant(coefficients=[0.9], past=[past])
    river.openings([[0.0]], [[-1.0], [1.0]])
    policy = train(river.load(tmp_path, **{METHOD: "truncation"}))
    assert any("convex" in warning for warning in policy.warnings) == binds


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda r: r.tables[COEFFICIENTS][0].update(coefficient=1.2), "hydro_id 0: has an inflow model that"),
        (lambda r: r.tables[COEFFICIENTS][0].update(lag=2), "follows a gap in the lags"),
        (lambda r: r.tables[COEFFICIENTS][0].update(hydro_id=4), "names hydro_id 4"),
        (lambda r: r.tables[STATS].pop(1), "hydro_id 0: has no row for stage 1"),
        (lambda r: r.tables[STATS][0].update(std_m3s=-1), "std_m3s is -1"),
        (
            lambda r: [
                r.history([[1.0]]) or r.tables["scenarios/inflow_history"][0].update(end_date=month(-1))
            ],
            "ends on",
        ),
        (lambda r: [r.calendar.pop("season_definitions"), r.stages[1].pop("season_id")], "but no season"),
    ],
)
def test_a_faulty_model_is_named(tmp_path, change, words):
    river = River()
    river.plant(coefficients=[0.5], past=[100.0])
    change(river)
    assert words in river.faults(tmp_path)[0]


def test_rows_past_the_last_stage_get_a_warning(tmp_path):
    river = River(3)
    river.plant()
    river.stages.pop()
    assert any("inflow_seasonal_stats.csv: the rows of stages 2" in w for w in river.load(tmp_path).warnings)
