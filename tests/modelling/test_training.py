"""Models trained by the engine, against their extensive form or a known optimum."""

import json
import math

import numpy as np
import pytest

import cutwater
from cutwater import CVaR, Entropic, InputError, Model, PolicyGraph, RiskMeasure, WorstCase, extensive_form
from cutwater.modelling import as_problem
from cutwater.modelling.sof import read_sof
from cutwater.training import train
from tests.problems import with_settings

PRUNING = {"check_frequency": 2, "archive_window": "all"}
SELECTIONS = {
    "none": None,
    "level1": {"method": "level1", **PRUNING},
    "lml1": {"method": "lml1", **PRUNING},
    "domination": {"method": "domination", "domination_tolerance": 1e-8, **PRUNING},
    "dynamic": {"method": "dynamic", "seed_window": 1, "max_added_per_round": 2},
}
BACKENDS = ("native", "highs")
CUT_TYPES = ("single", "multi")


def assert_reaches(model, optimum, *, rtol=1e-7, limit=600, passes=3, **training):
    """Trains until the bound meets `optimum`, and a while longer, to see that it never passes it."""
    settings = {f"training.{key}": value for key, value in training.items()}
    settings["training.stopping_rules"] = [{"type": "iteration_limit", "limit": limit}]
    problem = with_settings(as_problem(model), {**settings, "training.selection.forward_passes": passes})
    gaps = []

    def met(state):
        gaps.append(problem.sign * (optimum - state.lower_bound) / max(abs(optimum), 1))
        return len(gaps) > 3 and gaps[-4] <= rtol

    train(problem, after_iteration=met)
    assert gaps[-1] <= rtol
    assert min(gaps) >= -1e-7


class Semideviation(RiskMeasure):
    def weights(self, costs, probabilities):
        above = costs > probabilities @ costs
        return probabilities * (1 + 0.5 * (above - probabilities @ above))


RISKS = (None, CVaR(0.3, 0.5), None, Entropic(0.05), None, WorstCase(), Semideviation())


def random_graph(rng):
    if rng.random() < 0.6:
        matrices = [rng.dirichlet([9, 9], 2) for _ in range(2)]
        return PolicyGraph.markov(rng.dirichlet([9, 9]), matrices, discount=rng.choice([1, 0.9]))
    # Paths of several lengths, and chances of stopping.
    edges = {"a": {"b": 0.5, "c": 0.3, "d": 0.2}, "b": {"c": 0.4, "e": 0.4}, "c": {"d": 1}, "d": {}, "e": {}}
    return PolicyGraph({"a": 0.7, "b": 0.3}, edges)


def random_model(seed, graph=None):
    """Two stores with random yields, prices and limits, a free variable, and costs of both signs."""
    rng = np.random.default_rng(seed)
    model = Model(graph or random_graph(rng), risk=RISKS[seed % len(RISKS)])
    start, maximise = rng.uniform(0, 5, 2), rng.random() < 0.5
    for node in model.nodes:
        store = node.state("store", initial=start, lower=-2, upper=rng.uniform(6, 10, 2))
        keep, price, need = node.noise(
            ["keep", "price", "need"], rng.uniform(0.5, 1.2, (2, 3, 2)), rng.dirichlet([9, 9])
        )
        flow = node.control("flow", lower=-3 * need[0], upper=rng.uniform(1, 4, 3))
        slack = node.control("slack", lower=0, shape=(2, 2))
        net = node.control("net")
        moved = rng.uniform(-1, 1, (2, 3)) @ flow + slack @ [1, -1]
        node.constrain(store.outgoing == keep * store.incoming + moved - 2 * need)
        node.constrain(net == price[1] * flow[0] - flow[1])
        cost = price[0] * (rng.uniform(-4, 4, 3) @ flow) + net + 15 * slack.sum() + need[1]
        cost += rng.uniform(-1, 1, 2) @ store.outgoing
        node.maximize(-cost) if maximise else node.minimize(cost)
    return model


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("cut_type", CUT_TYPES)
@pytest.mark.parametrize("selection", SELECTIONS)
def test_random_models_match_their_extensive_form(selection, cut_type, backend):
    first = 6 * list(SELECTIONS).index(selection) + 3 * CUT_TYPES.index(cut_type)
    # HiGHS is slow, so it gets one model on a small graph.
    small = PolicyGraph.markov([1], [[[1]], [[0.4, 0.6]]])
    models = (
        [random_model(first + k) for k in range(3)] if backend == "native" else [random_model(first, small)]
    )
    for model in models:
        settings = {"solver.backend": backend, "cut_selection.selection": SELECTIONS[selection]}
        assert_reaches(model, extensive_form(model).objective, cut_type=cut_type, **settings)


@pytest.mark.parametrize("seed", range(7))
def test_random_models_give_the_same_bits_on_any_threads(seed):
    settings = {
        "training.cut_type": CUT_TYPES[seed % 2],
        "training.cut_selection.selection": list(SELECTIONS.values())[seed % 5],
        "training.selection.forward_passes": 5,
    }
    policies = [
        cutwater.train(random_model(seed), iterations=6, settings=settings, threads=n) for n in (1, 3)
    ]
    assert policies[0].digest == policies[1].digest


@pytest.mark.parametrize("backend", BACKENDS)
def test_multi_cut_counts_the_outcomes_of_each_markov_node(backend):
    """The nodes differ in their children, and the children in their openings."""
    graph = PolicyGraph.markov([1], [[[0.2, 0.5, 0.3]], [[1, 0], [0.4, 0.6], [0, 1]]])
    model = Model(graph)
    for node in model.nodes:
        stock = node.state("stock", initial=4, lower=0, upper=10)
        bought = node.control("bought", lower=0)
        demand = node.noise("demand", np.linspace(1, 6, 1 + node.stage + 2 * node.markov_state))
        node.constrain(stock.outgoing == stock.incoming + bought - demand)
        node.minimize((2 + node.stage * node.markov_state) * bought + 0.3 * stock.outgoing)
    assert_reaches(model, extensive_form(model).objective, cut_type="multi", **{"solver.backend": backend})


@pytest.mark.parametrize("cut_type", CUT_TYPES)
def test_passes_on_a_cycle_reach_distant_states(cut_type):
    """Nothing is paid until a stock of 25 has run out, at 1 a stage: short passes would see no cost."""
    model = Model(PolicyGraph.cyclic(1, discount=0.9))
    (node,) = model.nodes
    stock, bought = node.state("stock", initial=25, lower=0), node.control("bought", lower=0)
    node.constrain(stock.outgoing == stock.incoming + bought - 1)
    node.minimize(100 * bought)
    assert_reaches(model, 100 * 0.9**25 / (1 - 0.9), rtol=1e-6, cut_type=cut_type)


def test_a_cycle_may_end_at_a_leaf_in_place_of_a_discount():
    model = Model(PolicyGraph({"play": 1}, {"play": {"play": 0.75, "end": 0.25}, "end": {}}))
    for node in model.nodes:
        count = node.state("count", initial=0, lower=0)
        node.constrain(count.outgoing == count.incoming + 1)
        node.minimize(2 if node.name == "play" else count.incoming)
    assert_reaches(model, 4 * 2 + 4)


@pytest.mark.parametrize("cut_type", CUT_TYPES)
@pytest.mark.parametrize(
    ("risk", "weighed"),
    [(CVaR(0.5), 5), (WorstCase(), 6), (Entropic(1.0), math.log(sum(map(math.exp, (0, 2, 4, 6))) / 4))],
    ids=repr,
)
def test_a_random_first_stage_is_weighed_by_the_risk_measure(risk, weighed, cut_type):
    """Demand can only be bought, at 1 now or in advance at 2, so each stage adds its own risk."""
    model = Model(2, risk=risk)
    for node in model.nodes:
        stock, bought = node.state("stock", initial=0, lower=0), node.control("bought", lower=0)
        node.constrain(stock.outgoing == stock.incoming + bought - node.noise("demand", [0, 2, 4, 6]))
        node.minimize(bought + stock.outgoing)
    assert extensive_form(model).objective == pytest.approx(2 * weighed)
    assert_reaches(model, 2 * weighed, cut_type=cut_type)


@pytest.mark.parametrize("cut_type", CUT_TYPES)
def test_a_measure_that_is_not_convex_stops_training(cut_type):
    class BestCase(RiskMeasure):
        def weights(self, costs, probabilities):
            return np.arange(len(costs)) == costs.argmin()

    model = Model(2)
    model.nodes[0].risk = BestCase()
    model.nodes[0].minimize(0)
    model.nodes[1].minimize(model.nodes[1].noise("cost", [1, 2]))
    with pytest.raises(InputError, match=r"BestCase\(\): is not convex"):
        assert_reaches(model, 1, cut_type=cut_type)


def test_a_bound_that_cannot_be_derived_is_asked_for():
    def model(**options):
        made = Model(PolicyGraph.cyclic(1, discount=0.5), **options)
        wealth = made.nodes[0].state("wealth", initial=1)
        made.nodes[0].constrain(wealth.outgoing == wealth.incoming + 1)
        made.nodes[0].maximize(wealth.incoming)
        return made

    with pytest.raises(InputError, match=r"an upper bound.*future_cost_bound"):
        assert_reaches(model(), 4)
    assert_reaches(model(future_cost_bound=1000), 4, rtol=1e-6)


def test_published_models_reach_their_optimum(shared, subtests):
    published = json.loads((shared / "sof" / "expected.json").read_text())
    assert len(published) == 20
    for name, expected in published.items():
        with subtests.test(name):
            problem = read_sof(shared / "sof" / name, {})
            assert problem.sense == expected["sense"]
            assert_reaches(problem, expected["optimum"], rtol=expected["rtol"], passes=1)
