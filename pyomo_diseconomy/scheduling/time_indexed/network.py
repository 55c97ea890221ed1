"""The machines' schedules as paths over a grid of moments, relaxed so that any grid gives a valid bound.

A path's moment is never later than the true time, since an arc's head is its job's end rounded down. A job
whose arc would not advance, or would pass the last moment, goes *loose*: it uses no machine time, and pays
the least that such an arc would cost. Costs rise with time, so no real schedule costs less than its image.
"""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.time_indexed.timelines import Arcs, Paths, cheapest_paths
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, joined, starts_of


class NetworkParams(NamedTuple):
    """The size of the grid, and two costs in multiples of the scale. Any values keep the bound valid.

    Attributes
    ----------
    least_moments, most_moments
        The range of the most moments that a grid may have.
    deadline_penalty
        What a pair pays to go loose where its deadline rules that out.
    cost_cap
        The most that a pair pays.
    """

    least_moments: int = 64
    most_moments: int = 4_000
    deadline_penalty: float = 10.0
    cost_cap: float = 1e9


PARAMS = NetworkParams()


class _MachineArcs(NamedTuple):
    """One machine's part of the `Arcs`."""

    count_by_moment: Ints
    head: Ints
    pair: Ints
    cost: Floats


class Calendar:
    """Time without the stretches in which the machines have run out of work, as before a late release.

    It only places the grid's moments. For the bound, it is enough that it starts at the first release.
    """

    def __init__(self, shop: Shop) -> None:
        pairs = shop.allowed & ~shop.aside
        releases = (shop.earliest - shop.times)[pairs]
        mean_times = (shop.times / np.maximum(pairs.sum(axis=1, keepdims=True), 1))[pairs]
        order = np.argsort(releases)
        # The work runs out no later than on one machine that takes each job's mean time, as a rule.
        work = np.append(0.0, np.cumsum(mean_times[order]))[:-1]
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
        # A time this little short of a moment has reached it, but for rounding error.
        self._allowance = shop.step / 4
        self._cost_cap = PARAMS.cost_cap * scale
        on_paths = shop.allowed & ~shop.aside
        self._lay_grid(shop, on_paths, typical, arcs)
        self.shape = (shop.machine_count, len(self.moments))

        self.loose_end = np.where(shop.aside, shop.earliest, np.inf)
        parts = [self._arcs_of(shop, i, np.flatnonzero(on_paths[:, i])) for i in range(shop.machine_count)]
        self._arcs = Arcs(
            starts_of(joined([part.count_by_moment for part in parts])),
            joined([part.head for part in parts], np.int32),
            joined([part.pair for part in parts], np.int32),
            joined([part.cost for part in parts], float),
        )
        self.size = len(self._arcs.cost)

        possible = self.loose_end < np.inf
        ends = np.where(possible, self.loose_end, shop.earliest)
        self.loose_cost = self._pair_costs(shop, ends) + PARAMS.deadline_penalty * scale * ~possible
        self.least_cost = self._pair_costs(shop, shop.earliest)

    def floor(self, times: Floats) -> Ints:
        """The last moment that each time has reached."""
        return (np.searchsorted(self.moments, times + self._allowance, side="right") - 1).clip(0)

    def cheapest(self, prices: Floats) -> Paths:
        """Each machine's best path, when every pair on it costs its price on top."""
        machines = self.shape[0]
        paths = Paths(
            onward=np.empty(self.shape),
            choice=np.empty(self.shape, np.int64),
            pairs=np.empty(self.shape, np.int64),
            size=np.empty(machines, np.int64),
            cost=np.empty(machines),
        )
        cheapest_paths(self._arcs, prices, paths)
        return paths

    def _lay_grid(self, shop: Shop, on_paths: Bools, typical: float, arcs: float) -> None:
        horizon = self.horizon
        step = shop.step
        # A long job has arcs from only part of the grid.
        arcs_per_moment = (on_paths * (1 - np.minimum(shop.times, horizon) / horizon)).sum()
        affordable = arcs / (arcs_per_moment + shop.machine_count)
        most = int(np.clip(affordable, PARAMS.least_moments, PARAMS.most_moments))
        self.exact = not on_paths.any() or (step > 0 and horizon <= most * step)
        if self.exact:
            busy_times = step * np.arange(int(horizon / step) + 2 if on_paths.any() else 1)
        else:
            busy_times = typical * np.expm1(np.linspace(0, np.log1p(horizon / typical), most))
            if step:
                busy_times = step * np.floor(busy_times / step)
        moments = Calendar(shop).clock_times(busy_times)
        self.moments = np.unique(step * np.rint(moments / step) if step else moments)

    def _pair_costs(self, shop: Shop, ends: Floats) -> Floats:
        return np.minimum(shop.pair_costs(ends), self._cost_cap)

    def _arcs_of(self, shop: Shop, machine: int, jobs: Ints) -> _MachineArcs:
        """Also fills the machine's `loose_end`."""
        ends = np.maximum(self.moments[:, None] + shop.times[jobs, machine], shop.earliest[jobs, machine])
        heads = self.floor(ends)
        timely = shop.rounded_down(ends) <= shop.latest[jobs, machine]
        loose = (heads <= np.arange(len(ends))[:, None]) | (ends > self.moments[-1] + self._allowance)
        self.loose_end[jobs, machine] = np.where(loose & timely, ends, np.inf).min(axis=0)
        kept = timely & ~loose
        job = jobs[np.nonzero(kept)[1]]
        costs = np.minimum(shop.least_costs(ends[kept], job) + shop.costs.fees[job, machine], self._cost_cap)
        return _MachineArcs(kept.sum(axis=1), heads[kept], job * shop.machine_count + machine, costs)
