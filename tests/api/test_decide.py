import shutil

import numpy as np
import pytest

import cutwater
from cutwater.hydro.example import write_example
from tests.problems import future_cost, random_problem
from tests.simulation.studies import dam, reservoir

WHOLE_TREE = {"training.selection": {"method": "enumerated"}}


@pytest.fixture(scope="module")
def policy():
    return cutwater.train(reservoir(), iterations=4, settings=WHOLE_TREE)


def test_future_cost_and_marginal_values_are_those_worked_by_hand(policy):
    # With 125 left, the last stage buys 25 at 150 if the inflow is 0, and else nothing.
    assert policy.future_cost(1, {"volume": 125}) == pytest.approx(25 * 150 / 3)
    assert policy.marginal_values(1, {"volume": 125}) == {"volume": pytest.approx(150 / 3)}
    assert policy.future_cost(2) == 0
    assert policy.initial_state == {"volume": 200}


def test_an_array_of_states_gives_an_array(policy):
    levels = [110.0, 125.0, 200.0]
    assert policy.future_cost(1, {"volume": levels}) == pytest.approx([2000, 1250, 0])
    assert policy.marginal_values(1, {"volume": levels})["volume"] == pytest.approx([50, 50, 0])


def test_a_decision_takes_any_noise_and_leads_to_the_next(policy):
    last = policy.decide(2, {"volume": 70}, {"inflow": 13})
    assert (last.variables["fuel"], last.cost, last.state["volume"]) == pytest.approx((67, 67 * 150, 0))
    first = policy.decide(0)
    assert first.tables["noise"]["inflow"].to_pylist() == pytest.approx([50])
    assert first.future_cost == pytest.approx(policy.future_cost(0, first.state))
    assert policy.decide(1, first.state).variables["volume_in"] == first.state["volume"]


def test_a_maximisation_answers_in_rewards_and_a_markov_stage_needs_its_node():
    problem = random_problem(1, openings=2, maximise=True, markov=True)
    policy = cutwater.train(problem, iterations=6, settings=WHOLE_TREE)
    index, node = next((k, n) for k, n in enumerate(problem.nodes) if n.name == "1.1")
    decision = policy.decide(node=node.name, state=policy.decide(0).state)
    true = -future_cost(problem, index, list(decision.state.values()))
    assert decision.future_cost == pytest.approx(policy.future_cost(1, decision.state, node="1.1"))
    assert true - 1e-7 <= decision.future_cost < 0
    with pytest.raises(cutwater.InputError, match=r"1\.0, 1\.1"):
        policy.future_cost(1)


def test_arrays_go_by_one_name_and_functions_of_the_noise_follow_it():
    model = cutwater.Model(1)
    (node,) = model.nodes
    x = node.state("x", initial=[0, 0], lower=0)
    price, loss = node.noise("price", [1, 2]), node.noise("loss", [1, 3])
    node.constrain(x.outgoing == x.incoming + 1)
    node.minimize(price * loss * x.outgoing.sum())
    decision = cutwater.train(model, iterations=1).decide(0, {"x": [1, 2]}, {"price": 7, "loss": 10})
    assert decision.state == pytest.approx({"x[0]": 2, "x[1]": 3})
    assert decision.cost == pytest.approx(350)


def test_water_values_go_by_hydro_and_need_no_case(tmp_path):
    cutwater.train(cutwater.load(dam().write(tmp_path / "case"))).save(tmp_path / "policy.h5")
    shutil.rmtree(tmp_path / "case")
    policy = cutwater.Policy.load(tmp_path / "policy.h5")
    # One hm3 is 1 / 0.0036 MWh. It saves a deficit in the dry outcome, and coal in the wet one.
    assert policy.water_values(1, {0: 10}) == {0: pytest.approx((1000 + 30) / 2 / 0.0036)}


def test_a_given_inflow_is_the_whole_inflow_whatever_the_lags(tmp_path):
    write_example(tmp_path / "case")
    policy = cutwater.train(cutwater.load(tmp_path / "case"), iterations=1, forward_passes=1)
    decision = policy.decide(3, {0: 1000, "inflow_lag1_h0": 400}, inflows={0: 77.0})
    row = decision.tables["hydros"].to_pylist()[0]
    assert (row["stage_id"], row["storage_initial_hm3"], row["inflow_m3s"]) == pytest.approx((3, 1000, 77))
    assert decision.state["inflow_lag1_h0"] == pytest.approx(77)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda p: p.future_cost(3), "from 0 to 2"),
        (lambda p: p.future_cost(0, {"volum": 1}), "Did you mean 'volume'"),
        (lambda p: p.future_cost(0, {"volume": np.nan}), "finite"),
        (lambda p: p.future_cost(0, [1.0]), "dictionary"),
        (lambda p: p.water_values(0), "marginal_values"),
        (lambda p: p.decide(0, noise={"rain": 1}), "inflow"),
        (lambda p: p.decide(0, {"volume": [1, 2]}), "for each"),
    ],
)
def test_a_wrong_question_is_explained(policy, call, words):
    with pytest.raises(cutwater.InputError, match=words):
        call(policy)


def test_a_decision_follows_further_training():
    policy = cutwater.train(reservoir(), iterations=1)
    early = policy.decide(0).future_cost
    cutwater.train(policy, iterations=12)
    later = policy.decide(0)
    assert later.future_cost == pytest.approx(policy.future_cost(0, later.state))
    assert later.future_cost != pytest.approx(early)
