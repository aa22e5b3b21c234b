import pytest

from cutwater import InputError, Model, PolicyGraph, extensive_form


def paying(graph, cost):
    model = Model(graph)
    for node in model.nodes:
        node.minimize(cost(node))
    return model


def test_a_chain_discounts_each_move():
    model = paying(PolicyGraph.linear(3, discount=0.5), lambda node: 8)
    assert extensive_form(model).objective == pytest.approx(8 + 4 + 2)


def test_a_markov_graph_follows_its_matrices():
    graph = PolicyGraph.markov([0.25, 0.75], [[[1, 0, 0], [0.2, 0.2, 0.6]]])
    model = paying(graph, lambda node: 10**node.stage * node.markov_state)
    assert [node.name for node in model.nodes] == [(0, 0), (0, 1), (1, 0), (1, 1), (1, 2)]
    assert extensive_form(model).objective == pytest.approx(0.75 * (1 + 0.2 * 10 + 0.6 * 20))


def test_paths_may_differ_in_length_and_missing_probability_is_a_stop():
    graph = PolicyGraph({"a": 1}, {"c": {}, "a": {"b": 0.5, "c": 0.25}, "b": {"c": 1}})
    model = paying(graph, lambda node: {"a": 1, "b": 10, "c": 100}[node.name])
    assert extensive_form(model).objective == pytest.approx(1 + 5 + 75)


def test_a_cyclic_markov_graph_returns_to_its_first_stage():
    graph = PolicyGraph.markov([1, 0], [[[0.5, 0.5], [0, 1]]], discount=0.9, cyclic=True)
    nodes = paying(graph, lambda node: 1).problem().nodes
    assert [(node.children, node.discount) for node in nodes] == [
        (((0, 0.5), (1, 0.5)), 0.9),
        (((1, 1),), 0.9),
    ]


def test_a_node_that_cannot_be_reached_is_left_out_with_a_warning():
    problem = paying(PolicyGraph({"a": 1, "b": 0}, {"a": {}, "b": {}}), lambda node: 1).problem()
    assert [node.name for node in problem.nodes] == ["a"]
    assert "left out: b" in problem.warnings[0]


FAULTS = {
    "stages: is 0": lambda: Model(0),
    "stages: is 2.5": lambda: Model(2.5),
    "discount: is 1.1": lambda: PolicyGraph.linear(2, discount=1.1),
    "node 0, 1: the process never ends": lambda: PolicyGraph.cyclic(2, discount=1),
    "node b: the process never ends": lambda: PolicyGraph({"a": 1}, {"a": {"b": 0.5}, "b": {"b": 1}}),
    "'wett' is not a node. Did you mean \"wet\"": lambda: PolicyGraph({"wett": 1}, {"wet": {}}),
    "root: its probabilities sum to 0.5": lambda: PolicyGraph({"a": 0.5}, {"a": {}}),
    "sum to 1.2": lambda: PolicyGraph({"a": 1}, {"a": {"a": 0.6, "b": 0.6}, "b": {}}),
    "moving to 'a' is -0.5": lambda: PolicyGraph({"a": 1}, {"a": {"a": -0.5}}),
    "are not a mapping": lambda: PolicyGraph({"a": 1}, {"a": ["a"]}),
    "sum to 0.9 in row 1": lambda: PolicyGraph.markov([0.5, 0.5], [[[1, 0], [0.5, 0.4]]]),
    r"transitions\[0\]: has the shape \(2,\)": lambda: PolicyGraph.markov([0.5, 0.5], [[1, 0], [0, 1]]),
    "does not lead back": lambda: PolicyGraph.markov([1], [[[0.5, 0.5]]], discount=0.9, cyclic=True),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_faulty_graph_is_refused(message):
    with pytest.raises(InputError, match=message):
        FAULTS[message]()
