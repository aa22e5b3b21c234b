"""The policy graph of a `Model`: which nodes there are, and how the process moves between them."""

from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from cutwater.arrays import Floats
from cutwater.errors import Finding, InputError
from cutwater.modelling.layout import ROUNDING, Layout, lay_out

_FILE = "policy graph"


class PolicyGraph:
    """Nodes, and the probability of moving from each to each.

    `root` maps the first nodes to their probabilities, and `edges` maps every node to such a mapping, which
    is empty for a leaf. Each move multiplies later costs by `discount`. So does a node's sum of
    probabilities, where that is below 1.
    """

    def __init__(
        self, root: Mapping[Any, float], edges: Mapping[Any, Mapping[Any, float]], *, discount: float = 1.0
    ) -> None:
        if not (isinstance(discount, Real) and 0 < float(discount) <= 1):
            _refuse("discount", f"is {discount!r}", "Give a factor above 0 and at most 1.")
        if not isinstance(edges, Mapping):
            _refuse("edges", "is not a mapping", "Map each node to {successor: probability}.")
        if len(set(map(str, edges))) < len(edges):
            _refuse("edges", "has two nodes whose names print alike", "Rename one of them.")
        self._layout: Layout = lay_out(root, edges, float(discount), _FILE)
        self._markov_states: dict[Any, int] = {}

    @classmethod
    def linear(cls, stages: int, *, discount: float = 1.0) -> "PolicyGraph":
        """A chain of nodes named 0, 1, and so on."""
        edges = {stage: {stage + 1: 1.0} for stage in range(_count(stages) - 1)}
        return cls({0: 1.0}, {**edges, stages - 1: {}}, discount=discount)

    @classmethod
    def cyclic(cls, stages: int, *, discount: float) -> "PolicyGraph":
        """An infinite horizon: a chain whose last node leads back to the first. `discount` is per stage."""
        edges = {stage: {(stage + 1) % stages: 1.0} for stage in range(_count(stages))}
        return cls({0: 1.0}, edges, discount=discount)

    @classmethod
    def markov(
        cls,
        initial: ArrayLike,
        transitions: Sequence[ArrayLike],
        *,
        discount: float = 1.0,
        cyclic: bool = False,
    ) -> "PolicyGraph":
        """A node named `(stage, markov_state)` for each state of a Markov chain at each stage.

        `initial` holds the first stage's probabilities, and `transitions[t][i][j]` that of moving from state
        `i` at stage `t` to state `j`. If `cyclic`, the last matrix leads back to the first stage.
        """
        first = _stochastic("initial", [initial], 1)[0]
        edges: dict[tuple[int, int], dict[tuple[int, int], float]] = {}
        width = len(first)
        for stage, given in enumerate(transitions):
            matrix = _stochastic(f"transitions[{stage}]", given, width)
            after, width = (stage + 1) % (len(transitions) + (not cyclic)), matrix.shape[1]
            for state, row in enumerate(matrix.tolist()):
                edges[stage, state] = {(after, target): p for target, p in enumerate(row)}
        if not cyclic:
            edges.update({(len(transitions), state): {} for state in range(width)})
        elif not edges or width != len(first):
            remedy = f"End with a matrix of {len(first)} columns, one for each state of the first stage."
            _refuse("transitions", "does not lead back to the first stage", remedy)
        graph = cls({(0, state): p for state, p in enumerate(first.tolist())}, edges, discount=discount)
        graph._markov_states = {name: name[1] for name in edges}
        return graph

    def __repr__(self) -> str:
        return f"<PolicyGraph of {len(self._layout.places)} nodes>"


def _refuse(entry: str, fault: str, remedy: str) -> NoReturn:
    raise InputError(Finding(_FILE, entry, fault, remedy))


def _count(stages: Any) -> int:
    if isinstance(stages, bool) or not isinstance(stages, Integral) or int(stages) < 1:
        _refuse("stages", f"is {stages!r:.60}", "Give a whole number of stages, 1 or more.")
    return int(stages)


def _stochastic(entry: str, given: Any, n_rows: int) -> Floats:
    """A matrix whose rows sum to 1. One that fell short would otherwise pass for a discount."""
    try:
        matrix = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        _refuse(entry, "is not an array of numbers", "Give rows of equal length.")
    if matrix.ndim != 2 or len(matrix) != n_rows:
        remedy = "Give a vector for the first stage, then a list of matrices, with a row for each state left."
        _refuse(entry, f"has the shape {matrix.shape[entry == 'initial' :]}, which does not fit", remedy)
    sums = matrix.sum(axis=1, keepdims=True)
    for row in np.flatnonzero(~(np.abs(sums - 1) <= ROUNDING))[:1]:
        fault = f"has probabilities that sum to {sums[row, 0]:.9g}" + (f" in row {row}" if n_rows > 1 else "")
        _refuse(entry, fault, "Make them sum to 1. To discount, pass discount=.")
    return np.asarray(matrix / sums)
