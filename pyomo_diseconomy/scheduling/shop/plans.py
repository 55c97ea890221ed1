"""Plans, which say where and in what order the jobs run, and the solutions that they stand for."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.support.arrays import Floats, Ints


class Plan(NamedTuple):
    """Each job's machine, and a key by which each machine orders its jobs."""

    machine: Ints
    key: Floats


def sequences_of(shop: Shop, plan: Plan) -> list[Ints]:
    """Each machine's jobs, in order."""
    order = np.lexsort((plan.key, plan.machine))
    return np.split(order, np.searchsorted(plan.machine[order], np.arange(1, shop.machine_count)))


def ends_in_order(shop: Shop, pairs: Ints) -> Floats:
    """When these pairs of one machine end, if each starts as early as their order allows."""
    work = np.cumsum(shop.times.flat[pairs])
    waits = np.maximum.accumulate(np.maximum(shop.earliest.flat[pairs] - work, 0))
    return work + waits


def ends_of(shop: Shop, plan: Plan) -> Floats:
    """Each job's end, with no needless waits."""
    ends = np.empty(shop.job_count)
    for machine, jobs in enumerate(sequences_of(shop, plan)):
        ends[jobs] = ends_in_order(shop, jobs * shop.machine_count + machine)
    return ends


def point_of(shop: Shop, plan: Plan) -> Floats | None:
    """The plan as a solution, with no needless waits; None if that breaks a row. Extras stay 0."""
    problem = shop.problem
    ends = ends_of(shop, plan)
    pairs = shop.jobs, plan.machine
    if not (shop.allowed[pairs] & (ends <= shop.latest[pairs])).all():
        return None
    x = np.zeros(problem.size)
    x[shop.variables[pairs]] = 1
    x[shop.completions] = ends
    return None if len(problem.violated_rows(x)) else x.clip(problem.lower, problem.upper)


def plan_of(shop: Shop, x: Floats) -> Plan:
    """The machines and orders of a point."""
    machine = np.where(shop.variables >= 0, x[shop.variables], -np.inf).argmax(axis=1)
    # Midpoints also put a job of no length on the right side of its neighbours.
    return Plan(machine, x[shop.completions] - shop.times[shop.jobs, machine] / 2)
