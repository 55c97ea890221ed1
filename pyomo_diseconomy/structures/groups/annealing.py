"""Annealing of groups and loose binaries by moves, swaps and short chains of them."""

import numpy as np

from pyomo_diseconomy.core.curves.evaluation import Curves
from pyomo_diseconomy.structures.groups.counting import Groups
from pyomo_diseconomy.structures.moves.ledger import Ledger, flip, marginal, neighbour, settle
from pyomo_diseconomy.structures.moves.walk import LedgerWalk, WalkStart
from pyomo_diseconomy.support.arrays import Ints, joined, owners_of
from pyomo_diseconomy.support.jit.decorators import kernel
from pyomo_diseconomy.support.random_numbers import allowance, between, uniform

# A group's columns are the ledger's `first:end`. A loose binary is a group of its own, from 0 to 1.
GROUP = np.dtype([(name, np.int64) for name in ("first", "end", "least", "most")])
LONGEST_CHAIN = 4


class FlipWalk(LedgerWalk):
    def __init__(self, start: WalkStart, groups: Groups, singles: Ints) -> None:
        variables = joined([groups.variables, singles])
        group = joined([owners_of(groups.start), groups.number + np.arange(len(singles))])
        movable = start.movable[variables]
        present, number, sizes = np.unique(group[movable], return_inverse=True, return_counts=True)
        super().__init__(start, variables[movable], number)
        held = np.bincount(group, start.x[variables] * ~movable)[present]
        self._groups = np.zeros(len(present), GROUP)
        self._groups["end"] = np.cumsum(sizes)
        self._groups["first"] = self._groups["end"] - sizes
        self._groups["least"] = joined([groups.least, np.zeros(len(singles))])[present] - held
        self._groups["most"] = joined([groups.most, np.ones(len(singles))])[present] - held
        self.size = len(number)
        self.step_cost = 0.2 + 0.03 * len(self._ledger.entries) / max(len(present), 1)

    def run(self, steps: int, temperature: float, random_state: Ints) -> None:
        anneal_flips(self._curves, self._ledger, self._groups, steps, temperature, random_state)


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
