"""The problem without its terms, over cumulative variables, and its part of the bound.

An option's *cumulative* variable says that its group takes it or a later one, so a precedence is a set of
implications between two such. It keeps the option's number. A variable in no group stands for itself.
"""

import numpy as np
from scipy.sparse import csr_array, vstack

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.core.tabulation.evaluation import EPSILON
from pyomo_diseconomy.pricing.instance import SAFETY, Instance
from pyomo_diseconomy.relaxation.periods.precedences import Precedences
from pyomo_diseconomy.support.arrays import Floats, Ints, joined
from pyomo_diseconomy.support.linear_rows import LinearRows


class Cumulative:
    """Leaves out the rows with an unbounded variable, which any multiplier could let run off.

    Attributes
    ----------
    differences
        The matrix that turns the cumulative variables into the problem's own.
    linear, lower, upper
        Their costs and bounds.
    rows
        The side rows, and then the *order rows*: the implications between groups, and those within one.
    """

    def __init__(self, instance: Instance, precedences: Precedences) -> None:
        problem = instance.problem
        size = problem.size
        self._problem = problem
        self._precedences = precedences
        options = precedences.options
        earlier = joined([each[:-1] for each in options])
        later = joined([each[1:] for each in options])
        is_open = np.setdiff1d(np.arange(size), precedences.ruled_out)
        self.differences = _ones(is_open, is_open, size, size) - _ones(earlier, later, size, size)
        self.linear = problem.linear @ self.differences

        side = _side_rows(instance, precedences)
        self.lower, self.upper = _bounds(problem, side)
        self.upper[precedences.ruled_out] = 0
        self.lower[[each[0] for each in options]] = 1
        side = side.subset(np.flatnonzero(abs(side.matrix) @ np.isinf(self.upper - self.lower) == 0))

        causes, effects = precedences.implications()
        between = _at_least(effects, causes, size)
        order_count = len(causes) + len(later)
        self.rows = LinearRows(
            csr_array(vstack((side.matrix @ self.differences, between, _at_least(earlier, later, size)))),
            np.append(side.lower, np.zeros(order_count)),
            np.append(side.upper, np.full(order_count, np.inf)),
        )
        # The bound keeps each group whole, so the order within one needs no multipliers.
        self._dualised = self.rows.subset(np.arange(len(side.lower) + len(causes)))
        self._sums = abs(self.differences)
        self._magnitudes = csr_array(vstack((abs(side.matrix) @ self._sums, abs(between))))
        self._loose = np.setdiff1d(is_open, joined(options))
        # The groups side by side, filled up with the number past all variables.
        self._table = np.full((len(options), max(map(len, options))), size)
        for row, each in zip(self._table, options, strict=True):
            row[: len(each)] = each

    def least(self, costs: Floats, magnitudes: Floats, multipliers: Floats) -> float:
        """Bound the linear cost plus these `costs` of the problem's variables, summed from `magnitudes`."""
        matrix, lower, upper = self._dualised
        multipliers = multipliers[: len(lower)]
        sides = np.where(multipliers < 0, lower, upper)
        multipliers = np.where(np.isfinite(sides), multipliers, 0)
        in_rows = -multipliers * np.where(np.isfinite(sides), sides, 0)
        costs = self.linear + costs @ self.differences + multipliers @ matrix
        magnitudes = (np.abs(self._problem.linear) + magnitudes) @ self._sums
        magnitudes += np.abs(multipliers) @ self._magnitudes

        in_groups = np.append(costs, 0)[self._table].cumsum(axis=1).min(axis=1)
        loose = self._loose[magnitudes[self._loose] > 0]
        ends = np.where(costs[loose] > 0, self.lower[loose], self.upper[loose])
        reach = np.maximum(np.abs(self.lower[loose]), np.abs(self.upper[loose]))
        # An unbounded variable is in no row, so there is no doubt about the sign of its cost.
        reach = np.where(np.isinf(reach), np.abs(ends), reach)
        magnitude = np.append(magnitudes, 0)[self._table].sum() + magnitudes[loose] @ reach
        margin = (SAFETY + EPSILON * self._table.shape[1]) * (magnitude + np.abs(in_rows).sum())
        return float(in_groups.sum() + costs[loose] @ ends + in_rows.sum() - margin)

    def spread(self) -> Floats:
        """The levels at which every group takes its options equally."""
        levels = np.clip(0, self.lower, self.upper)
        for options in self._precedences.options:
            levels[options] = 1 - np.arange(len(options)) / len(options)
        return levels

    def rounded(self, levels: Floats, threshold: float) -> Floats:
        """A point that keeps the precedences. One threshold for all nearly does, and pushing ensures it."""
        options = self._precedences.options
        places = [int((levels[each[1:]] > threshold).sum()) for each in options]
        x = np.where(self._problem.binary, levels > threshold, levels)
        x[joined(options)] = 0
        x[[each[place] for each, place in zip(options, self._precedences.pushed(places), strict=True)]] = 1
        return x


def _ones(rows: Ints, columns: Ints, height: int, width: int) -> csr_array:
    return csr_array((np.ones(len(rows)), (rows, columns)), (height, width))


def _at_least(greater: Ints, lesser: Ints, size: int) -> csr_array:
    """The rows `greater - lesser`."""
    rows = np.arange(len(greater))
    return _ones(rows, greater, len(rows), size) - _ones(rows, lesser, len(rows), size)


def _side_rows(instance: Instance, precedences: Precedences) -> LinearRows:
    """Those that can bind, but for the precedences, the choose-one rows and the limits on a load."""
    groups = instance.groups
    is_left = np.isfinite(instance.row_lower) | np.isfinite(instance.row_upper)
    is_left[precedences.rows] = False
    is_left[groups.rows[(groups.least == 1) & (groups.most == 1)]] = False
    is_left[instance.enforced.load_limits] = False
    rows = LinearRows(instance.problem.rows, instance.row_lower, instance.row_upper)
    return rows.subset(np.flatnonzero(is_left))


def _bounds(problem: Problem, rows: LinearRows) -> tuple[Floats, Floats]:
    """A variable that only costs, such as a makespan, need not rise past what the rows can ask of it."""
    lower, upper = problem.linear_rows.finite_bounds(problem.lower, problem.upper)
    only_costs = np.isinf(upper) & (problem.linear >= 0) & np.isfinite(lower)
    return lower, np.where(only_costs, rows.sufficient_values(lower, upper), upper)
