"""Production planes (FPHA): generation lies under each plane in mean storage, turbined flow and spillage."""

import numpy as np

from cutwater.arrays import Floats
from cutwater.hydro.formulation.batch import Batch
from cutwater.hydro.formulation.linear import Linear


def add_planes(batch: Batch, most: Floats) -> Linear:
    """The generation, up to `most`, of the cells that have planes."""
    lp, cells, by_plant = batch.lp, batch.case.cells, batch.study.hydraulics.planes
    planes = [[by_plant[plant][at] for plant in cells.plant] for at in batch.stages]
    count = np.array([[0 if found is None else len(found) for found in row] for row in planes], np.int64)
    count *= batch.operating[:, cells.plant, 0]
    if not count.any():
        return Linear()
    power = lp.variables("generation", cells.labels, 0.0, most * (count > 0)[:, :, None])
    width = count.max(axis=0)
    cell = np.repeat(np.arange(len(width)), width)
    rank = np.arange(len(cell)) - (np.cumsum(width) - width)[cell]
    present = rank < count[:, cell]
    slopes = np.zeros((*present.shape, 4))
    slopes[present] = np.concatenate([planes[at][own] for at, own in zip(*count.nonzero(), strict=True)])
    intercept, by_volume, by_flow, by_spill = np.moveaxis(slopes, 2, 0)[..., None]
    # A cell has its own flow, and its share of what does not depend on the flow.
    share, plant, quantities = cells.share[cell, None], cells.plant[cell], batch.quantities
    names = [
        f"{cells.labels[own]}_p{number}" for own, number in zip(cell.tolist(), rank.tolist(), strict=True)
    ]
    lp.add(
        lp.rows("plane", names, -np.inf, share * intercept, present[:, :, None]),
        power.of(cell)
        + quantities["cell_turbined"].of(cell) * -by_flow
        + quantities["mean_storage"].of(plant) * (-share * by_volume)
        + quantities["hydro_spillage"].of(plant) * (-share * by_spill),
    )
    return power
