"""What flipping a binary costs, for the moves that work on any problem.

An *account* is a term, whose value is its curve's, or after the terms a side row, whose value is a fine
for each unit beyond its limits.
"""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.curves.evaluation import Curves, cost
from pyomo_diseconomy.support.arrays import Ints
from pyomo_diseconomy.support.jit.decorators import inner, outlined
from pyomo_diseconomy.support.random_numbers import between

# The columns with an entry in an account are `holders[first:end]`.
ACCOUNT = np.dtype(
    [(name, float) for name in ("level", "value", "low", "high", "penalty", "excess")]
    + [("first", np.int64), ("end", np.int64)]
)
# `unit` is the column's group or flow. Its entries are `entries[first:end]`, terms first.
VARIABLE = np.dtype([(name, np.int64) for name in ("first", "end", "unit", "on", "best")] + [("cost", float)])
ENTRY = np.dtype([("account", np.int64), ("amount", float)])
# `total` sums all values, `broken` counts the rows beyond their limits, and `logged` the flips to undo.
TALLY = np.dtype([("total", float), ("best", float), ("broken", np.int64), ("logged", np.int64)])


class Ledger(NamedTuple):
    """It holds only the columns that may move. The best solution without a broken row is in their `best`."""

    variables: np.ndarray
    entries: np.ndarray
    accounts: np.ndarray
    holders: Ints
    log: Ints
    tally: np.ndarray


@inner
def marginal(curves: Curves, ledger: Ledger, index: int) -> float:
    """What flipping the column would add to the total."""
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
            change += (
                account.penalty * max(level - account.high, max(account.low - level, 0.0)) - account.value
            )
    return change


@outlined
def flip(curves: Curves, ledger: Ledger, index: int) -> None:
    """Flip the column and log it."""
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
            excess = max(account.level - account.high, max(account.low - account.level, 0.0))
            tally.broken += (excess > 0) - (account.excess > 0)
            account.excess = excess
            value = account.penalty * excess
        change += value - account.value
        account.value = value
    tally.total += change
    ledger.log[tally.logged] = index
    tally.logged += 1


@outlined
def settle(curves: Curves, ledger: Ledger, before: float, keep: bool) -> None:
    """Keep the logged flips, or undo them and restore the total that was before."""
    tally = ledger.tally[0]
    for k in range(0 if keep else tally.logged, 0, -1):
        tally.logged = k - 1
        flip(curves, ledger, ledger.log[k - 1])
    tally.logged = 0
    if not keep:
        tally.total = before
    elif tally.broken == 0 and tally.total < tally.best - 1e-12 * abs(tally.total):
        tally.best = tally.total
        for variable in ledger.variables:
            variable.best = variable.on


@outlined
def neighbour(ledger: Ledger, index: int, random_state: Ints) -> int:
    """A random column whose flip would offset, in one account, this column's last flip; or -1."""
    variable = ledger.variables[index]
    if variable.first == variable.end:
        return -1
    entry = ledger.entries[between(random_state, variable.first, variable.end)]
    account = ledger.accounts[entry.account]
    size = account.end - account.first
    offset = between(random_state, account.first, account.end)
    for k in range(min(size, 64)):
        # A holder is stored as its complement where its entry is negative.
        holder = ledger.holders[offset + k if offset + k < account.end else offset + k - size]
        other = holder if holder >= 0 else ~holder
        same_sign = (holder >= 0) == (entry.amount > 0)
        if other != index and (ledger.variables[other].on == variable.on) == same_sign:
            return other
    return -1
