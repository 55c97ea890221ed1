"""The search over a term's subsets: pricing under the term's own rows, and listing cheap configurations.

It gathers the candidates, tunes the rows' multipliers, perhaps splits the sets by size, and then searches
depth first, at first only near the root bound.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import Curves, cost_error
from pyomo_diseconomy.pricing.own_rows.depth_first import search_class
from pyomo_diseconomy.pricing.own_rows.multipliers import relax, tune
from pyomo_diseconomy.pricing.own_rows.records import CELLS, Stack, Task
from pyomo_diseconomy.pricing.own_rows.size_classes import reset_class, split_by_size
from pyomo_diseconomy.pricing.requests import FREE, NO_SET, NONE_FORCED, REQUEST
from pyomo_diseconomy.pricing.terms.items import TIE, Knapsacks, gain_of, weigh
from pyomo_diseconomy.pricing.terms.rows import OwnRows, shift_rows
from pyomo_diseconomy.support.arrays import Floats, Ints, Record
from pyomo_diseconomy.support.jit.decorators import inner, kernel, outlined

# The tolerance that asks for all sets under the cutoff.
LIST_ALL = -1.0


class SubsetParams(NamedTuple):
    """When a search is split by size, and how far it looks at first.

    Attributes
    ----------
    unsplit_steps
        A search that is not split is given up after so many steps, and made again split.
    unsplit_cells
        The cells in its table of a capacity.
    splits
        How many of the term's searches are split after one that did not finish.
    near_attempts, first_gaps, further_gaps
        The best set is likely about as far from the root as last time, and a near search is quick. So many
        are made: the first within `first_gaps` usual root gaps, and each next one `further_gaps` further.
    gap_decay
        The usual root gap is at least this part of what it was before.
    """

    unsplit_steps: int = 3_000
    unsplit_cells: int = CELLS // 4
    splits: int = 30
    near_attempts: int = 2
    first_gaps: float = 1.5
    further_gaps: float = 3.0
    gap_decay: float = 0.8


PARAMS = SubsetParams()


@outlined
def _gather(
    knapsacks: Knapsacks, own: OwnRows, prices: Floats, request: Record, listing: bool, stack: Stack
) -> int:
    """Put the first set into `stack.inside` and the rows, and list the candidates. Returns their count."""
    knapsack = knapsacks.terms[request.term]
    rows = own.rows
    for index in range(own.row_start[request.term], own.row_start[request.term + 1]):
        rows[index].activity = 0.0
        rows[index].relief = 0.0
    count = 0
    for item in range(knapsack.first, knapsack.end):
        weight = knapsacks.weight[item]
        fixed = 1 if item == request.forced else knapsacks.fixed[item]
        sign = 1.0 if weight >= 0 else -1.0
        stack.inside[item - knapsack.first] = fixed == 1 or (fixed == FREE and weight < 0)
        if stack.inside[item - knapsack.first]:
            shift_rows(own, item, 1.0)
        can_matter = listing or not own.optional[item] or sign * prices[item] > knapsacks.floor[item]
        if fixed == FREE and can_matter:
            candidate = stack.candidates[count]
            candidate.item = item
            candidate.weight = sign * weight
            candidate.price = gain_of(knapsacks, prices, item)
            count += 1
            for entry in range(own.entry_start[item], own.entry_start[item + 1]):
                if sign * own.entry_value[entry] < 0:
                    rows[own.entry_row[entry]].relief += sign * own.entry_value[entry]
    return count


@inner
def _dearest_row(own: OwnRows, term: int) -> Record:
    """The one with the highest multiplier. The term must have rows."""
    dearest = own.row_start[term]
    for index in range(dearest, own.row_start[term + 1]):
        dearest = index if own.rows[index].multiplier > own.rows[dearest].multiplier else dearest
    return own.rows[dearest]


@inner
def _root_bound(root: float, price: float) -> float:
    """The bound that a root proves, given the first set's price."""
    return root - price - TIE * (abs(root) + abs(price))


@outlined
def _search(task: Task, count: int, tolerance: float, most_steps: int, split: bool, found: Ints) -> bool:
    """Answer the request, or return False if steps or room ran out. Its bound holds either way."""
    curves, knapsacks, own, stack, request, start = task
    term = request.term
    history = own.history[term]
    listing = tolerance < 0
    # Values are known only this well, so a listing looks that much further, and a bound is that much less.
    noise = start.price_error + cost_error(curves, term, start.load, 0.0) * (not knapsacks.terms[term].wide)
    cutoff = request.cutoff + noise
    is_usual = not listing and request.forced == NONE_FORCED
    usual_gap = history.root_gap if is_usual else 0.0

    whole = tune(task, count)
    if split:
        lowest = split_by_size(task, count, whole, _dearest_row(own, term), cutoff, usual_gap)
    else:
        reset_class(stack.size_classes[0], count, whole.bound)
        lowest = whole.bound
    if math.isnan(whole.bound):
        lowest = -np.inf

    cells = CELLS if split else PARAMS.unsplit_cells
    finished = True
    near = cutoff
    for attempt in range(PARAMS.near_attempts + 1):
        reach = usual_gap * (PARAMS.first_gaps + PARAMS.further_gaps * attempt)
        is_near = attempt < PARAMS.near_attempts and usual_gap > 0
        near = min(cutoff, lowest - start.price + reach if is_near else np.inf)
        for size_class in stack.size_classes[: 2 if split else 1]:
            limit = min(near, request.value)
            if _root_bound(size_class.root, start.price) >= limit:
                continue
            if split:
                # This sets the rate and the profits to the class's own.
                _dearest_row(own, term).trial = size_class.row_multiplier
                relax(task, count, size_class.size_multiplier)
            if finished:
                finished = search_class(task, size_class, count, cells, limit, tolerance, most_steps, found)
        if not finished or request.value <= near or near == cutoff:
            break

    proven = min(near, request.value) - (0.0 if listing else tolerance)
    if not finished:
        proven = min(proven, _root_bound(lowest, start.price))
    request.bound = proven - noise
    if finished and is_usual:
        gap = max(request.value + start.price - lowest, PARAMS.gap_decay * usual_gap)
        history.root_gap = gap if gap < np.inf else 0.0
    return finished


@kernel
def search_subsets(
    curves: Curves,
    knapsacks: Knapsacks,
    own: OwnRows,
    prices: Floats,
    requests: Annotated[np.ndarray, REQUEST],
    tolerance: float,
    most_steps: int,
    stack: Stack,
    found: Ints,
) -> bool:
    """Search for each request whose bound so far is under its cutoff, and say if the last one was finished.

    A best set goes to its term's span of `found`. With the tolerance LIST_ALL, all sets under the cutoff go
    to its start, each closed by END_OF_SET, and `size` counts those entries. A term without rows of its own
    is searched only for such a listing.
    """
    finished = True
    listing = tolerance < 0
    for request in requests:
        known_bound = request.bound
        has_rows = own.row_start[request.term] < own.row_start[request.term + 1]
        if not (known_bound < request.cutoff and (listing or has_rows)):
            continue
        knapsack = knapsacks.terms[request.term]
        history = own.history[request.term]
        place = found[0 if listing else knapsack.first :]
        request.size = 0 if listing else NO_SET
        request.value = np.inf
        # An unsplit search that does not finish is made once more, split.
        for _ in range(2):
            split = has_rows and (listing or history.splits > 0)
            steps = most_steps if split or listing else min(most_steps, PARAMS.unsplit_steps)
            count = _gather(knapsacks, own, prices, request, listing, stack)
            start = weigh(knapsacks, prices, knapsack, stack.inside)
            task = Task(curves, knapsacks, own, stack, request, start)
            finished = _search(task, count, tolerance, steps, split and count > 0, place)
            history.splits = max(history.splits - 1, 0) if finished or listing else PARAMS.splits
            if finished or split or listing:
                break
        request.bound = request.bound if request.bound > known_bound else known_bound
    return finished
