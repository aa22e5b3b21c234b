"""Risk measures. Each is one file, and changes the weights of the openings."""

from cutwater.risk.cvar import CVaR
from cutwater.risk.measure import Expectation, RiskMeasure

__all__ = ["CVaR", "Expectation", "RiskMeasure"]
