"""The option `solutions`: once the search is over, look for the next best solutions."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.pool import SolutionPool
from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.methods.interface import Method
from pyomo_diseconomy.search.exclusion import Exclusion
from pyomo_diseconomy.support.arrays import Floats

# Solves a problem from a start with this effort, and passes on each solution. Returns the effort it took.
Solve = Callable[[Problem, Floats, float, Callable[[Floats], object]], float]


class AlternativeParams(NamedTuple):
    """The work on further solutions.

    Attributes
    ----------
    time_part
        The part of the time limit that the search leaves for it, as long as there are too few.
    effort_each, effort_if_none
        Of the search for one more, and of a second search where that has found none.
    effort_for_better
        Once there are enough, better ones are sought only until all the work has come to this.
    effort_to_start, effort_per_variable
        What a search counts for besides its turns.
    """

    time_part: float = 0.2
    effort_each: float = 0.3
    effort_if_none: float = 2.5
    effort_for_better: float = 2.0
    effort_to_start: float = 0.03
    effort_per_variable: float = 2e-5


PARAMS = AlternativeParams()


def seek_alternatives(method: Method, pool: SolutionPool, solve: Solve) -> None:
    """Forbid the best solution and solve again, then the best of the rest too, and so on.

    Where each of those problems is solved to the end, the pool then holds the best that there are.
    """
    progress = method.progress
    size = progress.problem.size
    exclusion = Exclusion(progress.problem, pool.decisions)
    overhead = PARAMS.effort_to_start + PARAMS.effort_per_variable * size
    excluded: set[bytes] = set()
    effort = overhead

    def is_over() -> bool:
        return progress.clock.expired() or (pool.is_full and effort > PARAMS.effort_for_better)

    def next_best() -> Floats | None:
        """The last in a full pool has no place left for a successor."""
        ranked = (each.x for each in pool.ranked[: pool.size - 1])
        return next((x for x in ranked if pool.identity(x) not in excluded), None)

    while not is_over() and (x := next_best()) is not None:
        excluded.add(pool.identity(x))
        method.offer_reorderings(x, is_over)
        if not exclusion.exclude(x):
            continue
        for most_effort in (PARAMS.effort_each, PARAMS.effort_if_none):
            start = np.append(x, np.zeros(exclusion.problem.size - size))
            spent = solve(exclusion.problem, start, most_effort, lambda found: progress.offer(found[:size]))
            effort += overhead + spent
            if is_over() or pool.is_full or spent < most_effort or next_best() is not None:
                break
