"""The start for large assignments, where Frank-Wolfe steps would send every job to the same machine."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.requests import FREE
from pyomo_diseconomy.relaxation.start.prices import SmoothRelaxation, Start
from pyomo_diseconomy.support.arrays import sums_by


class GreedyParams(NamedTuple):
    """When the greedy start is used, and how fine it is.

    Attributes
    ----------
    fewest_items
        Smaller problems take Frank-Wolfe steps.
    passes
        Each pass places one more equal share of every job.
    """

    fewest_items: int = 500
    passes: int = 40


PARAMS = GreedyParams()


def suits_greedy(instance: Instance) -> bool:
    """Whether there are many items, all free and all in groups that pick exactly one."""
    groups = instance.groups
    items = instance.items
    decomposition = instance.decomposition
    one_each = groups.number and (groups.least == 1).all() and (groups.most == 1).all()
    if not one_each or len(items.term) < PARAMS.fewest_items or decomposition.in_block.any():
        return False
    return not decomposition.loose[items.variable].any() and bool((instance.knapsacks.fixed == FREE).all())


def greedy_start(smooth: SmoothRelaxation, late: Callable[[], bool]) -> Start:
    """The mean of the passes, with multipliers of 0. The first, largest job first, is the whole point."""
    from pyomo_diseconomy.relaxation.start.placement import MACHINE, Options, place_jobs

    instance = smooth.instance
    problem = instance.problem
    items = instance.items
    groups = instance.groups
    entries = problem.term_matrix().T.tocsr()[groups.variables]
    options = Options(
        start=groups.start,
        linear=problem.linear[groups.variables],
        first=entries.indptr.astype(np.int64),
        term=entries.indices.astype(np.int64),
        weight=entries.data,
    )
    variable_sizes = sums_by(items.variable, np.abs(items.weight), problem.size)
    job_sizes = np.minimum.reduceat(variable_sizes[groups.variables], groups.start[:-1])
    largest_first = np.argsort(-job_sizes, kind="stable")
    machines = np.zeros(instance.term_count, MACHINE)
    machines["reach"] = np.maximum(instance.lightest, np.median(job_sizes))
    picks = np.empty(groups.number, np.int64)
    times_picked = np.zeros(problem.size)
    rng = np.random.default_rng(0)
    for passes in range(1, PARAMS.passes + 1):
        order = largest_first if passes == 1 else rng.permutation(largest_first)
        place_jobs(instance.curves, options, order, machines, 1 / passes, picks)
        times_picked[groups.variables[picks]] += 1
        if passes == 1:
            whole = times_picked.copy()
        if late():
            break
    x = times_picked / passes
    return Start(x, smooth.minorant(x).prices, np.zeros(problem.rows.shape[0]), whole)
