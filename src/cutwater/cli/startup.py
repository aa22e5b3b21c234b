"""What the program does to start quickly. A library may not, since the process is not its own."""

import gc
import os
import sys
from importlib.util import LazyLoader, find_spec, module_from_spec

_THREAD_POOLS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def configure() -> None:
    """Comes before any heavy import."""
    os.environ.update(dict.fromkeys(_THREAD_POOLS, "1"))  # the engine keeps BLAS to one thread anyway
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # to find them, it reads every package
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # its own pool keeps what it has freed
    gc.set_threshold(500_000)  # imports and cases make many objects and next to no cycles


def defer_unused_numpy() -> None:
    """SciPy touches every part of NumPy. These cost 6% of the start-up, and now load on first use."""
    import numpy

    for name in ("f2py", "testing", "polynomial"):
        if f"numpy.{name}" not in sys.modules and (spec := find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            sys.modules[spec.name] = module = module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)
