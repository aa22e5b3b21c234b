"""The solutions of one stage, read through the expressions that built its LP.

Arrays are scenario x entity x block, and an axis of length 1 broadcasts.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cutwater.arrays import Floats, Ints
from cutwater.hydro.case.model import Identified, ids_of
from cutwater.hydro.formulation.linear import Linear
from cutwater.hydro.formulation.stages import Formulated
from cutwater.problem import NodeSolutions, Table

OPERATING = np.array(1, np.int8)


class Solved:
    def __init__(self, stage: Formulated, solutions: NodeSolutions) -> None:
        self.stage, self.solutions = stage, solutions
        self.batch, self.slot = stage.batch, stage.slot
        self.study, self.case = stage.batch.study, stage.batch.case
        self.position = int(self.batch.stages[self.slot])
        self.hours = self.batch.hours[self.slot][None]
        self.n_scenarios = len(solutions.primal)
        self.points = np.hstack([np.ones((self.n_scenarios, 1)), solutions.inputs, solutions.primal])

    def __getitem__(self, quantity: str) -> Floats:
        return self.value(self.batch.quantities.get(quantity, Linear()))

    def value(self, expression: Linear) -> Floats:
        total = np.zeros((1, 1, 1))
        for index, factor in expression.during(self.slot).terms:
            if factor.any():
                at = self.stage.built.point[index[0]]
                total = total + (np.take(self.points, at, axis=1) * factor if at.any() else factor)
        return total

    def duals(self, rows: Ints) -> Floats:
        duals: Floats = np.take(self.solutions.row_duals, self.stage.built.row[rows[self.slot]], axis=1)
        return duals + 0.0

    def now(self, by_stage: NDArray[Any]) -> NDArray[Any]:
        """This stage of an array of stages x entities."""
        return np.asarray(by_stage[self.position, None, :, None])

    def by_block(self, key: str, entities: Iterable[Identified] | Ints, **columns: NDArray[Any]) -> Table:
        """A table with a row for each entity and block."""
        ids = entities if isinstance(entities, np.ndarray) else ids_of(entities)
        blocks = np.arange(self.batch.n_blocks, dtype=np.int32)
        keys = {"block_id": blocks, key: ids.astype(np.int32)[:, None]}
        return self.table(len(ids), len(blocks), keys | columns)

    def table(self, n_entities: int, n_blocks: int, columns: Mapping[str, NDArray[Any]]) -> Table:
        """Columns as scenarios x rows. What no scenario changes is not copied."""
        return {name: self._spread(values, n_entities, n_blocks) for name, values in columns.items()}

    def _spread(self, values: NDArray[Any], n_entities: int, n_blocks: int) -> NDArray[Any]:
        if isinstance(values, np.ma.MaskedArray):
            data, mask = (
                self._spread(a, n_entities, n_blocks) for a in (values.data, np.ma.getmaskarray(values))
            )
            return np.ma.MaskedArray(data, mask)
        count = len(values) if values.ndim == 3 else 1
        if values.shape != (count, n_entities, n_blocks):
            values = np.broadcast_to(values, (count, n_entities, n_blocks))
        rows = values.reshape(count, n_entities * n_blocks)
        return rows if count == self.n_scenarios else np.broadcast_to(rows, (self.n_scenarios, rows.shape[1]))


def masked(values: NDArray[Any], null: NDArray[Any]) -> NDArray[Any]:
    values, null = np.broadcast_arrays(values, null)
    return np.ma.MaskedArray(values, null)
