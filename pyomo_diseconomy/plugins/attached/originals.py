"""The user's rows and objective while an LP stands in for them, and the model as it is without that LP."""

import time
from collections.abc import Callable, Iterable
from typing import Any

from pyomo.core import Constraint, Objective

from pyomo_diseconomy.plugins.attached.blocks import blocks_in, lps_in
from pyomo_diseconomy.reading import Reading, read
from pyomo_diseconomy.support.clock import Clock

# As false to Pyomo as False is. A user's `deactivate()` overwrites it with False, so we can tell the rows
# that we switched off from those that they did, before the transformation or after it.
SUSPENDED = 0
# Writing a solution and its report takes about this share of the time that reading the model took.
WRITING_SHARE = 0.15
# Reading may take this many CPU seconds under any limit, so that a small model is rounded even at 0.
GRACE_SECONDS = 0.5


def suspend(components: Iterable[Any]) -> None:
    """Switch off rows and objectives, in a way that `suspended_in` recognises."""
    for component in components:
        component._active = SUSPENDED


def resume(components: Iterable[Any]) -> None:
    """Switch them on again. `activate()` would also switch on a row's container."""
    for component in components:
        component._active = True


def suspended_in(block: Any) -> list[Any]:
    """The rows and objectives that the transformation switched off, and nobody has touched since."""
    return [
        member
        for inner in blocks_in(block)
        for component in inner.component_objects((Constraint, Objective), descend_into=False)
        for member in component.values()
        if type(member._active) is type(SUSPENDED)
    ]


def read_original(block: Any, is_late: Callable[[], bool] | None = None) -> Reading:
    """Read the block as if no transformation of ours had been applied."""
    return read(block, include=suspended_in(block), exclude=lps_in(block), is_late=is_late)


def read_in_time(clock: Clock, block: Any) -> Reading:
    """Read for a new run, and raise `ReadingTimeError` if the clock's limit comes first."""
    grace_ends = time.thread_time() + GRACE_SECONDS

    def is_late() -> bool:
        return clock.expired() and time.thread_time() > grace_ends

    return _read_on(clock, block, is_late if clock.limited else None)


def read_to_the_end(clock: Clock, block: Any) -> Reading:
    """Read to the end, however late: a solution that is already at hand must not be lost to the clock."""
    return _read_on(clock, block, None)


def _read_on(clock: Clock, block: Any, is_late: Callable[[], bool] | None) -> Reading:
    """`read_original`, keeping back from the clock's limit what writing the solution will take."""
    began = clock.elapsed()
    reading = read_original(block, is_late)
    clock.limit = max(clock.limit - WRITING_SHARE * (clock.elapsed() - began), 0.0)
    return reading
