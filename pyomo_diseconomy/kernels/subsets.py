"""Depth-first search over a term's subsets: pricing under the term's own rows, and listing cheap columns.

As in the knapsack kernel, an item of negative weight starts inside and counts as its own removal.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.arrays import Floats, Ints, Record
from pyomo_diseconomy.kernels.curves import Curves, best_load, cost
from pyomo_diseconomy.kernels.heaps import pop, push
from pyomo_diseconomy.kernels.jit import kernel, outlined
from pyomo_diseconomy.kernels.knapsack import FREE, NOISE, Knapsacks

# `relief` is the most that undecided items can lower the activity. The last four serve the multiplier search.
ROW = np.dtype(
    [
        (name, float)
        for name in ("limit", "activity", "relief", "multiplier", "trial", "stride", "excess", "before")
    ]
)
CANDIDATE = np.dtype(
    [("item", np.int64), ("weight", float), ("price", float), ("profit", float), ("rest", float)]
)
FRAME = np.dtype([("next", np.int64), ("load", float), ("price", float), ("profit", float)])
# A capacity is tabulated in up to this many cells, for terms with up to so many candidates.
CELLS, TABULATED_ITEMS = 256, 400
TOO_NEAR = -2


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
def _shift_rows(own: OwnRows, item: int, amount: float) -> None:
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
def _tune(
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
def _tabulate(sacks: Knapsacks, own: OwnRows, term: int, stack: Stack, count: int) -> tuple[int, float]:
    """Solve the knapsack of the term's dearest capacity, if it has one; returns that row and its cells per unit.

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
        profit, size = candidate.profit + row.multiplier * use, np.int64(min(use * per_unit, CELLS + 1.0))
        before, after = table[k, : min(cells, CELLS)], table[k + 1]
        for cell in range(len(before)):
            after[cell] = before[cell]
        after = after[size:]
        for cell in range(len(before) - size if profit > 0 else 0):
            after[cell] = max(after[cell], before[cell] + profit)
    return chosen, per_unit


@outlined
def _search(
    curves: Curves,
    sacks: Knapsacks,
    own: OwnRows,
    prices: Floats,
    request: Record,
    ceiling: float,
    tolerance: float,
    steps: int,
    stack: Stack,
    found: Ints,
) -> int:
    """Search the sets that keep the term's rows and whose value is under `ceiling`.

    With a tolerance of 0 or more, the best is written to `found`. With a negative one all of them are, each
    closed by -1. Returns the entries written, or -1 if steps or room ran out; the bound holds either way.
    It looks only `request.reach` past the root, and returns TOO_NEAR if that was not enough.
    A set's value is `root`, plus the profits forgone, plus the curve's rise over the rate's tangent, plus
    the priced slack of the rows. None of these is negative, which is what prunes.
    """
    term, listing = request.term, tolerance < 0
    sack, candidates, frames, rows = sacks.terms[term], stack.candidates, stack.frames, own.rows
    first_row, end_row = own.row_start[term], own.row_start[term + 1]
    for index in range(first_row, end_row):
        rows[index].activity, rows[index].relief = 0.0, 0.0
    load, price, count = 0.0, 0.0, np.int64(0)
    for item in range(sack.first, sack.end):
        weight, fixed = sacks.weight[item], 1 if item == request.forced else sacks.fixed[item]
        sign = 1.0 if weight > 0 else -1.0
        stack.inside[item - sack.first] = fixed == 1 or (fixed == FREE and weight < 0)
        if stack.inside[item - sack.first]:
            load, price = load + weight, price + prices[item]
            _shift_rows(own, item, 1.0)
        if fixed == FREE and (listing or not own.optional[item] or sign * prices[item] > sacks.floor[item]):
            candidate = candidates[count]
            candidate.item, candidate.weight, candidate.price = item, sign * weight, sign * prices[item]
            count += 1
            for entry in range(own.entry_start[item], own.entry_start[item + 1]):
                if sign * own.entry_value[entry] < 0:
                    rows[own.entry_row[entry]].relief += sign * own.entry_value[entry]
    root = _tune(curves, sacks, own, request, stack, count, load) - price
    turning, tangent = best_load(curves, term, request.rate, sack.low, sack.high)
    size, rest = np.int64(0), 0.0
    trusted = ceiling
    ceiling = min(ceiling, root + request.reach)
    for k in range(count):
        if candidates[k].profit > root - ceiling - NOISE * 10 * (abs(root) + abs(tangent) + abs(price)):
            size = push(stack.keys, stack.order, size, -candidates[k].profit, k)
    count = size
    while size > 0:
        size = pop(stack.keys, stack.order, size)
    for k in range(count):  # worst profit first; `rest` sums the profits that are still to be had after it
        candidate = candidates[stack.order[k]]
        candidate.rest = rest
        rest += candidate.profit if candidate.profit > 0 else 0.0
    capacity, per_unit = _tabulate(sacks, own, term, stack, count)
    worth = (
        rows[capacity].multiplier * (abs(rows[capacity].limit) + abs(rows[capacity].activity))
        if capacity >= 0
        else 0.0
    )
    root -= NOISE * (abs(root) + abs(tangent) + abs(price) + rest + 10 * worth)
    frame = frames[0]
    frame.next, frame.load, frame.price, frame.profit = count, load, price, -rest
    depth, written, arrived, margin = 0, 0, True, 0.0 if listing else tolerance
    request.size, request.value = -1, np.inf
    while depth >= 0:
        frame = frames[depth]
        here = cost(curves, term, frame.load)
        wanted = arrived and here - frame.price < ceiling and frame.load >= sack.low - sack.slack
        wanted = wanted and frame.load <= sack.high + sack.slack
        for index in range(first_row, end_row if wanted else first_row):
            wanted = wanted and rows[index].activity <= rows[index].limit
        if steps < 0 or (wanted and listing and written + sack.end - sack.first >= len(found)):
            request.bound = root if root < ceiling else ceiling
            return -1
        if wanted:
            written = written if listing else 0
            for item in range(sack.first, sack.end):
                if stack.inside[item - sack.first]:
                    found[written] = item
                    written += 1
            if listing:
                found[written] = -1
                written += 1
            else:
                ceiling = here - frame.price
                request.size, request.value, request.cost = written, ceiling, here
        arrived = False
        while frame.next > 0 and not arrived:
            frame.next, steps = frame.next - 1, steps - 1
            candidate = candidates[stack.order[frame.next]]
            bound = root - frame.profit - candidate.profit - candidate.rest
            if bound >= ceiling - margin:
                break
            if capacity >= 0:
                left = max(rows[capacity].limit - rows[capacity].activity, 0.0)
                reach = (
                    stack.table[frame.next + 1, np.int64(left * per_unit)] - rows[capacity].multiplier * left
                )
                if root - frame.profit - reach >= ceiling - margin:
                    break
            load = frame.load + candidate.weight
            if load > sack.high + sack.slack:
                continue
            there = cost(curves, term, load)
            if load > turning and bound + there - request.rate * load - tangent >= ceiling - margin:
                continue
            if not listing and own.optional[candidate.item] and there - here >= candidate.price:
                continue
            sign = 1.0 if sacks.weight[candidate.item] > 0 else -1.0
            arrived = True
            for entry in range(own.entry_start[candidate.item], own.entry_start[candidate.item + 1]):
                row = rows[own.entry_row[entry]]
                arrived = arrived and row.activity + sign * own.entry_value[entry] + row.relief <= row.limit
            if arrived:
                _shift_rows(own, candidate.item, sign)
                depth += 1
                child = frames[depth]
                child.next, child.load, child.price = frame.next, load, frame.price + candidate.price
                child.profit = frame.profit + candidate.profit
                stack.inside[candidate.item - sack.first] ^= 1
        if not arrived:
            depth -= 1
            if depth >= 0:
                item = candidates[stack.order[frames[depth].next]].item
                stack.inside[item - sack.first] ^= 1
                _shift_rows(own, item, -1.0 if sacks.weight[item] > 0 else 1.0)
    request.bound = ceiling - margin
    request.reach = ceiling - root
    return written if request.size >= 0 or ceiling == trusted else TOO_NEAR


@kernel
def search_subsets(
    curves: Curves,
    sacks: Knapsacks,
    own: OwnRows,
    prices: Floats,
    requests: np.ndarray,
    ceilings: Floats,
    tolerance: float,
    steps: int,
    stack: Stack,
    found: Ints,
) -> int:
    """`_search` for each request whose bound so far is under its ceiling, returning what the last one does.

    A best set goes to its term's span of `found`, and a listing to the start. A term without rows of its own
    is searched only for a listing.
    """
    written = 0
    for k in range(len(requests)):
        request = requests[k]
        before, term = request.bound, request.term
        if before < ceilings[k] and (tolerance < 0 or own.row_start[term] < own.row_start[term + 1]):
            place = found[0 if tolerance < 0 else sacks.terms[term].first :]
            # The best set is likely to be about as far from the root as last time, and a near search is quick.
            guess = own.reach[term] if tolerance >= 0 and request.forced < 0 else np.inf
            for attempt in range(3):
                request.reach = guess * (1.5 + 3 * attempt) if attempt < 2 and guess > 0 else np.inf
                written = _search(
                    curves, sacks, own, prices, request, ceilings[k], tolerance, steps, stack, place
                )
                if written != TOO_NEAR:
                    break
            if written >= 0 and tolerance >= 0 and request.forced < 0:
                own.reach[term] = max(request.reach, 0.8 * guess) if request.size >= 0 else 0.0
            request.bound = before if before > request.bound else request.bound
    return written
