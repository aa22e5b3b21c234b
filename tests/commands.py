"""Runs the program as a user would, and watches it from outside."""

import io
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import NamedTuple

import cutwater
from cutwater.cli.program import execute
from cutwater.cluster.layouts import Layout, launcher_words
from cutwater.cluster.signals import SIGNALS

PROGRAM = [sys.executable, "-m", "cutwater"]
NO_SIMULATION = "--set=simulation.enabled=false"
ENDLESS = "--iterations=1000000"
EVERY_ITERATION = "--set=policy.checkpointing.interval_iterations=1"
METHODS = {
    "none": None,
    "level1": {"method": "level1", "check_frequency": 2},
    "lml1": {"method": "lml1", "check_frequency": 3, "archive_window": "all"},
    "domination": {"method": "domination", "check_frequency": 2, "domination_tolerance": 1e-3},
    "dynamic": {"method": "dynamic", "seed_window": 2, "max_added_per_round": 2},
}


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


def executed(*words):
    """Runs a command in this process, which saves its start-up."""
    handlers = {number: signal.getsignal(number) for number in SIGNALS}
    try:
        with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
            return Outcome(execute(list(map(str, words))), out.getvalue(), err.getvalue())
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


@contextmanager
def started(*words, ranks=1, program=PROGRAM, **options):
    """The running program. Whatever is left of it at the end of the block is killed."""
    command = [*launcher_words(None, Layout(ranks, 1)), *program, *map(str, words)]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL, **options}
    with subprocess.Popen(command, text=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                kill([process.pid, *descendants(process.pid)])


def finished(*words, **options):
    with started(*words, **options) as process:
        return outcome(process)


def outcome(process, timeout=120):
    out, err = process.communicate(timeout=timeout)
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def descendants(pid):
    found = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            if int(stat.read_text().rpartition(")")[2].split()[1]) == pid:
                found += [child := int(stat.parent.name), *descendants(child)]
    return found


def rank_processes(process):
    """The process of each rank."""
    family = [process.pid, *descendants(process.pid)]
    return sorted(pid for pid in family if b"python" in Path(f"/proc/{pid}/comm").read_bytes())


def kill(pids, number=signal.SIGKILL):
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, number)


def summary(output):
    path = Path(output, "summary.json")
    return json.loads(path.read_text()) if path.exists() else {}


def wait_until(condition, process=None, timeout=120):
    deadline = time.monotonic() + timeout
    while not condition():
        assert process is None or process.poll() is None, outcome(process)
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def wait_for_iteration(output, iteration, process=None):
    wait_until(lambda: summary(output).get("iterations", 0) >= iteration, process)


def unbroken_digest(case, iterations, settings=None, **options):
    return cutwater.train(cutwater.load(case, settings), iterations=iterations, threads=1, **options).digest
