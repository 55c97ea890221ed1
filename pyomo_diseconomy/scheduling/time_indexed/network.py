"""The machines' schedules as paths over a grid of moments, relaxed so that any grid gives a valid bound.

A path's moment is never later than the true time, since an arc's head is its job's end rounded down. A job
whose arc would not advance, or would pass the last moment, goes *loose*: it uses no machine time, and pays
the least that such an arc would cost. Costs rise with time, so no real schedule costs less than its image.
"""

import numpy as np

from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.time_indexed.timelines import Arcs, Paths, cheapest_paths
from pyomo_diseconomy.support.arrays import Floats, Ints, joined, starts_of

MOMENT_RANGE = 64, 4_000
# In multiples of the scale: what a pair pays to go loose where its deadline rules that out, for which any
# number is valid, and the most that a pair pays, since lowering a cost relaxes.
FINE = 10.0
DEAREST = 1e9


class Calendar:
    """Time without the stretches in which the machines have run out of work, as before a late release.

    It only places the grid's moments. For the bound, it is enough that it starts at the first release.
    """

    def __init__(self, shop: Shop) -> None:
        pairs = shop.allowed & ~shop.aside
        releases = (shop.earliest - shop.times)[pairs]
        shares = (shop.times / np.maximum(pairs.sum(axis=1, keepdims=True), 1))[pairs]
        order = np.argsort(releases)
        # The work runs out no later than on one machine that takes each job's mean time, as a rule.
        work = np.append(0.0, np.cumsum(shares[order]))[:-1]
        skipped = np.maximum.accumulate(np.maximum(releases[order] - work, 0))
        self._skipped, first = np.unique(skipped if pairs.any() else [0.0], return_index=True)
        self._resumed = work[first] if pairs.any() else np.zeros(1)
        self.length = min(float(shop.times[pairs].sum()), shop.longest)

    def busy_time(self, time: float) -> float:
        stretch = max(int(np.searchsorted(self._resumed + self._skipped, time)) - 1, 0)
        return float(min(time - self._skipped[stretch], np.append(self._resumed, np.inf)[stretch + 1]))

    def clock_times(self, busy_times: Floats) -> Floats:
        return busy_times + self._skipped[np.searchsorted(self._resumed, busy_times, side="right") - 1]


class Network:
    """A path may hold a job twice, as in the time-indexed LP.

    Parameters
    ----------
    horizon
        The last moment, in the calendar's busy time.
    typical
        An ordinary end in busy time. A coarse grid is about even up to there, and geometric beyond.
    scale
        An ordinary cost of a whole schedule.
    arcs
        About the most arcs wanted.

    Attributes
    ----------
    exact
        Whether no end is rounded.
    loose_cost, loose_end
        By pair, what going loose costs and the end that it is charged for.
    least_cost
        By pair, what it costs at its earliest end.
    """

    def __init__(self, shop: Shop, horizon: float, typical: float, scale: float, arcs: float) -> None:
        self.horizon = horizon
        self._step = step = shop.step
        self._dearest = DEAREST * scale
        on_paths = shop.allowed & ~shop.aside
        # A long job has arcs from only part of the grid.
        width = (on_paths * (1 - np.minimum(shop.times, horizon) / horizon)).sum()
        most = int(np.clip(arcs / (width + shop.machine_count), *MOMENT_RANGE))
        self.exact = not on_paths.any() or (step > 0 and horizon <= most * step)
        if self.exact:
            busy_times = step * np.arange(int(horizon / step) + 2 if on_paths.any() else 1)
        else:
            busy_times = typical * np.expm1(np.linspace(0, np.log1p(horizon / typical), most))
            if step:
                busy_times = step * np.floor(busy_times / step)
        moments = Calendar(shop).clock_times(busy_times)
        self.moments = np.unique(step * np.rint(moments / step) if step else moments)
        self.loose_end = np.where(shop.aside, shop.earliest, np.inf)
        parts = [self._arcs_of(shop, i, np.flatnonzero(on_paths[:, i])) for i in range(shop.machine_count)]
        counts, heads, pairs, costs = zip(*parts, strict=True)
        self._arcs = Arcs(
            starts_of(joined(counts)), joined(heads, np.int32), joined(pairs, np.int32), joined(costs, float)
        )
        possible = self.loose_end < np.inf
        ends = np.where(possible, self.loose_end, shop.earliest)
        charged = shop.fees + shop.least_costs(ends.T).T
        self.loose_cost = np.minimum(charged, self._dearest) + FINE * scale * ~possible
        self.least_cost = np.minimum(shop.fees + shop.least_costs(shop.earliest.T).T, self._dearest)
        self.shape = (shop.machine_count, len(self.moments))
        self.size = len(self._arcs.cost)

    def floor(self, times: Floats) -> Ints:
        """The last moment that each time has reached."""
        return (np.searchsorted(self.moments, times + self._step / 4, side="right") - 1).clip(0)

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
        heads = self.floor(ends)
        timely = shop.early(ends) <= shop.latest[jobs, machine]
        loose = (heads <= np.arange(len(ends))[:, None]) | (ends > self.moments[-1] + self._step / 4)
        self.loose_end[jobs, machine] = np.where(loose & timely, ends, np.inf).min(axis=0)
        kept = timely & ~loose
        job = jobs[np.nonzero(kept)[1]]
        costs = np.minimum(shop.least_costs(ends[kept], job) + shop.fees[job, machine], self._dearest)
        return kept.sum(axis=1), heads[kept], job * shop.machine_count + machine, costs
