"""A greedy schedule, and the scales and first prices that it suggests."""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pyomo_diseconomy.errors import UnsupportedModelError
from pyomo_diseconomy.scheduling.shop.jobs import Plan, Shop
from pyomo_diseconomy.scheduling.shop.windows import Lags
from pyomo_diseconomy.support.arrays import Floats, Ints

# Prices and penalties are multiples of the costs, and must stay finite.
LARGEST_COST = 1e240


class Start(NamedTuple):
    """`worth` is about what each job adds to the cost, and `curvatures` what a small move of it changes."""

    plan: Plan
    ends: Floats
    worth: Floats
    curvatures: Floats
    typical_end: float
    scale: float


@np.errstate(over="ignore", invalid="ignore")
def greedy_start(shop: Shop) -> Start:
    """Released jobs go in Smith's order, each where it and those who wait pay least. Side rows may break."""
    times = np.where(shop.allowed, shop.times, np.inf)
    costs = shop.rising
    shortest = times.min(axis=1)
    unit = float(np.median(shortest[shortest > 0])) if shortest.any() else float(shop.longest or 1.0)
    rates = costs.slopes(shop.soonest + unit * shop.job_count / shop.machine_count / 2)
    machine = np.zeros(shop.job_count, np.int64)
    ends = np.zeros(shop.job_count)
    free = np.zeros(shop.machine_count)
    order = []
    ranks = -rates / (shortest + 1e-9 * unit)
    for job, held_until, waiting in _dispatched(shop, ranks, rates, free, ends):
        options = np.flatnonzero(shop.allowed[job])
        end = np.maximum(np.maximum(free, held_until) + times[job], shop.earliest[job])[options]
        delay = waiting / shop.machine_count * times[job, options]
        best = (costs.at(end, job) + shop.fees[job, options] + delay).argmin()
        machine[job] = options[best]
        ends[job] = free[options[best]] = end[best]
        order.append(job)
    plan = Plan(machine, np.argsort(order).astype(float))
    lengths = times[shop.jobs, machine]
    fees = shop.fees[shop.jobs, machine]
    slopes = costs.slopes(ends)
    own = costs.at(ends)
    delays = np.zeros(shop.job_count)
    for jobs in shop.sequences(plan):
        delays[jobs] = lengths[jobs] * (slopes[jobs].sum() - np.cumsum(slopes[jobs]))
    # A released job's own length is not counted in its cost.
    scale = float(own.sum() + fees.sum() + (slopes * lengths)[costs.origin > 0].sum())
    scale = scale or float(np.abs(shop.linear).max()) or 1.0
    if not (scale < LARGEST_COST and shop.costs.is_finite(ends)[~costs.flat].all()):
        raise UnsupportedModelError(
            "The costs of the completion times are too large for floating point. Count time in a larger "
            "unit or from a later origin, or lower the exponent."
        )
    curvatures = slopes * lengths + 0.1 * (delays + fees)
    curvatures += (
        0.1 * float(np.median(curvatures[curvatures > 0])) if curvatures.any() else scale / shop.job_count
    )
    return Start(plan, ends, own + fees + delays, curvatures, float(np.median(ends)) or unit, scale)


def _dispatched(
    shop: Shop, ranks: Floats, rates: Floats, free: Floats, ends: Floats
) -> Iterator[tuple[int, float, float]]:
    """Each job in turn, with the end of its predecessors and the summed rates of those that wait.

    The least rank goes first among the jobs that can start. The caller moves `free` on and fills `ends`.
    """
    releases = (shop.earliest - shop.times).min(axis=1, where=shop.allowed, initial=np.inf)
    releases[shop.rising.flat & (shop.aside | ~shop.allowed).all(axis=1) & ~shop.timed] = np.inf
    first, second = _acyclic(shop, *Lags(shop).precedences())
    successors: list[list[int]] = [[] for _ in shop.jobs]
    for job, successor in zip(first.tolist(), second.tolist(), strict=True):
        successors[job].append(successor)
    blockers = np.bincount(second, minlength=shop.job_count)
    pending = sorted((releases[job], job) for job in np.flatnonzero(blockers == 0).tolist())
    held_until = np.zeros(shop.job_count)
    ready: list[tuple[float, int]] = []
    now = waiting = 0.0
    while pending or ready:
        now = max(now, free.min(), 0.0 if ready else pending[0][0])
        while pending and pending[0][0] <= now:
            job = heapq.heappop(pending)[1]
            heapq.heappush(ready, (ranks[job], job))
            waiting += rates[job]
        job = heapq.heappop(ready)[1]
        waiting = max(waiting - rates[job], 0.0) if ready else 0.0
        yield job, held_until[job], waiting
        for successor in successors[job]:
            blockers[successor] -= 1
            held_until[successor] = max(held_until[successor], ends[job])
            if not blockers[successor]:
                heapq.heappush(pending, (max(releases[successor], held_until[successor]), successor))


def _acyclic(shop: Shop, first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """Without the precedences among jobs that must all end at once."""
    graph = coo_array((np.ones(len(first)), (first, second)), (shop.job_count, shop.job_count))
    component = connected_components(graph, connection="strong")[1]
    kept = component[first] != component[second]
    return first[kept], second[kept]
