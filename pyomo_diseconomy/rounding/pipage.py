"""Pipage rounding: move value between two binaries, to whichever end has the lower expected cost F.

With nonnegative weights and convex curves F is concave along e_i - e_j, so the lower end is never above the
start. The feasible directions in a matroid come from merging the bases of its mixture.
"""

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.rounding.expectation import ExpectedCost
from pyomo_diseconomy.structures.lottery import Lottery
from pyomo_diseconomy.structures.point import Point
from pyomo_diseconomy.structures.rounder import Move
from pyomo_diseconomy.support.arrays import Floats


def pipage(point: Point) -> Floats:
    """A 0/1 point that costs no more than F at the fractional one."""
    x = point.without_binaries()
    rounders = point.rounders()
    for rounder in rounders:
        rounder.write_marginals(x)
    steps = _Steps(point.problem, x)
    for rounder in rounders:
        rounder.settle(steps)
    return x


class _Steps:
    """The point x, which it changes in place, and F there."""

    def __init__(self, problem: Problem, x: Floats) -> None:
        self.x = x
        variables = np.flatnonzero(problem.binary & (x != 0) & (x != 1))
        self._block = {variable: block for block, variable in enumerate(variables.tolist())}
        decided = x.copy()
        decided[variables] = 0
        probabilities = np.column_stack((x[variables], 1 - x[variables])).ravel()
        # Each fractional binary is a block with two options: itself, or nothing.
        start = 2 * np.arange(len(variables) + 1)
        coins = Lottery(start, probabilities, np.tile([1, 0], len(variables)), variables)
        self._expected = ExpectedCost(problem, decided, coins)

    def take_lower(self, first: Move, second: Move) -> bool:
        """Make the better of two moves on the same variables, and tell whether that is the first."""
        self.make(second)
        if self.make(first) <= 0:
            return True
        self.make(second)
        return False

    def make(self, move: Move) -> float:
        """The change in F."""
        change = 0.0
        for variable, value in move.items():
            self.x[variable] = value
            if variable in self._block:  # the others differ from a whole value by less than a float can show
                probabilities = np.array((value, 1 - value))
                change += self._expected.set_probabilities(self._block[variable], probabilities)
        return change
