"""Spillage, and the soft limits on outflow.

With parallel blocks, a volume spilled costs and does the same in any block, and so does a shortfall. Unless
something else tells the blocks apart, a plant is then *pooled*: it has one spillage, one shortfall and one
row for the stage. The row counts each block's turbined flow only up to that block's minimum, so the optimum
is that of a row for each block.
"""

import numpy as np

from cutwater.arrays import Flags
from cutwater.hydro.formulation.batch import Batch
from cutwater.hydro.formulation.linear import Linear


def pooled(batch: Batch) -> Flags:
    case, study, table = batch.case, batch.study, batch.schedule.hydros
    if batch.chronological or batch.n_blocks == 1 or study.named("hydro_inflow").any():
        return np.zeros_like(batch.dammed)
    planes = [[by_stage[at] for by_stage in study.hydraulics.planes] for at in batch.stages]
    curved = np.array([[found is not None for found in row] for row in planes], bool)
    backwater = np.array([[found is not None and found[:, 3].any() for found in row] for row in planes], bool)
    split = np.bincount(case.cells.plant, minlength=len(case.hydros)) > 1
    limited = (
        (batch.value(table, "min_spillage_m3s", 0.0) > 0)
        | np.isfinite(batch.value(table, "max_spillage_m3s", np.inf))
        | np.isfinite(batch.value(table, "max_outflow_m3s", case.max_outflows))
        | (batch.value(table, "min_outflow_m3s", case.min_outflows) > 0) & (curved | split)[:, :, None]
    ).any(axis=2)
    watched = study.named("hydro_spillage") | study.named("hydro_outflow")
    return np.asarray(~(limited | backwater | watched)[:, :, None] & batch.dammed)


def add_outflow(batch: Batch) -> None:
    lp, names, table, quantities = batch.lp, batch.hydro_labels, batch.schedule.hydros, batch.quantities
    shared = pooled(batch)
    apart = batch.dammed & ~shared
    least, most = batch.value(table, "min_spillage_m3s", 0.0), batch.value(table, "max_spillage_m3s", np.inf)
    by_block = lp.variables("spilled", names, least * apart, np.where(apart, most, 0.0))
    by_stage = lp.variables("spilled", names, 0.0, np.where(shared, np.inf, 0.0), blocks=1)
    spilled = by_block + by_stage
    outflow = quantities["hydro_turbined"] + spilled
    batch.drain(outflow, batch.hours)
    spillage_price = batch.penalty("spillage_cost") * batch.hours
    lp.charge("spillage_cost", spilled * spillage_price)

    floor, weight = (
        batch.value(table, "min_outflow_m3s", batch.case.min_outflows),
        batch.hours / batch.stage_hours,
    )
    mean_floor = (floor * weight).sum(axis=2, keepdims=True) * shared
    below = batch.soft_floor("outflow", names, outflow, floor * ~shared)
    below += batch.soft_floor(
        "outflow", names, quantities["base_turbined"] * weight + by_stage, mean_floor, 1
    )
    lp.charge(
        "outflow_violation_below_cost", below * (batch.penalty("outflow_violation_below_cost") * batch.hours)
    )

    cap = batch.value(table, "max_outflow_m3s", batch.case.max_outflows)
    capped = np.isfinite(cap) & batch.dammed
    above = lp.variables("outflow_surplus", names, 0.0, np.where(capped, np.inf, 0.0))
    lp.add(lp.rows("max_outflow", names, -np.inf, cap, capped), outflow - above)
    lp.charge(
        "outflow_violation_above_cost", above * (batch.penalty("outflow_violation_above_cost") * batch.hours)
    )
    quantities.update(
        hydro_spillage=spilled,
        hydro_outflow=outflow,
        outflow_below=below,
        outflow_above=above,
        pooled_floor=Linear.constant(floor * shared),
        spillage_price=Linear.constant(spillage_price),
    )
