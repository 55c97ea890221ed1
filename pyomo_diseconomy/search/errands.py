"""One worker's share of the search, and the parcel in which it travels."""

import functools
import hashlib
import pickle
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.errors import DiseconomyError
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.search.guide import Guide
from pyomo_diseconomy.search.improving.diving import Diving
from pyomo_diseconomy.search.improving.improvers import Annealing, Neighbourhoods
from pyomo_diseconomy.search.partitioning.reshuffling import Reshuffling
from pyomo_diseconomy.search.sharing.turns import Scheduler
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.structures.detection import detect
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.version import __version__


class Errand(NamedTuple):
    """All that a worker gets: arrays and numbers. `seconds` is None where no answer may depend on time."""

    problem: Problem
    guide: Guide
    x: Floats
    effort: float
    seconds: float | None


def run_errand(errand: Errand, seed: int) -> Floats | None:
    """What a worker does. It returns the best solution that it knows."""
    clock = Clock(errand.seconds)
    with clock.excusing_compilation(), np.errstate(all="ignore"):
        instance = Instance(errand.problem, detect(errand.problem))
        progress = Progress(errand.problem, Settings(rel_gap=0), clock)
        state = SearchState(instance, errand.guide, progress, errand.x, seed)
        if instance.is_feasible(errand.x):
            state.offer(errand.x)
        annealing = Annealing(state, effort=errand.effort / 4)
        tactics = [annealing, Reshuffling(state), Neighbourhoods(state), Diving(state)]
        progress.most_effort = errand.effort
        Scheduler(tactics, progress).run(1)
    return progress.x


def parcel(packed_errand: bytes, seed: int) -> tuple[Callable[[bytes], Any], bytes]:
    """A task and its argument, which name nothing of ours until the task runs.

    A worker that lacks this package then fails that task alone. If it failed to unpickle the task, a process
    pool would break, and Dask's scheduler would need the package too.
    """
    # Dask takes equal tasks for one, so that one solve could cancel another's.
    return pickle.loads, pickle.dumps(_Call(_open, (_release(), packed_errand, seed, uuid.uuid4().hex)))


class _Call(NamedTuple):
    """Unpickles to the result of the call."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.arguments


def _open(release: str, packed_errand: bytes, seed: int, *_: object) -> Floats | None:
    """Kernels check no index, so another release's arrays could crash the worker."""
    if release != _release():
        raise DiseconomyError(f"The worker runs pyomo_diseconomy {_release()}, but the solve {release}.")
    return run_errand(pickle.loads(packed_errand), seed)


@functools.cache
def _release() -> str:
    """The version with a digest of the source, since checkouts share a version."""
    package = Path(__file__).parents[1]
    sources = sorted(path.read_bytes().replace(b"\r\n", b"\n") for path in package.rglob("[a-z_]*.py"))
    return f"{__version__}+{hashlib.sha256(b''.join(sources)).hexdigest()[:8]}"
