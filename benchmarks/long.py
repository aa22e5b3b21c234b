"""How the time of an iteration grows with the pool."""

from statistics import fmean

from benchmarks.bench import Bench
from benchmarks.process import run

WINDOW = 5  # iterations on either side


def measure(bench: Bench) -> None:
    marks = bench.size((40, 100, 200, 400), (6, 12))
    history = run(bench, bench.case("brazil-4"), f"--iterations={marks[-1] + WINDOW}").history

    def around(iteration: int, column: str) -> float:
        return fmean(history[column][iteration - 1 - WINDOW : iteration + WINDOW])

    rows = [
        {
            "Iteration": mark,
            "Time (ms)": around(mark, "time_total_ms"),
            f"Against iteration {marks[0]}": around(mark, "time_total_ms")
            / around(marks[0], "time_total_ms"),
            "Pivots a solve": around(mark, "simplex_iterations") / around(mark, "lp_solves"),
            "Cut rows a solve": around(mark, "mean_rows_in_lp"),
            "Bound": history["lower_bound"][mark - 1],
        }
        for mark in marks
    ]
    note = f"Means of the {2 * WINDOW + 1} iterations around each."
    bench.table("long", "brazil-4: time per iteration", rows, note, history=history)
