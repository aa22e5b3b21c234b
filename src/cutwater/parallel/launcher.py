"""Finds out whether a launcher started this process, and joins its ranks."""

import os
import sys
from functools import cache

from cutwater.errors import StorageError
from cutwater.parallel.ranks import Ranks

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


def launched_size() -> int:
    """The number of processes that the launcher says it started."""
    return next((int(os.environ[name]) for name in _SIZE_VARIABLES if name in os.environ), 1)


@cache
def world() -> Ranks:
    """All ranks of the job. One process alone loads no MPI library."""
    expected = launched_size()
    if expected == 1 and "mpi4py.MPI" not in sys.modules:
        return Ranks()
    from cutwater.parallel.mpi import MpiRanks

    ranks = MpiRanks()
    if ranks.size == 1 and expected > 1:
        raise StorageError(
            f"The launcher started {expected} processes, but MPI sees each alone. "
            "Use the mpiexec of the MPI that mpi4py loads, or give srun a matching --mpi plug-in."
        )
    return ranks if ranks.size > 1 else Ranks()
