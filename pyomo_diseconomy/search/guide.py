"""What the search takes from the relaxation."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.requests import Priced, new_requests
from pyomo_diseconomy.relaxation.bound import Certificate
from pyomo_diseconomy.relaxation.convex.cutting_planes import move_cost_for_lp
from pyomo_diseconomy.relaxation.master.curvature import typical_move_cost
from pyomo_diseconomy.relaxation.reduced_costs import reduced_costs
from pyomo_diseconomy.structures.groups.counting import Groups
from pyomo_diseconomy.structures.interface import Vertices
from pyomo_diseconomy.support.arrays import Bools, Floats, sums_by
from pyomo_diseconomy.support.clock import Clock


class GuideParams(NamedTuple):
    """How far reduced costs are worked out, and which variables count as promising.

    Attributes
    ----------
    largest_reduced_cost
        Reduced costs are told apart up to this part of the scale.
    fewest_in_use
        A breadth multiplies the number of variables in use, or this if it is more.
    overall_part, group_part
        Where there are groups, these parts of the breadth go to the least reduced costs overall and in each.
    least_lp_value
        A variable above this in the LP's point is promising whatever its reduced cost.
    tie_break
        The noise on reduced costs, as a part of the typical move's cost.
    """

    largest_reduced_cost: float = 0.05
    fewest_in_use: int = 10
    overall_part: float = 0.6
    group_part: float = 0.5
    least_lp_value: float = 0.05
    tie_break: float = 1e-6


PARAMS = GuideParams()


class Guide(NamedTuple):
    """A certificate, and what the search reads from it.

    Attributes
    ----------
    reduced_cost
        Each variable's, under the certificate.
    fractional
        The LP's point.
    scale
        The size of the cost.
    typical_move_cost
        What one item in the wrong place typically adds to the cost.
    """

    certificate: Certificate
    reduced_cost: Floats
    fractional: Floats
    scale: float
    typical_move_cost: float

    def gap_to(self, cost: float) -> float:
        """How far a cost or cutoff lies above the bound: the most reduced cost that a solution can afford."""
        return cost - self.certificate.bound

    def open_variables(self, problem: Problem, cutoff: float) -> Bools:
        """The variables that can be other than 0 in a solution under the cutoff."""
        return (self.reduced_cost < self.gap_to(cutoff)) | (problem.lower > 0) | ~problem.binary

    def term_reduced_costs(self, instance: Instance, x: Floats) -> Floats:
        """The reduced cost of each term's configuration in x, which is that term's part of the gap."""
        items = instance.items
        count = instance.term_count
        paid = sums_by(items.term, self.certificate.prices * x[items.variable], count)
        costs = instance.curves.costs(np.arange(count), instance.problem.loads(x))
        least = self.certificate.priced.answers["bound"]
        return np.nan_to_num(np.maximum(costs - paid - least, 0), posinf=0)

    def promising(
        self, groups: Groups, x: Floats, cost: float, breadth: float, rng: np.random.Generator
    ) -> Bools:
        """The variables in use in x or the LP, and about `breadth` times as many that could beat the cost.

        Some are the best overall and some the best of each group, or small jobs would get all.
        """
        in_use = x != 0
        possible = self.reduced_cost < self.gap_to(cost)
        wanted = breadth * max(int(np.count_nonzero(x)), PARAMS.fewest_in_use)
        if wanted >= possible.sum():
            return possible | in_use
        ranks = self.reduced_cost + PARAMS.tie_break * self.typical_move_cost * rng.random(len(x))
        chosen = in_use | (self.fractional > PARAMS.least_lp_value)
        overall = int(wanted * (PARAMS.overall_part if groups.number else 1))
        chosen[np.argpartition(ranks, overall)[:overall]] = True
        per_pick = math.ceil(PARAMS.group_part * breadth)
        for group in range(groups.number):
            members = groups.members(group)
            last = min(per_pick * max(groups.least[group], 1), len(members) - 1)
            chosen[members[np.argpartition(ranks[members], last)[: last + 1]]] = True
        return (chosen & possible) | in_use


def guide_from(
    instance: Instance, certificate: Certificate, x: Floats, scale: float, cost: float, clock: Clock
) -> Guide:
    """The guide for a certificate and the LP's point x. `cost` is that of the best solution so far."""
    largest = min(cost - certificate.bound, PARAMS.largest_reduced_cost * scale)
    reduced_cost = reduced_costs(instance, certificate, largest, clock)
    return Guide(certificate, reduced_cost, x, scale, _move_cost(instance, x))


def blind_guide(instance: Instance, x: Floats) -> Guide:
    """The guide for a fractional point alone. Its certificate proves nothing, and rules nothing out."""
    prices = np.zeros(len(instance.items.term))
    priced = Priced(new_requests(np.arange(instance.term_count)), np.zeros(len(prices), np.int64))
    no_rows = np.zeros(0, np.int64)
    certificate = Certificate(
        -math.inf, prices, no_rows, np.zeros(0), instance.problem.linear, priced, Vertices.of([])
    )
    move_cost = _move_cost(instance, x)
    return Guide(certificate, np.zeros(len(x)), x, max(abs(instance.cost(x)), move_cost), move_cost)


def _move_cost(instance: Instance, x: Floats) -> float:
    """Where weights span many powers of ten, the typical item does next to nothing."""
    is_wide = instance.knapsacks.terms["wide"].any()
    return move_cost_for_lp(instance, x) if is_wide else typical_move_cost(instance, x)
