"""Generic constraints. A row of bounds for every block and one for a single block both hold."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cutwater.arrays import Flags, Floats, Ints
from cutwater.hydro.case.constraints import Generic, Term, limits
from cutwater.hydro.case.model import HM3_PER_FLOW_HOUR
from cutwater.hydro.case.variables import VARIABLES, Variable
from cutwater.hydro.formulation.batch import Batch, labels
from cutwater.hydro.formulation.linear import Linear


class GenericRows(NamedTuple):
    """Axes are stage x constraint x block. A constraint that is `whole` has one row, at block 0."""

    rows: Ints
    whole: Flags
    violation: Linear  # negative only above the cap of a band
    cost: Linear


def add_generic(batch: Batch) -> list[GenericRows]:
    constraints, table = batch.study.constraints.constraints, batch.study.constraints.bounds
    slot = np.full(len(batch.case.stages), -1)
    slot[batch.stages] = np.arange(len(batch.stages))
    here = slot[table.stage] >= 0
    if not here.any():
        return []
    terms, families = _terms(batch, constraints), []
    for every_block in (True, False):
        if (at := here & ((table.block < 0) == every_block)).any():
            # The last of the three marks the cells that have a row.
            cells = np.full((3, len(batch.stages), len(constraints), batch.n_blocks), np.nan)
            values = np.array([table.rows["bound_lower"], table.rows["bound_upper"], np.ones(len(at))])[:, at]
            if every_block:
                cells[:, slot[table.stage[at]], table.entity[at]] = values[:, :, None]
            else:
                cells[:, slot[table.stage[at]], table.entity[at], table.block[at]] = values
            family = _add_rows(batch, constraints, cells, every_block)
            for owners, expression in terms:
                batch.lp.add(family.rows[:, owners], expression)
            families.append(family)
    return families


def _add_rows(batch: Batch, constraints: Sequence[Generic], cells: Floats, every_block: bool) -> GenericRows:
    lp, names, (lower, upper, marked) = batch.lp, labels("g", constraints), cells
    for at, generic in enumerate(constraints):
        inline = _factors(batch, generic.bound).sum(axis=1)
        lower[:, at], upper[:, at] = limits(generic.operator, lower[:, at], upper[:, at], inline)
    whole = np.array([[every_block and not generic.by_block] for generic in constraints])
    active = ~np.isnan(marked) & (~whole | (np.arange(batch.n_blocks) == 0))
    name = "generic" if every_block else "generic_block"
    rows = lp.rows(name, names, lower, upper, active)
    price = np.array([[generic.penalty or 0.0] for generic in constraints])
    below, above = (
        lp.variables(
            f"{name}_{side}", names, 0.0, np.where(active & (price > 0) & np.isfinite(bound), np.inf, 0)
        )
        for side, bound in (("shortfall", lower), ("surplus", upper))
    )
    lp.add(rows, below - above)
    cost = (below + above) * (price * np.where(whole, batch.stage_hours, batch.hours))
    lp.charge("generic_violation_cost", cost)
    floor = np.isfinite(lower)
    return GenericRows(rows, whole[:, 0], below + above * np.where(floor, -1.0, 1.0), cost)


def _factors(batch: Batch, terms: Sequence[Term]) -> Floats:
    factors = np.empty((len(batch.stages), len(terms), batch.n_blocks))
    for at, term in enumerate(terms):
        factors[:, at] = term.factor
        if term.parameter is not None:
            factors[:, at] *= batch.study.constraints.parameters[term.parameter][
                batch.stages, : batch.n_blocks
            ]
    return np.nan_to_num(factors)  # a parameter may lack a value only where its constraint has no row


def _terms(batch: Batch, constraints: Sequence[Generic]) -> list[tuple[Ints, Linear]]:
    """The constraints' terms, a quantity at a time, each with the positions of its constraints."""
    groups: dict[tuple[str, int], list[tuple[int, Term]]] = defaultdict(list)
    for at, generic in enumerate(constraints):
        for term in generic.terms:
            groups[_group(term.variable)].append((at, term))
    found = []
    for (name, plant), members in groups.items():
        owners, terms = zip(*members, strict=True)
        variables = [term.variable for term in terms if term.variable]
        quantity = _inflow(batch, plant) if plant >= 0 else batch.quantities[name]
        entity = np.array([_entity(batch, variable) for variable in variables])
        blocks = np.array([_blocks(batch, variable) for variable in variables])
        expression = quantity.of(entity).at(blocks) if variables else Linear.constant(1.0)
        found.append((np.array(owners), expression * _factors(batch, terms)))
    return found


def _group(variable: Variable | None) -> tuple[str, int]:
    if variable is None:
        return "", -1
    name = variable.name if variable.bus < 0 else variable.name.replace("hydro", "cell")
    return name, variable.entity if name == "hydro_inflow" else -1


def _entity(batch: Batch, variable: Variable) -> int:
    if variable.bus < 0:
        return variable.entity
    cells = batch.case.cells
    return int(
        np.argmax((cells.plant == variable.entity) & (cells.bus_ids == batch.case.buses[variable.bus].id))
    )


def _blocks(batch: Batch, variable: Variable) -> Ints:
    """The block that the variable is read at, in the row of each block."""
    last = batch.n_blocks - 1
    if variable.block >= 0:
        return np.full(batch.n_blocks, min(variable.block, last))
    if VARIABLES[variable.name].block == "row":
        return np.arange(batch.n_blocks)
    return np.full(batch.n_blocks, last if variable.name.endswith("_final") else 0)


def _inflow(batch: Batch, plant: int) -> Linear:
    """All the flow that reaches one plant."""
    total = Linear()
    for target, outlet, volume in batch.arrivals:
        reaches = (outlet == plant) | (target == plant)
        for source in np.flatnonzero(reaches.any(axis=0)):
            total += volume.of(np.array([source])) * reaches[:, source, None, None]
    per_hm3: Floats = 1 / (HM3_PER_FLOW_HOUR * batch.hours)
    return total * per_hm3
