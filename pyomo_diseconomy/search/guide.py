"""What the search takes from the relaxation."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.arrays import Bools, Floats, Ints, owners_of, sums_by
from pyomo_diseconomy.prepared.instance import Instance
from pyomo_diseconomy.problem import Problem
from pyomo_diseconomy.relaxation.bound import Certificate
from pyomo_diseconomy.relaxation.stiffness import typical_bend
from pyomo_diseconomy.relaxation.surcharges import surcharges


class Guide(NamedTuple):
    """A certificate, the columns' surcharges under it, and the LP's point.

    `scale` is the size of the cost, and `bend` is what one item in the wrong place typically adds to it.
    """

    certificate: Certificate
    surcharge: Floats
    fractional: Floats
    scale: float
    bend: float

    def open_columns(self, problem: Problem, ceiling: float) -> Bools:
        """The columns that can be other than 0 in a solution under the ceiling."""
        return (self.surcharge < ceiling - self.certificate.bound) | (problem.lower > 0) | ~problem.binary

    def waste(self, instance: Instance, x: Floats) -> Floats:
        """Each term's share of the gap at x: what it costs beyond the least that the prices allow."""
        items, count, certificate = instance.items, instance.term_count, self.certificate
        paid = sums_by(items.term, certificate.prices * x[items.column], count)
        costs = instance.costs(np.arange(count), instance.problem.loads(x))
        return np.nan_to_num(np.maximum(costs - paid - certificate.priced.answers["bound"], 0), posinf=0)

    def promising(self, x: Floats, cost: float, breadth: float) -> Bools:
        """The columns in use in x, and of those that could be in a cheaper solution, about `breadth` times as many."""
        count = int(min(breadth * max(np.count_nonzero(x), 10), len(x)))
        reach = cost - self.certificate.bound
        if count < len(x):
            reach = min(reach, np.partition(self.surcharge, count)[count])
        return ((self.surcharge <= reach) & (self.surcharge < np.inf)) | (x != 0)


def guide_from(instance: Instance, certificate: Certificate, x: Floats, scale: float, cost: float) -> Guide:
    """`x` is the LP's point, and `cost` is that of the best solution so far."""
    limit = min(cost - certificate.bound, 0.05 * scale)
    return Guide(certificate, surcharges(instance, certificate, limit), x, scale, typical_bend(instance, x))


def units_of(instance: Instance) -> Ints:
    """A number for each column, shared by the columns of a group or of a flow, which must move together."""
    groups, flows = instance.structure.groups, instance.structure.flows
    unit = groups.number + flows.number + np.arange(instance.problem.size)
    unit[groups.columns] = owners_of(groups.start)
    unit[flows.columns] = groups.number + owners_of(flows.first_arc)
    return unit
