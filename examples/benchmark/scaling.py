"""Time and memory to reach a gap, as the number of binaries grows."""

import resource
import sys
from collections.abc import Sequence
from functools import partial

from comparison import COMPILING_SECONDS, REHEARSAL_SECONDS, gap_text
from contestants import Run, run_ours
from instances import machines
from isolation import in_fresh_process
from printing import print_head, print_row

# Jobs, machines and the gap to reach, at about four jobs a machine.
SIZES = ((313, 80, 0.005), (1000, 250, 0.005), (2000, 500, 0.01))


def measure(jobs: int, count: int, rel_gap: float, seconds: float) -> tuple[Run, float]:
    """The run, and the process's peak memory in MiB, which includes the Pyomo model."""
    run = run_ours(partial(machines, "correlated", jobs, count, 2), seconds, rel_gap)
    return run, peak_mebibytes()


def peak_mebibytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def print_scaling(seconds: float, sizes: Sequence[tuple[int, int, float]] = SIZES) -> None:
    in_fresh_process(COMPILING_SECONDS, measure, *sizes[0], REHEARSAL_SECONDS)
    print_head("jobs x machines", "binaries", "gap asked", "gap reached", "seconds", "peak MiB")
    for jobs, count, rel_gap in sizes:
        run, peak = in_fresh_process(2 * seconds + COMPILING_SECONDS, measure, jobs, count, rel_gap, seconds)
        size = f"{jobs} x {count}", f"{jobs * count:,}"
        print_row(*size, f"{rel_gap:.1%}", gap_text(run), f"{run.seconds:.1f}", f"{peak:,.0f}")
