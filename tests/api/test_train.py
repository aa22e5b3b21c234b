import json
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import cutwater
from cutwater.hydro.example import write_example
from tests.problems import random_problem
from tests.storage.kept.make import shop


@pytest.fixture
def case(tmp_path):
    write_example(tmp_path / "study" / "case")
    return tmp_path / "study" / "case"


def test_a_model_reaches_its_optimum_in_silence(capfd):
    policy = cutwater.train(shop(), iterations=np.int64(20), forward_passes=2, selection=cutwater.Level1())
    assert policy.lower_bound == pytest.approx(cutwater.extensive_form(shop()).objective)
    assert (policy.iterations, policy.stop_reason) == (20, "iteration_limit")
    assert policy.convergence["forward_passes"].to_pylist() == [2] * 20
    assert policy.problem.settings.training.cut_selection.selection == cutwater.Level1()
    assert capfd.readouterr() == ("", "")


def test_a_limit_leaves_the_other_rules_in_force():
    rules = [
        {"type": "bound_stalling", "iterations": 3, "tolerance": 1e-9},
        {"type": "iteration_limit", "limit": 1},
    ]
    policy = cutwater.train(shop(), iterations=500, settings={"training.stopping_rules": rules})
    assert policy.stop_reason == "bound_stalling"


def test_a_callback_sees_each_iteration_and_may_stop():
    seen = []
    policy = cutwater.train(shop(), callback=lambda p: seen.append(p.lower_bound) or p.iterations == 3)
    assert (seen, policy.stop_reason) == (policy.convergence["lower_bound"].to_pylist(), "callback")
    assert len(seen) == 3


def test_train_save_load_train_save_loses_nothing(tmp_path):
    options = {"forward_passes": 2, "selection": cutwater.LML1(check_frequency=2), "seed": 7}
    cutwater.train(shop(), iterations=3, **options).save(tmp_path / "a.h5")
    cutwater.train(cutwater.Policy.load(tmp_path / "a.h5", shop()), iterations=6).save(tmp_path / "a.h5")
    policy, unbroken = (
        cutwater.Policy.load(tmp_path / "a.h5"),
        cutwater.train(shop(), iterations=6, **options),
    )
    assert policy.digest == unbroken.digest
    assert policy.cuts.equals(unbroken.cuts)
    with pytest.raises(cutwater.InputError, match=r"Policy.load\(path, model\)"):
        cutwater.train(policy)
    with pytest.raises(cutwater.InputError, match="has changed"):
        cutwater.Policy.load(tmp_path / "a.h5", random_problem(0))
    with pytest.raises(cutwater.InputError, match="forward_passes was 2 and is now 3"):
        cutwater.train(unbroken, forward_passes=3)


def test_a_seed_draws_the_openings_again(case):
    problem = cutwater.load(case, {"training.scenario_source.seed": 1})
    reseeded = cutwater.train(problem, iterations=1, forward_passes=1, seed=5).problem
    assert reseeded.settings.training.scenario_source.seed == 5
    expected = cutwater.load(case, {"training.tree_seed": 5}).nodes[1].noise.openings
    assert np.array_equal(reseeded.nodes[1].noise.openings, expected)
    assert not np.array_equal(problem.nodes[1].noise.openings, expected)


def test_a_policy_finds_its_case_and_notices_a_change(case, tmp_path):
    cutwater.train(cutwater.load(case), iterations=1, forward_passes=1, seed=3).save(case.parent / "p.h5")
    moved = shutil.move(case.parent, tmp_path / "moved")
    thermals = moved / "case" / "system" / "thermals.json"
    data = json.loads(thermals.read_text())
    thermals.write_text(json.dumps(data), "utf-8-sig")
    assert cutwater.Policy.load(moved / "p.h5").problem.settings.tree_seed == 3

    data["thermals"][0]["cost_per_mwh"] += 1
    thermals.write_text(json.dumps(data))
    policy = cutwater.Policy.load(moved / "p.h5")
    with pytest.raises(cutwater.InputError, match=r"system/thermals\.json was edited; the costs changed"):
        _ = policy.problem
    shutil.rmtree(moved / "case")
    with pytest.raises(cutwater.InputError, match="no longer here"):
        _ = policy.problem
    assert len(policy.cuts) == 11


def test_a_failed_solve_keeps_the_policy():
    problem = random_problem(0)
    leaf = problem.nodes[-1]
    broken = replace(leaf, lp=replace(leaf.lp, upper=np.zeros_like(leaf.lp.upper)))
    with pytest.raises(cutwater.SolveError, match="infeasible") as caught:
        cutwater.train(replace(problem, nodes=(*problem.nodes[:-1], broken)))
    assert isinstance(caught.value.policy, cutwater.Policy)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"iterations": 0}, "limit"),
        ({"forward_passes": 2.5}, "forward_passes"),
        ({"selection": "level2"}, "level1"),
        ({"selection": cutwater.Level1}, r"Level1\(\)"),
        ({"settings": {"training.cut_typ": "multi"}}, "cut_type"),
        ({"settings": ["training.cut_type"]}, "dotted keys"),
        ({"threads": 0}, "threads"),
        ({"callback": 3}, "callback"),
        ({"warm_start": "absent.h5"}, "does not exist"),
    ],
)
def test_a_bad_argument_is_named(options, said):
    with pytest.raises(cutwater.InputError, match=said):
        cutwater.train(shop(), **options)


def test_what_is_no_case_is_refused(case):
    for path, said in (
        (case / "absent", "does not exist"),
        (case / "config.json", "is not a case"),
        (3, "path"),
    ):
        with pytest.raises(cutwater.InputError, match=said):
            cutwater.load(path)


def test_memory_is_flat_over_200_trainings():
    script = """
import resource, cutwater
from tests.storage.kept.make import shop
for count in range(220):
    cutwater.train(shop(), iterations=1, threads=1)
    if count in (19, 219):
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
    root = __file__.rpartition("tests")[0]
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=root, capture_output=True, text=True, check=True
    )
    before, after = map(int, done.stdout.split())
    assert after < 1.1 * before
