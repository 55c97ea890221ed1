"""How each rounding scheme treats the groups and the loose binaries."""

from functools import cached_property

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.structures.groups.counting import Groups
from pyomo_diseconomy.structures.groups.pivotal_sampling import Tournament
from pyomo_diseconomy.structures.groups.pools import Pools, pool_lottery, pools_of, within_counts
from pyomo_diseconomy.structures.lottery import Lottery
from pyomo_diseconomy.structures.rounder import Draws, PipageSteps, Rounder
from pyomo_diseconomy.support.arrays import Floats, Ints, joined


class GroupRounder(Rounder):
    """Some binaries are 1 for certain, and the pools hold what is left to decide."""

    def __init__(self, problem: Problem, groups: Groups, singles: Ints, x: Floats) -> None:
        x = within_counts(problem, groups, x)
        own = joined([groups.variables, singles])
        self._certain = own[x[own] == 1]
        self._pools = pools_of(groups, singles, x)

    @cached_property
    def _sampler(self) -> Tournament | Lottery:
        # On pools that pick at most one, pivotal sampling is independent rounding done slowly.
        return Tournament(self._pools) if (self._pools.most > 1).any() else pool_lottery(self._pools)

    def draw(self, rng: np.random.Generator) -> Ints:
        return joined([self._certain, self._sampler.draw(rng)])

    def lottery(self) -> Draws:
        return Draws(self._certain, pool_lottery(self._pools))

    def write_marginals(self, x: Floats) -> None:
        x[self._certain] = 1
        x[self._pools.variables] = self._pools.probabilities

    def settle(self, steps: PipageSteps) -> None:
        for pool in range(len(self._pools.least)):
            _settle(steps, self._pools, pool)


def _settle(steps: PipageSteps, pools: Pools, pool: int) -> None:
    """Pair the member that carries the pool's fraction with each of the others in turn."""
    carrier, *others = pools.variables[pools.start[pool] : pools.start[pool + 1]].tolist()
    picked = 0
    for other in others:
        total = steps.x[carrier] + steps.x[other]
        whole = int(total >= 1)
        picked += whole
        carrier_goes_on = {carrier: total - whole, other: whole}
        other_goes_on = {carrier: whole, other: total - whole}
        if not steps.take_lower(carrier_goes_on, other_goes_on):
            carrier = other
    if pools.least[pool] <= picked < pools.most[pool]:
        steps.take_lower({carrier: 0.0}, {carrier: 1.0})
    else:
        steps.make({carrier: float(picked < pools.least[pool])})
