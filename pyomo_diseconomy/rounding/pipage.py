"""Pipage rounding: move value between two binaries, to whichever end has the lower expected cost F.

With nonnegative weights and convex curves F is concave along e_i - e_j, so the lower end is never above the
start. The feasible directions in a matroid come from merging the bases of its mixture.
"""

from functools import partial

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.rounding.expectation import ExpectedCost
from pyomo_diseconomy.structures.groups.pools import Pools, split
from pyomo_diseconomy.structures.lottery import Lottery
from pyomo_diseconomy.structures.matroids.merging import mixtures
from pyomo_diseconomy.structures.point import Point
from pyomo_diseconomy.support.arrays import Floats, Ints

# New values for some columns.
Move = dict[int, float]


def pipage(point: Point) -> Floats:
    """A 0/1 point that costs no more than F at the fractional one."""
    x, pools = split(point)
    x[pools.variables] = pools.probabilities
    matroids = mixtures(point)
    for mixture in matroids:
        x[mixture.variables] = mixture.marginals()
    descent = _Descent(point.problem, x)
    for mixture in matroids:
        base = mixture.merge(partial(descent.referee, mixture.variables))
        x[mixture.variables] = 0
        x[base] = 1
    for pool in range(len(pools.least)):
        _settle(descent, pools, pool)
    return x


class _Descent:
    """The point x, which it changes in place, and F there."""

    def __init__(self, problem: Problem, x: Floats) -> None:
        self.x = x
        variables = np.flatnonzero(problem.binary & (x != 0) & (x != 1))
        self._block = {variable: block for block, variable in enumerate(variables.tolist())}
        decided = x.copy()
        decided[variables] = 0
        probabilities = np.column_stack((x[variables], 1 - x[variables])).ravel()
        coins = Lottery(
            2 * np.arange(len(variables) + 1), probabilities, np.tile([1, 0], len(variables)), variables
        )
        self._expected = ExpectedCost(problem, decided, coins)

    def take_lower(self, first: Move, second: Move) -> bool:
        """Make the better of two moves on the same columns, and tell whether that is the first."""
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
                change += self._expected.set_probabilities(
                    self._block[variable], np.array((value, 1 - value))
                )
        return change

    def referee(
        self, variables: Ints, element: int, partner: int, weight: float, other_weight: float
    ) -> bool:
        i, j = int(variables[element]), int(variables[partner])
        at_i, at_j = self.x[i], self.x[j]
        return self.take_lower(
            {i: at_i + other_weight, j: at_j - other_weight}, {i: at_i - weight, j: at_j + weight}
        )


def _settle(descent: _Descent, pools: Pools, pool: int) -> None:
    """Pair the member that carries the pool's fraction with each of the others in turn."""
    carrier, *others = pools.variables[pools.start[pool] : pools.start[pool + 1]].tolist()
    picked = 0
    for other in others:
        total = descent.x[carrier] + descent.x[other]
        whole = int(total >= 1)
        picked += whole
        if not descent.take_lower(
            {carrier: total - whole, other: whole}, {carrier: whole, other: total - whole}
        ):
            carrier = other
    if pools.least[pool] <= picked < pools.most[pool]:
        descent.take_lower({carrier: 0.0}, {carrier: 1.0})
    else:
        descent.make({carrier: float(picked < pools.least[pool])})
