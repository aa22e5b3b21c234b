"""A valid lower bound on each node's future cost, so that the first LPs are bounded."""

import numpy as np

from cutwater.arrays import Floats
from cutwater.errors import Finding, InputError
from cutwater.problem import Node, Problem
from cutwater.problem.topology import on_a_cycle

MAX_SWEEPS = 100_000


def future_cost_floors(problem: Problem) -> Floats:
    """By node, in currency as minimised. A leaf with no terminal value has no future: its floor is 0."""
    given = problem.settings.training.future_cost_bound
    if given is not None:
        return np.array(
            [problem.sign * given if node.children else _leaf_floor(node) for node in problem.nodes]
        )
    stage = np.zeros(len(problem.nodes))
    successors = sorted({edge.child for node in problem.nodes for edge in node.children})
    stage[successors] = [_floor_from_bounds(problem.nodes[k]) for k in successors]
    if unknown := np.flatnonzero(~np.isfinite(stage)).tolist():
        from cutwater.lp.relaxation import Relaxation

        relaxation = Relaxation(problem)
        for k in unknown:
            stage[k] = relaxation.least_cost(k)
            if not np.isfinite(stage[k]):
                raise _ask(problem, f"the cost of {problem.nodes[k].name} has no limit that the data shows")
    return _accumulate(problem, stage)


def _leaf_floor(node: Node) -> float:
    # The terminal cuts hold theta up by themselves.
    return -np.inf if node.terminal is not None and len(node.terminal.intercepts) else 0.0


def _accumulate(problem: Problem, stage: Floats) -> Floats:
    """Solves `floor = the least over children of (stage floor + discount * floor)`, which holds under any risk."""
    nodes = problem.nodes
    parents = [k for k, node in enumerate(nodes) if node.children]
    floors = np.zeros(len(nodes))
    if parents:
        children = np.array([edge.child for k in parents for edge in nodes[k].children])
        starts = np.cumsum([0, *(len(nodes[k].children) for k in parents[:-1])])
        cost, discount = stage[children], np.array([node.discount for node in nodes])[children]
        cyclic = on_a_cycle(problem).any()
        for _ in range(MAX_SWEEPS if cyclic else len(nodes)):
            previous = floors[parents]
            floors[parents] = np.minimum.reduceat(cost + discount * floors[children], starts)
            if np.array_equal(previous, floors[parents]):
                break
        else:
            if cyclic and np.any(floors[parents] < previous):
                raise _ask(problem, "the graph's cycles are discounted too little to derive it")
    return np.where([bool(node.children) for node in nodes], floors, [_leaf_floor(node) for node in nodes])


def _floor_from_bounds(node: Node) -> float:
    """The least that a node can cost, going by its columns' bounds alone."""
    if node.terminal is not None:
        return -np.inf
    lp, noise = node.lp, node.noise
    inputs = noise.openings.T
    if node.transition is not None and node.transition.floor is not None:
        inputs = np.maximum(inputs, node.transition.floor[:, None])
    cost, lower, upper = (
        base[:, None] + (0.0 if effect is None else effect @ inputs)
        for base, effect in ((lp.cost, noise.cost), (lp.lower, noise.lower), (lp.upper, noise.upper))
    )
    lower[lp.state_in], upper[lp.state_in] = -np.inf, np.inf
    cheapest = np.where(cost > 0, lower, np.where(cost < 0, upper, 0.0))
    offset = lp.offset + (0.0 if noise.offset is None else (noise.offset[:, None] * inputs).sum(axis=0))
    return float(np.min((cost * cheapest).sum(axis=0) + offset))


def _ask(problem: Problem, reason: str) -> InputError:
    side = "a lower" if problem.sense == "min" else "an upper"
    remedy = f"Give {side} bound on every future objective, as in --set training.future_cost_bound=VALUE."
    return InputError(
        Finding(problem.name, "training.future_cost_bound", f"is needed, since {reason}", remedy)
    )
