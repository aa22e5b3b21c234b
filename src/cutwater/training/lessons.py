"""What an iteration learns beside its cuts: which cuts bind, where to start next, and the trial points."""

from collections import defaultdict

import numpy as np

from cutwater.arrays import Bytes, Floats, Ints
from cutwater.cuts.pruning import PruningRule
from cutwater.training.backward import Expansion
from cutwater.training.engine import Engine


class Lessons:
    """Held back until the iteration is sure to finish."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.binding: defaultdict[int, list[Ints]] = defaultdict(list)
        self.bases: dict[int, Bytes | None] = {}
        self.points: defaultdict[int, list[Floats]] = defaultdict(list)

    def note_trial_points(self, node: int, points: Floats) -> None:
        if isinstance(self.engine.settings.cut_selection.selection, PruningRule):
            self.points[node].append(points)

    def note_solves(self, nodes: list[int], expansion: Expansion) -> None:
        for node, part in zip(nodes, expansion.parts, strict=True):
            self.binding[node].append(part.results.binding.sum(axis=0))
            # A node's next start is where its first work unit ended.
            self.bases[node] = (
                part.results.bases[0].copy() if part.units.start == 0 < part.units.stop else None
            )

    def commit(self, iteration: int) -> None:
        engine, state = self.engine, self.engine.state
        nodes = sorted(self.bases)
        binding, parts = _joined([len(state.pools[node]) for node in nodes], np.int64)
        bases, rooms = _joined([engine.solver.basis_size(node) for node in nodes], np.uint8)
        for node, counts, room in zip(nodes, parts, rooms, strict=True):
            for found in self.binding[node]:
                counts[: len(found)] += found
            if self.bases[node] is not None:
                room[:] = self.bases[node]
        engine.ranks.add(binding)
        engine.ranks.merge(bases)
        if state.backend != engine.settings.solver.backend:
            state.backend, state.bases = engine.settings.solver.backend, [basis[:0] for basis in state.bases]
        for node, counts, room in zip(nodes, parts, rooms, strict=True):
            state.pools[node].record_binding(counts, iteration)
            state.bases[node] = room.copy()
        for node, points in self.points.items():
            state.archives[node].add(np.concatenate(points), iteration)


def _joined(sizes: list[int], kind: type) -> tuple[np.ndarray, list[np.ndarray]]:
    """One zeroed buffer, and its parts."""
    ends = np.cumsum(sizes).tolist()
    buffer: np.ndarray = np.zeros(ends[-1], kind)
    return buffer, [buffer[end - size : end] for end, size in zip(ends, sizes, strict=True)]
