"""Trades between two lanes: jobs change sides, each to relieve what the earlier ones have hurt most.

A *lane* holds the variables that are joined by terms, such as those of one person, host or period. A trade
can swap a stretch of two rosters, or a Kempe chain of two colours.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.core.tabulation.evaluation import cost
from pyomo_diseconomy.structures.groups.chains import Mover
from pyomo_diseconomy.structures.moves.ledger import (
    broken_by_chain,
    flip,
    is_behind_switch,
    is_logged,
    marginal,
)
from pyomo_diseconomy.support.arrays import Ints, joined
from pyomo_diseconomy.support.jit.decorators import inner, outlined
from pyomo_diseconomy.support.random_numbers import between, uniform


class TradeParams(NamedTuple):
    """How a trade goes on.

    Attributes
    ----------
    longest
        The most jobs that change sides.
    most_draws
        How many variables are drawn to find its start.
    most_holders, most_candidates
        How many of an account's variables are looked at for the next job, and how many of those are costed.
    least_harm_part
        Each account's harm counts for a random part of itself, from this up.
    """

    longest: int = 8
    most_draws: int = 30
    most_holders: int = 256
    most_candidates: int = 6
    least_harm_part: float = 0.3


PARAMS = TradeParams()


def lanes_of(problem: Problem) -> Ints:
    """Each variable's lane."""
    items = problem.items
    size = problem.size + len(problem.terms)
    start = joined([np.zeros(problem.size), items.start])
    graph = csr_array((np.ones(len(items.variable)), items.variable, start), (size, size), copy=True)
    return connected_components(graph, connection="weak")[1][: problem.size]


@inner
def mate_in(mover: Mover, index: int, lane: int) -> int:
    """A member of the variable's group that is off, in this lane; or -1."""
    ledger = mover.ledger
    group = mover.groups[ledger.variables[index].unit]
    ledger.tally[0].work += (group.end - group.first) >> 2
    for member in range(group.first, group.end):
        if mover.lanes[member] == lane and not ledger.variables[member].on:
            return member
    return -1


@outlined
def _most_hurt(mover: Mover) -> int:
    """A row that the trade has broken, or else about the term to which one of its jobs adds most; or -1."""
    ledger = mover.ledger
    tally = ledger.tally[0]
    chosen = broken_by_chain(ledger, mover.random_state) if tally.broken else -1
    if chosen >= 0:
        return chosen
    most = -np.inf
    for logged in range(tally.mark, tally.logged):
        variable = ledger.variables[ledger.log[logged]]
        for k in range(variable.first, variable.end if variable.on else variable.first):
            entry = ledger.entries[k]
            if entry.account < len(mover.curves.heads):
                account = ledger.accounts[entry.account]
                harm = account.value - cost(mover.curves, entry.account, account.level - entry.amount)
                harm *= PARAMS.least_harm_part + (1 - PARAMS.least_harm_part) * uniform(mover.random_state)
                tally.work += 1
                if harm > most:
                    chosen = entry.account
                    most = harm
    return chosen


@outlined
def _next_job(mover: Mover, number: int, one: int, other: int) -> tuple[int, int]:
    """A variable that is on in this account, and its mate in the other of the two lanes; or twice -1."""
    ledger = mover.ledger
    account = ledger.accounts[number]
    size = account.end - account.first
    offset = between(mover.random_state, account.first, account.end)
    leaving = entering = -1
    least = np.inf
    candidates = 0
    for k in range(min(size, PARAMS.most_holders)):
        holder = ledger.holders[offset + k if offset + k < account.end else offset + k - size]
        index = holder if holder >= 0 else ~holder
        variable = ledger.variables[index]
        lane = mover.lanes[index]
        if not variable.on or (lane != one and lane != other) or is_logged(ledger, index):  # noqa: PLR1714
            continue
        mate = mate_in(mover, index, one + other - lane)
        if mate < 0:
            continue
        change = marginal(mover.curves, ledger, index) + marginal(mover.curves, ledger, mate)
        change += mover.noise * uniform(mover.random_state)
        ledger.tally[0].work += 2 * (1 + variable.end - variable.first)
        if change < least:
            leaving = index
            entering = mate
            least = change
        candidates += 1
        if candidates == PARAMS.most_candidates:
            break
    ledger.tally[0].work += min(size, PARAMS.most_holders) >> 2
    return leaving, entering


@outlined
def _first_job(mover: Mover) -> tuple[int, int]:
    """A random variable that is on, and one of its group that is off and in another lane; or twice -1."""
    ledger = mover.ledger
    for _ in range(PARAMS.most_draws):
        ledger.tally[0].work += 2
        entering = between(mover.random_state, np.int64(0), len(ledger.variables))
        if ledger.variables[entering].on or is_behind_switch(ledger, entering):
            continue
        group = mover.groups[ledger.variables[entering].unit]
        size = group.end - group.first
        offset = between(mover.random_state, group.first, group.end)
        ledger.tally[0].work += size >> 2
        for k in range(size):
            leaving = offset + k if offset + k < group.end else offset + k - size
            if ledger.variables[leaving].on and mover.lanes[leaving] != mover.lanes[entering]:
                return leaving, entering
    return -1, -1


@outlined
def run_trade(mover: Mover, goal: float) -> bool:
    """Lengthen a random trade until the total is under the goal. False if it never is."""
    tally = mover.ledger.tally[0]
    tally.mark = tally.logged
    leaving, entering = _first_job(mover)
    one = np.int64(mover.lanes[leaving])
    other = np.int64(mover.lanes[entering])
    while leaving >= 0:
        flip(mover.curves, mover.ledger, leaving)
        flip(mover.curves, mover.ledger, entering)
        if tally.total < goal:
            return True
        account = _most_hurt(mover) if tally.logged - tally.mark < 2 * PARAMS.longest else -1
        if account < 0:
            break
        leaving, entering = _next_job(mover, account, one, other)
    return False
