"""Once a run finds one kernel missing from the cache, have other cores compile those that it will need."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, NamedTuple

from pyomo_diseconomy.support.clock import WORK_TIME
from pyomo_diseconomy.support.jit.crew import Crew, compile_here
from pyomo_diseconomy.support.jit.digest import size_of
from pyomo_diseconomy.support.jit.signatures import signatures_of

logger = logging.getLogger("pyomo_diseconomy")

# A run has few kernels, and each process takes some 200 MB.
MOST_PROCESSES = 4


class Forecast(NamedTuple):
    """The kernels that a run is sure to call, and those that it may."""

    sure: Sequence[Any] = ()
    likely: Sequence[Any] = ()


class _Planner:
    """There is one for the process. It is used under numba's lock alone."""

    def __init__(self) -> None:
        self._crew: Crew | None = None
        # What this process takes on, from the end, while it waits for another kernel.
        self._to_share: list[Any] = []

    def make_ready(self, kernel: Any) -> bool:
        """For a kernel that the cache lacks: whether another process has seen to it."""
        announce_compiling()
        with WORK_TIME.paused():
            if (self._crew is None or not self._crew.is_working) and (expected := _EXPECTED.get()):
                forecast, threads = expected.pop()
                self._start(kernel, forecast(), threads)
            crew = self._crew
            if crew is None or crew.claim(kernel):
                return False
            while self._to_share and crew.has_in_hand(kernel):
                if crew.claim(other := self._to_share.pop()):
                    compile_here(other)
            crew.wait_for(kernel)
            return True

    def _start(self, first: Any, forecast: Forecast, threads: int) -> None:
        missing = largest_first([each for each in {*forecast.sure, *forecast.likely} if each is not first])
        size = min(threads - 1, MOST_PROCESSES - 1, len(missing))
        if size and first._cache.is_writable():
            if self._crew is not None:
                self._crew.dismiss()
            self._crew = Crew(missing, size)
            self._to_share = sorted(missing, key=lambda each: each in forecast.sure)


_EXPECTED: ContextVar[list[tuple[Callable[[], Forecast], int]] | None] = ContextVar("expected", default=None)
make_ready = _Planner().make_ready


@contextmanager
def expecting(forecast: Callable[[], Forecast], threads: int) -> Iterator[None]:
    """The forecast is asked for only if something in here must be compiled."""
    token = _EXPECTED.set([(forecast, threads)])
    try:
        yield
    finally:
        _EXPECTED.reset(token)


def largest_first(kernels: Sequence[Any]) -> list[Any]:
    """Those that the cache lacks, in the order that shares them out most evenly."""
    missing = (each for each in kernels if not all(map(each._cache.has, signatures_of(each))))
    return sorted(missing, key=size_of, reverse=True)


@cache
def announce_compiling() -> None:
    """Once per process."""
    logger.warning(
        "pyomo_diseconomy is compiling its kernels, which takes some seconds. They are cached for later runs."
    )
