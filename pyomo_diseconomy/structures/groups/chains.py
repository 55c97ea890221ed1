"""Chains of flips and swaps, after each link of which every group is within its limits."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import Curves
from pyomo_diseconomy.structures.moves.ledger import (
    Ledger,
    broken_by_chain,
    flip,
    is_behind_switch,
    is_logged,
    marginal,
    mender,
    neighbour,
)
from pyomo_diseconomy.support.arrays import Ints
from pyomo_diseconomy.support.jit.decorators import inner, outlined
from pyomo_diseconomy.support.random_numbers import between, uniform

# A group's variables are the ledger's `first:end`. A loose binary is a group of its own, from 0 to 1.
# It `is_exact` if its count is at both its limits.
GROUP = np.dtype([(name, np.int64) for name in ("first", "end", "least", "most", "is_exact")])


class ChainParams(NamedTuple):
    """How a chain goes on.

    Attributes
    ----------
    longest_chain, longest_mending_chain
        The most flips or swaps in one, and in one that has broken rows to mend.
    most_partners
        How many members of a large group are costed for a swap.
    swap_probability
        How often a flip that keeps its group's limits becomes a swap all the same.
    partner_probability
        How often a chain goes on from the second flip of a swap, not the first.
    """

    longest_chain: int = 4
    longest_mending_chain: int = 8
    most_partners: int = 100
    swap_probability: float = 0.3
    partner_probability: float = 0.5


PARAMS = ChainParams()


class Mover(NamedTuple):
    """What all moves work on. A partner's marginal cost is blurred by up to the `noise`."""

    curves: Curves
    ledger: Ledger
    groups: np.ndarray
    lanes: Ints
    noise: float
    random_state: Ints


@inner
def breaks_limit(mover: Mover, flipped: int) -> bool:
    """Whether the flip has taken its group past the limit that it moved towards."""
    variables = mover.ledger.variables
    group = mover.groups[variables[flipped].unit]
    if group.is_exact:
        return True
    count = 0
    for member in range(group.first, group.end):
        count += variables[member].on
    mover.ledger.tally[0].work += (group.end - group.first) >> 2
    return count > group.most if variables[flipped].on else count < group.least


@outlined
def cheapest_partner(mover: Mover, flipped: int, may_open: bool) -> int:
    """The member whose flip restores the group's count most cheaply, give or take the noise; or -1.

    Unless it `may_open` a switch, those behind one are passed over.
    """
    curves, ledger, groups, _, noise, random_state = mover
    group = groups[ledger.variables[flipped].unit]
    partner = -1
    least = np.inf
    size = group.end - group.first
    offset = between(random_state, group.first, group.end)
    work = 0
    costed = 0
    for k in range(size):
        member = offset + k if offset + k < group.end else offset + k - size
        variable = ledger.variables[member]
        work += k & 1
        is_candidate = member != flipped and variable.on == ledger.variables[flipped].on
        if is_candidate and (may_open or not is_behind_switch(ledger, member)):
            change = marginal(curves, ledger, member) + noise * uniform(random_state)
            work += 1 + variable.end - variable.first
            if change < least:
                partner = member
                least = change
            costed += 1
            if costed >= PARAMS.most_partners and least < np.inf:
                break
    ledger.tally[0].work += work
    return partner


@outlined
def run_chain(mover: Mover, index: int, goal: float, may_open: bool) -> bool:
    """Lengthen a chain from this variable's flip until the total is under the goal. False if it never is."""
    curves, ledger, _, _, _, random_state = mover
    tally = ledger.tally[0]
    tally.mark = tally.logged
    for link in range(PARAMS.longest_mending_chain):
        flip(curves, ledger, index)
        last = index
        must_swap = breaks_limit(mover, index)
        if must_swap or uniform(random_state) < PARAMS.swap_probability:
            partner = cheapest_partner(mover, index, may_open)
            if partner >= 0:
                flip(curves, ledger, partner)
                last = partner if uniform(random_state) < PARAMS.partner_probability else index
            elif must_swap:
                break
        if tally.total < goal:
            return True
        row = broken_by_chain(ledger, random_state) if tally.broken else -1
        index = mender(ledger, row, random_state) if row >= 0 else -1
        if index < 0 and link + 1 < PARAMS.longest_chain:
            index = neighbour(ledger, last, random_state)
        if index < 0 or is_logged(ledger, index):
            break
    return False
