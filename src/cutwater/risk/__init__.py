"""Risk measures. Each is one file, and changes the weights of the openings."""

from cutwater.risk.cvar import CVaR
from cutwater.risk.entropic import Entropic
from cutwater.risk.measure import Expectation, RiskMeasure, weigh
from cutwater.risk.worst_case import WorstCase

__all__ = ["CVaR", "Entropic", "Expectation", "RiskMeasure", "WorstCase", "weigh"]
