"""The trial points that pruning judges cuts at, and what earlier passes learned there."""

from dataclasses import dataclass

import numpy as np

from cutwater.arrays import Floats, Ints

NONE = -1
LOST = -2  # a witness that no longer counts, though another point may


@dataclass(eq=False)
class Scores:
    """What the last pass found, for the points and cuts that it saw: a prefix of each."""

    top: Floats  # targets x points: the highest cut's value
    oldest: Ints  # targets x points: the lowest near-top slot that is not a warm-start cut, or NONE
    witness: Ints  # slots: a point at which the cut is near the top, or NONE

    @staticmethod
    def none(n_targets: int) -> "Scores":
        return Scores(np.zeros((n_targets, 0)), np.zeros((n_targets, 0), np.int64), np.zeros(0, np.int64))


@dataclass(eq=False)
class Archive:
    """One node's trial points, oldest first."""

    points: Floats
    iteration: Ints
    scores: Scores

    @staticmethod
    def empty(n_states: int, n_targets: int) -> "Archive":
        return Archive(np.zeros((0, n_states)), np.zeros(0, np.int64), Scores.none(n_targets))

    def add(self, points: Floats, iteration: int) -> None:
        self.points = np.concatenate([self.points, points])
        self.iteration = np.concatenate([self.iteration, np.full(len(points), iteration)])

    def trim(self, first_iteration: int) -> None:
        """Drops the points of earlier iterations. A cut that loses its witness is marked to be scored again."""
        gone = int(self.iteration.searchsorted(first_iteration))
        self.points, self.iteration = self.points[gone:].copy(), self.iteration[gone:].copy()
        old = self.scores
        witness = np.where(old.witness >= gone, old.witness - gone, np.where(old.witness == NONE, NONE, LOST))
        self.scores = Scores(old.top[:, gone:].copy(), old.oldest[:, gone:].copy(), witness)
