"""Depth-first search over a term's subsets: pricing under the term's own rows, and listing cheap columns.

As in the knapsack kernel, an item of negative weight starts inside and counts as its own removal.
"""

import numpy as np

from pyomo_diseconomy.arrays import Floats, Ints, Record
from pyomo_diseconomy.kernels.curves import Curves, best_load, cost
from pyomo_diseconomy.kernels.heaps import pop, push
from pyomo_diseconomy.kernels.jit import kernel, outlined
from pyomo_diseconomy.kernels.knapsack import FREE, NOISE, Knapsacks
from pyomo_diseconomy.kernels.tolls import OwnRows, Stack, shift_rows, tabulate, tune

TOO_NEAR = -2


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
            shift_rows(own, item, 1.0)
        if fixed == FREE and (listing or not own.optional[item] or sign * prices[item] > sacks.floor[item]):
            candidate = candidates[count]
            candidate.item, candidate.weight, candidate.price = item, sign * weight, sign * prices[item]
            count += 1
            for entry in range(own.entry_start[item], own.entry_start[item + 1]):
                if sign * own.entry_value[entry] < 0:
                    rows[own.entry_row[entry]].relief += sign * own.entry_value[entry]
    root = tune(curves, sacks, own, request, stack, count, load) - price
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
    capacity, per_unit = tabulate(sacks, own, term, stack, count)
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
        if request.steps > steps or (wanted and listing and written + sack.end - sack.first >= len(found)):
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
            frame.next, request.steps = frame.next - 1, request.steps + 1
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
                left -= candidate.use
                if left < -1e-9 * candidate.use:
                    continue
                left = max(left, 0.0)
                reach = stack.table[frame.next, np.int64(left * per_unit + 1e-6)] - rows[capacity].multiplier * left
                if root - frame.profit - candidate.profit - reach >= ceiling - margin:
                    continue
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
                shift_rows(own, candidate.item, sign)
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
                shift_rows(own, item, -1.0 if sacks.weight[item] > 0 else 1.0)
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
            # The best set is likely about as far from the root as last time, and a near search is quick.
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
