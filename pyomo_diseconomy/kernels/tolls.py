"""A term's own rows in the depth-first search: their multipliers, and the bounds that these give."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.arrays import Floats, Ints, Record
from pyomo_diseconomy.kernels.curves import Curves, best_load
from pyomo_diseconomy.kernels.heaps import pop, push
from pyomo_diseconomy.kernels.jit import outlined
from pyomo_diseconomy.kernels.knapsack import Knapsacks

# `relief` is the most that undecided items can lower the activity. The last four serve the multiplier search.
ROW = np.dtype(
    [
        (name, float)
        for name in ("limit", "activity", "relief", "multiplier", "trial", "stride", "excess", "before")
    ]
)
# `use` is what a candidate takes of the tabulated capacity.
CANDIDATE = np.dtype(
    [("item", np.int64)] + [(name, float) for name in ("weight", "price", "profit", "rest", "use")]
)
FRAME = np.dtype([("next", np.int64), ("load", float), ("price", float), ("profit", float)])
# A capacity is tabulated in up to this many cells, for terms with up to so many candidates.
CELLS, TABULATED_ITEMS = 256, 400


class OwnRows(NamedTuple):
    """Rows `activity <= limit`. Term j has `rows[row_start[j]:row_start[j + 1]]`; entries go by item.

    An item is `optional` if leaving it out breaks none of them. `reach` is how far past its root each term's
    best set has lately been.
    """

    row_start: Ints
    rows: np.ndarray
    entry_start: Ints
    entry_row: Ints
    entry_value: Floats
    optional: Ints
    reach: Floats


class Stack(NamedTuple):
    keys: Floats
    order: Ints
    inside: Ints
    candidates: np.ndarray
    frames: np.ndarray
    table: Floats

    @classmethod
    def sized(cls, items: int) -> "Stack":
        kinds = float, np.int64, np.int64, CANDIDATE, FRAME
        by_item = [np.zeros(items + 2, kind) for kind in kinds]
        return cls._make([*by_item, np.zeros((min(items, TABULATED_ITEMS) + 1, CELLS))])


@outlined
def shift_rows(own: OwnRows, item: int, amount: float) -> None:
    for entry in range(own.entry_start[item], own.entry_start[item + 1]):
        own.rows[own.entry_row[entry]].activity += amount * own.entry_value[entry]


@outlined
def _relax(
    curves: Curves, sacks: Knapsacks, own: OwnRows, request: Record, stack: Stack, count: int, load: float
) -> float:
    """The fractional optimum with the rows priced at their `trial` multipliers, short of the fixed prices.

    Sets the request's rate, each row's excess, and the candidates' profits at that rate, best rate last
    in `stack.order`.
    """
    sack, size = sacks.terms[request.term], np.int64(0)
    for k in range(count):
        candidate = stack.candidates[k]
        candidate.profit, sign = candidate.price, 1.0 if sacks.weight[candidate.item] > 0 else -1.0
        for entry in range(own.entry_start[candidate.item], own.entry_start[candidate.item + 1]):
            candidate.profit -= sign * own.entry_value[entry] * own.rows[own.entry_row[entry]].trial
        size = push(stack.keys, stack.order, size, -candidate.profit / candidate.weight, k)
    value, rate, start = 0.0, 0.0, load
    for index in range(own.row_start[request.term], own.row_start[request.term + 1]):
        row = own.rows[index]
        row.excess = row.activity - row.limit
        value += row.trial * row.excess
    while size > 0:
        size = pop(stack.keys, stack.order, size)
        candidate, rate = stack.candidates[stack.order[size]], -stack.keys[size]
        share = (best_load(curves, request.term, rate, sack.low, sack.high)[0] - load) / candidate.weight
        share = 1.0 if share > 1 else share if share > 0 else 0.0
        for entry in range(own.entry_start[candidate.item], own.entry_start[candidate.item + 1]):
            own.rows[own.entry_row[entry]].excess += own.entry_value[entry] * (
                share if sacks.weight[candidate.item] > 0 else -share
            )
        load += candidate.weight
        if share < 1:
            break
    request.rate = rate
    for k in range(count):
        candidate = stack.candidates[k]
        candidate.profit -= rate * candidate.weight
        value -= candidate.profit if candidate.profit > 0 else 0.0
    return value + rate * start + best_load(curves, request.term, rate, sack.low, sack.high)[1]


@outlined
def tune(
    curves: Curves, sacks: Knapsacks, own: OwnRows, request: Record, stack: Stack, count: int, load: float
) -> float:
    """`_relax` at the best multipliers that a short search finds, going on from those of the last call."""
    first, end = own.row_start[request.term], own.row_start[request.term + 1]
    best, steps = -np.inf, 2 if end > first else 0
    for index in range(first, end):
        row = own.rows[index]
        if row.stride == 0 or (row.excess if row.multiplier == 0 else abs(row.excess)) > 0.3 * abs(row.limit):
            steps = 8
    for step in range(steps + 1):
        for index in range(first, end):
            row = own.rows[index]
            if step in (0, steps):
                row.trial = row.multiplier
        value = _relax(curves, sacks, own, request, stack, count, load)
        for index in range(first, end):
            row = own.rows[index]
            if value > best:
                row.multiplier = row.trial
            if step == 0:
                # Rows are scaled so that their entries are about as large as the weights.
                row.stride, row.before = 0.02 * row.trial + 0.005 * abs(request.rate) + 1e-300, 0.0
            row.stride *= 0.5 if row.excess * row.before < 0 else 1.6
            row.trial += row.stride if row.excess > 0 else -row.stride
            row.trial, row.before = row.trial if row.trial > 0 else 0.0, row.excess
        best = value if value > best else best
    return value


@outlined
def tabulate(sacks: Knapsacks, own: OwnRows, term: int, stack: Stack, count: int) -> tuple[int, float]:
    """Solve the knapsack of the term's dearest capacity, if any; returns that row and its cells per unit.

    `table[k, c]` becomes the most that the first k candidates in order can profit within c cells, with that
    row's toll given back. Sizes are rounded down, so it errs only upwards.
    """
    chosen, table = -1, stack.table
    for index in range(own.row_start[term], own.row_start[term + 1] if count < len(table) else 0):
        row = own.rows[index]
        if (
            row.relief == 0
            and row.limit > row.activity
            and row.multiplier > (own.rows[chosen].multiplier if chosen >= 0 else 0)
        ):
            chosen = index
    if chosen < 0:
        return chosen, 0.0
    row = own.rows[chosen]
    per_unit = 2.0 ** math.floor(math.log2((CELLS - 1) / (row.limit - row.activity)))
    cells = np.int64((row.limit - row.activity) * per_unit) + 2
    for k in range(count):
        candidate, use = stack.candidates[stack.order[k]], 0.0
        for entry in range(own.entry_start[candidate.item], own.entry_start[candidate.item + 1]):
            use += abs(own.entry_value[entry]) if own.entry_row[entry] == chosen else 0.0
        candidate.use = use
        profit, size = candidate.profit + row.multiplier * use, np.int64(min(use * per_unit, CELLS + 1.0))
        before, after = table[k, : min(cells, CELLS)], table[k + 1]
        for cell in range(len(before)):
            after[cell] = before[cell]
        after = after[size:]
        for cell in range(len(before) - size if profit > 0 else 0):
            after[cell] = max(after[cell], before[cell] + profit)
    return chosen, per_unit
