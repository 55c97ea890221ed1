"""Variables whose best value follows from the others, such as a switch, an excess or a largest load."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.structures.rows import costly_variables
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, owners_of, sums_by
from pyomo_diseconomy.support.linear_rows import LinearRows

# A need this close above a whole number is that number, but for rounding error.
WHOLE = 1e-9


class Followers(NamedTuple):
    """Each would rather fall, or rise if its `direction` is -1. It goes as far as its *pushing* rows allow.

    A row pushes at most one follower, and holds no other.

    Attributes
    ----------
    variables, direction
        By follower.
    rows, pushed, entry
        For each pushing row: its number among the side rows, its follower, and its entry on that.
    """

    variables: Ints
    direction: Floats
    rows: Ints
    pushed: Ints
    entry: Floats

    def ends(self, problem: Problem) -> tuple[Floats, Floats]:
        """The least and the greatest that each one's value times its direction can be."""
        ends = np.sort(
            [problem.lower[self.variables] * self.direction, problem.upper[self.variables] * self.direction],
            axis=0,
        )
        return ends[0], ends[1]

    def sides(self, side_rows: LinearRows) -> Floats:
        """Each pushing row's one finite side."""
        lower, upper = side_rows.lower[self.rows], side_rows.upper[self.rows]
        return np.where(np.isfinite(lower), lower, upper)

    def needs(self, problem: Problem, side_rows: LinearRows, x: Floats) -> Floats:
        """The least value times its direction that each pushing row allows its follower at x."""
        others = x.copy()
        others[self.variables] = 0
        needs = (self.sides(side_rows) - side_rows.matrix[self.rows] @ others) / (
            self.entry * self.direction[self.pushed]
        )
        return np.where(problem.integer[self.variables][self.pushed], np.ceil(needs - WHOLE), needs)

    def settled(self, problem: Problem, side_rows: LinearRows, x: Floats) -> Floats:
        """A copy of x in which they have followed, as far as their bounds allow."""
        values, highest = self.ends(problem)
        np.maximum.at(values, self.pushed, self.needs(problem, side_rows, x))
        x = x.copy()
        x[self.variables] = self.direction * np.minimum(values, highest) + 0.0
        return x


def find_followers(problem: Problem, side_rows: LinearRows, loose: Bools) -> Followers:
    """Where two variables compete for a row, one that is not binary wins, and otherwise neither."""
    matrix = side_rows.matrix
    row, variable = owners_of(matrix.indptr), matrix.indices
    direction = np.where(problem.linear < 0, -1.0, 1.0)
    is_monotone = costly_variables(problem)
    is_monotone[np.setdiff1d(np.arange(problem.size), problem.items.variable)] = True
    has_lower, has_upper = np.isfinite(side_rows.lower)[row], np.isfinite(side_rows.upper)[row]
    pushes = np.where(matrix.data * direction[variable] > 0, has_lower, has_upper)

    def marked(entries: Bools) -> Bools:
        return sums_by(variable, entries, problem.size) > 0

    def count_in_row(entries: Bools) -> Floats:
        return sums_by(row, entries, matrix.shape[0])[row]

    follows = loose & is_monotone & (problem.lower < problem.upper) & marked(pushes)
    follows &= ~marked(pushes & has_lower & has_upper)
    for yielding in (problem.binary, ~problem.binary):
        is_pushed = follows[variable] & pushes
        follows &= ~(yielding & marked(is_pushed & (count_in_row(is_pushed) > 1)))
    for yielding in (problem.binary, ~problem.binary):
        is_pushed = follows[variable] & pushes
        follows &= ~(yielding & marked(~pushes & (count_in_row(is_pushed) > 0)))
    variables = np.flatnonzero(follows)
    entries = np.flatnonzero(follows[variable] & pushes)
    entries = entries[np.argsort(variable[entries], kind="stable")]
    pushed = np.searchsorted(variables, variable[entries])
    return Followers(variables, direction[variables], row[entries], pushed, matrix.data[entries])
