"""The backward pass: solves every outcome of every trial point, and makes the cuts.

Ranks split the work units. Each element of an exchanged buffer has one writer, and sums run in index order
afterwards, so a cut does not depend on who solved what.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from cutwater.arrays import Bytes, Floats, Ints
from cutwater.cuts.aggregation import cuts_through, presum, risk_weights
from cutwater.cuts.choice import CutChoice
from cutwater.lp.interface import Batch, Results, Want
from cutwater.problem import Edge
from cutwater.problem.topology import outcome_probabilities
from cutwater.risk import Expectation, RiskMeasure
from cutwater.training.engine import Engine
from cutwater.training.openings import Tour


class Start(NamedTuple):
    """For each trial point: the opening to solve first, and the basis to solve it from."""

    openings: Ints
    bases: Bytes


class Part(NamedTuple):
    """This rank's solves of one child."""

    units: slice  # among all the child's units, which go by trial point and then by block
    point: Ints  # by solve
    outcome: Ints
    starts: Ints
    results: Results


@dataclass(eq=False)
class Expansion:
    """Every outcome of some trial points, solved. Each rank holds its own share."""

    engine: Engine
    points: Floats
    probabilities: Floats
    blocks: list[int] = field(default_factory=list)  # by child
    parts: list[Part] = field(default_factory=list)

    def risk_adjusted(self, measure: RiskMeasure) -> Floats:
        """For each trial point, the tangent of `measure` over its outcomes."""
        count, width = len(self.points), self.parts[0].results.tangents.shape[1]
        weights, penalties = None, 0.0
        if not isinstance(measure, Expectation):
            objectives = self.by_outcome(slice(0, 1))[:, :, 0]
            weights, penalties = risk_weights(
                measure, objectives, self.probabilities, self.engine.state.cost_unit
            )
        total = np.zeros((count, width))
        for blocks, part in zip(self.blocks, self.parts, strict=True):
            sums = np.zeros((count * blocks, width))
            if len(part.point):
                own = (
                    self.probabilities[part.outcome] if weights is None else weights[part.point, part.outcome]
                )
                sums[part.units] = presum(part.results.tangents, own, part.starts)
            self.engine.ranks.merge(sums)
            total += sums if blocks == 1 else sums.reshape(count, blocks, width).sum(axis=1)
        total[:, 0] -= penalties
        return total

    def by_outcome(self, columns: slice) -> Floats:
        """Some columns of every solve's tangent, as trial points x outcomes x columns."""
        width = self.parts[0].results.tangents[:, columns].shape[1]
        tangents = np.zeros((len(self.points), len(self.probabilities), width))
        for part in self.parts:
            tangents[part.point, part.outcome] = part.results.tangents[:, columns]
        self.engine.ranks.merge(tangents)
        return tangents


class Backward:
    def __init__(self, engine: Engine, forward_passes: int) -> None:
        self.engine = engine
        problem, per_unit = engine.problem, engine.settings.parallelism.openings_per_unit
        self.tours = [Tour(node.noise.openings, forward_passes, per_unit) for node in problem.nodes]

    def expand(
        self,
        edges: tuple[Edge, ...],
        points: Floats,
        starts: list[Start],
        choices: list[CutChoice],
        want: Want,
    ) -> Expansion:
        """Solves this rank's share of every opening of every child at every point."""
        engine = self.engine
        expansion = Expansion(engine, points, outcome_probabilities(engine.problem, edges))
        first_outcome = 0
        for edge, start, choice in zip(edges, starts, choices, strict=True):
            tour, noise = self.tours[edge.child], engine.problem.nodes[edge.child].noise
            width = len(tour.order)
            mine = engine.ranks.share(len(points) * tour.blocks)
            unit_point, block = np.divmod(np.arange(mine.start, mine.stop + 1), tour.blocks)
            edges_of_units = unit_point * width + tour.block_starts[block]
            solves = np.arange(edges_of_units[0], edges_of_units[-1])
            point, opening = solves // width, tour.walks(start.openings).ravel()[solves]
            batch = Batch(
                node=edge.child,
                pool=engine.state.pools[edge.child],
                choice=choice,
                states=points[point],
                noise=noise.openings[opening],
                starts=edges_of_units - edges_of_units[0],
                bases=start.bases[unit_point[:-1]],
                want=want,
                describe=partial(_describe, point, opening),
            )
            part = Part(
                slice(mine.start, mine.stop),
                point,
                first_outcome + opening,
                batch.starts,
                engine.solve(batch),
            )
            expansion.blocks.append(tour.blocks)
            expansion.parts.append(part)
            first_outcome += width
        return expansion

    def add_cuts(self, node: int, expansion: Expansion, passes: Ints, iteration: int) -> None:
        """Appends each trial point's cuts to the pool of `node`, in order of forward pass and then of outcome."""
        pool, measure = self.engine.state.pools[node], self.engine.problem.nodes[node].risk
        if not len(pool.mix):
            pool.append(*cuts_through(expansion.risk_adjusted(measure), expansion.points), iteration, passes)
            return
        tangents, targets = expansion.by_outcome(slice(None)), np.arange(1, 1 + len(pool.mix))
        if not isinstance(measure, Expectation):
            # The outcomes' fixed mix falls short of the measure, and a single cut makes up the rest.
            tangents = np.concatenate([expansion.risk_adjusted(measure)[:, None], tangents], axis=1)
            targets = np.arange(1 + len(pool.mix))
        points = expansion.points.repeat(len(targets), axis=0)
        cuts = cuts_through(tangents.reshape(len(points), -1), points)
        pool.append(*cuts, iteration, passes.repeat(len(targets)), np.tile(targets, len(passes)))


def _describe(point: Ints, opening: Ints, row: int) -> str:
    return f"opening {opening[row]} of trial point {point[row]}"
