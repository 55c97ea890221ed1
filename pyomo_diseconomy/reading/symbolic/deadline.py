"""The time limit during reading. Every loop whose length grows with the model calls `check_time`."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from pyomo_diseconomy.errors import NoSolutionError

Item = TypeVar("Item")

# Asking the clock costs as much as a step of the quickest loops, so it is asked only this often.
_STEPS_PER_CHECK = 64
_is_late: ContextVar[Callable[[], bool] | None] = ContextVar("is_late", default=None)


class ReadingTimeError(NoSolutionError):
    """The time limit ended before the model was read."""


@contextmanager
def watching(is_late: Callable[[], bool] | None) -> Iterator[None]:
    """Within it, and in this thread only, `check_time` raises once `is_late()` holds."""
    token = _is_late.set(is_late)
    try:
        yield
    finally:
        _is_late.reset(token)


def check_time() -> None:
    """Raise `ReadingTimeError` if the time is up."""
    if (is_late := _is_late.get()) is not None and is_late():
        raise ReadingTimeError(
            "The time limit was reached while reading the model, before any solution was found; "
            "one may exist. Allow more time with time_limit."
        )


def in_time(items: Iterable[Item]) -> Iterator[Item]:
    """The items, with `check_time` between them now and then."""
    for count, item in enumerate(items, 1):
        if not count % _STEPS_PER_CHECK:
            check_time()
        yield item


def popped(stack: list[Item]) -> Iterator[Item]:
    """Pops until the stack is empty, so that a loop which also pushes can run under `in_time`."""
    while stack:
        yield stack.pop()
