"""Parts of the problem around a solution that are small enough for HiGHS to solve outright."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.search.guide import Guide
from pyomo_diseconomy.search.milp.outer_approximation import Milp
from pyomo_diseconomy.search.related import related_terms
from pyomo_diseconomy.search.sharing.interface import Tactic
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Bools, Floats

IN_USE = 0.02


class Neighbourhoods(Tactic[SearchState]):
    """MILPs around the best solution, which grow while HiGHS finishes them and shrink when it does not."""

    alone = False
    portable = True
    SECONDS = 0.4
    NODES = 15

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._sizes = [60.0, 60.0]
        self._runs = 0

    def ready(self) -> bool:
        return self.state.progress.x is not None

    def run(self) -> float:
        state = self.state
        self._runs = self._runs + 1
        guide = state.guide
        x = state.best()
        cutoff = state.progress.cost
        rng = state.rng()
        recombines = self._runs % 4 == 0
        size = int(self._sizes[recombines])
        open_variables = guide.open_variables(state.instance.problem, cutoff) | (x != 0)
        if recombines:
            others = [state.elite[k][1] for k in rng.permutation(len(state.elite))]
            free = recombined(state.instance, open_variables, [x, *others], guide, size)
        else:
            free = around_terms(state.instance, open_variables, x, guide, size, rng)
        until = state.clock.after(self.SECONDS)
        milp = Milp(
            state.instance, guide, state.clock, free, x, cutoff - 1e-3 * (cutoff - state.progress.cutoff)
        )
        finished = milp.solve(state.offer, until, self.NODES)[1]
        self._sizes[recombines] = min(max(self._sizes[recombines] * (1.15 if finished else 0.7), 20), len(x))
        return 0.01 + milp.effort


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
    chosen = np.zeros(count, bool)
    termless = instance.term_counts == 0
    # A job may only move between the chosen terms; a demand may take any route.
    is_job = unit < instance.groups.number
    for term_chosen in related_terms(guide.waste(instance, x), wants, holds, rng):
        chosen[term_chosen] = True
        units = holds.T @ chosen > 0
        within = termless.copy()
        within[variable[chosen[term]]] = True
        free = open_variables & (
            (units[unit] & (within | ~is_job | (x > 0)))
            | (~is_job & within & ~instance.decomposition.in_block)
        )
        if free.sum() >= size:
            break
    return free | (open_variables & termless & ~instance.decomposition.in_block) | ~instance.problem.binary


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
