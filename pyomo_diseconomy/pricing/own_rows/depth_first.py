"""Branch and bound over the sets of one size class, at fixed multipliers.

A set's value is at least the class's root, plus the profits forgone, plus the curve's rise over the rate's
tangent, plus the priced slack of the rows. None of these is negative, which is what prunes.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import EPSILON, NOISE, Curves, best_load, cost, cost_error
from pyomo_diseconomy.pricing.own_rows.records import CELLS, Stack, Task
from pyomo_diseconomy.pricing.requests import END_OF_SET
from pyomo_diseconomy.pricing.terms.rows import OwnRows, shift_rows
from pyomo_diseconomy.support.arrays import Ints, Record
from pyomo_diseconomy.support.heaps import pop, push
from pyomo_diseconomy.support.jit.decorators import inner, outlined

NO_ROW = -1
# Room that rounding has left just under a whole number of cells must count as that number.
CELL_NOISE = 1e-6


class StepParams(NamedTuple):
    """What else counts as a step. In a very large term it costs far more than trying a candidate.

    Attributes
    ----------
    rows_per_step
        The rows checked.
    items_per_step
        The items passed in copying out a set.
    """

    rows_per_step: int = 50
    items_per_step: int = 500


PARAMS = StepParams()


class Pruning(NamedTuple):
    """What the bounds of one search are made of.

    Attributes
    ----------
    root
        The bound on all its sets, with the first set's price and less rounding error.
    turning, height, height_noise
        The load at which cost - rate * load is least, a bound on that minimum, and how far below it may be.
    capacity, cells_per_unit
        The row that `stack.table` is for, or NO_ROW, and that table's scale.
    """

    root: float
    turning: float
    height: float
    height_noise: float
    capacity: int
    cells_per_unit: float


@outlined
def _rank(stack: Stack, count: int, least: float) -> tuple[int, float]:
    """Order the candidates over the `least` profit, worst first. Returns their count and gains."""
    size = np.int64(0)
    for k in range(count):
        if not stack.candidates[k].profit <= least:
            size = push(stack.keys, stack.order, size, -stack.candidates[k].profit, k)
    count = int(size)
    while size > 0:
        size = pop(stack.keys, stack.order, size)
    gains = 0.0
    for k in range(count):
        candidate = stack.candidates[stack.order[k]]
        candidate.later_profits = gains
        gains += candidate.profit if candidate.profit > 0 else 0.0
    return count, gains


@inner
def _dearest_capacity(own: OwnRows, term: int) -> int:
    """Of the rows that have room and that no candidate relieves, the one whose multiplier is highest."""
    dearest = NO_ROW
    highest = 0.0
    for index in range(own.row_start[term], own.row_start[term + 1]):
        row = own.rows[index]
        if row.relief == 0 and row.limit > row.activity and row.trial > highest:
            dearest = index
            highest = row.trial
    return dearest


@outlined
def _tabulate(own: OwnRows, capacity: int, stack: Stack, count: int, cells: int) -> float:
    """Solve that row's knapsack in about so many cells, and return the cells per unit.

    `table[k, c]` becomes the most that the first k candidates in order can profit within c cells, with the
    row's charge given back. Sizes are rounded down, so it errs only upwards.
    """
    row = own.rows[capacity]
    room = row.limit - row.activity
    per_unit = 2.0 ** math.floor(math.log2((cells - 2) / room))
    per_unit = 1 / row.step if per_unit * row.step > 1 else per_unit
    cells = int(room * per_unit) + 2
    for k in range(count):
        candidate = stack.candidates[stack.order[k]]
        use = 0.0
        for entry in range(own.entry_start[candidate.item], own.entry_start[candidate.item + 1]):
            use += abs(own.entry_value[entry]) if own.entry_row[entry] == capacity else 0.0
        candidate.use = use
        profit = candidate.profit + row.trial * use
        size = np.int64(min(use * per_unit, CELLS + 1.0))
        before = stack.table[k, :cells]
        after = stack.table[k + 1]
        for cell in range(len(before)):
            after[cell] = before[cell]
        if profit > 0:
            shifted = after[size:]
            for cell in range(len(before) - size):
                shifted[cell] = max(shifted[cell], before[cell] + profit)
    return per_unit


@inner
def _prepare(task: Task, size_class: Record, count: int, cells: int, cutoff: float) -> Pruning:
    """Rank the candidates that can matter, tabulate a capacity, and put the first set in the first frame."""
    curves, knapsacks, own, stack, request, start = task
    term = request.term
    knapsack = knapsacks.terms[term]
    turning, height = best_load(curves, term, request.rate, knapsack.low, knapsack.high)
    # The height is a lower bound, which would overstate a rise above it.
    height_noise = 2 * abs(cost(curves, term, turning) - request.rate * turning - height)
    root = size_class.root - start.price
    magnitude = abs(root) + abs(height) + abs(start.price) + abs(size_class.size_multiplier) * count
    ranked, gains = _rank(stack, count, root - cutoff - 10 * NOISE * magnitude)
    capacity = _dearest_capacity(own, term) if ranked < len(stack.table) else NO_ROW
    cells_per_unit = 0.0
    if capacity != NO_ROW:
        cells_per_unit = _tabulate(own, capacity, stack, ranked, cells)
        row = own.rows[capacity]
        magnitude += 10 * row.trial * (abs(row.limit) + abs(row.activity))
    root -= NOISE * magnitude + (NOISE + EPSILON * ranked) * 2 * gains
    frame = stack.frames[0]
    frame.next = ranked
    frame.load = start.load
    frame.price = start.price
    frame.profit = -gains
    return Pruning(root, turning, height, height_noise, capacity, cells_per_unit)


@inner
def _noisy_cost(
    curves: Curves, knapsack: Record, term: int, load: float, error: float
) -> tuple[float, float]:
    """The cost of a load that is off by up to `error`, and how far that cost can be off."""
    paid = cost(curves, term, load)
    return paid, cost_error(curves, term, load, error) if knapsack.wide else NOISE * abs(paid)


@inner
def _is_feasible(knapsack: Record, rows: np.ndarray, load: float, error: float) -> bool:
    """Whether the present set, which has this load, may keep the load's range and these rows."""
    keeps = knapsack.low - knapsack.slack - error <= load <= knapsack.high + knapsack.slack + error
    for index in range(len(rows) if keeps else 0):
        keeps = keeps and rows[index].activity <= rows[index].limit
    return keeps


@inner
def _can_flip(own: OwnRows, item: int, sign: float) -> bool:
    """Whether the item's rows could still be kept, with all the relief there is."""
    can = True
    for entry in range(own.entry_start[item], own.entry_start[item + 1]):
        row = own.rows[own.entry_row[entry]]
        can = can and row.activity + sign * own.entry_value[entry] + row.relief <= row.limit
    return can


@inner
def _find_child(
    task: Task, pruning: Pruning, frame: Record, here: float, here_noise: float, cutoff: float, listing: bool
) -> bool:
    """Move `frame.next` to a candidate that may lead under the cutoff, if any. Its set costs `here`."""
    curves, knapsacks, own, stack, request, start = task
    knapsack = knapsacks.terms[request.term]
    base = pruning.root - frame.profit
    while frame.next > 0:
        frame.next -= 1
        request.steps += 1
        candidate = stack.candidates[stack.order[frame.next]]
        bound = base - candidate.profit - candidate.later_profits
        if bound >= cutoff:
            return False
        if pruning.capacity != NO_ROW:
            # The table bounds what this and all later candidates can gain, and then the later ones after it.
            row = own.rows[pruning.capacity]
            room = max(row.limit - row.activity, 0.0)
            gain = stack.table[frame.next + 1, np.int64(room * pruning.cells_per_unit)] - row.trial * room
            if base - gain >= cutoff:
                return False
            room = max(room - candidate.use, 0.0)
            cell = np.int64(room * pruning.cells_per_unit + CELL_NOISE)
            gain = stack.table[frame.next, cell] - row.trial * room
            if base - candidate.profit - gain >= cutoff:
                continue
        load = frame.load + candidate.weight
        error = 2 * start.load_error + knapsack.rounding * abs(load)
        if load > knapsack.high + knapsack.slack + error:
            continue
        there, noise = _noisy_cost(curves, knapsack, request.term, load, error)
        if load - error > pruning.turning:
            rise = there - noise - request.rate * load - pruning.height
            rise -= abs(request.rate) * (error + NOISE * abs(load)) + pruning.height_noise
            if bound + rise >= cutoff:
                continue
        # The set without this item is as good, though it may lie in the other size class.
        if (
            not listing
            and own.optional[candidate.item]
            and there - noise - here - here_noise >= candidate.price
        ):
            continue
        if _can_flip(own, candidate.item, 1.0 if knapsacks.weight[candidate.item] >= 0 else -1.0):
            return True
    return False


@inner
def _write_set(knapsack: Record, inside: Ints, found: Ints, size: int) -> int:
    """Append the present set's items to the `size` entries found, and return the new size."""
    for item in range(knapsack.first, knapsack.end):
        if inside[item - knapsack.first]:
            found[size] = item
            size += 1
    return size


@outlined
def search_class(
    task: Task,
    size_class: Record,
    count: int,
    cells: int,
    cutoff: float,
    tolerance: float,
    most_steps: int,
    found: Ints,
) -> bool:
    """Find the best, or list all, of the class's sets that keep the rows and are under the cutoff.

    Invariant: `stack.inside` and the rows' activities are those of the set in `frames[depth]`.
    Returns False if steps or room ran out, and then leaves them at that set.
    """
    curves, knapsacks, own, stack, request, start = task
    knapsack = knapsacks.terms[request.term]
    rows = own.rows[own.row_start[request.term] : own.row_start[request.term + 1]]
    width = knapsack.end - knapsack.first
    listing = tolerance < 0
    margin = 0.0 if listing else tolerance
    pruning = _prepare(task, size_class, count, cells, cutoff)
    depth = 0
    is_new = True
    while True:
        frame = stack.frames[depth]
        error = 2 * start.load_error + knapsack.rounding * abs(frame.load)
        here, noise = _noisy_cost(curves, knapsack, request.term, frame.load, error)
        value = here - noise - frame.price
        is_wanted = is_new and value < cutoff and depth >= size_class.fewest
        is_wanted = is_wanted and _is_feasible(knapsack, rows, frame.load, error)
        request.steps += (
            is_new * len(rows) // PARAMS.rows_per_step + is_wanted * width // PARAMS.items_per_step
        )
        if request.steps > most_steps or (is_wanted and listing and request.size + width >= len(found)):
            return False
        if is_wanted:
            request.size = _write_set(knapsack, stack.inside, found, request.size if listing else 0)
            if listing:
                found[request.size] = END_OF_SET
                request.size += 1
            else:
                cutoff = request.value = value
                request.cost = here
        is_new = depth < size_class.most and _find_child(
            task, pruning, frame, here, noise, cutoff - margin, listing
        )
        if not is_new and depth == 0:
            return True
        # Flip the child's candidate, or flip back the one that led here.
        parent = frame if is_new else stack.frames[depth - 1]
        candidate = stack.candidates[stack.order[parent.next]]
        stack.inside[candidate.item - knapsack.first] ^= 1
        shift_rows(own, candidate.item, 1.0 if (knapsacks.weight[candidate.item] >= 0) == is_new else -1.0)
        depth += 1 if is_new else -1
        if is_new:
            child = stack.frames[depth]
            child.next = frame.next
            child.load = frame.load + candidate.weight
            child.price = frame.price + candidate.price
            child.profit = frame.profit + candidate.profit
