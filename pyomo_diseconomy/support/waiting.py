"""Wait for a lock that the rest of the program may hold for long, but not past the time limit."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from pyomo_diseconomy.support.clock import Clock

POLL_SECONDS = 0.02

_CLOCK: ContextVar[Clock | None] = ContextVar("clock", default=None)


class _Abandoned(BaseException):
    """Like Ctrl-C, it must pass the handlers of ordinary errors."""


@contextmanager
def dispensable(clock: Clock) -> Iterator[None]:
    """Work that is dropped where it stands, if the clock runs out while it waits in `holding`."""
    token = _CLOCK.set(clock)
    try:
        with suppress(_Abandoned):
            yield
    finally:
        _CLOCK.reset(token)


@contextmanager
def holding(lock: Any) -> Iterator[None]:
    """Hold the lock. Within `dispensable`, give up the work if the clock runs out first."""
    clock = _CLOCK.get()
    while not lock.acquire(timeout=POLL_SECONDS):
        if clock is not None and clock.expired():
            raise _Abandoned
    try:
        yield
    finally:
        lock.release()
