"""The shape of a policy graph."""

from collections import defaultdict

import numpy as np
from scipy.sparse import csr_array

from cutwater.arrays import Flags, Floats, Ints
from cutwater.problem.graph import Edge, Problem


def outcome_probabilities(problem: Problem, edges: tuple[Edge, ...]) -> Floats:
    """The probability of each outcome: the openings of the first child, then of the second, and so on."""
    return np.concatenate(
        [edge.probability * problem.nodes[edge.child].noise.probabilities for edge in edges]
    )


def outcome_children(problem: Problem, edges: tuple[Edge, ...]) -> Ints:
    """The child of each outcome."""
    children = [edge.child for edge in edges]
    return np.repeat(children, [len(problem.nodes[child].noise.probabilities) for child in children])


def covered_nodes(problem: Problem) -> list[list[int]]:
    """For each node, those whose children are all among its own: itself too, unless it is a leaf."""
    families = [frozenset(edge.child for edge in node.children) for node in problem.nodes]
    by_first_child = defaultdict(list)
    for index, family in enumerate(families):
        if family:
            by_first_child[min(family)].append(index)
    covered = {
        family: sorted(k for child in family for k in by_first_child[child] if families[k] <= family)
        for family in set(families)
    }
    return [covered[family] for family in families]


def on_a_cycle(problem: Problem) -> Flags:
    """Whether each node can be reached from itself."""
    edges = [(index, edge.child) for index, node in enumerate(problem.nodes) for edge in node.children]
    count = len(problem.nodes)
    if all(parent < child for parent, child in edges):
        return np.zeros(count, bool)
    from scipy.sparse.csgraph import connected_components

    parents, children = np.array(edges).T
    graph = csr_array((np.ones(len(edges)), (parents, children)), shape=(count, count))
    component = connected_components(graph, connection="strong")[1]
    cyclic: Flags = np.bincount(component)[component] > 1
    cyclic[parents[parents == children]] = True
    return cyclic
