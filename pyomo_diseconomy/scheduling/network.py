"""The machines' schedules as paths over a grid of moments, relaxed so that any grid gives a valid bound.

A path's moment is never later than the true time, since an arc's head is its job's end rounded down. A job
whose arc would not advance, or would pass the last moment, goes *loose*: it uses no machine time, and pays
the least that such an arc would cost. Costs rise with time, so no real schedule costs less than its image.
"""

import numpy as np

from pyomo_diseconomy.arrays import Floats, Ints, joined, starts_of
from pyomo_diseconomy.kernels.timelines import Arcs, Paths, cheapest_paths
from pyomo_diseconomy.scheduling.shop import Shop

MOMENT_RANGE = 64, 4_000
# A sum of times this close below a moment has reached it.
NOISE = 1e-14


class Network:
    """A path may hold a job twice, as in the time-indexed LP.

    Parameters
    ----------
    horizon
        The last moment.
    typical
        An ordinary completion time. A coarse grid is about even up to there, and geometric beyond.
    fine
        What a pair pays to go loose where its deadline rules that out. Any finite number is valid.
    arcs
        About the most arcs wanted.

    Attributes
    ----------
    exact
        Whether no end is rounded.
    loose_cost, loose_end
        By pair, what going loose costs and the end that it is charged for.
    """

    def __init__(self, shop: Shop, horizon: float, typical: float, fine: float, arcs: float) -> None:
        self.horizon, step = horizon, shop.step
        on_paths = shop.allowed & ~shop.aside
        # A long job has arcs from only part of the grid.
        width = (on_paths * np.maximum(1 - shop.times / horizon, 0)).sum()
        most = int(np.clip(arcs / (width + shop.machine_count), *MOMENT_RANGE))
        self.exact = not on_paths.any() or (step > 0 and horizon <= most * step)
        if self.exact:
            self.moments = step * np.arange(int(horizon / step) + 2 if on_paths.any() else 1)
        else:
            self.moments = typical * np.expm1(np.linspace(0, np.log1p(horizon / typical), most))
            if step:
                self.moments = step * np.unique(np.floor(self.moments / step))
        self.loose_end = np.where(shop.aside, shop.earliest, np.inf)
        parts = [self._arcs_of(shop, i, np.flatnonzero(on_paths[:, i])) for i in range(shop.machine_count)]
        counts, heads, pairs, costs = zip(*parts, strict=True)
        self._arcs = Arcs(
            starts_of(joined(counts)), joined(heads, np.int32), joined(pairs, np.int32), joined(costs, float)
        )
        possible = self.loose_end < np.inf
        charged = shop.rising.at(np.where(possible, self.loose_end, shop.earliest).T).T
        self.loose_cost = shop.fees + charged + fine * ~possible
        self.shape, self.size = (shop.machine_count, len(self.moments)), len(self._arcs.cost)

    def floor(self, times: Floats) -> Ints:
        """The last moment that each time has reached."""
        return np.searchsorted(self.moments, times * (1 + NOISE), side="right") - 1

    def cheapest(self, prices: Floats) -> Paths:
        """Each machine's best path, when every pair on it costs its price on top."""
        choice, pairs = np.empty((2, *self.shape), np.int64)
        paths = Paths(
            np.empty(self.shape), choice, pairs, np.empty(len(pairs), np.int64), np.empty(len(pairs))
        )
        cheapest_paths(self._arcs, prices, paths)
        return paths

    def _arcs_of(self, shop: Shop, machine: int, jobs: Ints) -> tuple[Ints, Ints, Ints, Floats]:
        """One machine's arcs, as their count by moment, heads, pairs and costs. Also fills `loose_end`."""
        ends = np.maximum(self.moments[:, None] + shop.times[jobs, machine], shop.earliest[jobs, machine])
        heads, timely = self.floor(ends), ends <= shop.latest[jobs, machine]
        loose = (heads == np.arange(len(ends))[:, None]) | (ends > self.moments[-1] * (1 + NOISE))
        self.loose_end[jobs, machine] = np.where(loose & timely, ends, np.inf).min(axis=0)
        kept = timely & ~loose
        job = jobs[np.nonzero(kept)[1]]
        costs = shop.rising.at(ends[kept], job) + shop.fees[job, machine]
        return kept.sum(axis=1), heads[kept], job * shop.machine_count + machine, costs
