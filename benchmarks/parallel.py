"""Wall time with a second rank, and with a second thread."""

from benchmarks.bench import Bench
from benchmarks.process import run

LAYOUTS = (1, 1), (2, 1), (1, 2)


def measure(bench: Bench) -> None:
    case, iterations = bench.case("sin-core"), bench.size(4, 1)
    runs = [run(bench, case, f"--iterations={iterations}", ranks=r, threads=t) for r, t in LAYOUTS]
    alone = runs[0]
    rows = [
        {
            "Ranks": one.summary["ranks"],
            "Threads": one.summary["threads"],
            "Whole process (s)": one.usage.wall,
            "Speed-up": alone.usage.wall / one.usage.wall,
            "Training (s)": one.summary["seconds"]["total"],
            "Speed-up of training": alone.summary["seconds"]["total"] / one.summary["seconds"]["total"],
            "Same bits": "yes" if one.summary["digest"] == alone.summary["digest"] else "NO",
        }
        for one in runs
    ]
    seconds = [one.summary["seconds"] for one in runs]
    bench.table("parallel", f"sin-core: wall time of {iterations} iterations", rows, seconds=seconds)
