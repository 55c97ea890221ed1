"""A part of a shop's solutions, for the general route: bounds, and some orders of jobs."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array, vstack

from pyomo_diseconomy.scheduling.shop.inequalities import Box, Inequalities
from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.shop.plans import Plan, ends_in_order, plan_of, sequences_of
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, joined


class Part(NamedTuple):
    """The solutions in the box in which job `fixed[0, k]` ends before job `fixed[1, k]` starts.

    The columns of `open` are the pairs of jobs that may share a machine in either order.
    """

    box: Box
    fixed: Ints
    open: Ints


def part_around(shop: Shop, plan: Plan, freed: Bools, box: Box) -> Part:
    """The jobs that are not `freed` keep their machines and their order."""
    lower = box.lower.copy()
    upper = box.upper.copy()
    elsewhere = (np.arange(shop.machine_count) != plan.machine[:, None]) & ~freed[:, None]
    upper[shop.variables[(elsewhere | ~shop.allowed) & (shop.variables >= 0)]] = 0
    chains = [jobs[~freed[jobs]] for jobs in sequences_of(shop, plan)]
    for machine, jobs in enumerate(chains):
        ends = shop.completions[jobs]
        soonest = ends_in_order(shop, jobs * shop.machine_count + machine)
        lower[ends] = np.maximum(lower[ends], shop.rounded_down(soonest))
    fixed = np.array([joined([jobs[:-1] for jobs in chains]), joined([jobs[1:] for jobs in chains])])
    return Part(Box(lower, upper), fixed, open_pairs(shop.table(upper) > 0, freed))


def held_part(shop: Shop, plan: Plan, box: Box) -> Part:
    """All jobs keep their machines and their order, so that only times and extras are open."""
    return part_around(shop, plan, np.zeros(shop.job_count, bool), box)


def open_pairs(usable: Bools, freed: Bools) -> Ints:
    """Each two jobs that can share a machine and of which one is freed, once."""
    jobs = np.flatnonzero(freed)
    place, second = np.nonzero(usable[jobs].astype(float) @ usable.T)
    pairs = np.array([jobs[place], second])
    return pairs[:, ~freed[second] | (pairs[0] < second)]


def rows_of(shop: Shop, part: Part) -> Inequalities:
    """The problem's rows, the starts at 0 or later, and the fixed orders."""
    problem = shop.problem
    shape = (shop.job_count, shop.problem.size)
    job, machine = np.nonzero(shop.table(part.box.upper) > 0)
    ends = coo_array((np.ones(shop.job_count), (shop.jobs, shop.completions)), shape).tocsr()
    starts = ends - coo_array((shop.times[job, machine], (job, shop.variables[job, machine])), shape).tocsr()
    matrix = vstack([problem.rows, -problem.rows, starts, starts[part.fixed[1]] - ends[part.fixed[0]]])
    zeros = np.zeros(shop.job_count + part.fixed.shape[1])
    return Inequalities(csr_array(matrix), joined([problem.row_lower, -problem.row_upper, zeros], float))


def keeps_rows(shop: Shop, rows: Inequalities, x: Floats) -> bool:
    """Whether x keeps the `rows_of` a part. Times may miss by a sliver of the jobs' durations alone."""
    problem = shop.problem
    sizes = np.where(shop.measures_time | problem.integer, 0, np.maximum(np.abs(x), 1))
    sizes[shop.completions] = (shop.times * shop.table(x)).sum(axis=1)
    return rows.hold(x, sizes) and not len(problem.violated_rows(x))


def is_solution(shop: Shop, x: Floats) -> bool:
    """The full check of a point from elsewhere: bounds, integrality, machines, rows, starts and overlaps."""
    problem = shop.problem
    is_within = (x >= problem.lower) & (x <= problem.upper)
    is_whole = (x == x.round()) | ~problem.integer
    if not (is_within & is_whole).all():
        return False
    chosen = shop.table(x) > 0
    if (chosen.sum(axis=1) != 1).any() or (chosen & ~shop.allowed).any():
        return False
    # Among this part's rows, each job ends before the next on its machine starts.
    part = held_part(shop, plan_of(shop, x), Box(problem.lower, problem.upper))
    return keeps_rows(shop, rows_of(shop, part), x)
