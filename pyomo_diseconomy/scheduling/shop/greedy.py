"""A greedy schedule, and the scales and first prices that it suggests."""

import heapq
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pyomo_diseconomy.errors import UnsupportedModelError
from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.shop.lags import Lags
from pyomo_diseconomy.scheduling.shop.plans import Plan, sequences_of
from pyomo_diseconomy.support.arrays import Floats, Ints

# Prices and penalties are multiples of the costs, and must stay finite.
LARGEST_COST = 1e240


class GreedyParams(NamedTuple):
    """How the greedy schedule ranks jobs and estimates their curvatures.

    Attributes
    ----------
    least_length
        The part of an ordinary job's time that is added to each, so that one of no length has a rank.
    indirect_part
        The part of its fee, and of the delay that it causes, that counts to a job's curvature.
    common_part
        The part of the median curvature that is added to each, so that none is 0.
    """

    least_length: float = 1e-9
    indirect_part: float = 0.1
    common_part: float = 0.1


PARAMS = GreedyParams()


class GreedyStart(NamedTuple):
    """A plan with its `ends`, which may break side rows.

    Attributes
    ----------
    marginal_costs
        About what each job adds to the cost.
    curvatures
        About what a small move of each job changes.
    typical_end, scale
        An ordinary end, and an ordinary cost of a whole schedule. Both are positive.
    """

    plan: Plan
    ends: Floats
    marginal_costs: Floats
    curvatures: Floats
    typical_end: float
    scale: float


@np.errstate(over="ignore", invalid="ignore")
def greedy_start(shop: Shop) -> GreedyStart:
    """Raises `UnsupportedModelError` if the costs are too large to work with."""
    costs = shop.costs.rising
    times = np.where(shop.allowed, shop.times, np.inf)
    shortest = times.min(axis=1)
    unit = float(np.median(shortest[shortest > 0])) if shortest.any() else float(shop.longest or 1.0)
    plan, ends = _dispatch(shop, times, unit)

    lengths = times[shop.jobs, plan.machine]
    fees = shop.costs.fees[shop.jobs, plan.machine]
    slopes = costs.slopes(ends)
    own = costs.at(ends)
    delays = np.zeros(shop.job_count)
    for jobs in sequences_of(shop, plan):
        delays[jobs] = lengths[jobs] * (slopes[jobs].sum() - np.cumsum(slopes[jobs]))

    # A released job's own length is not counted in its cost.
    scale = float(own.sum() + fees.sum() + (slopes * lengths)[costs.origin > 0].sum())
    scale = scale or float(np.abs(shop.costs.linear).max()) or 1.0
    if not (scale < LARGEST_COST and shop.costs.hinges.is_finite(ends)[~costs.flat].all()):
        raise UnsupportedModelError(
            "The costs of the completion times are too large for floating point. Count time in a larger "
            "unit or from a later origin, or lower the exponent."
        )

    curvatures = slopes * lengths + PARAMS.indirect_part * (delays + fees)
    if curvatures.any():
        curvatures += PARAMS.common_part * float(np.median(curvatures[curvatures > 0]))
    else:
        curvatures += scale / shop.job_count
    return GreedyStart(plan, ends, own + fees + delays, curvatures, float(np.median(ends)) or unit, scale)


def _dispatch(shop: Shop, times: Floats, unit: float) -> tuple[Plan, Floats]:
    """Released jobs go in Smith's order, each where it and those that wait pay least. Also gives the ends."""
    costs = shop.costs.rising
    rates = costs.slopes(shop.soonest + unit * shop.job_count / shop.machine_count / 2)
    queue = _JobQueue(shop, -rates / (times.min(axis=1) + PARAMS.least_length * unit), rates)
    machine = np.zeros(shop.job_count, np.int64)
    ends = np.zeros(shop.job_count)
    free_at = np.zeros(shop.machine_count)
    order = []
    for _ in shop.jobs:
        job = queue.pop(free_at.min())
        options = np.flatnonzero(shop.allowed[job])
        starts = np.maximum(free_at, queue.held_until[job])
        end = np.maximum(starts + times[job], shop.earliest[job])[options]
        delay = queue.waiting_rate / shop.machine_count * times[job, options]
        best = (costs.at(end, job) + shop.costs.fees[job, options] + delay).argmin()
        machine[job] = options[best]
        ends[job] = free_at[options[best]] = end[best]
        order.append(job)
        queue.release_successors(job, ends[job])
    return Plan(machine, np.argsort(order).astype(float)), ends


class _JobQueue:
    """The least rank goes first among the jobs that can start.

    Attributes
    ----------
    held_until
        By job, the end of its predecessors.
    waiting_rate
        The summed rates of the jobs that could start, and still wait.
    """

    def __init__(self, shop: Shop, ranks: Floats, rates: Floats) -> None:
        self._ranks = ranks
        self._rates = rates
        self._releases = (shop.earliest - shop.times).min(axis=1, where=shop.allowed, initial=np.inf)
        goes_last = shop.costs.rising.flat & (shop.aside | ~shop.allowed).all(axis=1) & ~shop.timed
        self._releases[goes_last] = np.inf

        first, second = _acyclic(shop, *Lags(shop).precedences())
        self._successors: list[list[int]] = [[] for _ in shop.jobs]
        for job, successor in zip(first.tolist(), second.tolist(), strict=True):
            self._successors[job].append(successor)
        self._blockers = np.bincount(second, minlength=shop.job_count)

        # Heaps of the jobs whose predecessors are done: by release until that has come, and then by rank.
        unblocked = np.flatnonzero(self._blockers == 0).tolist()
        self._pending = sorted((self._releases[job], job) for job in unblocked)
        self._ready: list[tuple[float, int]] = []
        self._now = 0.0
        self.held_until = np.zeros(shop.job_count)
        self.waiting_rate = 0.0

    def pop(self, free_at: float) -> int:
        """The next job, given when the first machine is free."""
        self._now = max(self._now, free_at, 0.0 if self._ready else self._pending[0][0])
        while self._pending and self._pending[0][0] <= self._now:
            _, job = heapq.heappop(self._pending)
            heapq.heappush(self._ready, (self._ranks[job], job))
            self.waiting_rate += self._rates[job]
        _, job = heapq.heappop(self._ready)
        self.waiting_rate = max(self.waiting_rate - self._rates[job], 0.0) if self._ready else 0.0
        return job

    def release_successors(self, job: int, end: float) -> None:
        for successor in self._successors[job]:
            self._blockers[successor] -= 1
            self.held_until[successor] = max(self.held_until[successor], end)
            if not self._blockers[successor]:
                release = max(self._releases[successor], self.held_until[successor])
                heapq.heappush(self._pending, (release, successor))


def _acyclic(shop: Shop, first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """Without the precedences among jobs that must all end at once."""
    graph = coo_array((np.ones(len(first)), (first, second)), (shop.job_count, shop.job_count))
    component = connected_components(graph, connection="strong")[1]
    kept = component[first] != component[second]
    return first[kept], second[kept]
