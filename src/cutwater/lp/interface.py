"""What training asks of a back end, and what it gets. Money is in the LP's cost unit, and states unscaled."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

from cutwater.arrays import Bytes, Floats, Ints
from cutwater.cuts.choice import CutChoice
from cutwater.cuts.pool import CutPool
from cutwater.problem import Node


class Want(IntEnum):
    """What a batch needs beside its objectives."""

    TANGENT = 0  # the gradient in the incoming state, and which cuts bind
    STATE = 1  # the outgoing state
    SOLUTION = 2  # that, and every primal and dual value


class Count(IntEnum):
    """The counters of `Results.counts`."""

    SOLVES = 0
    PIVOTS = 1
    ROUNDS = 2  # lazy rounds after a solve's first
    RESIDENT = 3  # cut rows in the LP at the optimum
    TRUNCATIONS = 4  # solves in which the floor bound on an input with memory
    SCORING_NS = 5
    FALLBACKS = 6  # native solves handed to HiGHS
    RETRIES = 7  # HiGHS solves repeated further down the ladder


N_COUNTS = len(Count)


class Batch(NamedTuple):
    """Solves of one node, a row each, in work units.

    Unit `k` is rows `starts[k]` to `starts[k + 1]`, solved in order from `bases[k]`. Its results depend on
    nothing else. A basis is opaque, and all zeros is a cold start.
    """

    node: int
    pool: CutPool
    choice: CutChoice
    states: Floats
    noise: Floats
    starts: Ints
    bases: Bytes
    want: Want
    describe: Callable[[int], str]  # names a row's opening and scenario for an error message


@dataclass(slots=True)
class Results:
    """A row for each solve of a batch. What was not wanted has no columns."""

    tangents: Floats  # the certified objective, then its gradient in the incoming state
    future_cost: Floats
    stage_cost: Floats
    state_out: Floats
    inputs: Floats
    primal: Floats
    row_duals: Floats
    reduced_costs: Floats
    bases: Bytes  # a row for each unit: where it ended
    counts: Ints  # units x Count
    binding: Ints  # threads x slots: the solves in which each cut was binding

    @staticmethod
    def allocate(batch: Batch, node: Node, threads: int) -> "Results":
        n, n_states = batch.states.shape
        tangent, full = batch.want == Want.TANGENT, batch.want == Want.SOLUTION
        nothing = np.empty((n, 0))
        return Results(
            tangents=np.empty((n, 1 + n_states * tangent)),
            future_cost=np.empty(n),
            stage_cost=np.empty(n),
            state_out=nothing if tangent else np.empty((n, n_states)),
            inputs=np.empty(batch.noise.shape) if full else nothing,
            primal=np.empty((n, len(node.lp.cost))) if full else nothing,
            row_duals=np.empty((n, len(node.lp.row_lower))) if full else nothing,
            reduced_costs=np.empty((n, len(node.lp.cost))) if full else nothing,
            bases=np.zeros(batch.bases.shape, np.uint8),
            counts=np.zeros((len(batch.bases), N_COUNTS), np.int64),
            binding=np.zeros((threads, len(batch.pool) * tangent), np.int64),
        )

    @property
    def objectives(self) -> Floats:
        return self.tangents[:, 0]


class StageSolver(Protocol):
    """A back end. Every result is certified: a solve that cannot be raises `SolveError`."""

    def basis_size(self, node: int) -> int:
        """The bytes in a basis of `node`, a multiple of 8."""
        ...

    def solve(self, batch: Batch) -> Results: ...
