"""The inflow lags as exogenous states: all of lag 1, then all of lag 2, and so on."""

import re
from collections.abc import Collection
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from cutwater.arrays import Flags, Floats, Ints
from cutwater.hydro.inflows.tables import MAX_LAG
from cutwater.problem import State, Transition

_NAME = re.compile(r"inflow_lag(\d{1,4})_h(-?\d{1,10})")


def lag_depths(memory: Floats, hydro_ids: Ints, priced: Collection[str]) -> Ints:
    """How many lags each hydro needs: for its inflow model, and for the states named in `priced`."""
    depths = ((memory != 0).any(axis=0) * np.arange(1, memory.shape[2] + 1)).max(axis=1, initial=0)
    for match in filter(None, map(_NAME.fullmatch, priced)):
        hydro = hydro_ids == int(match[2])
        depths[hydro] = np.maximum(depths[hydro], min(int(match[1]), MAX_LAG))
    return np.asarray(depths)


class Lags:
    """State `k` is lag `lag[k] + 1` of hydro `hydro[k]`, whose inflow is input `hydro[k]`."""

    def __init__(self, depths: Ints, n_inputs: int, *, truncated: bool) -> None:
        kept = np.arange(depths.max(initial=0))[:, None] < depths
        self.lag, self.hydro = np.nonzero(kept)
        self._state = np.zeros(kept.shape, np.int64)
        self._state[kept] = np.arange(len(self.lag))
        self._n_inputs = n_inputs
        self.floor = np.where(np.arange(n_inputs) < len(depths), 0.0, -np.inf) if truncated else None

    def __len__(self) -> int:
        return len(self.lag)

    def states(self, hydro_ids: Ints) -> tuple[State, ...]:
        pairs = zip((self.lag + 1).tolist(), hydro_ids[self.hydro].tolist(), strict=True)
        return tuple(State(f"inflow_lag{lag}_h{hydro}", "m3/s") for lag, hydro in pairs)

    def transition(self, memory: Floats) -> Transition | None:
        """The dynamics of a node whose inflows have `memory`, which is hydros x lags."""
        if not len(self):
            return None
        hydro, lag = np.nonzero(memory)
        starts = np.searchsorted(hydro, np.arange(self._n_inputs + 1))
        matrix = csr_array((memory[hydro, lag], self._state[lag, hydro], starts), (self._n_inputs, len(self)))
        return Transition(matrix, self._carry, self._feed, self.floor)

    @cached_property
    def _carry(self) -> csr_array:
        older = self.lag > 0
        return _picks(older, self._state[self.lag[older] - 1, self.hydro[older]], len(self))

    @cached_property
    def _feed(self) -> csr_array:
        return _picks(self.lag == 0, self.hydro[self.lag == 0], self._n_inputs)


def _picks(rows: Flags, columns: Ints, width: int) -> csr_array:
    """The matrix with a 1 in each of `rows`, at the matching one of `columns`."""
    return csr_array((np.ones(len(columns)), columns, np.append(0, rows.cumsum())), (len(rows), width))
