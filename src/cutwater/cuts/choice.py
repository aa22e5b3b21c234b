"""Which cuts a solve sees. The selection methods differ only in their candidates and their seed."""

from typing import NamedTuple

import numpy as np

from cutwater.arrays import Ints
from cutwater.cuts.cap import over_the_cap
from cutwater.cuts.pool import CutPool
from cutwater.settings import CutSelection

ROUND_LIMIT = 50  # later rounds load every violated candidate at once


class CutChoice(NamedTuple):
    """A solve's optimum is that of the LP with every candidate's row. Slots are in ascending order.

    It starts from the rows of `seed`, and loads up to `per_round` candidates violated by more than
    `tolerance` until none is left. With no seed, a back end loads the candidates as it sees fit.
    """

    candidates: Ints
    seed: Ints | None = None
    per_round: int = 10
    tolerance: float = 0.0


def choose(pool: CutPool, settings: CutSelection, iteration: int) -> CutChoice:
    """The cuts of a forward, backward or simulation solve in `iteration`."""
    rule = settings.selection
    if rule is None or rule.method != "dynamic" or iteration < rule.start_iteration:
        return CutChoice(pool.active.nonzero()[0])
    recent = pool.iteration_generated == iteration
    if rule.seed_window:
        recent |= pool.last_active_iter >= iteration - rule.seed_window
    seed = np.flatnonzero(recent & pool.active)
    if len(excess := over_the_cap(pool, seed, settings.max_active_per_stage, iteration)):
        seed = np.setdiff1d(seed, excess, assume_unique=True)
    candidate = pool.active.copy()
    if rule.candidate_recency is not None:
        # Given cuts (warm start, terminal value) have no age, and stay candidates.
        candidate[pool.warm_start : pool.first_of(max(iteration - rule.candidate_recency, 1))] = False
        candidate[seed] = True
    return CutChoice(candidate.nonzero()[0], seed, rule.max_added_per_round, rule.violation_tolerance)


def choose_for_bound(pool: CutPool) -> CutChoice:
    """The lower-bound LP answers to every cut: an inactive one's row is slack until it is violated."""
    return CutChoice(np.arange(len(pool)))
