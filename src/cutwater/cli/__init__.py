"""The `cutwater` program. Each command is a module that parses, calls the API and prints."""

import gc
import os
import sys
from typing import NoReturn

# The engine keeps BLAS to one thread, and starting the others costs time on every rank.
_ONE_THREAD = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def main() -> NoReturn:
    os.environ.update(dict.fromkeys(_ONE_THREAD, "1"))
    gc.set_threshold(500_000)  # imports and cases make many objects and next to no cycles
    from cutwater.cli.program import execute
    from cutwater.cluster import signals

    code = execute(sys.argv[1:])
    signals.ignore()
    gc.freeze()  # spares the collections at exit
    sys.exit(code)
