"""The values of the named parameters of generic constraints."""

import numpy as np

from cutwater.arrays import Floats
from cutwater.hydro.case.checks import check_ids
from cutwater.hydro.case.folder import HYDROS, PARAMETERS, CaseFolder
from cutwater.hydro.case.model import Case, positions
from cutwater.hydro.case.productivity import Productivity
from cutwater.hydro.case.read import unique
from cutwater.hydro.case.schemas.generic import Parameter


def check_parameters(files: CaseFolder, case: Case) -> None:
    unique(files, PARAMETERS, "id", (parameter.id for parameter in case.parameters))
    unique(files, PARAMETERS, "name", (parameter.name for parameter in case.parameters))
    plants = [
        (f"parameter {parameter.name}", "hydro_id", parameter.computed_spec.hydro_id)
        for parameter in case.parameters
        if parameter.computed_spec
    ]
    check_ids(files, PARAMETERS, plants, case.hydros, HYDROS)


def parameter_values(parameter: Parameter, case: Case, productivity: Productivity) -> Floats:
    """Stages x blocks, or stages x 1 if every block has the same. NaN is where it has no value."""
    stages = case.stages
    if parameter.block_values is not None:
        cells = {(stage, block): value for stage, block, value in parameter.block_values}
        blocks = range(max(len(stage.blocks) for stage in stages))
        return np.array([[cells.get((stage.id, block), np.nan) for block in blocks] for stage in stages])
    if parameter.values is not None:
        values: dict[int | None, float] = dict(parameter.values)
        keys = (stage.id if parameter.kind == "per_stage" else stage.season_id for stage in stages)
        return np.array([[values.get(key, np.nan)] for key in keys])
    if (spec := parameter.computed_spec) is not None:
        (plant,) = positions(case.hydros, [spec.hydro_id])
        return np.asarray(
            getattr(productivity, spec.tag)[:, [plant]] if plant >= 0 else np.zeros((len(stages), 1))
        )
    return np.full((len(stages), 1), parameter.value)
