"""A walk sets up one annealing kernel on some binaries of a point, and runs it a stage at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from pyomo_diseconomy.structures.moves.opening import WalkStart, open_ledger
from pyomo_diseconomy.support.arrays import Floats, Ints

# So that the running total keeps the costs' digits, a penalty stays within this factor of its first value, or
# of what it took to reach a solution. Until then only overflow limits it.
PENALTY_RANGE = 1e7
FIRST_RANGE = 1e100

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
    steps_if_broken, steps_if_feasible
        How far a kept limit's penalty moves beside a broken one's, while there is one and while there is
        none.
    """

    size: int
    step_cost: float
    limits: np.ndarray
    counts_uphill = False
    steps_if_broken = -0.02
    steps_if_feasible = -0.5
    _travelled: Floats | float = 1.0
    _was_feasible = False

    @abstractmethod
    def run(self, steps: int, temperature: float, random_state: Ints) -> None:
        """Try so many moves, and keep each by the Metropolis rule."""

    @abstractmethod
    def add_to_total(self, change: float) -> None:
        """Note that the values of the `limits` have changed by this much in all."""

    @abstractmethod
    def solution(self) -> Floats:
        """The cheapest point met within the limits, or the present one if none was."""

    def uphill_part(self) -> float:
        """The part of the moves since the last call that were kept at a cost, if it `counts_uphill`."""
        raise NotImplementedError

    def adapt_penalties(self, step: float) -> None:
        """Raise the broken limits' penalties by this part, and let the others follow."""
        broken = self.limits["excess"] > 0
        others = self.steps_if_broken if broken.any() else self.steps_if_feasible
        factors = np.where(broken, 1 + step, 1 + step * others)
        if not (self._was_feasible or broken.any()):
            self._was_feasible = True
            self._travelled = np.minimum(self._travelled, 1.0)
        travelled = self._travelled * factors
        self._travelled = travelled.clip(
            1 / PENALTY_RANGE, PENALTY_RANGE if self._was_feasible else FIRST_RANGE
        )
        self.scale_penalties(factors * self._travelled / travelled)

    def scale_penalties(self, factors: Floats) -> None:
        """Multiply each limit's penalty by its factor."""
        limits = self.limits
        change = limits["penalty"] * (factors - 1) * limits["excess"]
        limits["penalty"] *= factors
        limits["value"] += change
        self.add_to_total(change.sum())


class LedgerWalk(Walk):
    """A walk whose kernel moves the given variables, and keeps its accounts in a ledger."""

    # Rows are many, so if each penalty fell until its own row broke, some row would always be broken.
    steps_if_broken = 0.3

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
        return start.followers.filled(start.problem, x)
