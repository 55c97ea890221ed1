"""Where the general route must look: the times and values that the rows and the costs leave open."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import ROW_TOLERANCE
from pyomo_diseconomy.scheduling.shop.inequalities import WHOLE_TOLERANCE, Box, Inequalities
from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.shop.precision import EPSILON
from pyomo_diseconomy.support.arrays import Floats, Ints

# Narrowing by cost and by rows take turns this often.
TURNS = 2


class Window(NamedTuple):
    """A box, its `cheapest` point if the rows are ignored, and a `floor` under the costs in it."""

    box: Box
    cheapest: Floats
    floor: float


def window_under(shop: Shop, rows: Inequalities, box: Box, cutoff: float) -> Window | None:
    """Around the box's solutions that cost at most the ceiling; None if there are none."""
    for turn in range(TURNS + 1):
        narrowed = rows.narrowed(box, shop.problem.integer)
        if narrowed is None:
            return None
        window = _window_of(shop, narrowed)
        if window.floor > cutoff:
            return None
        if turn == TURNS or cutoff - window.floor == math.inf:
            break
        box = _affordable(shop, window, (cutoff - window.floor) * (1 + ROW_TOLERANCE))
    return window


def _window_of(shop: Shop, box: Box) -> Window:
    wanted = np.where(shop.linear < 0, np.inf, -np.inf)
    wanted[shop.completions] = shop.ideal_ends
    cheapest = wanted.clip(*box)
    endless = np.isinf(cheapest)
    cheapest[endless] = np.clip(0, *box)[endless]
    if (endless & ((shop.linear != 0) | (shop.job_of >= 0))).any():
        return Window(box, cheapest, -math.inf)
    return Window(box, cheapest, shop.cost_below(cheapest))


@np.errstate(over="ignore")
def _affordable(shop: Shop, window: Window, room: float) -> Box:
    """No column can move so far from its cheapest value that this alone costs more than the room."""
    cheapest = window.cheapest
    ends = shop.completions
    reach = np.divide(room, np.abs(shop.linear), np.full(len(cheapest), np.inf), where=shop.linear != 0)
    down = reach.copy()
    up = reach.copy()
    up[ends] = shop.costs.reach(cheapest[ends], room, 1)
    if not shop.regular:
        down[ends] = shop.costs.reach(cheapest[ends], room, -1)
    noise = EPSILON * np.abs(cheapest)
    lower, upper = cheapest - down - noise, cheapest + up + noise
    integer = shop.problem.integer
    lower[integer] = np.ceil(lower[integer] - WHOLE_TOLERANCE)
    upper[integer] = np.floor(upper[integer] + WHOLE_TOLERANCE)
    return Box(np.maximum(lower, window.box.lower), np.minimum(upper, window.box.upper))


class Lags:
    """The rows on times, read as thresholds `x[k] >= t` and as lags `x[k] >= x[j] + lag`.

    The *times* are the completions and the extras of a wide range. Other columns count at their worst.
    """

    def __init__(self, shop: Shop) -> None:
        problem = shop.problem
        self._shop = shop
        self._is_time = (shop.job_of < 0) & ~problem.binary & (problem.upper > problem.lower + shop.work)
        self._is_time[shop.completions] = True
        self._rows = rows = Inequalities.between(problem.rows, problem.row_lower, problem.row_upper)
        weights = rows.matrix.data
        variables = rows.matrix.indices
        self._rising = self._is_time[variables] & (weights > 0)
        self._falling = self._is_time[variables] & (weights < 0)
        balanced = rows.sums(weights * self._is_time[variables]) == 0
        self._is_lag = (rows.sums(self._rising) == 1) & (rows.sums(self._falling) == 1) & balanced

    def precedences(self) -> tuple[Ints, Ints]:
        """Pairs of jobs of which the second cannot end before the first."""
        rows = self._rows
        problem = self._shop.problem
        job_of = self._shop.job_of
        binding = (self._is_lag & (self._needs(problem.upper, problem.lower) >= 0))[rows.owner]
        first = job_of[rows.matrix.indices[binding & self._falling]]
        second = job_of[rows.matrix.indices[binding & self._rising]]
        between_jobs = (first >= 0) & (second >= 0)
        return first[between_jobs], second[between_jobs]

    @np.errstate(over="ignore", invalid="ignore")
    def upper_bounds(self) -> Floats:
        """Bounds that some optimum keeps, whatever machines and orders are fixed.

        Past the last threshold no delay pays, and only a lag or a busy machine holds a time back. So each
        time there can be moved down to the end of a chain of lags, in which no column occurs twice.
        If a row or a cost does not fit this argument, the bounds are the model's own.
        """
        shop = self._shop
        problem = self._shop.problem
        rows = self._rows
        weights = rows.matrix.data
        variables = rows.matrix.indices
        owner = rows.owner
        is_threshold = rows.sums(self._falling) == 0
        unfit = ~is_threshold & ~self._is_lag & (rows.sums(self._rising) > 0)
        if unfit.any() or (shop.linear[self._is_time] < 0).any():
            return problem.upper
        needs = self._needs(problem.lower, problem.upper)
        # Any one time of a threshold's row satisfies it, even with the others at their lowest.
        below_zero = np.where(self._rising, weights * np.minimum(problem.lower[variables], 0), 0)
        alone = rows.sums(self._rising) == 1
        thresholds = (needs - np.where(alone, 0, rows.sums(below_zero)))[owner] / weights
        last = max(
            thresholds.max(where=self._rising & is_threshold[owner], initial=0),
            problem.lower[self._is_time].max(),
            shop.ideal_ends.max(),
        )
        lags = np.zeros(problem.size)
        lags[shop.completions] = (shop.times * shop.allowed).max(axis=1)
        lagging = self._rising & self._is_lag[owner]
        np.maximum.at(lags, variables[lagging], (needs[owner] / weights)[lagging])
        end = (last + (lags + problem.integer)[self._is_time].sum()) * (1 + EPSILON * problem.size)
        return np.minimum(
            problem.upper, np.where(self._is_time, np.where(problem.integer, np.ceil(end), end), np.inf)
        )

    @np.errstate(over="ignore", invalid="ignore")
    def _needs(self, if_positive: Floats, if_negative: Floats) -> Floats:
        """What each row asks of its times, when the other columns take these values by their entry's sign."""
        rows = self._rows
        weights = rows.matrix.data
        variables = rows.matrix.indices
        values = np.where(weights > 0, if_positive[variables], if_negative[variables])
        amounts = np.where(self._is_time[variables], 0, weights * values)
        return rows.sides - rows.sums(amounts) + rows.noise(amounts)
