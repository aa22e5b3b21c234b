"""Finds out whether a launcher started this process, and joins its ranks."""

import os
import sys
from functools import cache

from cutwater.errors import StorageError
from cutwater.parallel.ranks import Ranks

# An mpiexec inside a SLURM step has the last word, so SLURM comes last.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
ALONE = "CUTWATER_NO_MPI"


def launched() -> tuple[int, int]:
    """The number of processes that the launcher says it started, and this one's rank among them."""
    for size, rank in _LAUNCHERS:
        # `srun --pty` gives a shell to one task alone.
        shell = size.startswith("SLURM") and "SLURM_PTY_PORT" in os.environ
        if os.environ.get(size, "").isdecimal() and not shell and not os.environ.get(ALONE):
            return int(os.environ[size]), int(os.environ.get(rank) or 0)
    return 1, 0


@cache
def world() -> Ranks:
    """All ranks of the job. One process alone loads no MPI library."""
    expected = launched()[0]
    hinted = "mpi4py.MPI" in sys.modules or ("PMIX_RANK" in os.environ and expected == 1)
    if os.environ.get(ALONE) or (expected == 1 and not hinted):
        return Ranks()
    try:
        from cutwater.parallel.mpi import MpiRanks
    except (ImportError, RuntimeError) as error:
        raise StorageError(
            f"A launcher started this process, but no MPI library loads ({str(error).splitlines()[0]}). "
            "Load your cluster's MPI module, or install cutwater[mpich]."
        ) from None
    ranks = MpiRanks()
    if ranks.size == 1 and expected > 1:
        raise StorageError(
            f"The launcher started {expected} processes, but MPI sees each alone, so they would overwrite "
            "each other. Use the mpiexec of the MPI that mpi4py loads, or give srun a plug-in such as "
            f"--mpi=pmi2. If they are meant to be separate runs, set {ALONE}=1."
        )
    return ranks if ranks.size > 1 else Ranks()


def has_joined() -> bool:
    return world.cache_info().currsize > 0


def own_rank() -> int:
    """This process's rank, without starting MPI for it."""
    return world().rank if has_joined() else launched()[1]
