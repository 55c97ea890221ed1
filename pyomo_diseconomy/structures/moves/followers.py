"""Variables whose best value follows from the others, such as a switch, an excess or a largest load."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.support.arrays import Floats, Ints
from pyomo_diseconomy.support.linear_rows import LinearRows

# A need this close above a whole number is that number, but for rounding error.
WHOLE = 1e-9


class Followers(NamedTuple):
    """Each would rather fall, or rise if its `direction` is -1. It goes as far as its *pushing* rows allow.

    A row pushes at most one follower, and holds no other.

    Attributes
    ----------
    side_rows
        The rows that walks may break: the side rows, and then the upper limits of the groups of followers.
    variables, direction
        By follower.
    rows, pushed, entry
        For each pushing row: its number among the side rows, its follower, and its entry on that.
    shortfalls
        The members of each group of followers that has a lower limit, cheapest first, and that limit.
    """

    side_rows: LinearRows
    variables: Ints
    direction: Floats
    rows: Ints
    pushed: Ints
    entry: Floats
    shortfalls: tuple[tuple[Ints, int], ...] = ()

    def ends(self, problem: Problem) -> tuple[Floats, Floats]:
        """The least and the greatest that each one's value times its direction can be."""
        ends = np.sort(
            [problem.lower[self.variables] * self.direction, problem.upper[self.variables] * self.direction],
            axis=0,
        )
        return ends[0], ends[1]

    def sides(self) -> Floats:
        """Each pushing row's one finite side."""
        lower, upper = self.side_rows.lower[self.rows], self.side_rows.upper[self.rows]
        return np.where(np.isfinite(lower), lower, upper)

    def needs(self, problem: Problem, x: Floats) -> Floats:
        """The least value times its direction that each pushing row allows its follower at x."""
        others = x.copy()
        others[self.variables] = 0
        needs = (self.sides() - (self.side_rows.matrix @ others)[self.rows]) / (
            self.entry * self.direction[self.pushed]
        )
        return np.where(problem.integer[self.variables][self.pushed], np.ceil(needs - WHOLE), needs)

    def settled(self, problem: Problem, x: Floats) -> Floats:
        """A copy of x in which they have followed, as far as their bounds allow."""
        values, highest = self.ends(problem)
        np.maximum.at(values, self.pushed, self.needs(problem, x))
        x = x.copy()
        x[self.variables] = self.direction * np.minimum(values, highest) + 0.0
        return x

    def filled(self, problem: Problem, x: Floats) -> Floats:
        """`settled`, and with the groups of followers brought up to their lower limits."""
        x = self.settled(problem, x)
        for members, least in self.shortfalls:
            x[members[x[members] == 0][: max(least - int(x[members].sum()), 0)]] = 1
        return x
