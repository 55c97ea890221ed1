"""The method of conditional expectations: each block in turn takes its option of least expected cost."""

import functools

import numpy as np

from pyomo_diseconomy.rounding.expectation import ExpectedCost
from pyomo_diseconomy.structures.lottery import Lottery
from pyomo_diseconomy.structures.point import Point
from pyomo_diseconomy.support.arrays import Floats, joined


def derandomized(point: Point) -> Floats:
    """A 0/1 point that costs no more than independent or path rounding does on average."""
    x = point.without_binaries()
    draws = [rounder.lottery() for rounder in point.rounders()]
    x[joined([each.certain for each in draws])] = 1
    lottery = functools.reduce(Lottery.beside, [each.lottery for each in draws])
    counts = np.diff(lottery.start)
    options = lottery.start[:-1].copy()
    # Blocks with one option join the decided part, which keeps the products short.
    x[lottery.variables_of(options[counts == 1])] = 1
    certain = np.repeat(counts == 1, counts)
    open_variables = lottery.variables[np.repeat(~certain, lottery.sizes)]
    lottery = lottery._replace(sizes=np.where(certain, 0, lottery.sizes), variables=open_variables)
    expected = ExpectedCost(point.problem, x, lottery)
    for block in np.flatnonzero(counts > 1).tolist():
        best = expected.option_costs(block).argmin()
        expected.set_probabilities(block, (np.arange(counts[block]) == best).astype(float))
        options[block] += best
    x[lottery.variables_of(options)] = 1
    return x
