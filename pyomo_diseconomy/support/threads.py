"""Run a kernel on several threads, which it can as kernels release the interpreter's lock."""

import contextvars
import os
import threading
from collections.abc import Callable
from typing import NamedTuple


class ThreadParams(NamedTuple):
    """How many threads are used.

    Attributes
    ----------
    most_by_default
        The most, unless the user asks for more.
    least_work
        Starting a thread must be worth it: each gets at least this many items or arcs.
    """

    most_by_default: int = 8
    least_work: int = 10_000


PARAMS = ThreadParams()


def thread_count(wanted: int | None) -> int:
    """The user's number of threads, or else one for each processor that we may use."""
    processors = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return wanted or min(processors, PARAMS.most_by_default)


def parts_for(work: int, threads: int) -> int:
    """How many of the threads are worth starting for so many items or arcs."""
    return max(1, min(threads, work // PARAMS.least_work))


def in_parts(task: Callable[[int, int, int], object], count: int, parts: int) -> None:
    """Call `task(part, first, end)` on as many stretches of `range(count)`, side by side."""
    if parts == 1:
        task(0, 0, count)
        return
    failures: list[BaseException] = []

    def run(part: int) -> None:
        try:
            task(part, count * part // parts, count * (part + 1) // parts)
        except BaseException as error:
            failures.append(error)

    # Plain threads, as a ThreadPoolExecutor takes no work once the program's main thread has ended.
    others = [
        threading.Thread(target=contextvars.copy_context().run, args=(run, part)) for part in range(1, parts)
    ]
    try:
        for other in others:
            other.start()
        task(0, 0, count // parts)
    finally:
        for other in filter(threading.Thread.is_alive, others):
            other.join()
    if failures:
        raise failures[0]
