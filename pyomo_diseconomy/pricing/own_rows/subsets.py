"""Depth-first search over a term's subsets: pricing under the term's own rows, and listing cheap columns.

As in the knapsack kernel, an item of negative weight starts inside and counts as its own removal.
"""

import numpy as np

from pyomo_diseconomy.core.curves.evaluation import EPSILON, NOISE, Curves, best_load, cost, cost_error
from pyomo_diseconomy.pricing.knapsack.states import TIE, Knapsacks, gain_of, weigh
from pyomo_diseconomy.pricing.own_rows.multipliers import (
    CELLS,
    OwnRows,
    Stack,
    fractional_size,
    relax,
    shift_rows,
    tabulate,
    tune,
    tune_side,
    wake_best,
)
from pyomo_diseconomy.pricing.requests import FREE
from pyomo_diseconomy.support.arrays import Floats, Ints, Record
from pyomo_diseconomy.support.heaps import pop, push
from pyomo_diseconomy.support.jit.decorators import kernel, outlined

# A search of more steps than this is given up, and it and so many after it are split by the sets' sizes.
PLAIN_STEPS = 3_000
SPLITS = 30
ROWS_PER_STEP = 50
ITEMS_PER_STEP = 500


@outlined
def _gather(
    knapsacks: Knapsacks, own: OwnRows, prices: Floats, request: Record, listing: bool, stack: Stack
) -> tuple[int, float, float]:
    """Start from the items that must be in. Returns the count of candidates, and the load and price."""
    knapsack = knapsacks.terms[request.term]
    rows = own.rows
    for index in range(own.row_start[request.term], own.row_start[request.term + 1]):
        rows[index].activity = 0.0
        rows[index].relief = 0.0
    count = np.int64(0)
    for item in range(knapsack.first, knapsack.end):
        weight = knapsacks.weight[item]
        fixed = 1 if item == request.forced else knapsacks.fixed[item]
        sign = 1.0 if weight > 0 else -1.0
        stack.inside[item - knapsack.first] = fixed == 1 or (fixed == FREE and weight < 0)
        if stack.inside[item - knapsack.first]:
            shift_rows(own, item, 1.0)
        if fixed == FREE and (
            listing or not own.optional[item] or sign * prices[item] > knapsacks.floor[item]
        ):
            candidate = stack.candidates[count]
            candidate.item = item
            candidate.weight = sign * weight
            candidate.price = gain_of(knapsacks, prices, item)
            count += 1
            for entry in range(own.entry_start[item], own.entry_start[item + 1]):
                if sign * own.entry_value[entry] < 0:
                    rows[own.entry_row[entry]].relief += sign * own.entry_value[entry]
    load, price, stack.errors[0], stack.errors[1] = weigh(knapsacks, prices, knapsack, stack.inside)
    return int(count), load, price


@outlined
def _rank(stack: Stack, count: int, least: float) -> tuple[int, float]:
    """Order the candidates with more than the `least` profit, worst first; returns how many, and their gains.

    Each one's `rest` sums the profits that are still to be had after it.
    """
    size = np.int64(0)
    rest = 0.0
    for k in range(count):
        if stack.candidates[k].profit > least:
            size = push(stack.keys, stack.order, size, -stack.candidates[k].profit, k)
    count = int(size)
    while size > 0:
        size = pop(stack.keys, stack.order, size)
    for k in range(count):
        candidate = stack.candidates[stack.order[k]]
        candidate.rest = rest
        rest += candidate.profit if candidate.profit > 0 else 0.0
    return count, rest


@outlined
def _descend(
    curves: Curves,
    knapsacks: Knapsacks,
    own: OwnRows,
    request: Record,
    side: Record,
    count: int,
    cells: int,
    cutoff: float,
    tolerance: float,
    steps: int,
    stack: Stack,
    found: Ints,
) -> bool:
    """Search the side's sets that keep the rows and whose value is under `cutoff`, from `stack.frames[0]`.

    Returns False if steps or room ran out, and then leaves the rows and `stack.inside` astray.
    A set's value is at least the side's root, plus the profits forgone, plus the curve's rise over the rate's
    tangent, plus the priced slack of the rows. None of these is negative, which is what prunes.
    """
    term = request.term
    listing = tolerance < 0
    knapsack = knapsacks.terms[term]
    candidates = stack.candidates
    frames = stack.frames
    rows = own.rows
    first_row = own.row_start[term]
    end_row = own.row_start[term + 1]
    turning, tangent = best_load(curves, term, request.rate, knapsack.low, knapsack.high)
    # The tangent is a lower bound, which would overstate a rise above it.
    tangent_noise = 2 * abs(cost(curves, term, turning) - request.rate * turning - tangent)
    root = side.root - frames[0].price
    magnitude = abs(root) + abs(tangent) + abs(frames[0].price) + abs(side.tilt) * count
    count, rest = _rank(stack, count, root - cutoff - 10 * NOISE * magnitude)
    capacity, per_unit = tabulate(own, term, stack, count, cells)
    if capacity >= 0:
        magnitude += 10 * rows[capacity].trial * (abs(rows[capacity].limit) + abs(rows[capacity].activity))
    root -= NOISE * magnitude + (NOISE + EPSILON * count) * 2 * rest
    frames[0].next = count
    frames[0].profit = -rest
    depth = 0
    arrived = True
    margin = 0.0 if listing else tolerance
    while depth >= 0:
        frame = frames[depth]
        here = cost(curves, term, frame.load)
        error = 2 * stack.errors[0] + knapsack.rounding * abs(frame.load)
        noise = cost_error(curves, term, frame.load, error) if knapsack.wide else NOISE * abs(here)
        value = here - noise - frame.price
        wanted = arrived and value < cutoff and depth >= side.fewest
        wanted = (
            wanted
            and knapsack.low - knapsack.slack - error <= frame.load <= knapsack.high + knapsack.slack + error
        )
        for index in range(first_row, end_row if wanted else first_row):
            wanted = wanted and rows[index].activity <= rows[index].limit
        # In a very large term, the rows and the copy of a set cost far more than a step.
        request.steps += arrived * (end_row - first_row) // ROWS_PER_STEP
        request.steps += wanted * (knapsack.end - knapsack.first) // ITEMS_PER_STEP
        if request.steps > steps or (
            wanted and listing and request.size + knapsack.end - knapsack.first >= len(found)
        ):
            return False
        if wanted:
            request.size = request.size if listing else 0
            for item in range(knapsack.first, knapsack.end):
                if stack.inside[item - knapsack.first]:
                    found[request.size] = item
                    request.size += 1
            if listing:
                found[request.size] = -1
                request.size += 1
            else:
                cutoff = value
                request.value = value
                request.cost = here
        arrived = False
        while frame.next > 0 and depth < side.most and not arrived:
            frame.next = frame.next - 1
            request.steps = request.steps + 1
            candidate = candidates[stack.order[frame.next]]
            bound = root - frame.profit - candidate.profit - candidate.rest
            if bound >= cutoff - margin:
                break
            if capacity >= 0:
                left = max(rows[capacity].limit - rows[capacity].activity, 0.0)
                toll = rows[capacity].trial
                gain = stack.table[frame.next + 1, np.int64(left * per_unit)] - toll * left
                if root - frame.profit - gain >= cutoff - margin:
                    break
                left = max(left - candidate.use, 0.0)
                gain = stack.table[frame.next, np.int64(left * per_unit + 1e-6)] - toll * left
                if root - frame.profit - candidate.profit - gain >= cutoff - margin:
                    continue
            load = frame.load + candidate.weight
            error = 2 * stack.errors[0] + knapsack.rounding * abs(load)
            if load > knapsack.high + knapsack.slack + error:
                continue
            there = cost(curves, term, load)
            blur = cost_error(curves, term, load, error) if knapsack.wide else NOISE * abs(there)
            if load - error > turning:
                rise = there - blur - request.rate * load - tangent
                rise -= abs(request.rate) * (error + NOISE * abs(load)) + tangent_noise
                if bound + rise >= cutoff - margin:
                    continue
            # The set without this item is as good, though it may lie on the other side.
            if (
                not listing
                and own.optional[candidate.item]
                and there - blur - here - noise >= candidate.price
            ):
                continue
            sign = 1.0 if knapsacks.weight[candidate.item] > 0 else -1.0
            arrived = True
            for entry in range(own.entry_start[candidate.item], own.entry_start[candidate.item + 1]):
                row = rows[own.entry_row[entry]]
                arrived = arrived and row.activity + sign * own.entry_value[entry] + row.relief <= row.limit
            if arrived:
                shift_rows(own, candidate.item, sign)
                depth += 1
                child = frames[depth]
                child.next = frame.next
                child.load = load
                child.price = frame.price + candidate.price
                child.profit = frame.profit + candidate.profit
                stack.inside[candidate.item - knapsack.first] ^= 1
        if not arrived:
            depth -= 1
            if depth >= 0:
                item = candidates[stack.order[frames[depth].next]].item
                stack.inside[item - knapsack.first] ^= 1
                shift_rows(own, item, -1.0 if knapsacks.weight[item] > 0 else 1.0)
    return True


@outlined
def _search(
    curves: Curves,
    knapsacks: Knapsacks,
    own: OwnRows,
    prices: Floats,
    request: Record,
    cutoff: float,
    tolerance: float,
    steps: int,
    split: bool,
    stack: Stack,
    found: Ints,
) -> bool:
    """Answer the request, or return False if steps or room ran out. Its bound holds either way.

    A fractional optimum that takes 4.6 items can lie far below all sets of 4 and of 5. With `split`, the sets
    of more items and those of fewer are bounded and searched apart.
    """
    term = request.term
    habit = own.habits[request.term]
    sides = stack.sides
    listing = tolerance < 0
    count, load, price = _gather(knapsacks, own, prices, request, listing, stack)
    stack.frames[0].load = load
    stack.frames[0].price = price
    # Values are known only this well, so a listing looks that much further, and a bound is that much less.
    noise = stack.errors[1] + cost_error(curves, term, load, 0.0) * (not knapsacks.terms[term].wide)
    cutoff += noise
    root, taken = tune(curves, knapsacks, own, request, stack, count, load)
    dearest = own.row_start[term]
    rate = request.rate
    for index in range(dearest, own.row_start[term + 1]):
        dearest = index if own.rows[index].multiplier > own.rows[dearest].multiplier else dearest
    # The best set is likely about as far from the root as last time, and a near search is quick.
    usual = not listing and request.forced < 0
    guess = habit.reach if usual else 0.0
    split = split and count > 0
    lowest = np.inf
    awake = count
    if split:
        awake = wake_best(stack, count, taken)
        taken = fractional_size(curves, knapsacks, own, request, stack, awake, load, own.rows[dearest])
    below = min(np.int64(taken), count - 1)
    for number in range(1 + split):
        side = sides[number]
        side.fewest = 0
        side.most = count
        side.tilt = 0.0
        side.root = root
        if split:
            if (number == 0) == (taken - below > 0.5):
                side.fewest = below + 1
            else:
                side.most = below
            side.toll = own.rows[dearest].multiplier
            request.rate = rate
            enough = min(cutoff + price, lowest + 2 * guess if guess > 0 else np.inf)
            tune_side(curves, knapsacks, own, request, stack, awake, load, side, own.rows[dearest], enough)
            # Only now, with the sleeping candidates too, is it a bound.
            own.rows[dearest].trial = side.toll
            value = relax(curves, knapsacks, own, request, stack, count, load, side.tilt)[0]
            side.root = value - side.tilt * (side.fewest or side.most) - NOISE * abs(side.tilt) * count
            if not side.root > root:
                side.toll = own.rows[dearest].multiplier
                side.tilt = 0.0
                side.root = root
        lowest = min(lowest, side.root)
    finished = True
    near = cutoff
    for attempt in range(3):
        near = min(
            cutoff, lowest - price + guess * (1.5 + 3 * attempt) if attempt < 2 and guess > 0 else np.inf
        )
        for number in range(1 + split):
            side = sides[number]
            if side.root - price - TIE * (abs(side.root) + abs(price)) >= min(near, request.value):
                continue
            if split:
                own.rows[dearest].trial = side.toll
                relax(curves, knapsacks, own, request, stack, count, load, side.tilt)
            cells = CELLS if split else CELLS // 4
            limit = min(near, request.value)
            finished = finished and _descend(
                curves, knapsacks, own, request, side, count, cells, limit, tolerance, steps, stack, found
            )
        if not finished or request.value <= near or near == cutoff:
            break
    proven = min(near, request.value) - (0.0 if listing else tolerance)
    if not finished:
        proven = min(proven, lowest - price - TIE * (abs(lowest) + abs(price)))
    request.bound = proven - noise
    if finished and usual:
        habit.reach = max(request.value + price - lowest, 0.8 * guess) if request.value < np.inf else 0.0
    return finished


@kernel
def search_subsets(
    curves: Curves,
    knapsacks: Knapsacks,
    own: OwnRows,
    prices: Floats,
    requests: np.ndarray,
    tolerance: float,
    steps: int,
    stack: Stack,
    found: Ints,
) -> bool:
    """Search for each request whose bound so far is under its ceiling, and say if the last one was finished.

    With a tolerance of 0 or more, a best set goes to its term's span of `found`. With a negative one all sets
    under the ceiling go to its start, each closed by -1, and `size` counts those entries. A term without rows
    of its own is searched only for such a listing.
    """
    finished = True
    listing = tolerance < 0
    for k in range(len(requests)):
        request = requests[k]
        before = request.bound
        habit = own.habits[request.term]
        has_rows = own.row_start[request.term] < own.row_start[request.term + 1]
        if before < request.cutoff and (listing or has_rows):
            place = found[0 if listing else knapsacks.terms[request.term].first :]
            request.size = 0 if listing else -1
            request.value = np.inf
            for _ in range(2):
                split = has_rows and (listing or habit.splits > 0)
                most = steps if split or listing else min(steps, PLAIN_STEPS)
                finished = _search(
                    curves,
                    knapsacks,
                    own,
                    prices,
                    request,
                    request.cutoff,
                    tolerance,
                    most,
                    split,
                    stack,
                    place,
                )
                habit.splits = max(habit.splits - 1, 0) if finished or listing else SPLITS
                if finished or split or listing:
                    break
            request.bound = request.bound if request.bound > before else before
    return finished
