"""A solution of the configuration LP, whose cost shows how far the bound can be from the LP's value."""

import math
from collections.abc import Callable
from typing import NamedTuple

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.relaxation.bound import Certificate
from pyomo_diseconomy.relaxation.restricted.configurations import Configurations, fit_configurations
from pyomo_diseconomy.relaxation.restricted.program import restricted_lp
from pyomo_diseconomy.structures.point import Point
from pyomo_diseconomy.support.arrays import Ints
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Solver, Verdict

# A weight this small is rounding error.
NO_WEIGHT = 1e-12


class LpSolution(NamedTuple):
    """A point within all the rows, and for each term a mixture of configurations that gives its levels."""

    point: Point
    terms: list[Configurations]


def solution_at(
    instance: Instance, point: Point, mixture_of: Callable[[int], list[tuple[float, Ints]]], best: Certificate
) -> LpSolution | None:
    """With each term's mixture fitted to the point. None if one would grow too large."""
    terms = []
    for term in range(instance.term_count):
        fitted = fit_configurations(instance, term, mixture_of(term), point.x, best)
        if fitted is None:
            return None
        terms.append(fitted)
    return LpSolution(point, terms)


def upper_bound(instance: Instance, solution: LpSolution, unit: float, clock: Clock) -> float:
    """What the solution proves of the LP's value: as a rule, its cost. `unit` is a small cost."""
    point, terms = solution
    if any(each.weights[each.infeasible].sum() > NO_WEIGHT for each in terms):
        # Infeasible configurations are not the LP's own, so only a solution without them counts.
        feasible = [each.feasible_only() for each in terms]
        program = restricted_lp(instance, point.x, point.mixtures, feasible).program
        answer = Solver(program, unit).solve(clock)
        return answer.bound if answer.verdict is Verdict.OPTIMAL else math.inf
    linear = instance.problem.constant + (instance.problem.linear * point.x).sum()
    return linear + sum((each.costs * each.weights).sum() for each in terms)
