"""What the choice of trial points buys: the bound, and the policy's cost on the same scenarios."""

from dataclasses import replace
from statistics import fmean
from typing import Any

import cutwater
from benchmarks.bench import Bench

AVERSION = cutwater.CVaR(0.25, 0.35)  # that of sin-full
SIMULATION_SEED = 0


def measure(bench: Bench) -> None:
    brazil, core = (cutwater.load(bench.case(name)) for name in ("brazil-4", "sin-core"))
    averse = replace(brazil, nodes=tuple(replace(node, risk=AVERSION) for node in brazil.nodes), source=None)
    note = f"Means of {len(bench.options.seeds)} seeds, in billions."
    rows = [
        _row(bench, problem, "guided_start", on, iterations, scenarios)
        for problem, iterations, scenarios in ((brazil, 40, 2000), (core, 8, 200))
        for on in (False, True)
    ]
    bench.table("guided-start", "The guided start", rows, note)
    rows = [_row(bench, averse, "risk_adjusted_sampling", on, 40, 2000) for on in (False, True)]
    bench.table("risk-adjusted-sampling", f"Sampling under {AVERSION}", rows, note)


def _row(
    bench: Bench, problem: cutwater.Problem, key: str, on: bool, iterations: int, scenarios: int
) -> dict[str, Any]:
    iterations, scenarios = bench.size((iterations, scenarios), (4, 10))
    bounds, costs = [], []
    for seed in bench.options.seeds:
        policy = cutwater.train(problem, iterations=iterations, seed=seed, settings={f"training.{key}": on})
        bounds.append(policy.convergence["lower_bound"].to_pylist())
        costs.append(cutwater.simulate(policy, scenarios, seed=SIMULATION_SEED, tables=[]).mean_cost)
    marks = {"First bound": 1, "Bound half-way": iterations // 2, "Last bound": iterations}
    return {
        "Case": problem.name,
        "Iterations": iterations,
        f"`{key}`": str(on).lower(),
        **{name: f"{fmean(each[mark - 1] for each in bounds) / 1e9:.1f}" for name, mark in marks.items()},
        "Simulated mean": f"{fmean(costs) / 1e9:.1f}",
    }
