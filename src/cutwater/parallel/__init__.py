"""Ranks and threads. This is the only package that imports mpi4py."""

from cutwater.parallel.launcher import world
from cutwater.parallel.ranks import Ranks
from cutwater.parallel.threads import Team

__all__ = ["Ranks", "Team", "world"]
