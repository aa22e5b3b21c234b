"""A model of a production run on many cores, from the times and messages of one of its ranks.

Ranks get equal shares of a stage's units, and a rank's threads take them as they come. The backward pass
waits for every rank at each stage, and the forward pass only at its end.
"""

import math
import resource
from typing import Any

import numpy as np

import cutwater
from benchmarks.bench import Bench
from benchmarks.one_rank import Profile, profile
from benchmarks.pools import pad
from cutwater.api.load import reconfigure
from cutwater.arrays import Floats

PASSES, STAGES, ITERATIONS = 200, 120, 50
CORES, THREADS = (16, 64, 256, 1024, 4096), (1, 16, 64)
OPENINGS_PER_UNIT = (None, 10, 5, 2, 1)
LATENCY, BANDWIDTH = 5e-6, 5e9  # seconds for each step of a collective, and bytes a second for each rank
MEASURED_RANKS = 50


def measure(bench: Bench) -> None:
    imported = _peak_bytes()
    problem = cutwater.load(bench.case("sin-core"))
    state = cutwater.train(problem, iterations=bench.size(3, 1), threads=1)._state
    scale = STAGES / len(problem.nodes)
    pools = 8 * (len(problem.states) + 7) * PASSES * ITERATIONS * STAGES
    resident = imported + (_peak_bytes() - imported) * scale + pools
    pad(state, bench.size(PASSES * (ITERATIONS - len(OPENINGS_PER_UNIT)) // 2, 100))
    profiles = {}
    for size in OPENINGS_PER_UNIT:
        many = {"training.selection.forward_passes": PASSES, "training.parallelism.openings_per_unit": size}
        profiles[str(size or "default")] = profile(reconfigure(problem, many), state, MEASURED_RANKS)
        bench.log(f"timed units of {size or 'the default number of'} openings")
    note = (
        f"Timed on sin-core as one of {MEASURED_RANKS} ranks with {PASSES} passes. The pools are filled to "
        "their size in mid-run with cuts that never bind, so scoring is in full, and pivots may be too few."
    )
    rows = [_inputs(name, measured) for name, measured in profiles.items()]
    bench.table("model-inputs", "What the model is made from", rows, note)

    rows = [
        _layout(profiles, cores // threads, threads, scale, resident)
        for cores in CORES
        for threads in THREADS
        if threads <= cores
    ]
    note = (
        f"A model, and no measurement. It assumes {LATENCY * 1e6:.0f} µs for each step of a collective, "
        f"{BANDWIDTH / 1e9:.0f} GB/s for each rank, and cores that do not slow each other. Efficiency is "
        "against one core with the default units. The limit is the largest loss."
    )
    title = f"Model: {PASSES} passes, 20 openings, {STAGES} stages, {ITERATIONS} iterations"
    bench.table("model", title, rows, note)


def _inputs(name: str, measured: Profile) -> dict[str, Any]:
    return {
        "`openings_per_unit`": name,
        "Forward solve (ms)": 1e3 * float(measured.forward.mean()),
        "Backward unit (ms)": 1e3 * float(measured.backward.mean()),
        "Its spread within a stage": f"{_relative(measured.backward).std():.0%}",
        "Serial, a stage (ms)": 1e3 * measured.serial,
        "Exchanged, a stage (MB)": float(measured.messages.sum()) / len(measured.forward) / 1e6,
    }


def _layout(
    profiles: dict[str, Profile], ranks: int, threads: int, scale: float, resident: float
) -> dict[str, Any]:
    default = profiles["default"]
    ideal = _work(default) / (ranks * threads)
    alone = _work(default) + STAGES * default.serial
    losses = {name: _losses(measured, default, ranks, threads, scale) for name, measured in profiles.items()}
    best = min(losses, key=lambda name: sum(losses[name].values()))
    row: dict[str, Any] = {"Cores": ranks * threads, "Ranks x threads": f"{ranks} x {threads}"}
    for label, name in (("Default", "default"), ("Best", best)):
        seconds = ideal + sum(losses[name].values())
        row[f"{label}: minutes"] = ITERATIONS * seconds / 60
        row[f"{label}: efficiency"] = f"{alone / (ranks * threads * seconds):.0%}"
        row[f"{label}: limit"] = max(losses[name], key=losses[name].__getitem__)
    memory = resident + 2 * float(profiles[best].messages.max())
    return row | {"Best `openings_per_unit`": best, "A rank (GB)": memory / 1e9}


def _work(measured: Profile) -> float:
    """The seconds of all the units of an iteration."""
    return float(STAGES * PASSES * (measured.forward.mean() + measured.blocks * measured.backward.mean()))


def _losses(measured: Profile, default: Profile, ranks: int, threads: int, scale: float) -> dict[str, float]:
    """The seconds by which an iteration is longer than the default units' work, shared out evenly."""
    cores, units = ranks * threads, PASSES * measured.blocks
    forward = _finish_times(measured.forward, PASSES, ranks, threads).sum(axis=0).max()
    backward = _finish_times(measured.backward, units, ranks, threads).max(axis=1).sum()
    # A roll call, and then a reduce-scatter and an allgather.
    exchanges = 3 * math.log2(ranks) * LATENCY + 2 * (1 - 1 / ranks) * measured.messages / BANDWIDTH
    return {
        "idle, forward": float(forward - STAGES * PASSES * measured.forward.mean() / cores),
        "idle, backward": float(backward - STAGES * units * measured.backward.mean() / cores),
        "starting units": (_work(measured) - _work(default)) / cores,
        "serial": STAGES * measured.serial,
        "network": scale * float(exchanges.sum()),
    }


def _finish_times(measured: Floats, units: int, ranks: int, threads: int) -> Floats:
    """Stages x busy ranks: when each has solved its share of `units`, with times drawn from `measured`."""
    shares = np.diff(np.arange(ranks + 1) * units // ranks)
    shares = shares[shares > 0]
    times, draws = measured.mean() * _relative(measured).ravel(), np.random.default_rng(0)
    clocks = np.zeros((STAGES * len(shares), threads))
    rows, counts = np.arange(len(clocks)), np.tile(shares, STAGES)
    for unit in range(shares.max()):
        clocks[rows, clocks.argmin(axis=1)] += draws.choice(times, len(rows)) * (unit < counts)
    return np.reshape(clocks.max(axis=1), (STAGES, len(shares)))


def _relative(measured: Floats) -> Floats:
    """Each unit's time over its stage's mean."""
    return np.asarray(measured / measured.mean(axis=1, keepdims=True))


def _peak_bytes() -> int:
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
