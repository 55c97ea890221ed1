"""What the search takes from the relaxation."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.relaxation.bound import Certificate
from pyomo_diseconomy.relaxation.master.stiffness import typical_move_cost
from pyomo_diseconomy.relaxation.reduced_costs import reduced_costs
from pyomo_diseconomy.structures.groups.counting import Groups
from pyomo_diseconomy.support.arrays import Bools, Floats, sums_by
from pyomo_diseconomy.support.clock import Clock


class Guide(NamedTuple):
    """A certificate, the columns' surcharges under it, and the LP's point.

    `scale` is the size of the cost, and `typical_move_cost` is what one item in the wrong place typically
    adds to it.
    """

    certificate: Certificate
    reduced_cost: Floats
    fractional: Floats
    scale: float
    typical_move_cost: float

    def open_variables(self, problem: Problem, cutoff: float) -> Bools:
        """The columns that can be other than 0 in a solution under the ceiling."""
        return (self.reduced_cost < cutoff - self.certificate.bound) | (problem.lower > 0) | ~problem.binary

    def waste(self, instance: Instance, x: Floats) -> Floats:
        """Each term's share of the gap at x: what it costs beyond the least that the prices allow."""
        items = instance.items
        count = instance.term_count
        certificate = self.certificate
        paid = sums_by(items.term, certificate.prices * x[items.variable], count)
        costs = instance.curves.costs(np.arange(count), instance.problem.loads(x))
        return np.nan_to_num(np.maximum(costs - paid - certificate.priced.answers["bound"], 0), posinf=0)

    def promising(
        self, groups: Groups, x: Floats, cost: float, breadth: float, rng: np.random.Generator
    ) -> Bools:
        """The columns in use in x or the LP, and about `breadth` times as many that could beat the cost.

        Half go to the least surcharges overall and half to each group's, or small jobs would get all.
        """
        possible = self.reduced_cost < cost - self.certificate.bound
        wanted = breadth * max(int(np.count_nonzero(x)), 10)
        if wanted >= possible.sum():
            return possible | (x != 0)
        ranks = self.reduced_cost + 1e-6 * self.typical_move_cost * rng.random(len(x))
        chosen = (x != 0) | (self.fractional > 0.05)
        each = math.ceil(breadth / 2)
        count = int(wanted * (0.6 if groups.number else 1))
        chosen[np.argpartition(ranks, count)[:count]] = True
        for group in range(groups.number):
            members = groups.members(group)
            last = min(each * max(groups.least[group], 1), len(members) - 1)
            chosen[members[np.argpartition(ranks[members], last)[: last + 1]]] = True
        return (chosen & possible) | (x != 0)


def guide_from(
    instance: Instance, certificate: Certificate, x: Floats, scale: float, cost: float, clock: Clock
) -> Guide:
    """`x` is the LP's point, and `cost` is that of the best solution so far."""
    reduced_cost = reduced_costs(instance, certificate, min(cost - certificate.bound, 0.05 * scale), clock)
    return Guide(certificate, reduced_cost, x, scale, typical_move_cost(instance, x))
