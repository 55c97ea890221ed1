"""What flipping a binary costs, for the moves that work on any problem.

An *account* is a term, whose value is its curve's, or after the terms a side row, whose value is a penalty
for each unit beyond its limits. A move flips some binaries, compares totals, and ends with `keep_or_undo`.
"""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import Curves, cost
from pyomo_diseconomy.support.arrays import Ints, Record
from pyomo_diseconomy.support.jit.decorators import inner, outlined
from pyomo_diseconomy.support.random_numbers import between

# `level` is a term's load or a row's activity, and `excess` how far a row lies outside `[low, high]`.
# The variables with an entry in an account are `holders[first:end]`.
ACCOUNT = np.dtype(
    [(name, float) for name in ("level", "value", "low", "high", "penalty", "excess")]
    + [("first", np.int64), ("end", np.int64)]
)
# Its entries are `entries[first:end]`, terms first. `on` is its value now, and `best` in the best solution.
# `unit` is for the walk's own use, such as the variable's group or flow.
VARIABLE = np.dtype([(name, np.int64) for name in ("first", "end", "unit", "on", "best")] + [("cost", float)])
ENTRY = np.dtype([("account", np.int64), ("amount", float)])
# `total` sums all values, `broken` counts the rows beyond their limits, and `logged` the flips to undo.
TALLY = np.dtype([("total", float), ("best", float), ("broken", np.int64), ("logged", np.int64)])
# A new best total must win by this share, so that the drift of running sums does not count as a gain.
LEAST_GAIN = 1e-12


class LedgerParams(NamedTuple):
    """How a chain of flips goes on.

    Attributes
    ----------
    most_holders
        How many of an account's variables `neighbour` looks at.
    """

    most_holders: int = 64


PARAMS = LedgerParams()


class Ledger(NamedTuple):
    """The variables that may move, and their accounts. `flip` keeps levels, values and the total current.

    Attributes
    ----------
    variables, entries, accounts
        Records of `VARIABLE`, `ENTRY` and `ACCOUNT`.
    holders
        Each account's variables. One whose entry is negative is stored as its complement, `~index`.
    log
        The flips of the move under way.
    tally
        One record of `TALLY`. The best solution is the cheapest met without a broken row.
    """

    variables: np.ndarray
    entries: np.ndarray
    accounts: np.ndarray
    holders: Ints
    log: Ints
    tally: np.ndarray


@inner
def _excess(account: Record, level: float) -> float:
    return max(level - account.high, max(account.low - level, 0.0))


@inner
def marginal(curves: Curves, ledger: Ledger, index: int) -> float:
    """What flipping the variable would add to the total."""
    variable = ledger.variables[index]
    sign = 1.0 - 2 * variable.on
    change = sign * variable.cost
    for k in range(variable.first, variable.end):
        entry = ledger.entries[k]
        account = ledger.accounts[entry.account]
        level = account.level + sign * entry.amount
        if entry.account < len(curves.heads):
            change += cost(curves, entry.account, level) - account.value
        else:
            change += account.penalty * _excess(account, level) - account.value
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
        account = ledger.accounts[entry.account]
        account.level += sign * entry.amount
        if entry.account < len(curves.heads):
            value = cost(curves, entry.account, account.level)
        else:
            excess = _excess(account, account.level)
            tally.broken += (excess > 0) - (account.excess > 0)
            account.excess = excess
            value = account.penalty * excess
        change += value - account.value
        account.value = value
    tally.total += change
    ledger.log[tally.logged] = index
    tally.logged += 1


@outlined
def keep_or_undo(curves: Curves, ledger: Ledger, before: float, keep: bool) -> None:
    """Keep the logged flips, or undo them and restore the total that was before."""
    tally = ledger.tally[0]
    if not keep:
        for k in range(tally.logged - 1, -1, -1):
            # The flip logs itself, over the entry that it undoes.
            tally.logged = k
            flip(curves, ledger, ledger.log[k])
        tally.total = before
    elif tally.broken == 0 and tally.total < tally.best - LEAST_GAIN * abs(tally.total):
        tally.best = tally.total
        for variable in ledger.variables:
            variable.best = variable.on
    tally.logged = 0


@outlined
def neighbour(ledger: Ledger, index: int, random_state: Ints) -> int:
    """A random variable whose flip would offset, in one account, this variable's last flip; or -1."""
    variable = ledger.variables[index]
    if variable.first == variable.end:
        return -1
    entry = ledger.entries[between(random_state, variable.first, variable.end)]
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
