"""Wall time with a second rank, and with a second thread."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import median
from typing import Any

from benchmarks.bench import Bench
from benchmarks.process import Run, run

ROUNDS = 5


def measure(bench: Bench) -> None:
    iterations = bench.size(10, 1)
    train = partial(run, bench, bench.case("sin-core"), f"--iterations={iterations}")
    alone: list[Run] = []
    others: dict[str, list[Run]] = {"Two ranks": [], "Two threads": [], "Two separate runs at once": []}
    ranks, threads, pairs = others.values()
    # Rounds alternate, since a shared machine's speed drifts.
    for _ in range(bench.size(ROUNDS, 1)):
        ranks.append(train(ranks=2))
        alone.append(train())
        threads.append(train(threads=2))
        with ThreadPoolExecutor(2) as pool:
            pairs.append(max(pool.map(lambda _: train(), range(2)), key=lambda one: one.usage.wall))
    rows = [_row("One rank, one thread", alone, alone, 1)]
    rows += [_row(name, runs, alone, 2 if runs is pairs else 1) for name, runs in others.items()]
    note = f"Medians of {len(alone)} rounds. The last row does twice the work, and is this machine's ceiling."
    bench.table("parallel", f"sin-core: wall time of {iterations} iterations", rows, note)


def _row(layout: str, runs: list[Run], alone: list[Run], work: int) -> dict[str, Any]:
    wall, alone_wall = (median(one.usage.wall for one in each) for each in (runs, alone))
    training, alone_training = (
        median(one.summary["seconds"]["total"] for one in each) for each in (runs, alone)
    )
    return {
        "Layout": layout,
        "Whole process (s)": wall,
        "Speed-up": work * alone_wall / wall,
        "Speed-up of training": work * alone_training / training,
        "Same bits": "yes" if len({one.summary["digest"] for one in (*runs, *alone)}) == 1 else "NO",
    }
