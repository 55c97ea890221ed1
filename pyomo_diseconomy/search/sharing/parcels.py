"""The parcel in which a task travels to an executor's worker."""

import pickle
import uuid
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from pyomo_diseconomy.errors import DiseconomyError
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.source_digest import source_digest
from pyomo_diseconomy.version import __version__


class Task(Protocol):
    """One worker's share of the search, as arrays and numbers that pickle."""

    def search(self, effort: float, seed: int, clock: Clock) -> Floats | None:
        """The best solution that it knows after so much effort."""


class Budget(NamedTuple):
    """`seconds` is None where no answer may depend on time."""

    effort: float
    seconds: float | None


def parcel(packed_task: bytes, budget: Budget, seed: int) -> tuple[Callable[[bytes], Any], bytes]:
    """A task and its argument, which name nothing of ours until the task runs.

    A worker that lacks this package then fails that task alone. If it failed to unpickle the task, a process
    pool would break, and Dask's scheduler would need the package too.
    """
    # Dask takes equal tasks for one, so that one solve could cancel another's.
    return pickle.loads, pickle.dumps(
        _Call(_open, (_release(), packed_task, tuple(budget), seed, uuid.uuid4().hex))
    )


class _Call(NamedTuple):
    """Unpickles to the result of the call."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.arguments


def _open(release: str, packed_task: bytes, budget: tuple[Any, ...], seed: int, *_: object) -> Floats | None:
    """Kernels check no index, so another release's arrays could crash the worker."""
    if release != _release():
        raise DiseconomyError(f"The worker runs pyomo_diseconomy {_release()}, but the solve {release}.")
    task: Task = pickle.loads(packed_task)
    effort, seconds = budget
    clock = Clock(seconds)
    with clock.excusing_compilation(), np.errstate(all="ignore"):
        return task.search(effort, seed, clock)


def _release() -> str:
    """The version with a digest of the source, since checkouts share a version."""
    return f"{__version__}+{source_digest()[:8]}"
