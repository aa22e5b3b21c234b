"""Starts `cutwater run` on a number of ranks and threads."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from cutwater.errors import CutwaterError, Finding, InputError, SolveError, StorageError
from cutwater.storage.directory import Output

# Open MPI refuses more ranks than cores unless it is told otherwise.
_OVERSUBSCRIBE = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


class Layout(NamedTuple):
    ranks: int
    threads: int

    def __str__(self) -> str:
        return f"{self.ranks} rank{'s' * (self.ranks > 1)} x {self.threads} thread{'s' * (self.threads > 1)}"


def launcher_words(template: str | None, layout: Layout) -> list[str]:
    """What goes before the program. `template` is a command in which {ranks} and {threads} are filled in."""
    if template is None:
        return [_mpiexec(), "-n", str(layout.ranks)] if layout.ranks > 1 else []
    try:
        if "{ranks}" in template:
            filled = template.replace("{ranks}", str(layout.ranks)).replace("{threads}", str(layout.threads))
            return shlex.split(filled)
        fault = "does not say where the number of ranks goes"
    except ValueError:
        fault = "has an open quotation mark"
    raise InputError(Finding("", "--launcher", fault, "Write it as in 'srun --mpi=pmi2 -n {ranks}'."))


def run_in(layout: Layout, launcher: list[str], run_words: list[str], output: Output) -> None:
    """Trains to the end, or raises what the run failed with."""
    own = ["--output", str(output.path), "--threads", str(layout.threads), "--overwrite", "--quiet"]
    words = [*launcher, sys.executable, "-P", "-m", "cutwater", "run", *run_words, *own]
    environment = {**_OVERSUBSCRIBE, **os.environ}
    done = subprocess.run(
        words, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace", env=environment
    )
    if done.returncode:
        raise _failure(layout, done.returncode, (done.stderr or done.stdout).strip())
    summary = output.read_summary()
    if summary.get("ranks") != layout.ranks or summary.get("stop_reason") == "interrupted":
        raise StorageError(
            f"The run on {layout} was interrupted, had other ranks, or left nothing in {output.path}. "
            "Check --launcher, and that --output is on a disk that all nodes share."
        )


def _failure(layout: Layout, code: int, said: str) -> CutwaterError:
    message = f"The run on {layout} failed with exit code {code}:\n{said}"
    if code == InputError.exit_code:
        return InputError(Finding("", "", message, ""))
    return SolveError(message) if code == SolveError.exit_code else StorageError(message)


def _mpiexec() -> str:
    """That of the `mpich` extra comes first, as mpi4py loads that library first."""
    found = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if found is None:
        raise StorageError(
            "mpiexec is not on the PATH. Install cutwater[mpich], or give --launcher or --ranks 1."
        )
    return found
