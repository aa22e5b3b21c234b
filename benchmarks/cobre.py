"""Runs Cobre, the rival, in an environment of its own."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.bench import Bench
from benchmarks.process import timed

VERSION = "0.18.0"
_HAS_COBRE = f"import importlib.metadata as m; assert m.version('cobre-python') == '{VERSION}'"
_IS_RECENT = "import ensurepip, sys; assert sys.version_info >= (3, 12)"
_RUN = """
import cobre.run, json, pathlib, sys
case, output, overrides = sys.argv[1:]
result = cobre.run.run(case, output, threads=1, config_overrides=json.loads(overrides))
pathlib.Path(output, "result.json").write_text(json.dumps(result, default=str))
"""


def run(bench: Bench, case: Path, output: Path, overrides: dict[str, Any]) -> dict[str, Any]:
    """What Cobre returns on one thread, with the fields of the process's `Usage`."""
    usage = timed([_python(bench), "-I", "-c", _RUN, case, output, json.dumps(overrides)])
    bench.log(f"Cobre on {case.name}: {usage.cpu:.1f} s of CPU")
    return {**json.loads((output / "result.json").read_text()), **usage._asdict()}


def kept(bench: Bench, name: str, measure: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """Saves what `measure` gives. Cobre takes minutes, so `--reuse-cobre` reads it back instead."""
    path = bench.result(f"cobre-{name}.json")
    if bench.options.reuse_cobre and path.exists():
        return {**json.loads(path.read_text()), "reused": True}
    result = measure()
    path.write_text(json.dumps(result, indent=1))
    return {**result, "reused": False}


def remark(*results: dict[str, Any]) -> str:
    return " Cobre's figures are from an earlier run." * any(result["reused"] for result in results)


def limit(iterations: int) -> dict[str, Any]:
    return {"training.stopping_rules": [{"type": "iteration_limit", "limit": iterations}]}


def _python(bench: Bench) -> Path:
    if given := bench.options.cobre_python:
        if not _passes(given, _HAS_COBRE):
            raise SystemExit(
                f"{given} has no cobre-python {VERSION}. Leave out --cobre-python to install it."
            )
        return Path(given)
    environment = Path(bench.options.results, "cobre-env")
    python = environment / "bin/python"
    if not _passes(python, _HAS_COBRE):
        bench.log(f"installing Cobre in {environment}")
        subprocess.run([_recent_python(), "-m", "venv", "--clear", environment], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", f"cobre-python=={VERSION}"], check=True)
    return python


def _recent_python() -> str | Path:
    on_path = [shutil.which(f"python3{minor}") for minor in ("", ".12", ".13", ".14")]
    pyenv = Path(os.environ.get("PYENV_ROOT", "~/.pyenv")).expanduser()
    for python in (sys.executable, *on_path, *sorted(pyenv.glob("versions/3*/bin/python"))):
        if python and _passes(python, _IS_RECENT):
            return python
    raise SystemExit("Cobre needs Python 3.12 or newer. Install one, or give --cobre-python.")


def _passes(python: str | Path, code: str) -> bool:
    try:
        return subprocess.run([python, "-I", "-c", code], capture_output=True).returncode == 0
    except OSError:
        return False
