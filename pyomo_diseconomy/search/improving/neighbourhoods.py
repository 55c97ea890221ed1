"""Parts of the problem around a solution that are small enough for HiGHS to solve outright."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.search.guide import Guide
from pyomo_diseconomy.support.arrays import Bools, Floats

IN_USE = 0.02


def around_terms(
    instance: Instance, open_variables: Bools, x: Floats, guide: Guide, size: int, rng: np.random.Generator
) -> Bools:
    """About `size` of the open columns: the choices of the jobs, demands or edges on a few related terms.

    The first term is likely to be one that costs much more than the LP's prices say that it need.
    """
    items = instance.items
    unit = instance.decomposition.units.of
    count = instance.term_count
    live = np.flatnonzero(open_variables[items.variable])
    if not len(live):
        return open_variables | ~instance.problem.binary
    term = items.term[live]
    variable = items.variable[live]
    shape = count, unit.max() + 1
    holds = csr_array(
        (
            x[variable]
            + instance.decomposition.in_block[variable]
            * (unit[variable] >= instance.decomposition.units.shared),
            (term, unit[variable]),
        ),
        shape,
    )
    wants = csr_array((guide.fractional[variable] + IN_USE, (term, unit[variable])), shape)
    waste = guide.waste(instance, x)
    waste = (waste + 0.3 * waste.mean()) / (waste.max() or 1) + 1e-9
    chosen = np.zeros(count, bool)
    pull = np.ones(count)
    termless = instance.term_counts == 0
    # A job may only move between the chosen terms; a demand may take any route.
    is_job = unit < instance.groups.number
    while True:
        chosen[np.argmax(np.where(chosen, -1, pull * waste * rng.exponential(size=count)))] = True
        units = holds.T @ chosen > 0
        within = termless.copy()
        within[variable[chosen[term]]] = True
        free = open_variables & (
            (units[unit] & (within | ~is_job | (x > 0)))
            | (~is_job & within & ~instance.decomposition.in_block)
        )
        if free.sum() >= size or chosen.all():
            return (
                free
                | (open_variables & termless & ~instance.decomposition.in_block)
                | ~instance.problem.binary
            )
        pull = wants @ units + holds @ (wants.T @ chosen) + 1e-3


def recombined(
    instance: Instance, open_variables: Bools, solutions: Sequence[Floats], guide: Guide, size: int
) -> Bools:
    """The columns of the first solution, of as many others as fit in `size`, and then of the LP's point."""
    free = solutions[0] != 0
    most = free.sum() + size
    for other in solutions[1:]:
        if (more := free | ((other != 0) & open_variables)).sum() <= most:
            free = more
    spare = np.flatnonzero(open_variables & ~free & (guide.fractional > IN_USE))
    free[spare[np.argsort(-guide.fractional[spare], kind="stable")[: most - free.sum()]]] = True
    return free | ~instance.problem.binary
