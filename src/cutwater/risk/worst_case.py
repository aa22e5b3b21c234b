"""The worst outcome that can happen."""

from dataclasses import dataclass

import numpy as np

from cutwater.arrays import Floats
from cutwater.risk.measure import RiskMeasure


@dataclass(frozen=True)
class WorstCase(RiskMeasure):
    """The largest cost among the outcomes of positive probability."""

    def weights(self, costs: Floats, probabilities: Floats) -> Floats:
        weights = np.zeros_like(probabilities)
        weights[np.argmax(np.where(probabilities > 0, costs, -np.inf))] = 1.0
        return weights
