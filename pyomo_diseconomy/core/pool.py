"""The best solutions of a run that differ in their whole variables."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.support.arrays import Floats


class Solution(NamedTuple):
    cost: float
    x: Floats


class SolutionPool:
    """Keeps the `size` cheapest. `Progress` adds to it under its lock.

    Two solutions are the same if `decisions @ x` is, and if their machines run their jobs in the same order.
    `on_full` is called once it has as many as it keeps.
    """

    def __init__(
        self, problem: Problem, decisions: csr_array, size: int, on_full: Callable[[], None]
    ) -> None:
        self.problem = problem
        self.decisions = decisions
        self.size = size
        # Cheapest first. It is replaced and never changed, so that readers need no lock.
        self._ranked: dict[bytes, Solution] = {}
        self._on_full = on_full

    @property
    def is_full(self) -> bool:
        return len(self._ranked) == self.size

    @property
    def ranked(self) -> list[Solution]:
        return list(self._ranked.values())

    @property
    def cost_to_beat(self) -> float:
        return next(reversed(self._ranked.values())).cost if self.is_full else math.inf

    def add(self, x: Floats, cost: float) -> None:
        if not cost < self.cost_to_beat:
            return
        was_full = self.is_full
        identity = self.identity(x)
        if identity not in self._ranked or cost < self._ranked[identity].cost:
            entries = self._ranked | {identity: Solution(cost, x.copy())}
            self._ranked = dict(sorted(entries.items(), key=lambda entry: entry[1].cost)[: self.size])
        if self.is_full and not was_full:
            self._on_full()

    def runners_up(self, best: Floats) -> tuple[Solution, ...]:
        """Those that go with this solution, which none of them may beat."""
        identity = self.identity(best)
        return tuple(each for key, each in self._ranked.items() if key != identity)[: self.size - 1]

    def identity(self, x: Floats) -> bytes:
        # Adding zero makes one number of 0.0 and -0.0.
        identity = ((self.decisions @ x).round() + 0.0).tobytes()
        if (schedule := self.problem.schedule) is not None:
            machines = np.where(schedule.variables >= 0, x[schedule.variables], -np.inf).argmax(axis=1)
            identity += np.lexsort((x[schedule.completions], machines)).tobytes()
        return identity
