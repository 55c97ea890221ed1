"""What the sharing of time asks of a tactic, and what every method's tactics can count on."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from pyomo_diseconomy.core.progress import Progress


class Share(NamedTuple):
    """A tactic's claim on the time, beside the others'.

    Attributes
    ----------
    full
        The claim after a turn that has narrowed the gap.
    least
        What fruitless turns wear it down to, if they do.
    half_life
        The fruitless seconds that halve it.
    first
        The claim at the start, if that is not the full one.
    """

    full: float
    least: float | None = None
    half_life: float = 0.6
    first: float | None = None


class SharedState:
    """What the tactics of one search share. Each method adds its own view of the problem.

    Attributes
    ----------
    bounded
        Whether the search has little effort to spend, so that no turn may be long.
    """

    def __init__(self, progress: Progress, seed: int) -> None:
        self.progress = progress
        self.clock = progress.clock
        self.bounded = False
        self._seeds = np.random.SeedSequence(seed)
        self._lock = threading.Lock()

    def rng(self) -> np.random.Generator:
        """A new generator for one turn. The seed decides the whole sequence of them."""
        with self._lock:
            return np.random.default_rng(self._seeds.spawn(1)[0])


State = TypeVar("State", bound=SharedState)


class Tactic(ABC, Generic[State]):
    """One way to narrow the gap, a turn at a time. It offers solutions and proves bounds through its state.

    Attributes
    ----------
    head_start
        The seconds that it gets before tactics with long first turns have theirs.
    raises_bound, finds_solutions
        Which side of the gap it is credited for.
    alone
        Whether only one thread at a time may run it.
    portable
        Whether an executor's workers run it too. They know the best solution and the guide, but not the LP.
    waits
        Whether it only waits for work done elsewhere. One of the threads is then set aside for it.
    """

    head_start = 0.0
    raises_bound = False
    finds_solutions = True
    alone = True
    portable = False
    waits = False

    def __init__(self, state: State) -> None:
        self.state = state

    @classmethod
    def fits(cls, state: State) -> bool:
        """Whether it can be of use on this problem at all. It is made only if so."""
        return True

    def share(self) -> Share:
        """Its claim on the time. It is asked again after each turn."""
        return Share(1.0)

    def ready(self) -> bool:
        """Whether it has work to do now."""
        return True

    def expected_seconds(self) -> float:
        """How long its next turn may take, if that is long. It waits until its share has earned that."""
        return 0.0

    @abstractmethod
    def run(self) -> float:
        """Take a turn of a fraction of a second that watches the clock, and return its effort."""

    def before_search(self) -> None:  # noqa: B027
        """Called while the search has no other thread."""

    def after_search(self) -> None:  # noqa: B027
        """Called however the search ended."""


def fitting_tactics(kinds: Iterable[type[Tactic[State]]], state: State) -> list[Tactic[Any]]:
    """One of each kind that fits the problem."""
    return [kind(state) for kind in kinds if kind.fits(state)]
