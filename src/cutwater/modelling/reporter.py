"""The tables of a model's simulation: a column for each variable, dual and noise, in the model's sense."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from cutwater.arrays import Floats, Ints
from cutwater.modelling.inputs import Inputs
from cutwater.problem import NodeSolutions, Table

ENGINE_COLUMNS = ("scenario_id", "stage_id", "node_id", "depth")

_TABLES = {"primal": "variables", "row_duals": "duals", "reduced_costs": "duals", "inputs": "noise"}


class Recorded(NamedTuple):
    """Values to record: `source` is the field of `NodeSolutions` that holds them at `indices`."""

    source: Literal["primal", "row_duals", "reduced_costs", "inputs"]
    labels: Sequence[str]
    indices: Ints


class Contents(NamedTuple):
    """What one subproblem has names for."""

    recorded: Sequence[Recorded]
    inputs: Inputs


class ModelReporter:
    """Records what `nodes[i]` lists at node `i`. A name that a node lacks is null there."""

    def __init__(self, nodes: Sequence[Contents], sign: float) -> None:
        self._nodes, self._sign = nodes, sign
        self._columns: dict[str, dict[str, None]] = {}
        # Nodes that share a subproblem share its contents.
        for recorded, _ in {id(contents): contents for contents in nodes}.values():
            for source, labels, _ in recorded:
                if labels:
                    self._columns.setdefault(_TABLES[source], {}).update(dict.fromkeys(labels))

    def tables(self, solutions: NodeSolutions) -> Mapping[str, Table]:
        count = len(solutions.stage_cost)
        null = np.ma.MaskedArray(np.zeros(count), mask=True)
        tables: dict[str, Table] = {
            name: dict.fromkeys(labels, null) for name, labels in self._columns.items()
        }
        for source, labels, indices in self._nodes[solutions.step.node].recorded:
            values = getattr(solutions, source).T[indices] * (
                self._sign if _TABLES[source] == "duals" else 1.0
            )
            tables.get(_TABLES[source], {}).update(zip(labels, values + 0.0, strict=True))
        costs = {
            "immediate_cost": self._sign * solutions.stage_cost + 0.0,
            "future_cost": self._sign * solutions.future_cost + 0.0,
            "discount_factor": solutions.discount,
        }
        return {"costs": costs, **tables}

    def input_names(self, node: int) -> Sequence[str]:
        return self._nodes[node].inputs.given_names()

    def complete_inputs(self, node: int, inputs: Floats) -> Floats:
        """Works out the inputs with no name, which are functions of the others, in each row of `inputs`."""
        return self._nodes[node].inputs.completed(inputs)

    def labels(self) -> Mapping[str, Any]:
        return {name: list(labels) for name, labels in self._columns.items()}
