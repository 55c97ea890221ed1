"""Annealing of groups and loose binaries by moves, swaps and short chains of them."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import Curves
from pyomo_diseconomy.structures.groups.counting import Groups
from pyomo_diseconomy.structures.moves.ledger import (
    CHARGED,
    SHUT,
    WAIVED,
    Ledger,
    flip,
    is_logged,
    keep_or_undo,
    marginal,
    mender,
    neighbour,
    random_switch,
)
from pyomo_diseconomy.structures.moves.opening import WalkStart
from pyomo_diseconomy.structures.moves.walk import LedgerWalk
from pyomo_diseconomy.support.arrays import Ints, Record, joined, owners_of
from pyomo_diseconomy.support.jit.decorators import inner, kernel, outlined
from pyomo_diseconomy.support.random_numbers import allowance, between, uniform

# A group's variables are the ledger's `first:end`. A loose binary is a group of its own, from 0 to 1.
GROUP = np.dtype([(name, np.int64) for name in ("first", "end", "least", "most")])


class FlipParams(NamedTuple):
    """The moves on groups.

    Attributes
    ----------
    longest_chain, longest_mending_chain
        The most flips or swaps in one move, and in one that has broken rows to mend.
    switch_probability
        How often a move shuts or opens a follower, with all that hangs on it.
    swap_probability
        How often a flip that keeps its group's limits becomes a swap all the same.
    partner_probability
        How often a chain goes on from the second flip of a swap, not the first.
    step_cost, entry_cost
        The microseconds of a step, and what each entry of an average group adds to them.
    """

    longest_chain: int = 4
    longest_mending_chain: int = 6
    switch_probability: float = 0.05
    swap_probability: float = 0.3
    partner_probability: float = 0.5
    step_cost: float = 0.2
    entry_cost: float = 0.03


PARAMS = FlipParams()


class FlipWalk(LedgerWalk):
    """Moves the binaries of the groups, and the `singles` that are in no structure."""

    def __init__(self, start: WalkStart, groups: Groups, singles: Ints) -> None:
        variables = joined([groups.variables, singles])
        group = joined([owners_of(groups.start), groups.number + np.arange(len(singles))])
        movable = start.movable[variables]
        present, units, sizes = np.unique(group[movable], return_inverse=True, return_counts=True)
        super().__init__(start, variables[movable], units)
        # The members that stay at 1 count towards their group's limits.
        held = np.bincount(group, start.x[variables] * ~movable)[present]
        self._groups = np.zeros(len(present), GROUP)
        self._groups["end"] = np.cumsum(sizes)
        self._groups["first"] = self._groups["end"] - sizes
        self._groups["least"] = joined([groups.least, np.zeros(len(singles))])[present] - held
        self._groups["most"] = joined([groups.most, np.ones(len(singles))])[present] - held
        self.size = len(units)
        self.step_cost = PARAMS.step_cost + PARAMS.entry_cost * len(self._ledger.entries) / max(
            len(present), 1
        )
        if followers := len(self._ledger.followers):
            pushers = self._ledger.accounts[self._ledger.pushers]
            self.step_cost *= (
                1 + PARAMS.switch_probability * (pushers["end"] - pushers["first"]).sum() / followers
            )

    def run(self, steps: int, temperature: float, random_state: Ints) -> None:
        anneal_flips(self._curves, self._ledger, self._groups, steps, temperature, random_state)


@inner
def _breaks_limit(ledger: Ledger, group: Record, flipped: int) -> bool:
    """Whether the flip has taken the group past the limit that it moved towards."""
    count = 0
    for member in range(group.first, group.end):
        count += ledger.variables[member].on
    return count > group.most if ledger.variables[flipped].on else count < group.least


@inner
def _cheapest_partner(
    curves: Curves, ledger: Ledger, group: Record, flipped: int, temperature: float, random_state: Ints
) -> int:
    """The member whose flip restores the group's count most cheaply, give or take some noise; or -1."""
    partner = -1
    least = np.inf
    for member in range(group.first, group.end):
        if member != flipped and ledger.variables[member].on == ledger.variables[flipped].on:
            change = marginal(curves, ledger, member) + temperature * uniform(random_state)
            if change < least:
                partner = member
                least = change
    return partner


@outlined
def _replace(
    curves: Curves, ledger: Ledger, groups: np.ndarray, index: int, noise: float, random_state: Ints
) -> bool:
    """Flip the variable, and another if its group needs that. False if none can mend the group."""
    flip(curves, ledger, index)
    group = groups[ledger.variables[index].unit]
    if not _breaks_limit(ledger, group, index):
        return True
    partner = _cheapest_partner(curves, ledger, group, index, noise, random_state)
    if partner >= 0:
        flip(curves, ledger, partner)
    return partner >= 0


@outlined
def _move_in_if_gaining(
    curves: Curves, ledger: Ledger, groups: np.ndarray, index: int, noise: float, random_state: Ints
) -> None:
    """The gain is judged by marginal costs, which leave out a waived follower."""
    change = marginal(curves, ledger, index)
    flip(curves, ledger, index)
    group = groups[ledger.variables[index].unit]
    partner = -1
    if _breaks_limit(ledger, group, index):
        partner = _cheapest_partner(curves, ledger, group, index, noise, random_state)
        change += marginal(curves, ledger, partner) if partner >= 0 else np.inf
    if not change < 0:
        flip(curves, ledger, index)
        ledger.tally[0].logged -= 2
    elif partner >= 0:
        flip(curves, ledger, partner)


@outlined
def _turn_switch(
    curves: Curves, ledger: Ledger, groups: np.ndarray, noise: float, random_state: Ints
) -> bool:
    """Move all that holds a follower up elsewhere, or move in whatever gains if the follower costs nothing.

    False if a group is left beyond its limits.
    """
    tally = ledger.tally[0]
    follower = random_switch(ledger, random_state)
    is_whole = True
    for k in range(follower.first_pusher, follower.end_pusher):
        account = ledger.accounts[ledger.pushers[k]]
        for holder in ledger.holders[account.first : account.end]:
            index = holder if holder >= 0 else ~holder
            raises_need = ((holder >= 0) == (account.per_level < 0)) == (ledger.variables[index].on == 0)
            if tally.logged + 2 > len(ledger.log) or not is_whole:
                break
            if follower.mode == SHUT and account.need > follower.lowest and not raises_need:
                is_whole = _replace(curves, ledger, groups, index, noise, random_state)
            elif follower.mode == WAIVED and raises_need:
                _move_in_if_gaining(curves, ledger, groups, index, noise, random_state)
    follower.mode = CHARGED
    return is_whole


@kernel
def anneal_flips(
    curves: Curves, ledger: Ledger, groups: np.ndarray, steps: int, temperature: float, random_state: Ints
) -> None:
    """Each step lengthens a chain of flips and swaps until it is cheap enough to keep, or undoes it.

    Every group is within its limits after each link of the chain.
    """
    tally = ledger.tally[0]
    for _ in range(steps):
        before = tally.total
        allowed = allowance(random_state, temperature)
        if len(ledger.followers) and uniform(random_state) < PARAMS.switch_probability:
            is_whole = _turn_switch(curves, ledger, groups, temperature, random_state)
            keep_or_undo(curves, ledger, before, is_whole and tally.total - before < allowed)
            continue
        index = between(random_state, np.int64(0), len(ledger.variables))
        keep = False
        for link in range(PARAMS.longest_mending_chain):
            flip(curves, ledger, index)
            last = index
            group = groups[ledger.variables[index].unit]
            must_swap = _breaks_limit(ledger, group, index)
            if must_swap or uniform(random_state) < PARAMS.swap_probability:
                partner = _cheapest_partner(curves, ledger, group, index, temperature, random_state)
                if partner >= 0:
                    flip(curves, ledger, partner)
                    last = partner if uniform(random_state) < PARAMS.partner_probability else index
                elif must_swap:
                    break
            keep = tally.total - before < allowed
            if keep:
                break
            index = mender(ledger, random_state) if tally.broken else -1
            if index < 0 and link + 1 < PARAMS.longest_chain:
                index = neighbour(ledger, last, random_state)
            if index < 0 or is_logged(ledger, index):
                break
        keep_or_undo(curves, ledger, before, keep)
