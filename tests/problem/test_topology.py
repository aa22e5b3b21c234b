from dataclasses import replace

from cutwater.problem import Edge
from cutwater.problem.draws import Draws
from cutwater.problem.topology import covered_nodes, on_a_cycle
from tests.training.rigs import lake, problem_of


def graph(*children):
    edges = [tuple(Edge(child, 1 / len(own)) for child in own) for own in children]
    return problem_of([lake(str(k), 1, children=own) for k, own in enumerate(edges)], [0])


def test_only_the_nodes_that_can_return_are_on_a_cycle():
    assert on_a_cycle(graph([1], [2], [1, 3], [4], [4, 5], [])).tolist() == [0, 1, 1, 0, 1, 0]
    assert not on_a_cycle(graph([2, 1], [], [1])).any()


def test_a_node_covers_those_whose_children_are_among_its_own():
    assert covered_nodes(graph([1], [2], [])) == [[0], [1], []]
    covered = covered_nodes(graph([1, 2, 3], [4, 5], [5], [5, 4], [], []))
    assert covered == [[0], [1, 2, 3], [2], [1, 2, 3], [], []]


def test_every_part_of_a_key_gives_another_stream():
    draws = Draws(1, "forward", 2)
    others = [
        replace(draws, seed=2),
        replace(draws, purpose="x"),
        replace(draws, iteration=3),
        draws.of("noise"),
    ]
    streams = [draws.stream(0), draws.stream(1), draws.stream(0, 1), *(other.stream(0) for other in others)]
    values = [value for stream in streams for value in stream.random(50)]
    assert len(set(values)) == len(values)
    assert draws.stream(0).random() == values[0]
