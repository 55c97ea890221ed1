"""Run a kernel on several threads, which it can as kernels release the interpreter's lock."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

MOST_BY_DEFAULT = 8
# Starting a thread must be worth it: each gets at least this many items or arcs.
LEAST_WORK = 10_000


def thread_count(wanted: int | None) -> int:
    processors = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return wanted or min(processors, MOST_BY_DEFAULT)


def parts_for(work: int, threads: int) -> int:
    return max(1, min(threads, work // LEAST_WORK))


def in_parts(task: Callable[[int, int, int], object], count: int, parts: int) -> None:
    """Call `task(part, first, end)` on as many stretches of `range(count)`, side by side."""
    if parts == 1:
        task(0, 0, count)
        return
    with ThreadPoolExecutor(parts - 1) as pool:
        others = [pool.submit(task, k, count * k // parts, count * (k + 1) // parts) for k in range(1, parts)]
        task(0, 0, count // parts)
    for other in others:
        other.result()
