"""The compound move on groups: turn a switch or two with all that hangs on them, and tidy up after."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.structures.groups.chains import Mover, breaks_limit, cheapest_partner, run_chain
from pyomo_diseconomy.structures.groups.trades import mate_in
from pyomo_diseconomy.structures.moves.ledger import (
    CHARGED,
    SHUT,
    WAIVED,
    flip,
    holder_beside,
    is_logged,
    marginal,
    switch_in,
    undo,
)
from pyomo_diseconomy.support.jit.decorators import inner, outlined
from pyomo_diseconomy.support.random_numbers import between, uniform

# A chain needs fewer entries of the log.
CHAIN_ROOM = 64


class SwitchingParams(NamedTuple):
    """What a compound move is made of.

    Attributes
    ----------
    shut_probability, exchange_probability
        How often it starts from a switch that is up, and how often that then changes lanes with another.
    rival_probability
        Otherwise it is shut. This often, another that shares a term or a row with it is opened.
    chains_per_flip, fewest_chains, most_chains
        It tidies up with so many chains for each flip that it has made. After the fewest it may give up.
    """

    shut_probability: float = 0.7
    exchange_probability: float = 0.5
    rival_probability: float = 0.7
    chains_per_flip: int = 4
    fewest_chains: int = 8
    most_chains: int = 100


PARAMS = SwitchingParams()


@inner
def _replace(mover: Mover, index: int) -> bool:
    """Flip the variable, and another if its group needs that. False if none can mend the group."""
    flip(mover.curves, mover.ledger, index)
    if not breaks_limit(mover, index):
        return True
    partner = cheapest_partner(mover, index, np.bool_(True))
    if partner >= 0:
        flip(mover.curves, mover.ledger, partner)
    return partner >= 0


@inner
def _move_in_if_gaining(mover: Mover, index: int) -> None:
    """The gain is judged by marginal costs, which leave out a waived follower."""
    curves, ledger, _, _, _, _ = mover
    change = marginal(curves, ledger, index)
    flip(curves, ledger, index)
    partner = -1
    if breaks_limit(mover, index):
        partner = cheapest_partner(mover, index, np.bool_(True))
        change += marginal(curves, ledger, partner) if partner >= 0 else np.inf
    if not change < 0:
        flip(curves, ledger, index)
        ledger.tally[0].logged -= 2
    elif partner >= 0:
        flip(curves, ledger, partner)


@outlined
def turn_switch(mover: Mover, switch: int, mode: int) -> bool:
    """Move all that holds it up elsewhere if it is SHUT, or move in whatever gains if it is WAIVED.

    False if a group is left beyond its limits.
    """
    ledger = mover.ledger
    follower = ledger.followers[switch]
    follower.mode = mode
    is_whole = True
    count = follower.end_pusher - follower.first_pusher
    offset = between(mover.random_state, np.int64(0), count)
    for k in range(count):
        account = ledger.accounts[ledger.pushers[follower.first_pusher + (offset + k) % count]]
        for holder in ledger.holders[account.first : account.end]:
            index = holder if holder >= 0 else ~holder
            raises_need = ((holder >= 0) == (account.per_level < 0)) == (ledger.variables[index].on == 0)
            if ledger.tally[0].logged + CHAIN_ROOM > len(ledger.log) or not is_whole:
                break
            if mode == SHUT and account.need > follower.lowest and not raises_need:
                is_whole = _replace(mover, index)
            elif mode == WAIVED and raises_need:
                _move_in_if_gaining(mover, index)
    follower.mode = CHARGED
    return is_whole


@outlined
def _lane_of(mover: Mover, switch: int) -> int:
    """The lane of a variable that holds the switch up; or -1."""
    ledger = mover.ledger
    follower = ledger.followers[switch]
    for k in range(follower.first_pusher, follower.end_pusher):
        account = ledger.accounts[ledger.pushers[k]]
        for holder in ledger.holders[account.first : account.end]:
            variable = ledger.variables[holder if holder >= 0 else ~holder]
            if variable.on and variable.switch == switch:
                return mover.lanes[holder if holder >= 0 else ~holder]
    return -1


@outlined
def _carry(mover: Mover, switch: int, lane: int) -> None:
    """Move the jobs that hold up the switch to this lane, if they can go there and have not just come."""
    ledger = mover.ledger
    follower = ledger.followers[switch]
    for k in range(follower.first_pusher, follower.end_pusher):
        account = ledger.accounts[ledger.pushers[k]]
        for holder in ledger.holders[account.first : account.end]:
            index = holder if holder >= 0 else ~holder
            has_room = ledger.tally[0].logged + CHAIN_ROOM < len(ledger.log)
            if has_room and ledger.variables[index].on and not is_logged(ledger, index):
                mate = mate_in(mover, index, lane)
                if mate >= 0:
                    flip(mover.curves, ledger, index)
                    flip(mover.curves, ledger, mate)


@inner
def _exchange(mover: Mover, switch: int) -> bool:
    """Let it and another switch that is up change lanes. False if there is none to do that with."""
    other = switch_in(
        mover.ledger, np.int64(0), mover.ledger.tally[0].switches, np.bool_(True), mover.random_state
    )
    lane = _lane_of(mover, switch)
    other_lane = _lane_of(mover, other)
    if lane < 0 or other_lane < 0 or lane == other_lane:
        return False
    _carry(mover, switch, other_lane)
    _carry(mover, other, lane)
    return True


@inner
def _rival_of(mover: Mover, switch: int) -> int:
    """Another switch that is down, and has an entry in one of this one's accounts; or -1."""
    ledger = mover.ledger
    follower = ledger.followers[switch]
    if follower.first == follower.end:
        return -1
    account = ledger.accounts[
        ledger.entries[between(mover.random_state, follower.first, follower.end)].account
    ]
    rival = switch_in(ledger, account.first_switch, account.end_switch, False, mover.random_state)
    return rival if rival != switch else -1


@inner
def _tidy_up(mover: Mover, goal: float) -> None:
    """Keep every chain near the logged flips that gains, until the total is under the goal."""
    curves, ledger, _, _, _, random_state = mover
    tally = ledger.tally[0]
    chains = min(PARAMS.chains_per_flip * tally.logged, PARAMS.most_chains)
    untidy = tally.total
    for done in range(chains):
        # Gains dwindle, so a goal that is out of reach at the pace so far will not be met.
        is_hopeless = (
            done >= PARAMS.fewest_chains
            and (untidy - tally.total) * (chains - done) < (tally.total - goal) * done
        )
        if tally.total < goal or is_hopeless or tally.logged + CHAIN_ROOM > len(ledger.log):
            break
        first = tally.logged
        before = tally.total
        index = ledger.log[between(random_state, np.int64(0), first)]
        index = holder_beside(ledger, index, random_state)
        if index >= 0 and not run_chain(mover, index, before, np.bool_(False)):
            undo(curves, ledger, first, before)


@outlined
def compound_move(mover: Mover, goal: float) -> bool:
    """Whether it has brought the total under the goal, with every group within its limits."""
    ledger = mover.ledger
    tally = ledger.tally[0]
    shuts = uniform(mover.random_state) < PARAMS.shut_probability
    switch = switch_in(ledger, np.int64(0), tally.switches, shuts, mover.random_state)
    tally.work += 1 + tally.switches // 2
    if switch < 0:
        return False
    if not (shuts and uniform(mover.random_state) < PARAMS.exchange_probability and _exchange(mover, switch)):
        if not turn_switch(mover, switch, SHUT if shuts else WAIVED):
            return False
        opens = shuts and uniform(mover.random_state) < PARAMS.rival_probability
        rival = _rival_of(mover, switch) if opens else -1
        if rival >= 0:
            turn_switch(mover, rival, WAIVED)
    _tidy_up(mover, goal)
    return tally.total < goal
