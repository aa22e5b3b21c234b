"""Hands the forward pass's states to the backward pass, with the best basis to start each child from."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from cutwater.arrays import Bytes, Floats, Ints
from cutwater.problem import Step
from cutwater.training.engine import Engine
from cutwater.training.forward import Visit

Visits = dict[tuple[int, int], Visit]  # this rank's, by depth and node


class Start(NamedTuple):
    """For each trial point: the child's opening to solve first, and the basis to solve it from."""

    child: int
    openings: Ints
    bases: Bytes

    @staticmethod
    def afresh(engine: Engine, child: int, count: int) -> "Start":
        """For trial points whose forward pass did not go on to `child`."""
        return Start(child, np.zeros(count, np.int64), engine.basis(child)[None].repeat(count, axis=0))


def share_trial_points(engine: Engine, step: Step, visits: Visits) -> tuple[Floats, list[Start]]:
    """Gives all ranks the states that left `step`, and each child's start.

    One step at a time, so that a rank never holds more than its own scenarios.
    """
    if (visit := visits.get((step.depth, step.node))) is not None:
        own, points = visit.step.scenarios, visit.results.state_out
    else:
        own, points = step.scenarios[:0], np.zeros((0, len(engine.problem.states)))
    starts = [
        _start(engine, edge.child, own, visits.get((step.depth + 1, edge.child)))
        for edge in engine.problem.nodes[step.node].children
    ]
    if engine.ranks.size == 1:
        return points, starts
    arrays = [points, *(array for start in starts for array in (start.openings[:, None], start.bases))]
    points, *rest = _join(engine, arrays, step.scenarios.searchsorted(own), len(step.scenarios))
    return points, [
        Start(start.child, openings[:, 0], bases)
        for start, openings, bases in zip(starts, rest[::2], rest[1::2], strict=True)
    ]


def _start(engine: Engine, child: int, scenarios: Ints, onward: Visit | None) -> Start:
    if onward is not None and onward.step.scenarios.tobytes() == scenarios.tobytes():  # as on a chain
        return Start(child, onward.step.openings, onward.results.bases)
    start = Start.afresh(engine, child, len(scenarios))
    if onward is not None:
        at = np.minimum(onward.step.scenarios.searchsorted(scenarios), len(onward.step.scenarios) - 1)
        went = onward.step.scenarios[at] == scenarios
        start.openings[went], start.bases[went] = (
            onward.step.openings[at[went]],
            onward.results.bases[at[went]],
        )
    return start


def _join(engine: Engine, arrays: list[np.ndarray], rows: Ints, count: int) -> list[np.ndarray]:
    """`Engine.join` for several arrays of any type, in one message."""
    raw = [np.ascontiguousarray(array).view(np.uint8) for array in arrays]
    whole = engine.join(np.concatenate(raw, axis=1), rows, count)
    spans = pairwise(accumulate((part.shape[1] for part in raw), initial=0))
    return [whole[:, a:b].copy().view(array.dtype) for array, (a, b) in zip(arrays, spans, strict=True)]
