"""Annealing of groups and loose binaries by moves, swaps and short chains of them."""

from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import Curves
from pyomo_diseconomy.structures.groups.chains import GROUP, Mover, run_chain
from pyomo_diseconomy.structures.groups.counting import Groups
from pyomo_diseconomy.structures.groups.switching import compound_move, turn_switch
from pyomo_diseconomy.structures.groups.trades import lanes_of, run_trade
from pyomo_diseconomy.structures.moves.ledger import (
    LEAST_GAIN,
    SHUT,
    Ledger,
    is_behind_switch,
    keep_or_undo,
    mender,
    switch_in,
)
from pyomo_diseconomy.structures.moves.opening import WalkStart
from pyomo_diseconomy.structures.moves.walk import LedgerWalk
from pyomo_diseconomy.support.arrays import Floats, Ints, joined, owners_of
from pyomo_diseconomy.support.jit.decorators import inner, kernel
from pyomo_diseconomy.support.random_numbers import allowance, between, uniform

# The kinds of move.
KINDS = 3
CHAIN, TRADE, COMPOUND = range(KINDS)


class FlipParams(NamedTuple):
    """How the moves on groups share the work.

    Attributes
    ----------
    mending_probability, first_mending_probability
        While rows are broken, how often a chain starts from one; and how often any move does until none is.
    opening_probability, most_draws
        How often a chain may open switches. Any other draws up to so many variables to find its start.
    trade_claim, compound_claim
        The work of trades, and of compound moves where there are switches, as multiples of the chains'.
    entries_per_microsecond, move_work
        The work is counted in entries visited, and each move counts for so many besides.
    formula_work
        What an entry counts for besides, if its curve is neither a square nor in a table.
    """

    mending_probability: float = 0.3
    first_mending_probability: float = 0.7
    opening_probability: float = 0.15
    most_draws: int = 30
    trade_claim: float = 2.0
    compound_claim: float = 5.0
    entries_per_microsecond: int = 130
    formula_work: float = 2.5
    move_work: int = 15


PARAMS = FlipParams()


class FlipWalk(LedgerWalk):
    """Moves the binaries of the groups, and the `singles` that are in no structure."""

    counts_uphill = True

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
        counts = np.bincount(units, start.x[variables[movable]], len(present))
        self._groups["is_exact"] = (counts == self._groups["least"]) & (counts == self._groups["most"])
        self.size = len(units)
        self.step_cost = 1.0
        heads = start.curves.heads
        is_slow = (heads["first_piece"] < heads["end_piece"]) & (heads["table_size"] == 0)
        slow_part = np.isin(self._ledger.entries["account"], np.flatnonzero(is_slow)).sum() / max(
            len(self._ledger.entries), 1
        )
        self._step_work = PARAMS.entries_per_microsecond / (1 + PARAMS.formula_work * slow_part)
        self._lanes = lanes_of(start.problem)[variables[movable]].astype(np.int64)
        self._claims = self._work_claims(units)
        self._charged = np.where(self._claims > 0, 0, np.inf)

    def _work_claims(self, units: Ints) -> Floats:
        """Each kind of move's claim on the work, which is 0 where it cannot be made."""
        changes_lane = (np.diff(self._lanes) != 0) & (np.diff(units) == 0)
        claims = np.ones(KINDS)
        claims[TRADE] = PARAMS.trade_claim * changes_lane.any()
        claims[COMPOUND] = PARAMS.compound_claim * (self._ledger.tally["switches"][0] > 0)
        return claims

    def run(self, steps: int, temperature: float, random_state: Ints) -> None:
        """A step is a microsecond's work. What one call overdraws, the next does without."""
        self._ledger.tally["work"] -= int(steps * self._step_work)
        mover = Mover(self._curves, self._ledger, self._groups, self._lanes, float(temperature), random_state)
        anneal_flips(*mover, self._claims, self._charged)

    def uphill_part(self) -> float:
        tally = self._ledger.tally
        part = tally["uphill"][0] / max(tally["moves"][0], 1)
        tally["uphill"] = tally["moves"] = 0
        return part


@inner
def _mend(mover: Mover, goal: float) -> bool:
    """Start a chain in a random broken row, or shut one of its switches."""
    ledger = mover.ledger
    row = ledger.broken[between(mover.random_state, np.int64(0), ledger.tally[0].broken)]
    index = mender(ledger, row, mover.random_state)
    if index >= 0:
        return run_chain(mover, index, goal, uniform(mover.random_state) < PARAMS.opening_probability)
    account = ledger.accounts[row]
    switch = switch_in(ledger, account.first_switch, account.end_switch, True, mover.random_state)
    return switch >= 0 and turn_switch(mover, switch, SHUT) and ledger.tally[0].total < goal


@inner
def _random_chain(mover: Mover, goal: float) -> bool:
    """Where there are switches, most variables lie behind one, and opening it for one item seldom pays."""
    ledger = mover.ledger
    may_open = uniform(mover.random_state) < PARAMS.opening_probability
    for _ in range(PARAMS.most_draws):
        index = between(mover.random_state, np.int64(0), len(ledger.variables))
        if may_open or not is_behind_switch(ledger, index):
            return run_chain(mover, index, goal, may_open)
        ledger.tally[0].work += 2
    return False


@kernel
def anneal_flips(
    curves: Curves,
    ledger: Ledger,
    groups: Annotated[np.ndarray, GROUP],
    lanes: Ints,
    temperature: float,
    random_state: Ints,
    claims: Floats,
    charged: Floats,
) -> None:
    """Make moves until the tally's work is up to 0. Each is kept if it is cheap enough, and else undone.

    Each kind of move is `charged` its work over its claim, and the least charged goes next.
    """
    mover = Mover(curves, ledger, groups, lanes, temperature, random_state)
    tally = ledger.tally[0]
    while tally.work < 0:
        before = tally.total
        work_before = tally.work
        broken_before = tally.broken
        goal = before + allowance(random_state, temperature)
        kind = CHAIN if charged[CHAIN] <= charged[TRADE] else TRADE
        kind = COMPOUND if charged[COMPOUND] < charged[kind] else kind
        if tally.best == np.inf and tally.broken and uniform(random_state) < PARAMS.first_mending_probability:
            kind = CHAIN
            keep = _mend(mover, goal)
        elif kind == COMPOUND:
            keep = compound_move(mover, goal)
        elif kind == TRADE:
            keep = run_trade(mover, goal)
        elif tally.broken and uniform(random_state) < PARAMS.mending_probability:
            keep = _mend(mover, goal)
        else:
            keep = _random_chain(mover, goal)
        keep_or_undo(curves, ledger, before, keep)
        tally.work += PARAMS.move_work
        tally.moves += 1
        tally.uphill += tally.total > before + LEAST_GAIN * abs(before) and tally.broken == broken_before
        charged[kind] += (tally.work - work_before) / claims[kind]
