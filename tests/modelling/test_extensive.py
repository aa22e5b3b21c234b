from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

from cutwater import (
    CVaR,
    Entropic,
    InputError,
    Model,
    PolicyGraph,
    RiskMeasure,
    SolveError,
    WorstCase,
    extensive_form,
)
from cutwater.problem import FixedCuts, State, Transition
from tests.problems import random_problem, random_switches


def lottery(risk, stages=2):
    """Pays 0, 4 or 10 at each stage, and decides nothing."""
    model = Model(stages, risk=risk)
    for node in model.nodes:
        node.minimize(node.noise("cost", [0, 4, 10], [0.5, 0.3, 0.2]))
    return model


@pytest.mark.parametrize(
    ("risk", "each_stage"),
    [
        (None, 3.2),
        (CVaR(0.4), (0.2 * 10 + 0.2 * 4) / 0.4),
        (CVaR(0.4, weight=0.25), 0.75 * 3.2 + 0.25 * 7),
        (WorstCase(), 10),
        (Entropic(0.3), np.log(0.5 + 0.3 * np.exp(1.2) + 0.2 * np.exp(3)) / 0.3),
    ],
    ids=repr,
)
def test_risk_is_nested_and_weighs_the_first_stage(risk, each_stage):
    assert extensive_form(lottery(risk)).objective == pytest.approx(2 * each_stage, rel=1e-9)


class Disguised(RiskMeasure):
    def __init__(self, measure):
        self.measure = measure

    def weights(self, costs, probabilities):
        return self.measure.weights(costs, probabilities)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("risk", [CVaR(0.3, 0.6), WorstCase()], ids=repr)
def test_cutting_planes_on_the_weights_agree_with_the_linear_form(seed, risk):
    linear, planes = (random_problem(seed, risk=r, **random_switches(seed)) for r in (risk, Disguised(risk)))
    assert extensive_form(planes).objective == pytest.approx(extensive_form(linear).objective, rel=1e-8)


def test_exogenous_states_follow_their_floor_and_reach_the_terminal_cuts():
    model = Model(2)
    for node in model.nodes:
        node.minimize(node.control("paid", lower=node.noise("u", [-3, 1])))
    problem = model.problem()
    transition = Transition(csr_array([[0.5]]), csr_array([[0.0]]), csr_array([[1.0]]), floor=np.zeros(1))
    first, last = (replace(node, transition=transition) for node in problem.nodes)
    last = replace(last, discount=0.5, terminal=FixedCuts(np.array([0.0, 3.0]), np.array([[4.0], [0.0]])))
    lagged = replace(
        problem, nodes=(first, last), states=(State("lag"),), n_exogenous=1, initial_state=np.array([2.0])
    )
    # u is 0 or 2, and then 0 or 1, or 0 or 2. The terminal value is max(4 u, 3).
    assert extensive_form(lagged).objective == pytest.approx(1 + 0.75 + 0.5 * (3 + 4 + 3 + 8) / 4)


def test_a_tree_with_no_end_or_too_large_is_refused_before_it_is_built():
    with pytest.raises(InputError, match="passes 2,000,000 variables at node 12"):
        extensive_form(lottery(None, stages=60))
    with pytest.raises(InputError, match="lies on a cycle"):
        extensive_form(lottery(None, stages=PolicyGraph.cyclic(2, discount=0.5)))


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_a_tree_with_no_optimum_says_why(status):
    model = Model(1)
    x = model.nodes[0].control("x", lower=0)
    model.nodes[0].constrain(x <= -1 if status == "infeasible" else x >= 1)
    model.nodes[0].maximize(x)
    with pytest.raises(SolveError, match=f"is {status}"):
        extensive_form(model)
