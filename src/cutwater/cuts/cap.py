"""`max_active_per_stage`."""

import numpy as np

from cutwater.arrays import Ints
from cutwater.cuts.pool import CutPool


def over_the_cap(pool: CutPool, slots: Ints, cap: int | None, iteration: int) -> Ints:
    """Those of `slots` that must go for the rest to fit: the stalest first, and none made in `iteration`."""
    if cap is None or len(slots) <= cap:
        return slots[:0]
    older = slots[pool.iteration_generated[slots] < iteration]
    stalest_first = np.lexsort((older, pool.active_count[older], pool.last_active_iter[older]))
    return older[stalest_first[: len(slots) - cap]]


def enforce_cap(pool: CutPool, cap: int | None, iteration: int) -> int:
    """Deactivates cuts until the pool fits, and returns how many."""
    evicted = over_the_cap(pool, np.flatnonzero(pool.active), cap, iteration)
    pool.active[evicted] = False
    return len(evicted)
