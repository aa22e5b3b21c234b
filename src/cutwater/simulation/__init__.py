"""Runs a policy on scenarios, and streams the results."""

from cutwater.simulation.folder import discard
from cutwater.simulation.results import Simulation
from cutwater.simulation.run import check, simulate

__all__ = ["Simulation", "check", "discard", "simulate"]
