"""Precedences, and a time by which some optimum ends, as far as the rows show them."""

import numpy as np

from pyomo_diseconomy.scheduling.shop.inequalities import Inequalities
from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.shop.precision import EPSILON
from pyomo_diseconomy.support.arrays import Floats, Ints


class Lags:
    """The rows on times, read as thresholds `x[k] >= t` and as lags `x[k] >= x[j] + lag`.

    The *times* are the completions and the extras of a wide range. Other variables count at their worst.
    """

    def __init__(self, shop: Shop) -> None:
        problem = shop.problem
        self._shop = shop
        self._is_time = (shop.job_of < 0) & ~problem.binary & (problem.upper > problem.lower + shop.work)
        self._is_time[shop.completions] = True
        self._rows = rows = Inequalities.between(problem.rows, problem.row_lower, problem.row_upper)
        weights = rows.matrix.data
        variables = rows.matrix.indices
        # By entry: a time that its row holds back, and one that holds others back.
        self._is_later = self._is_time[variables] & (weights > 0)
        self._is_earlier = self._is_time[variables] & (weights < 0)
        balanced = rows.sums(weights * self._is_time[variables]) == 0
        self._is_lag = (rows.sums(self._is_later) == 1) & (rows.sums(self._is_earlier) == 1) & balanced

    def precedences(self) -> tuple[Ints, Ints]:
        """Pairs of jobs of which the second cannot end before the first."""
        rows = self._rows
        problem = self._shop.problem
        job_of = self._shop.job_of
        binding = (self._is_lag & (self._needs(problem.upper, problem.lower) >= 0))[rows.owner]
        first = job_of[rows.matrix.indices[binding & self._is_earlier]]
        second = job_of[rows.matrix.indices[binding & self._is_later]]
        between_jobs = (first >= 0) & (second >= 0)
        return first[between_jobs], second[between_jobs]

    @np.errstate(over="ignore", invalid="ignore")
    def upper_bounds(self) -> Floats:
        """Bounds that some optimum keeps, whatever machines and orders are fixed.

        Past the last threshold no delay pays, and only a lag or a busy machine holds a time back. So each
        time there can be moved down to the end of a chain of lags, in which no variable occurs twice.
        If a row or a cost does not fit this argument, the bounds are the model's own.
        """
        shop = self._shop
        problem = shop.problem
        rows = self._rows
        weights = rows.matrix.data
        variables = rows.matrix.indices
        owner = rows.owner
        is_threshold = rows.sums(self._is_earlier) == 0
        unfit = ~is_threshold & ~self._is_lag & (rows.sums(self._is_later) > 0)
        if unfit.any() or (shop.costs.linear[self._is_time] < 0).any():
            return problem.upper
        needs = self._needs(problem.lower, problem.upper)
        # Any one time of a threshold's row satisfies it, even with the others at their lowest.
        below_zero = np.where(self._is_later, weights * np.minimum(problem.lower[variables], 0), 0)
        alone = rows.sums(self._is_later) == 1
        thresholds = (needs - np.where(alone, 0, rows.sums(below_zero)))[owner] / weights
        last = max(
            thresholds.max(where=self._is_later & is_threshold[owner], initial=0),
            problem.lower[self._is_time].max(),
            shop.costs.ideal_ends.max(),
        )
        lags = np.zeros(problem.size)
        lags[shop.completions] = (shop.times * shop.allowed).max(axis=1)
        lagging = self._is_later & self._is_lag[owner]
        np.maximum.at(lags, variables[lagging], (needs[owner] / weights)[lagging])
        end = (last + (lags + problem.integer)[self._is_time].sum()) * (1 + EPSILON * problem.size)
        by_variable = np.where(problem.integer, np.ceil(end), end)
        return np.minimum(problem.upper, np.where(self._is_time, by_variable, np.inf))

    @np.errstate(over="ignore", invalid="ignore")
    def _needs(self, if_positive: Floats, if_negative: Floats) -> Floats:
        """What each row asks of its times, when the other variables take these values by sign of entry."""
        rows = self._rows
        weights = rows.matrix.data
        variables = rows.matrix.indices
        values = np.where(weights > 0, if_positive[variables], if_negative[variables])
        amounts = np.where(self._is_time[variables], 0, weights * values)
        return rows.sides - rows.sums(amounts) + rows.noise(amounts)
