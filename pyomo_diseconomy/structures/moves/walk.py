"""A walk sets up one annealing kernel on some binaries of a point, and runs it a stage at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from pyomo_diseconomy.structures.moves.opening import WalkStart, open_ledger
from pyomo_diseconomy.support.arrays import Floats, Ints

WalkMaker = Callable[[WalkStart], "Walk"]


class Walk(ABC):
    """Random moves that keep one structure.

    Attributes
    ----------
    size
        The number of things that can move.
    step_cost
        About how many microseconds a step takes, so that effort can be counted without a clock.
    limits
        Records with an `excess` over a limit, the `penalty` for each unit of it, and a `value` that includes
        it.
    """

    size: int
    step_cost: float
    limits: np.ndarray

    @abstractmethod
    def run(self, steps: int, temperature: float, random_state: Ints) -> None:
        """Try so many moves, and keep each by the Metropolis rule."""

    @abstractmethod
    def add_to_total(self, change: float) -> None:
        """Note that the values of the `limits` have changed by this much in all."""

    @abstractmethod
    def solution(self) -> Floats:
        """The cheapest point met within the limits, or the present one if none was."""

    def scale_penalties(self, factors: Floats) -> None:
        """Multiply each limit's penalty by its factor."""
        limits = self.limits
        change = limits["penalty"] * (factors - 1) * limits["excess"]
        limits["penalty"] *= factors
        limits["value"] += change
        self.add_to_total(change.sum())


class LedgerWalk(Walk):
    """A walk whose kernel moves the given variables, and keeps its accounts in a ledger."""

    def __init__(self, start: WalkStart, variables: Ints, units: Ints) -> None:
        """The ledger's variable k is the problem's `variables[k]`, and has the `unit` `units[k]`."""
        self._curves = start.curves
        self._start = start
        self._variables = variables
        self._ledger = open_ledger(start, variables, units)
        self.limits = self._ledger.accounts[len(start.problem.terms) :]

    def add_to_total(self, change: float) -> None:
        self._ledger.tally["total"] += change

    def solution(self) -> Floats:
        start = self._start
        x = start.x.copy()
        has_best = self._ledger.tally["best"][0] < np.inf
        x[self._variables] = self._ledger.variables["best" if has_best else "on"]
        return start.followers.settled(start.problem, start.side_rows, x)
