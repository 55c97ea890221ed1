"""What flipping a binary costs, for the moves that work on any problem.

An *account* is a term, whose value is its curve's, or after the terms a side row, whose value is a penalty
for each unit beyond its limits. A move flips some binaries, compares totals, and ends with `keep_or_undo`.

Followers are never flipped. A row that pushes one leaves it out of its level, and says what it `need`s of it.
"""

from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import Curves, cost
from pyomo_diseconomy.structures.moves.followers import WHOLE
from pyomo_diseconomy.support.arrays import Ints, Record
from pyomo_diseconomy.support.jit.decorators import inner, outlined
from pyomo_diseconomy.support.random_numbers import between, uniform

# `level` is a term's load or a row's activity, and `excess` how far a row lies outside `[low, high]`.
# The variables with an entry in an account are `holders[first:end]`, and the switches with one
# `switches[first_switch:end_switch]`. A broken row has a `place` in the list of those.
ACCOUNT = np.dtype(
    [(name, float) for name in ("level", "value", "low", "high", "penalty", "excess")]
    + [(name, np.int64) for name in ("first", "end", "follower", "first_switch", "end_switch", "place")]
    + [(name, float) for name in ("side", "per_level", "need")]
)
NO_FOLLOWER = -1
# Its `value` is the most that the accounts `pushers[first_pusher:end_pusher]` need, within its bounds. It has
# entries like a variable. Values count in the direction in which it would rather fall.
FOLLOWER = np.dtype(
    [(name, float) for name in ("value", "lowest", "highest", "cost")]
    + [(name, np.int64) for name in ("first", "end", "first_pusher", "end_pusher", "whole", "mode")]
)
# During a compound move, `marginal` can take a follower's rise for free, or for impossible.
CHARGED = 0
WAIVED = 1
SHUT = 2
# Its entries are `entries[first:end]`, terms first. `on` is its value now, and `best` in the best solution.
# `unit` is for the walk's own use, such as the variable's group or flow. `switch` is one that it pushes.
VARIABLE = np.dtype(
    [(name, np.int32) for name in ("first", "end", "unit", "switch", "on", "best")] + [("cost", float)]
)
ENTRY = np.dtype([("account", np.int64), ("amount", float)])
# `total` sums all values, `broken` counts the rows beyond their limits, and `logged` the flips to undo. Those
# from `mark` on belong to the chain under way. `work` counts the entries visited, and `uphill` those of the
# `moves` that were kept at a cost, and broke or mended no row.
TALLY = np.dtype(
    [("total", float), ("best", float)]
    + [(name, np.int64) for name in ("broken", "logged", "mark", "switches", "work", "moves", "uphill")]
)
# A new best total must win by this share, so that the drift of running sums does not count as a gain.
LEAST_GAIN = 1e-12


class LedgerParams(NamedTuple):
    """How a chain of flips goes on.

    Attributes
    ----------
    most_holders
        How many of an account's variables `neighbour` looks at.
    most_menders
        The same for `mender`.
    any_holder_probability
        How often it takes a variable that is on though its flip alone does not help, as its replacement may.
    """

    most_holders: int = 256
    most_menders: int = 256
    any_holder_probability: float = 0.5


PARAMS = LedgerParams()


class Ledger(NamedTuple):
    """The variables that may move, and their accounts. `flip` keeps levels, values and the total current.

    Attributes
    ----------
    variables, entries, accounts
        Records of `VARIABLE`, `ENTRY` and `ACCOUNT`.
    followers, pushers
        Records of `FOLLOWER`, and the accounts that push them.
    holders
        Each account's variables. One whose entry is negative is stored as its complement, `~index`.
    switches
        The whole followers that many variables push: first all `tally.switches` of them, and then by account.
    broken
        The first `tally.broken` are the rows beyond their limits.
    log
        The flips of the move under way.
    tally
        One record of `TALLY`. The best solution is the cheapest met without a broken row.
    """

    variables: Annotated[np.ndarray, VARIABLE]
    entries: Annotated[np.ndarray, ENTRY]
    accounts: Annotated[np.ndarray, ACCOUNT]
    followers: Annotated[np.ndarray, FOLLOWER]
    pushers: Ints
    holders: Ints
    switches: Ints
    broken: Ints
    log: Ints
    tally: Annotated[np.ndarray, TALLY]


@inner
def _excess(account: Record, level: float) -> float:
    return max(level - account.high, max(account.low - level, 0.0))


@inner
def _value_at(curves: Curves, ledger: Ledger, number: int, level: float) -> float:
    if number < len(curves.heads):
        return cost(curves, number, level)
    return ledger.accounts[number].penalty * _excess(ledger.accounts[number], level)


@inner
def _need_at(ledger: Ledger, account: Record, level: float) -> float:
    need = (account.side - level) * account.per_level
    return np.ceil(need - WHOLE) if ledger.followers[account.follower].whole else need


@inner
def _followed(ledger: Ledger, number: int, need: float) -> float:
    """The value of the account's follower if that account alone came to need this."""
    follower = ledger.followers[ledger.accounts[number].follower]
    if need >= follower.value:
        return min(need, follower.highest)
    if ledger.accounts[number].need < follower.value or follower.value == follower.lowest:
        return follower.value
    most = max(need, follower.lowest)
    for k in range(follower.first_pusher, follower.end_pusher):
        if ledger.pushers[k] != number:
            most = max(most, ledger.accounts[ledger.pushers[k]].need)
            if most >= follower.value:
                return follower.value
    return most


@outlined
def _following_marginal(curves: Curves, ledger: Ledger, number: int, level: float) -> float:
    """What the account's follower would add to the total if the account came to this level."""
    account = ledger.accounts[number]
    follower = ledger.followers[account.follower]
    need = _need_at(ledger, account, level)
    if follower.mode == SHUT and need > max(account.need, follower.lowest):
        return np.inf
    shift = 0.0 if follower.mode == WAIVED else _followed(ledger, number, need) - follower.value
    change = shift * follower.cost
    for k in range(follower.first, follower.end if shift else follower.first):
        entry = ledger.entries[k]
        other = ledger.accounts[entry.account]
        change += _value_at(curves, ledger, entry.account, other.level + shift * entry.amount) - other.value
    return change


@inner
def marginal(curves: Curves, ledger: Ledger, index: int) -> float:
    """What flipping the variable would add to the total. Each follower's part is worked out by itself."""
    variable = ledger.variables[index]
    sign = 1.0 - 2 * variable.on
    change = sign * variable.cost
    for k in range(variable.first, variable.end):
        entry = ledger.entries[k]
        account = ledger.accounts[entry.account]
        level = account.level + sign * entry.amount
        change += _value_at(curves, ledger, entry.account, level) - account.value
        if entry.account >= len(curves.heads) and account.follower != NO_FOLLOWER:
            change += _following_marginal(curves, ledger, entry.account, level)
    return change


@inner
def _relist(ledger: Ledger, number: int, is_broken: bool) -> None:
    """Put the row on the list of the broken, or fill its place there with the last."""
    tally = ledger.tally[0]
    place = tally.broken if is_broken else ledger.accounts[number].place
    tally.broken += 1 if is_broken else -1
    ledger.broken[place] = number if is_broken else ledger.broken[tally.broken]
    ledger.accounts[ledger.broken[place]].place = place


@inner
def _post(curves: Curves, ledger: Ledger, number: int, amount: float) -> float:
    """Add the amount to the account's level, and return what that adds to its value."""
    account = ledger.accounts[number]
    account.level += amount
    if number < len(curves.heads):
        value = cost(curves, number, account.level)
    else:
        excess = _excess(account, account.level)
        if (excess > 0) != (account.excess > 0):
            _relist(ledger, number, excess > 0)
        account.excess = excess
        value = account.penalty * excess
    change = value - account.value
    account.value = value
    return change


@outlined
def _follow(curves: Curves, ledger: Ledger, number: int) -> float:
    """Let the account's follower answer its new level, and return what that adds to the total."""
    account = ledger.accounts[number]
    follower = ledger.followers[account.follower]
    need = _need_at(ledger, account, account.level)
    value = _followed(ledger, number, need)
    shift = value - follower.value
    account.need = need
    follower.value = value
    change = shift * follower.cost
    for k in range(follower.first, follower.end if shift else follower.first):
        change += _post(curves, ledger, ledger.entries[k].account, shift * ledger.entries[k].amount)
    return change


@outlined
def flip(curves: Curves, ledger: Ledger, index: int) -> None:
    """Flip the variable and log it."""
    variable = ledger.variables[index]
    tally = ledger.tally[0]
    sign = 1.0 - 2 * variable.on
    variable.on = 1 - variable.on
    change = sign * variable.cost
    for k in range(variable.first, variable.end):
        entry = ledger.entries[k]
        change += _post(curves, ledger, entry.account, sign * entry.amount)
        if entry.account >= len(curves.heads) and ledger.accounts[entry.account].follower != NO_FOLLOWER:
            change += _follow(curves, ledger, entry.account)
    tally.total += change
    tally.work += 1 + variable.end - variable.first
    ledger.log[tally.logged] = index
    tally.logged += 1


@outlined
def undo(curves: Curves, ledger: Ledger, first: int, before: float) -> None:
    """Take back the flips logged from `first` on, and restore the total that was before them."""
    tally = ledger.tally[0]
    for k in range(tally.logged - 1, first - 1, -1):
        # The flip logs itself, over the entry that it undoes.
        tally.logged = k
        flip(curves, ledger, ledger.log[k])
    tally.logged = first
    tally.total = before


@outlined
def keep_or_undo(curves: Curves, ledger: Ledger, before: float, keep: bool) -> None:
    """End a move, at whose start the total was `before`."""
    tally = ledger.tally[0]
    if not keep:
        undo(curves, ledger, np.int64(0), before)
    elif tally.broken == 0 and tally.total < tally.best - LEAST_GAIN * abs(tally.total):
        tally.best = tally.total
        for variable in ledger.variables:
            variable.best = variable.on
    tally.logged = tally.mark = 0


@outlined
def neighbour(ledger: Ledger, index: int, random_state: Ints) -> int:
    """A random variable whose flip would offset, in one account, this variable's last flip; or -1."""
    variable = ledger.variables[index]
    if variable.first == variable.end:
        return -1
    entry = ledger.entries[between(random_state, np.int64(variable.first), np.int64(variable.end))]
    account = ledger.accounts[entry.account]
    size = account.end - account.first
    offset = between(random_state, account.first, account.end)
    for k in range(min(size, PARAMS.most_holders)):
        holder = ledger.holders[offset + k if offset + k < account.end else offset + k - size]
        other = holder if holder >= 0 else ~holder
        same_sign = (holder >= 0) == (entry.amount > 0)
        if other != index and (ledger.variables[other].on == variable.on) == same_sign:
            return other
    return -1


@outlined
def holder_beside(ledger: Ledger, index: int, random_state: Ints) -> int:
    """A random variable that is on, and shares the first account of this one; or -1."""
    variable = ledger.variables[index]
    if variable.first == variable.end:
        return -1
    account = ledger.accounts[ledger.entries[variable.first].account]
    size = account.end - account.first
    offset = between(random_state, account.first, account.end)
    for k in range(size):
        holder = ledger.holders[offset + k if offset + k < account.end else offset + k - size]
        if ledger.variables[holder if holder >= 0 else ~holder].on:
            ledger.tally[0].work += k >> 2
            return holder if holder >= 0 else ~holder
    return -1


@inner
def is_behind_switch(ledger: Ledger, index: int) -> bool:
    """Whether the variable is off, and its switch is down."""
    variable = ledger.variables[index]
    if variable.on or variable.switch == NO_FOLLOWER:
        return False
    return ledger.followers[variable.switch].value == ledger.followers[variable.switch].lowest


@inner
def is_logged(ledger: Ledger, index: int) -> bool:
    """Whether the chain under way has flipped the variable."""
    logged = False
    for k in range(ledger.tally[0].mark, ledger.tally[0].logged):
        logged |= ledger.log[k] == index
    return logged


@outlined
def broken_by_chain(ledger: Ledger, random_state: Ints) -> int:
    """A random broken row of a variable that the chain under way has flipped; or -1."""
    chosen = -1
    seen = 0
    for logged in range(ledger.tally[0].mark, ledger.tally[0].logged):
        variable = ledger.variables[ledger.log[logged]]
        for k in range(variable.first, variable.end):
            if ledger.accounts[ledger.entries[k].account].excess > 0:
                seen += 1
                chosen = ledger.entries[k].account if uniform(random_state) * seen < 1 else chosen
    return chosen


@outlined
def mender(ledger: Ledger, row: int, random_state: Ints) -> int:
    """A variable that the chain has not flipped, and whose flip helps the broken row; or -1.

    One that is on comes first, since its walk then picks the best replacement for it.
    """
    account = ledger.accounts[row]
    size = account.end - account.first
    offset = between(random_state, account.first, account.end)
    fallback = -1
    for k in range(min(size, PARAMS.most_menders)):
        holder = ledger.holders[offset + k if offset + k < account.end else offset + k - size]
        other = holder if holder >= 0 else ~holder
        is_on = ledger.variables[other].on == 1
        helps = ((holder >= 0) == is_on) == (account.level > account.high)
        if (is_on or (helps and fallback < 0)) and not is_logged(ledger, other):
            if is_on and (helps or uniform(random_state) < PARAMS.any_holder_probability):
                return other
            fallback = other if helps else fallback
    return fallback


@outlined
def switch_in(ledger: Ledger, first: int, end: int, is_up: bool, random_state: Ints) -> int:
    """A random one of `switches[first:end]` that is above its lowest value, or that is not; or -1."""
    chosen = -1
    seen = 0
    for switch in ledger.switches[first:end]:
        if (ledger.followers[switch].value > ledger.followers[switch].lowest) == is_up:
            seen += 1
            chosen = switch if uniform(random_state) * seen < 1 else chosen
    return chosen


@inner
def random_switch(ledger: Ledger, random_state: Ints) -> Record:
    """A random switch, set to be shut if it is above its lowest value and otherwise to be waived."""
    follower = ledger.followers[ledger.switches[between(random_state, np.int64(0), ledger.tally[0].switches)]]
    follower.mode = SHUT if follower.value > follower.lowest else WAIVED
    return follower
