"""Annealing of groups and loose binaries by moves, swaps and short chains of them."""

import numpy as np

from pyomo_diseconomy.core.curves.evaluation import Curves
from pyomo_diseconomy.structures.moves.ledger import Ledger, flip, marginal, neighbour, settle
from pyomo_diseconomy.support.arrays import Ints
from pyomo_diseconomy.support.jit.decorators import kernel
from pyomo_diseconomy.support.random_numbers import allowance, between, uniform

# A group's columns are the ledger's `first:end`. A loose binary is a group of its own, from 0 to 1.
GROUP = np.dtype([(name, np.int64) for name in ("first", "end", "least", "most")])
LONGEST_CHAIN = 4


@kernel
def anneal_flips(
    curves: Curves, ledger: Ledger, groups: np.ndarray, steps: int, temperature: float, random_state: Ints
) -> None:
    """A flip that takes a group past a limit is paired with the cheapest flip in that group that mends it."""
    variables = ledger.variables
    tally = ledger.tally[0]
    for _ in range(steps):
        before = tally.total
        allowed = allowance(random_state, temperature)
        index = between(random_state, np.int64(0), len(variables))
        keep = False
        for _link in range(LONGEST_CHAIN):
            flip(curves, ledger, index)
            group = groups[variables[index].unit]
            count = 0
            last = index
            for member in range(group.first, group.end):
                count += variables[member].on
            strays = count > group.most if variables[index].on else count < group.least
            if strays or uniform(random_state) < 0.3:
                partner = -1
                least = np.inf
                for member in range(group.first, group.end):
                    if member != index and variables[member].on == variables[index].on:
                        change = marginal(curves, ledger, member) + temperature * uniform(random_state)
                        if change < least:
                            partner = member
                            least = change
                if partner >= 0:
                    flip(curves, ledger, partner)
                    last = partner if uniform(random_state) < 0.5 else index
                elif strays:
                    break
            keep = tally.total - before < allowed
            index = -1 if keep else neighbour(ledger, last, random_state)
            for k in range(tally.logged):
                index = -1 if ledger.log[k] == index else index
            if index < 0:
                break
        settle(curves, ledger, before, keep)
