"""The work units of a node's openings.

Consecutive solves are cheap when their openings are alike, so the openings form a closed tour. A trial
point walks it from the opening that its forward pass drew, whose basis it has, in blocks.
"""

import numpy as np

from cutwater.arrays import Floats, Ints

UNITS_WANTED = 8  # for each node and iteration, so that a few workers have something each
SMALLEST_BLOCK, LARGEST_BLOCK = 5, 32
MAX_TOUR = 2000  # openings; the distances take their square in memory


class Tour:
    def __init__(self, openings: Floats, forward_passes: int, per_unit: int | None) -> None:
        count = len(openings)
        self.order = _short_tour(openings) if 3 < count <= MAX_TOUR else np.arange(count)
        self.position = np.argsort(self.order)
        self._twice = np.tile(self.order, 2)
        self._offsets = np.arange(count)
        if per_unit is None:
            blocks = min(-(-UNITS_WANTED // forward_passes), count // SMALLEST_BLOCK)
            blocks = max(blocks, -(-count // LARGEST_BLOCK))
        else:
            blocks = -(-count // per_unit)
        self.blocks = blocks
        self.block_starts = np.arange(blocks) * count // blocks

    def walks(self, first: Ints) -> Ints:
        """A row of all the openings for each of `first`, starting there."""
        return self._twice[self.position[first][:, None] + self._offsets]


def _short_tour(openings: Floats) -> Ints:
    """Nearest neighbour, improved by 2-opt."""
    # Halfway to standard units: a large input counts for more, but the many small ones are not drowned.
    openings = openings / np.sqrt(np.maximum(openings.std(axis=0), 1e-300))
    distance = np.array([np.abs(openings - opening).sum(axis=1) for opening in openings])
    count = len(openings)
    tour, left = [0], distance.copy()
    for _ in range(count - 1):
        left[:, tour[-1]] = np.inf
        tour.append(int(left[tour[-1]].argmin()))
    order = np.array(tour)
    for _ in range(min(count, 50)):
        following = np.concatenate([order[1:], order[:1]])
        edge = distance[order, following]
        gain = (
            edge[:, None] + edge - distance[order[:, None], order] - distance[following[:, None], following]
        )
        gain.flat[:: count + 1] = 0.0
        first, last = sorted(divmod(int(gain.argmax()), count))
        if gain[first, last] <= 1e-3 * edge.mean():
            break
        order[first + 1 : last + 1] = order[last:first:-1]
    return order
