"""The start for large assignments, where Frank-Wolfe steps would send every job to the same machine."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.requests import FREE
from pyomo_diseconomy.relaxation.start.prices import SmoothRelaxation, Start
from pyomo_diseconomy.support.arrays import Floats, sums_by


class GreedyParams(NamedTuple):
    """When the greedy start is used, and how fine it is.

    Attributes
    ----------
    fewest_items
        Smaller problems take Frank-Wolfe steps.
    most_picks
        So do groups that pick more, since each pick looks at all members.
    passes
        Each pass places one more equal share of every job.
    most_passes, most_visits
        Where binaries are in several terms, the master is slow to improve on this start. It then gets up to
        so many passes, and visits to items in all.
    """

    fewest_items: int = 500
    most_picks: int = 30
    passes: int = 40
    most_passes: int = 1_000
    most_visits: float = 4e7


PARAMS = GreedyParams()


def suits_greedy(instance: Instance) -> bool:
    """Whether there are many items, all free and all in groups that pick few."""
    groups = instance.groups
    items = instance.items
    decomposition = instance.decomposition
    one_each = (groups.least == 1).all() and (groups.most == 1).all()
    # Frank-Wolfe steps do as well on other counts, unless curves fall: then each step serves only a few
    # terms.
    few_each = groups.most.max(initial=0) <= PARAMS.most_picks and _some_curve_falls(instance)
    suits = groups.number and (one_each or (few_each and instance.term_counts.max() == 1))
    if not suits or len(items.term) < PARAMS.fewest_items or decomposition.in_block.any():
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
        least=groups.least,
        most=groups.most,
        are_steep=_some_curve_falls(instance),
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
    times_picked = np.zeros(problem.size)
    rng = np.random.default_rng(0)
    most_passes = PARAMS.passes
    if instance.has_copies:
        most_passes = int(np.clip(PARAMS.most_visits / len(items.term), PARAMS.passes, PARAMS.most_passes))
    for passes in range(1, most_passes + 1):
        order = largest_first if passes == 1 else rng.permutation(largest_first)
        is_picked = np.zeros(len(groups.variables), bool)
        place_jobs(instance.curves, options, order, machines, 1 / passes, is_picked)
        times_picked[groups.variables] += is_picked
        if passes == 1:
            whole = times_picked.copy()
        if late():
            break
    x = times_picked / passes
    if options.are_steep:
        # Minorants that know large items would give prices far from those that x has evened out.
        prices: Floats = instance.slopes(problem.loads(x))[items.term] * items.weight
    else:
        prices = smooth.minorant(x).prices
    return Start(x, prices, np.zeros(problem.rows.shape[0]), whole)


def _some_curve_falls(instance: Instance) -> bool:
    return not all(term.minorant_never_falls for term in instance.problem.terms) or bool(
        instance.emptiest.any()
    )
