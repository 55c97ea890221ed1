"""A greedy schedule, and the scales and first prices that it suggests."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.arrays import Floats
from pyomo_diseconomy.scheduling.shop import Plan, Shop


class Start(NamedTuple):
    """`worth` is about what each job adds to the cost, and `bends` about what a small move of it changes."""

    plan: Plan
    ends: Floats
    worth: Floats
    bends: Floats
    typical_end: float
    scale: float


def greedy_start(shop: Shop) -> Start:
    """Jobs go in Smith's order, each where it and the jobs still to come pay least. Side rows may break."""
    times, costs = np.where(shop.allowed, shop.times, np.inf), shop.rising
    shortest = times.min(axis=1)
    unit = float(np.median(shortest[shortest > 0])) if shortest.any() else float(shop.longest or 1.0)
    rates = costs.slopes(shortest + unit * shop.job_count / shop.machine_count / 2)
    order = np.argsort(-rates / (shortest + 1e-9 * unit), kind="stable")
    waiting = (rates.sum() - np.cumsum(rates[order])) / shop.machine_count
    machine, ends, free = np.zeros(shop.job_count, np.int64), np.zeros(shop.job_count), np.zeros(len(times.T))
    for job, behind in zip(order.tolist(), waiting.tolist(), strict=True):
        options = np.flatnonzero(shop.allowed[job])
        end = np.maximum(free + times[job], shop.earliest[job])[options]
        best = (costs.at(end, job) + shop.fees[job, options] + behind * times[job, options]).argmin()
        machine[job] = options[best]
        ends[job] = free[options[best]] = end[best]
    plan = Plan(machine, np.argsort(order).astype(float))
    lengths, fees, slopes = times[shop.jobs, machine], shop.fees[shop.jobs, machine], costs.slopes(ends)
    own, delays = costs.at(ends), np.zeros(shop.job_count)
    for jobs in shop.sequences(plan):
        delays[jobs] = lengths[jobs] * (slopes[jobs].sum() - np.cumsum(slopes[jobs]))
    scale = float(own.sum() + np.abs(fees).sum()) or float(np.abs(shop.problem.linear).max()) or 1.0
    bends = slopes * lengths + 0.1 * (delays + np.abs(fees))
    bends += 0.1 * float(np.median(bends[bends > 0])) if bends.any() else scale / shop.job_count
    return Start(plan, ends, own + fees + delays, bends, float(np.median(ends)) or unit, scale)
