"""Gives a short run the pools of a long one."""

import numpy as np

from cutwater.training import TrainingState


def pad(state: TrainingState, cuts: int) -> None:
    """Fills each trained pool up to `cuts` with lowered copies, which are scored but never bind."""
    for pool in state.pools:
        if 0 < len(pool) < cuts:
            slots = np.arange(cuts - len(pool)) % len(pool)
            lowered = pool.intercepts[slots] - 0.01 * np.abs(pool.intercepts).max()
            pool.append(lowered, pool.coefficients[slots], state.iterations, 0)
