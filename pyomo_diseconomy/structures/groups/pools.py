"""Turn a solver's noisy values into probabilities that the groups can meet exactly."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.structures.groups.counting import Groups
from pyomo_diseconomy.structures.lottery import Lottery
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, joined, owners_of, starts_of, sums_by

# Floating point in a group's sum must not turn its whole values into fractions.
SUM_ERROR = 1e-8


class Pools(NamedTuple):
    """What is left to decide in the groups, and a pool of one for each fractional loose binary.

    Pool p must pick between `least[p]` and `most[p]` of `variables[start[p]:start[p + 1]]`. It is not empty,
    its probabilities lie strictly between 0 and 1, and their sum is within its limits up to floating point.
    """

    start: Ints
    variables: Ints
    probabilities: Floats
    least: Ints
    most: Ints


def within_counts(problem: Problem, groups: Groups, x: Floats) -> Floats:
    """A copy of x in which each group's sum keeps its limits."""
    group = owners_of(groups.start)
    fixed = (problem.lower == problem.upper)[groups.variables]
    values = _capped(x[groups.variables], group, groups.most, fixed)
    # At least k ones are at most size - k zeros.
    most_zeros = np.diff(groups.start) - groups.least
    x = x.copy()
    x[groups.variables] = 1 - _capped(1 - values, group, most_zeros, fixed)
    return x


def pools_of(groups: Groups, singles: Ints, x: Floats) -> Pools:
    """What x leaves to decide. It must be `within_counts`."""
    group = owners_of(groups.start)
    values = x[groups.variables]
    undecided = (values > 0) & (values < 1)
    sizes = np.bincount(group[undecided], minlength=groups.number)
    ones = np.bincount(group[values == 1], minlength=groups.number)
    is_open = sizes > 0
    open_singles = singles[(x[singles] > 0) & (x[singles] < 1)]
    variables = joined([groups.variables[undecided], open_singles])
    return Pools(
        start=starts_of(joined([sizes[is_open], np.ones_like(open_singles)])),
        variables=variables,
        probabilities=x[variables],
        least=joined([(groups.least - ones)[is_open], np.zeros_like(open_singles)]),
        most=joined([(groups.most - ones)[is_open], np.ones_like(open_singles)]),
    )


def pool_lottery(pools: Pools) -> Lottery:
    """Independent rounding, for pools that pick one at most. Picking none is a pool's last option."""
    rest = 1 - sums_by(owners_of(pools.start), pools.probabilities, len(pools.least))
    optional = (pools.least <= 0) & (rest > 0)
    ends = pools.start[1:][optional]
    probabilities = np.insert(pools.probabilities, ends, rest[optional])
    sizes = np.insert(np.ones_like(pools.variables), ends, 0)
    return Lottery(starts_of(np.diff(pools.start) + optional), probabilities, sizes, pools.variables)


def _capped(values: Floats, group: Ints, most: Ints, fixed: Bools) -> Floats:
    """Scale each group down to its limit: its fractions first, and its ones only if that is not enough."""
    values = values.copy()
    for yielding in (~fixed & (values < 1), ~fixed & (values == 1)):
        share = sums_by(group, values * yielding, len(most))
        room = np.maximum(most - sums_by(group, values * ~yielding, len(most)), 0)
        scale = np.divide(room, share, out=np.ones(len(most)), where=share > room + SUM_ERROR)
        values[yielding] *= scale[group[yielding]]
    return values
