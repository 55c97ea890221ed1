"""The Lagrangian relaxation of a term's own rows, and a short search for good multipliers."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import EPSILON, NOISE, best_load
from pyomo_diseconomy.pricing.own_rows.records import Stack, Task
from pyomo_diseconomy.pricing.terms.items import rate_of, slope_at
from pyomo_diseconomy.pricing.terms.rows import OwnRows
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.heaps import pop, push
from pyomo_diseconomy.support.jit.decorators import inner, outlined

# A stride of 0 marks a row that was never tuned.
LEAST_STRIDE = 1e-300


class MultiplierParams(NamedTuple):
    """Each multiplier steps the way of its row's excess, by a stride of its own.

    Attributes
    ----------
    first_steps, usual_steps, far_steps
        The steps of a term's first search, of a later one, and of one in which a row is far off.
    far_excess
        A row is far off if its excess was more than this part of its limit.
    stride_per_multiplier, stride_per_rate
        Make up the first stride. Rows are scaled so that their entries are about as large as the weights.
    growth, shrinkage
        The factors on a stride while the excess keeps its sign, and when that changes.
    """

    first_steps: int = 24
    usual_steps: int = 2
    far_steps: int = 8
    far_excess: float = 0.3
    stride_per_multiplier: float = 0.02
    stride_per_rate: float = 0.005
    growth: float = 1.6
    shrinkage: float = 0.5


PARAMS = MultiplierParams()


class Fractional(NamedTuple):
    """A bound on the fractional optimum, short of the first set's price, and how many candidates it takes."""

    bound: float
    taken: float


@inner
def _charge_candidates(
    weights: Floats, own: OwnRows, stack: Stack, count: int, size_multiplier: float
) -> None:
    """Set each candidate's profit to its price less the multipliers' charges, and heap them by rate."""
    size = np.int64(0)
    for k in range(count):
        candidate = stack.candidates[k]
        candidate.profit = candidate.price - size_multiplier
        sign = 1.0 if weights[candidate.item] >= 0 else -1.0
        magnitude = abs(candidate.price) + abs(size_multiplier)
        for entry in range(own.entry_start[candidate.item], own.entry_start[candidate.item + 1]):
            charge = own.entry_value[entry] * own.rows[own.entry_row[entry]].trial
            candidate.profit -= sign * charge
            magnitude += abs(charge)
        candidate.profit += NOISE * magnitude
        size = push(stack.keys, stack.order, size, -rate_of(candidate.profit, candidate.weight), k)


@inner
def _fill_fractionally(task: Task, count: int) -> float:
    """Take candidates from the heap while they pay, and return how many. Sets the rate and excesses."""
    curves, knapsacks, own, stack, request, start = task
    knapsack = knapsacks.terms[request.term]
    load = start.load
    rate = 0.0
    taken = 0.0
    share = 0.0
    size = count
    while size > 0:
        size = pop(stack.keys, stack.order, size)
        candidate = stack.candidates[stack.order[size]]
        share = 1.0 if candidate.profit > 0 else 0.0
        if candidate.weight > 0:
            rate = -stack.keys[size]
            turning = best_load(curves, request.term, rate, knapsack.low, knapsack.high)[0]
            share = (turning - load) / candidate.weight
            share = 1.0 if share > 1 else share if share > 0 else 0.0
        change = share if knapsacks.weight[candidate.item] >= 0 else -share
        for entry in range(own.entry_start[candidate.item], own.entry_start[candidate.item + 1]):
            own.rows[own.entry_row[entry]].excess += own.entry_value[entry] * change
        taken += share
        if share < 1 and candidate.weight > 0:
            break
        load += candidate.weight
        share = 0.0
    if knapsack.wide and share == 0 and load >= knapsack.low:
        # No item is split, and the rates of both neighbours may be extreme.
        slope = slope_at(curves, knapsack, request.term, load)
        rate = slope if taken == count or slope > rate else rate
    request.rate = rate
    return taken


@outlined
def relax(task: Task, count: int, size_multiplier: float) -> Fractional:
    """The fractional optimum over the first `count` candidates, with the rows at their `trial` multipliers.

    Each candidate is also charged `size_multiplier`. Sets the request's rate, each row's excess, and the
    candidates' profits at that rate, raised by their rounding error.
    """
    curves, knapsacks, own, stack, request, start = task
    knapsack = knapsacks.terms[request.term]
    _charge_candidates(knapsacks.weight, own, stack, count, size_multiplier)
    priced_excess = 0.0
    noise = 0.0
    for index in range(own.row_start[request.term], own.row_start[request.term + 1]):
        row = own.rows[index]
        row.excess = row.activity - row.limit
        priced_excess += row.trial * row.excess
        noise += NOISE * row.trial * (abs(row.activity) + abs(row.limit))
    taken = _fill_fractionally(task, count)
    rate = request.rate
    gains = 0.0
    for k in range(count):
        candidate = stack.candidates[k]
        candidate.profit -= rate * candidate.weight - NOISE * abs(rate * candidate.weight)
        gains += candidate.profit if candidate.profit > 0 else 0.0
    noise += (NOISE + EPSILON * count) * gains + abs(rate) * (start.load_error + NOISE * abs(start.load))
    height = best_load(curves, request.term, rate, knapsack.low, knapsack.high)[1]
    return Fractional(priced_excess - gains + rate * start.load + height - noise, taken)


@inner
def _steps_needed(rows: np.ndarray) -> int:
    steps = PARAMS.usual_steps if len(rows) else 0
    for row in rows:
        # Slack is no fault in a row without a multiplier.
        miss = row.excess if row.multiplier == 0 else abs(row.excess)
        if row.stride == 0:
            steps = PARAMS.first_steps
        elif miss > PARAMS.far_excess * abs(row.limit):
            steps = max(steps, PARAMS.far_steps)
    return steps


@outlined
def tune(task: Task, count: int) -> Fractional:
    """`relax` at the best multipliers that a short search finds, going on from those of the last call.

    It leaves each `trial` at its multiplier.
    """
    own = task.own
    request = task.request
    rows = own.rows[own.row_start[request.term] : own.row_start[request.term + 1]]
    steps = _steps_needed(rows)
    best = -np.inf
    for step in range(steps + 1):
        if step in (0, steps):
            for row in rows:
                row.trial = row.multiplier
        fractional = relax(task, count, 0.0)
        for row in rows:
            if fractional.bound > best:
                row.multiplier = row.trial
            if step == 0:
                stride = PARAMS.stride_per_multiplier * row.trial + PARAMS.stride_per_rate * abs(request.rate)
                row.stride = stride + LEAST_STRIDE
                row.last_excess = 0.0
            if step < steps:
                row.stride *= PARAMS.shrinkage if row.excess * row.last_excess < 0 else PARAMS.growth
                row.trial += row.stride if row.excess > 0 else -row.stride
                row.trial = row.trial if row.trial > 0 else 0.0
                row.last_excess = row.excess
        best = fractional.bound if fractional.bound > best else best
    return fractional
