"""Runs a policy on scenarios, and streams the results."""

from cutwater.simulation.results import Simulation, summary
from cutwater.simulation.run import check, simulate

__all__ = ["Simulation", "check", "simulate", "summary"]
