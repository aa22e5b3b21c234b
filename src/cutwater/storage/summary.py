"""The content of `summary.json`."""

import hashlib
import json
import platform
from typing import Any

from cutwater.storage.origin import Origin, cpu_model, versions
from cutwater.storage.warm_start import bound_is_valid
from cutwater.training.state import TrainingState

_TOTALS = ("lp_solves", "highs_fallbacks", "highs_retries", "simplex_iterations")
_PACKAGES = ("cutwater", "numpy", "scipy", "h5py", "pyarrow", "mpi4py")


def summarise(state: TrainingState, origin: Origin, ranks: int, threads: int) -> dict[str, Any]:
    """What there is to say of a policy. Counts and times cover all its iterations, in whatever run."""
    return {
        "lower_bound": state.lower_bound,
        "iterations": state.iterations,
        "stop_reason": state.stop_reason,
        "digest": state.digest(),
        "ranks": ranks,
        "threads": threads,
        **{name: sum(getattr(record, name) for record in state.history) for name in _TOTALS},
        "name": origin.name,
        "sense": origin.sense,
        "risk_neutral": origin.risk_neutral,
        "bound_valid": bound_is_valid(state),
        "cuts": sum(map(len, state.pools)),
        "cuts_active": sum(int(pool.active.sum()) for pool in state.pools),
        "gap_tests": [test._asdict() for test in state.gap_tests],
        "warnings": state.warnings,
        "seconds": state.seconds,
        "versions": {**versions(*_PACKAGES), "python": platform.python_version()},
        "cpu": cpu_model(),
        "input": _input(origin),
        "settings": origin.settings.model_dump(mode="json", by_alias=True),
    }


def _input(origin: Origin) -> dict[str, Any] | None:
    if origin.source is None:
        return None
    files = dict(sorted(origin.source.hashes.items()))
    return {
        "path": str(origin.source.path),
        "hash": hashlib.sha256(json.dumps(files).encode()).hexdigest(),
        "overrides": origin.source.overrides,
        "files": files,
    }
