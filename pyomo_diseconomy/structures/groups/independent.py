"""Independent rounding: every choose-one group, and every loose binary, draws for itself."""

import numpy as np

from pyomo_diseconomy.structures.groups.pools import Pools
from pyomo_diseconomy.structures.lottery import Lottery
from pyomo_diseconomy.support.arrays import owners_of, starts_of, sums_by


def pool_lottery(pools: Pools) -> Lottery:
    """For pools that pick at most one. A pool that may pick none has that as its last option."""
    rest = 1 - sums_by(owners_of(pools.start), pools.probabilities, len(pools.least))
    optional = (pools.least <= 0) & (rest > 0)
    ends = pools.start[1:][optional]
    probabilities = np.insert(pools.probabilities, ends, rest[optional])
    sizes = np.insert(np.ones_like(pools.variables), ends, 0)
    return Lottery(starts_of(np.diff(pools.start) + optional), probabilities, sizes, pools.variables)
