"""The cheapest choice in each group, at linear costs."""

import numpy as np

from pyomo_diseconomy.structures.groups.counting import Groups
from pyomo_diseconomy.support.arrays import Floats, Ints, owners_of


def cheapest_members(groups: Groups, costs: Floats) -> Ints:
    """Each group takes its `least` cheapest members, and up to its `most` while they cost less than 0."""
    if not groups.number:
        return groups.variables
    member_costs = costs[groups.variables]
    if (groups.most == 1).all():
        return _cheapest_of_jobs(groups, member_costs)
    group = owners_of(groups.start)
    order = np.lexsort((member_costs, group))
    rank = np.arange(len(member_costs)) - groups.start[group]
    needed = rank < groups.least[group]
    profitable = (rank < groups.most[group]) & (member_costs[order] < 0)
    return groups.variables[order[needed | profitable]]


def _cheapest_of_jobs(groups: Groups, member_costs: Floats) -> Ints:
    """The same without a sort, where each group picks one at most."""
    first = groups.start[:-1]
    lowest = np.minimum.reduceat(member_costs, first)
    ties = np.flatnonzero(member_costs == np.repeat(lowest, np.diff(groups.start)))
    best = ties[np.searchsorted(ties, first)]
    return groups.variables[best[(groups.least == 1) | (lowest < 0)]]
