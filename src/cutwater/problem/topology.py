"""The shape of a policy graph."""

import numpy as np
from scipy.sparse import csr_array

from cutwater.arrays import Flags, Floats
from cutwater.problem.graph import Edge, Problem


def outcome_probabilities(problem: Problem, edges: tuple[Edge, ...]) -> Floats:
    """The probability of each outcome: the openings of the first child, then of the second, and so on."""
    return np.concatenate(
        [edge.probability * problem.nodes[edge.child].noise.probabilities for edge in edges]
    )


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
