"""A case's JSON files, read and in order.

Stages are in order of id, and entities in order of (`operational_start_date`, id). Every array of the front
end is indexed by position in those orders; ids appear only in files, names and messages.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from cutwater.hydro.case.schemas.generic import ConstraintsFile, Parameter
from cutwater.hydro.case.schemas.hydros import Hydro
from cutwater.hydro.case.schemas.initial_conditions import InitialConditions
from cutwater.hydro.case.schemas.penalties import Penalties
from cutwater.hydro.case.schemas.production_models import Production, ProductionModelsFile
from cutwater.hydro.case.schemas.stages import PostStudyFile, Stage, StagesFile
from cutwater.hydro.case.schemas.system import Bus, Contract, Line, NonControllable, Pump, Thermal
from cutwater.problem import Edge
from cutwater.settings import Settings


class CaseNode(NamedTuple):
    """A node of the policy graph. Without declared nodes, each stage is one, with the stage's id."""

    id: int
    stage: int  # a position in `Case.stages`
    scenario_id: int | None
    children: tuple[Edge, ...]


@dataclass(frozen=True, eq=False)
class Case:
    settings: Settings
    calendar: StagesFile
    stages: tuple[Stage, ...]
    nodes: tuple[CaseNode, ...]  # in the order of `Problem.nodes`
    root: tuple[Edge, ...]
    penalties: Penalties
    initial: InitialConditions
    buses: tuple[Bus, ...]
    lines: tuple[Line, ...]
    hydros: tuple[Hydro, ...]
    thermals: tuple[Thermal, ...]
    sources: tuple[NonControllable, ...]
    contracts: tuple[Contract, ...]
    pumps: tuple[Pump, ...]
    production_models: ProductionModelsFile
    constraints: ConstraintsFile
    parameters: tuple[Parameter, ...]
    post_study: PostStudyFile | None

    @cached_property
    def production(self) -> tuple[tuple[Production, ...], ...]:
        """The production model in force, by hydro and then by stage."""
        listed = {entry.hydro_id: entry for entry in self.production_models.production_models}
        table = []
        for hydro in self.hydros:
            entry, default = listed.get(hydro.id), Production(model=hydro.generation.model)
            table.append(tuple((entry and entry.at(stage)) or default for stage in self.stages))
        return tuple(table)
