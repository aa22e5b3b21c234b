"""Cut scoring in fixed tiles, against one plain BLAS call."""

from timeit import timeit

import numpy as np
from scipy.linalg.blas import dgemm

from benchmarks.bench import Bench
from cutwater.cuts.scoring import score


def measure(bench: Bench) -> None:
    n_cuts, n_points, n_states = bench.size((2000, 1000, 1100), (200, 100, 110))
    draw = np.random.default_rng(0).standard_normal
    intercepts, points = draw(n_cuts), draw((n_points, n_states))
    coefficients = draw((n_states, n_cuts)).T  # column-major, as in a pool
    calls = {
        "One `dgemm` call": lambda: dgemm(1.0, coefficients, points.T),
        "`score`": lambda: score(intercepts, coefficients, points),
    }
    plain, tiled = (call() for call in calls.values())
    np.testing.assert_allclose(tiled, plain.T + intercepts, atol=1e-9)
    best = np.min([[timeit(call, number=1) for call in calls.values()] for _ in range(10)], axis=0).tolist()
    rows = [
        {
            "Call": name,
            "Time (ms)": 1e3 * seconds,
            "GFLOP/s": 2e-9 * n_cuts * n_points * n_states / seconds,
            "Share of BLAS's speed": f"{best[0] / seconds:.0%}",
        }
        for name, seconds in zip(calls, best, strict=True)
    ]
    title = f"Scoring {n_cuts:,} cuts at {n_points:,} points of {n_states:,} states"
    bench.table("gemm", title, rows, "One thread, and the best of ten calls.")
