import gzip
import json
from dataclasses import replace

import numpy as np
import pytest

from cutwater import CVaR, InputError, Model, PolicyGraph, StorageError, extensive_form, write_sof
from cutwater.hydro import load_case
from cutwater.modelling.sof import read_sof
from tests.problems import random_problem, random_switches


def round_trip(problem, folder):
    write_sof(problem, folder / "m.sof.json")
    return read_sof(folder / "m.sof.json", {})


def floored(problem, floor):
    nodes = [
        replace(node, transition=replace(node.transition, floor=np.array(floor))) for node in problem.nodes
    ]
    return replace(problem, nodes=tuple(nodes))


@pytest.mark.parametrize("seed", range(16))
def test_a_problem_of_any_kind_keeps_its_optimum(seed, tmp_path):
    problem = random_problem(seed, **random_switches(seed))
    back = round_trip(problem, tmp_path)
    assert (back.sense, back.n_exogenous, back.warnings, back.notes) == (problem.sense, 0, (), ())
    assert [state.name for state in back.states] == [state.name for state in problem.states]
    assert extensive_form(back).objective == pytest.approx(extensive_form(problem).objective, rel=1e-9)


def test_a_floor_on_noise_with_no_memory_is_written(tmp_path):
    problem = floored(random_problem(0, lags=True, random_costs=True), [-np.inf, -np.inf, 0.8, 0.8])
    back = round_trip(problem, tmp_path)
    assert extensive_form(back).objective == pytest.approx(extensive_form(problem).objective, rel=1e-9)


def test_a_hydrothermal_case_keeps_its_optimum(shared, tmp_path):
    case = shared / "cases" / "brazil-4-short"
    optimum = json.loads((case / "expected.json").read_text())["lower_bound"]
    assert extensive_form(round_trip(load_case(case, {}), tmp_path)).objective == pytest.approx(
        optimum, rel=1e-9
    )


def test_a_cyclic_model_is_gzipped_and_its_equal_subproblems_are_written_once(tmp_path):
    model = Model(PolicyGraph.cyclic(2, discount=0.9))
    for node in model.nodes:
        node.minimize(node.control("noise1", lower=np.exp(node.noise("água", [node.stage, 2]))))
    write_sof(model, str(tmp_path / "m.sof.json.gz"))
    data = json.loads(gzip.decompress((tmp_path / "m.sof.json.gz").read_bytes()))
    assert list(data["subproblems"]) == ["0"]
    assert data["subproblems"]["0"]["random_variables"] == ["água", "noise1_2"]
    assert [node["successors"] for node in data["nodes"].values()] == [{"1": 0.9}, {"0": 0.9}]
    assert len(read_sof(tmp_path / "m.sof.json.gz", {}).nodes) == 2


def test_what_the_format_cannot_hold_is_refused_and_nothing_is_written(tmp_path):
    plain = random_problem(0, lags=True)
    growing = replace(plain, nodes=tuple(replace(node, discount=1.1) for node in plain.nodes))
    for problem, message in (
        (random_problem(0, risk=CVaR(0.5)), "cannot hold a risk measure"),
        (floored(plain, np.zeros(4)), "truncated"),
        (growing, "above 1"),
    ):
        with pytest.raises(InputError, match=message):
            write_sof(problem, tmp_path / "m.sof.json")
    (tmp_path / "folder").mkdir()
    with pytest.raises(StorageError, match="folder: cannot be written"):
        write_sof(plain, tmp_path / "folder")
    assert [path.name for path in tmp_path.iterdir()] == ["folder"]
