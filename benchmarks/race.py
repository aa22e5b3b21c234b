"""Whole-process CPU time on one thread to reach Cobre's bound.

Each of Cobre's selection methods ends at a bound of its own, so each is a race of its own. The headline is
the one that we win by least.
"""

import math
import re
from functools import partial
from statistics import median
from typing import Any

from benchmarks import cobre
from benchmarks.bench import COBRE_METHODS, RACES, Bench
from benchmarks.process import Run, run

FIRST_PRUNING = 5  # before this iteration, Cobre's level1 is its no selection
PATIENCE = 5  # we give up after this many times Cobre's iterations
_BOUND = re.compile(r"^iteration .*?lower bound (\S+)")


def measure(bench: Bench) -> None:
    for name in bench.options.race:
        iterations, methods = bench.size(RACES[name], 2), bench.options.cobre_methods
        if iterations < FIRST_PRUNING and "none" in methods:
            methods = [method for method in methods if method != "level1"]
        rivals = {
            method: cobre.kept(bench, f"{name}-{method}", partial(_cobre, bench, name, iterations, method))
            for method in methods
        }
        targets = [rival["lower_bound"] for rival in rivals.values()]
        ours = [_reach(bench, name, seed, targets, PATIENCE * iterations) for seed in bench.options.seeds]
        rows = [
            _row(method, rival, [runs[rival["lower_bound"]] for runs in ours])
            for method, rival in rivals.items()
        ]
        least = min(row["Ratio"] for row in rows)
        note = f"Headline: **{least:.1f} times** Cobre's speed. Ours are medians of {len(ours)} seeds."
        title = f"{name}: to the bound of Cobre's iteration {iterations}"
        bench.table(f"race-{name}", title, rows, note + cobre.remark(*rivals.values()))


def _cobre(bench: Bench, name: str, iterations: int, method: str) -> dict[str, Any]:
    overrides = cobre.limit(iterations) | {"training.cut_selection.selection": COBRE_METHODS[method]}
    return cobre.run(bench, bench.case(name), bench.scratch / f"{name}-{method}", overrides)


def _reach(bench: Bench, name: str, seed: int, targets: list[float], limit: int) -> dict[float, Run | None]:
    """For each target, a whole process whose last iteration is the first to reach it."""

    def is_past_all(line: str) -> bool:
        shown = _BOUND.match(line)
        # The margin is for the rounding of the printed bound.
        return shown is not None and float(shown[1].replace(",", "")) >= max(targets) * (1 + 1e-6)

    ours = partial(run, bench, bench.case(name), f"--seed={seed}")
    scout = ours(f"--iterations={limit}", stop=is_past_all)
    bounds = scout.history["lower_bound"]
    needed = {t: next((k for k, bound in enumerate(bounds, 1) if bound >= t), None) for t in targets}
    runs = {len(bounds): scout, None: None}
    runs |= {k: ours(f"--iterations={k}") for k in set(needed.values()) - set(runs)}
    return {target: runs[k] for target, k in needed.items()}


def _row(method: str, rival: dict[str, Any], runs: list[Run | None]) -> dict[str, Any]:
    """A seed that never reached the bound counts as an infinite time."""
    seconds = [math.inf if one is None else one.usage.cpu for one in runs]
    done = [one for one in runs if one is not None]
    solves, handed = (sum(one.summary[key] for one in done) for key in ("lp_solves", "highs_fallbacks"))
    return {
        "Cobre's method": method,
        "Bound": rival["lower_bound"],
        "Cobre (s)": rival["cpu"],
        "Cutwater (s)": median(seconds),
        "Ratio": rival["cpu"] / median(seconds),
        "Seconds by seed": ", ".join(f"{each:.1f}" for each in seconds),
        "Iterations by seed": ", ".join(str(one.summary["iterations"]) if one else "never" for one in runs),
        "Cobre (MB)": rival["megabytes"],
        "Cutwater (MB)": max((one.usage.megabytes for one in done), default=math.nan),
        "Handed to HiGHS": f"{handed:,} of {solves:,} ({handed / max(solves, 1):.3%})",
    }
