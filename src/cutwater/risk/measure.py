"""The interface of a risk measure, and the risk-neutral one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from cutwater.arrays import Floats


class RiskMeasure(ABC):
    """A convex risk measure in dual form: its value is the largest `weights @ costs - penalty(weights)`.

    Costs are in currency, and larger is worse: a maximisation passes its objective negated.
    """

    @abstractmethod
    def weights(self, costs: Floats, probabilities: Floats) -> Floats:
        """The weights that attain the measure at `costs`. They are non-negative and sum to 1."""

    def penalty(self, weights: Floats, probabilities: Floats) -> float:
        """The penalty of `weights` in currency, which is zero for a coherent measure."""
        return 0.0


@dataclass(frozen=True)
class Expectation(RiskMeasure):
    """The mean: risk neutral."""

    def weights(self, costs: Floats, probabilities: Floats) -> Floats:
        return probabilities
