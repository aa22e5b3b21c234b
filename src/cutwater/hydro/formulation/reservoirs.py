"""Storage and natural inflow."""

import numpy as np

from cutwater.hydro.case.model import HM3_PER_FLOW_HOUR
from cutwater.hydro.case.storage import storage_state
from cutwater.hydro.formulation.batch import Batch
from cutwater.hydro.formulation.linear import Linear


def add_reservoirs(batch: Batch) -> None:
    lp, hydros, storage = batch.lp, batch.case.hydros, batch.study.storage
    lower, upper = batch.part(storage.lower), batch.part(storage.upper)
    start, end = lp.state([storage_state(hydro) for hydro in hydros], storage.initial, lower, upper)
    initial, final = start, end
    if batch.chronological:
        blocks = np.arange(batch.n_blocks)
        first, last = blocks == 0, blocks == blocks[-1]
        between = lp.variables("storage", batch.hydro_labels, lower * ~last, upper * ~last)
        initial, final = start * first + between.at(np.roll(blocks, 1)[None]), between + end * last
    lp.add(batch.water, final - initial)
    dead = Linear.constant(np.array([hydro.reservoir.min_storage_hm3 for hydro in hydros])[:, None])
    batch.quantities.update(
        hydro_storage=end,
        hydro_storage_initial=initial,
        hydro_storage_final=final,
        hydro_useful_volume_initial=initial - dead,
        hydro_useful_volume_final=final - dead,
        mean_storage=(initial + final) * 0.5,
    )


def add_inflows(batch: Batch) -> None:
    """Under a penalty method, any plant may buy water, so that a negative inflow leaves a solution."""
    plants = np.arange(len(batch.case.hydros))
    inflow = Linear.inputs(plants)
    batch.arrive(plants, inflow * (HM3_PER_FLOW_HOUR * batch.hours))
    batch.quantities["incremental_inflow"] = inflow
    if buys_water(batch):
        bought = batch.lp.variables(
            "added_inflow", batch.hydro_labels, 0, np.where(batch.dammed, np.inf, 0), 1
        )
        batch.drain(bought * -1.0, batch.period_hours)
        price = batch.penalty("inflow_nonnegativity_cost") * batch.stage_hours
        batch.lp.charge("inflow_penalty_cost", bought * price)
        batch.quantities["inflow_slack"] = bought


def buys_water(batch: Batch) -> bool:
    return batch.case.settings.modeling.inflow_non_negativity.method.endswith("penalty")
