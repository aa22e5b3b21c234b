"""One stage of a simulation, from any state."""

from dataclasses import replace

import pyarrow as pa

from cutwater.arrays import Floats
from cutwater.lp.interface import Want
from cutwater.parallel import Ranks, Team
from cutwater.problem import NodeSolutions, Problem, Step
from cutwater.simulation.columns import to_arrow
from cutwater.simulation.engine import SimulationEngine
from cutwater.simulation.tables import Tabulator
from cutwater.training import TrainingState
from cutwater.training.forward import follow


def solve_stage(
    problem: Problem, state: TrainingState, step: Step, entering: Floats
) -> tuple[NodeSolutions, dict[str, pa.Table]]:
    """The solution of a `step` of one scenario, and its tables. This rank solves it alone."""
    with Team() as team:
        engine = SimulationEngine(replace(problem, initial_state=entering), state, Ranks(), team)
        (visit,) = follow(engine, [step], range(1), Want.SOLUTION)
    tabulator = Tabulator(problem, state.cost_unit, cyclic=False)
    tables = {name: to_arrow([table]) for name, table in tabulator.tables(visit).items() if name != "paths"}
    return tabulator.solutions(visit), tables
