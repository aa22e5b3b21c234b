"""Turbined flow and generation. The unit groups that a plant has at one bus act as one: a cell."""

import numpy as np

from cutwater.arrays import Floats
from cutwater.hydro.formulation.batch import Batch
from cutwater.hydro.formulation.linear import Linear
from cutwater.hydro.formulation.outflow import pooled
from cutwater.hydro.formulation.planes import add_planes


def add_turbines(batch: Batch) -> None:
    lp, cells, n_hydros = batch.lp, batch.case.cells, len(batch.case.hydros)
    most = _flow_capacity(batch) * batch.operating[:, cells.plant]
    # A pooled plant's flow is in two parts, up to its minimum outflow and beyond: see `outflow`.
    required = batch.value(batch.schedule.hydros, "min_outflow_m3s", batch.case.min_outflows) * pooled(batch)
    base_most = np.minimum(required[:, cells.plant], most)
    base = lp.variables("turbined_base", cells.labels, 0.0, base_most)
    free = lp.variables("turbined", cells.labels, 0.0, most - base_most)
    plant_base, plant_free = base.totals(cells.plant, n_hydros), free.totals(cells.plant, n_hydros)
    turbined = plant_base + plant_free
    lp.charge("turbined_cost", turbined * (batch.penalty("turbined_cost") * batch.hours))
    batch.quantities.update(
        cell_turbined=base + free, hydro_turbined=turbined, base_turbined=plant_base, free_turbined=plant_free
    )


def add_generation(batch: Batch) -> None:
    cells, flow = batch.case.cells, batch.quantities["cell_turbined"]
    plants = _plant_limit(batch, "max_generation_mw")[:, cells.plant]
    most = np.minimum(_by_cell(batch, _group_limit(batch, "max_generation_mw")), plants)
    power = flow * batch.part(batch.study.productivity.in_lp)[:, cells.plant] + add_planes(batch, most)
    batch.supply(cells.bus_ids.tolist(), power)
    batch.quantities.update(
        cell_generation=power, hydro_generation=power.totals(cells.plant, len(batch.case.hydros))
    )
    _add_minimum(batch, "turbined", "min_turbined_m3s", flow)
    _add_minimum(batch, "generation", "min_generation_mw", power)


def _add_minimum(batch: Batch, name: str, column: str, quantity: Linear) -> None:
    cells = batch.case.cells
    shortfall = batch.soft_floor(name, cells.labels, quantity, _by_cell(batch, _group_limit(batch, column)))
    total = shortfall.totals(cells.plant, len(batch.case.hydros))
    batch.lp.charge(
        f"{name}_violation_cost", total * (batch.penalty(f"{name}_violation_below_cost") * batch.hours)
    )
    batch.quantities[f"{name}_slack"] = total


def _flow_capacity(batch: Batch) -> Floats:
    """At constant productivity, a limit on power is one on flow. It applies to each group before the sum."""
    cells, productivity = batch.case.cells, batch.part(batch.study.productivity.in_lp)

    def folded(flow: Floats, power: Floats, rate: Floats) -> Floats:
        return np.where(rate > 0, np.minimum(flow, power / np.where(rate > 0, rate, 1.0)), flow)

    limits = ("max_turbined_m3s", "max_generation_mw")
    flow, power = (_group_limit(batch, column) for column in limits)
    groups = folded(flow, power, productivity[:, cells.plant[cells.of_group]])
    flow, power = (_plant_limit(batch, column) for column in limits)
    return np.minimum(_by_cell(batch, groups), folded(flow, power, productivity)[:, cells.plant])


def _plant_limit(batch: Batch, column: str) -> Floats:
    return batch.value(
        batch.schedule.hydros, column, [getattr(h.generation, column) for h in batch.case.hydros]
    )


def _group_limit(batch: Batch, column: str) -> Floats:
    own = [getattr(group, column) for hydro in batch.case.hydros for group in hydro.unit_groups]
    return batch.value(batch.schedule.groups, column, own)


def _by_cell(batch: Batch, by_group: Floats) -> Floats:
    cells = batch.case.cells
    total = np.zeros((by_group.shape[0], len(cells.plant), by_group.shape[2]))
    np.add.at(total.swapaxes(0, 1), cells.of_group, by_group.swapaxes(0, 1))
    return total
