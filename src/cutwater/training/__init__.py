"""Stochastic dual dynamic programming on a policy graph."""

from cutwater.training.loop import train
from cutwater.training.state import TrainingState

__all__ = ["TrainingState", "train"]
