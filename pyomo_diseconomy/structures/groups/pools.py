"""Turn a solver's noisy values into probabilities that the groups can meet exactly."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.structures.groups.counting import Groups
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, joined, owners_of, starts_of, sums_by

# Floating point in a group's sum must not turn its whole values into fractions.
SUM_ERROR = 1e-8


class Pools(NamedTuple):
    """What is left to decide in the groups, and a pool of one for each fractional loose binary.

    Pool p must pick between `least[p]` and `most[p]` of `variables[start[p]:start[p + 1]]`. It is not empty,
    its chances lie strictly between 0 and 1, and their sum is within its limits up to floating point.
    """

    start: Ints
    variables: Ints
    probabilities: Floats
    least: Ints
    most: Ints


def split(problem: Problem, groups: Groups, singles: Ints, x: Floats) -> tuple[Ints, Pools]:
    """The binaries of the groups and the singles that x sets to 1 for certain, and the pools."""
    x = x.copy()
    group = owners_of(groups.start)
    fixed = (problem.lower == problem.upper)[groups.variables]
    values = _capped(x[groups.variables], group, groups.most, fixed)
    values = 1 - _capped(1 - values, group, np.diff(groups.start) - groups.least, fixed)
    x[groups.variables] = values
    undecided = (values > 0) & (values < 1)
    sizes = np.bincount(group[undecided], minlength=groups.number)
    ones = np.bincount(group[values == 1], minlength=groups.number)
    live = sizes > 0
    loose = singles[(x[singles] > 0) & (x[singles] < 1)]
    variables = joined([groups.variables[undecided], loose])
    once = np.ones_like(loose)
    least, most = joined([(groups.least - ones)[live], 0 * once]), joined([(groups.most - ones)[live], once])
    pools = Pools(starts_of(joined([sizes[live], once])), variables, x[variables], least, most)
    own = joined([groups.variables, singles])
    return own[x[own] == 1], pools


def _capped(values: Floats, group: Ints, most: Ints, fixed: Bools) -> Floats:
    """Scale each group down to its limit: its fractions first, and its ones only if that is not enough."""
    values = values.copy()
    for yielding in (~fixed & (values < 1), ~fixed & (values == 1)):
        share = sums_by(group, values * yielding, len(most))
        room = np.maximum(most - sums_by(group, values * ~yielding, len(most)), 0)
        scale = np.divide(room, share, out=np.ones(len(most)), where=share > room + SUM_ERROR)
        values[yielding] *= scale[group[yielding]]
    return values
