"""A term's own rows in the depth-first search: their multipliers, and the bounds that these give."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.curves.evaluation import EPSILON, NOISE, Curves, best_load
from pyomo_diseconomy.pricing.knapsack.states import Knapsacks, rate_of, slope_at
from pyomo_diseconomy.support.arrays import Floats, Ints, Record
from pyomo_diseconomy.support.heaps import pop, push
from pyomo_diseconomy.support.jit.decorators import outlined

# Entries are multiples of `step`, unless that is 0. `relief` is the most that undecided items can lower the
# activity. The last four serve the multiplier search.
ROW = np.dtype(
    [
        (name, float)
        for name in (
            "limit",
            "step",
            "activity",
            "relief",
            "multiplier",
            "trial",
            "stride",
            "excess",
            "before",
        )
    ]
)
# `use` is what a candidate takes of the tabulated capacity.
CANDIDATE = np.dtype(
    [("item", np.int64)] + [(name, float) for name in ("weight", "price", "profit", "rest", "use")]
)
FRAME = np.dtype([("next", np.int64), ("load", float), ("price", float), ("profit", float)])
# The sets of `fewest` to `most` candidates. At the `toll` on the dearest row, and with each candidate charged
# `tilt`, they have the bound `root`.
SIDE = np.dtype([("fewest", np.int64), ("most", np.int64), ("toll", float), ("tilt", float), ("root", float)])
# `reach` is how far past its root a term's best set has lately been. Its next `splits` searches are split.
HABIT = np.dtype([("reach", float), ("splits", np.int64)])
# A capacity is tabulated in up to this many cells, for terms with up to so many candidates.
CELLS = 1024
TABULATED_ITEMS = 400
SIZING_STEPS = 8
ELLIPSE_STEPS = 40
# Its first radius, as a share of the rate and the toll, and the share of its gain that it may leave.
RADIUS = 0.4
PRECISION = 0.1
FEWEST_AWAKE = 20


class OwnRows(NamedTuple):
    """Rows `activity <= limit`. Term j has `rows[row_start[j]:row_start[j + 1]]`; entries go by item.

    An item is `optional` if leaving it out breaks none of them.
    """

    row_start: Ints
    rows: np.ndarray
    entry_start: Ints
    entry_row: Ints
    entry_value: Floats
    optional: Ints
    habits: np.ndarray


class Stack(NamedTuple):
    """`errors` holds the rounding error in the load and in the price that a search starts from."""

    keys: Floats
    order: Ints
    inside: Ints
    candidates: np.ndarray
    frames: np.ndarray
    sides: np.ndarray
    table: Floats
    errors: Floats

    @classmethod
    def sized(cls, items: int) -> "Stack":
        kinds = float, np.int64, np.int64, CANDIDATE, FRAME
        by_item = [np.zeros(items + 2, kind) for kind in kinds]
        table = np.zeros((min(items, TABULATED_ITEMS) + 1, CELLS))
        return cls._make([*by_item, np.zeros(2, SIDE), table, np.zeros(2)])


@outlined
def shift_rows(own: OwnRows, item: int, amount: float) -> None:
    for entry in range(own.entry_start[item], own.entry_start[item + 1]):
        own.rows[own.entry_row[entry]].activity += amount * own.entry_value[entry]


@outlined
def relax(
    curves: Curves,
    knapsacks: Knapsacks,
    own: OwnRows,
    request: Record,
    stack: Stack,
    count: int,
    load: float,
    tilt: float,
) -> tuple[float, float]:
    """A bound on the fractional optimum, short of the fixed prices, and how many candidates it takes.

    The rows are priced at their `trial` multipliers, and each candidate is charged `tilt`. Sets the request's
    rate, each row's excess, and the candidates' profits at that rate, raised by their rounding error.
    """
    knapsack = knapsacks.terms[request.term]
    size = np.int64(0)
    for k in range(count):
        candidate = stack.candidates[k]
        candidate.profit = candidate.price - tilt
        sign = 1.0 if knapsacks.weight[candidate.item] > 0 else -1.0
        magnitude = abs(candidate.price) + abs(tilt)
        for entry in range(own.entry_start[candidate.item], own.entry_start[candidate.item + 1]):
            toll = own.entry_value[entry] * own.rows[own.entry_row[entry]].trial
            candidate.profit -= sign * toll
            magnitude += abs(toll)
        candidate.profit += NOISE * magnitude
        size = push(stack.keys, stack.order, size, -rate_of(candidate.profit, candidate.weight), k)
    value = 0.0
    rate = 0.0
    start = load
    taken = 0.0
    noise = 0.0
    for index in range(own.row_start[request.term], own.row_start[request.term + 1]):
        row = own.rows[index]
        row.excess = row.activity - row.limit
        value += row.trial * row.excess
        noise += NOISE * row.trial * (abs(row.activity) + abs(row.limit))
    share = 0.0
    while size > 0:
        size = pop(stack.keys, stack.order, size)
        candidate = stack.candidates[stack.order[size]]
        rate = -stack.keys[size]
        share = (
            best_load(curves, request.term, rate, knapsack.low, knapsack.high)[0] - load
        ) / candidate.weight
        share = 1.0 if share > 1 else share if share > 0 else 0.0
        for entry in range(own.entry_start[candidate.item], own.entry_start[candidate.item + 1]):
            own.rows[own.entry_row[entry]].excess += own.entry_value[entry] * (
                share if knapsacks.weight[candidate.item] > 0 else -share
            )
        taken += share
        if share < 1:
            break
        load += candidate.weight
        share = 0.0
    if knapsack.wide and share == 0 and load >= knapsack.low:
        # No item is split, and the rates of both neighbours may be extreme.
        slope = slope_at(curves, knapsack, request.term, load)
        rate = slope if taken == count or slope > rate else rate
    request.rate = rate
    gains = 0.0
    for k in range(count):
        candidate = stack.candidates[k]
        candidate.profit -= rate * candidate.weight - NOISE * abs(rate * candidate.weight)
        gains += candidate.profit if candidate.profit > 0 else 0.0
    noise += (NOISE + EPSILON * count) * gains + abs(rate) * (stack.errors[0] + NOISE * abs(start))
    height = best_load(curves, request.term, rate, knapsack.low, knapsack.high)[1]
    return value - gains + rate * start + height - noise, taken


@outlined
def wake_best(stack: Stack, count: int, taken: float) -> int:
    """Move the best candidates, a few times as many as are `taken`, to the front; returns how many."""
    candidates = stack.candidates
    awake = int(3 * taken + FEWEST_AWAKE)
    size = np.int64(0)
    if 1.3 * awake > count:
        return count
    for k in range(count):
        if size < awake or candidates[k].profit > stack.keys[0]:
            size = pop(stack.keys, stack.order, size) if size == awake else size
            size = push(stack.keys, stack.order, size, candidates[k].profit, k)
    awake = 0
    for k in range(count):
        if candidates[k].profit >= stack.keys[0]:
            one = candidates[awake]
            other = candidates[k]
            one.item, other.item = other.item, one.item
            one.weight, other.weight = other.weight, one.weight
            one.price, other.price = other.price, one.price
            awake += 1
    return awake


@outlined
def tune(
    curves: Curves, knapsacks: Knapsacks, own: OwnRows, request: Record, stack: Stack, count: int, load: float
) -> tuple[float, float]:
    """`relax` at the best multipliers that a short search finds, going on from those of the last call.

    It leaves each `trial` at its multiplier.
    """
    first, end = own.row_start[request.term], own.row_start[request.term + 1]
    best = -np.inf
    steps = 2 if end > first else 0
    for index in range(first, end):
        row = own.rows[index]
        if row.stride == 0:
            steps = 24
        elif (row.excess if row.multiplier == 0 else abs(row.excess)) > 0.3 * abs(row.limit):
            steps = max(steps, 8)
    for step in range(steps + 1):
        for index in range(first, end):
            row = own.rows[index]
            if step in (0, steps):
                row.trial = row.multiplier
        value, taken = relax(curves, knapsacks, own, request, stack, count, load, 0.0)
        for index in range(first, end):
            row = own.rows[index]
            if value > best:
                row.multiplier = row.trial
            if step == 0:
                # Rows are scaled so that their entries are about as large as the weights.
                row.stride = 0.02 * row.trial + 0.005 * abs(request.rate) + 1e-300
                row.before = 0.0
            if step == steps:
                continue
            row.stride *= 0.5 if row.excess * row.before < 0 else 1.6
            row.trial += row.stride if row.excess > 0 else -row.stride
            row.trial = row.trial if row.trial > 0 else 0.0
            row.before = row.excess
        best = value if value > best else best
    return value, taken


@outlined
def fractional_size(
    curves: Curves,
    knapsacks: Knapsacks,
    own: OwnRows,
    request: Record,
    stack: Stack,
    count: int,
    load: float,
    row: Record,
) -> float:
    """How many candidates the fractional optimum takes that just keeps the row.

    A toll that is slightly off can take far more or fewer, so this mixes two that lie on either side.
    """
    over = 0.0
    over_taken = 0.0
    under = 0.0
    under_taken = 0.0
    taken = 0.0
    row.trial = row.multiplier
    stride = 0.01 * (row.multiplier + abs(request.rate))
    for _ in range(SIZING_STEPS):
        taken = relax(curves, knapsacks, own, request, stack, count, load, 0.0)[1]
        if row.excess > 0:
            over = row.excess
            over_taken = taken
        else:
            under = -row.excess
            under_taken = taken
        if row.excess == 0 or (row.excess < 0 and row.trial == 0):
            return taken
        stride *= 0.5 if over * under > 0 else 2.0
        row.trial = max(row.trial + (stride if row.excess > 0 else -stride), 0.0)
    return (over * under_taken + under * over_taken) / (over + under) if over * under > 0 else taken


@outlined
def tune_side(
    curves: Curves,
    knapsacks: Knapsacks,
    own: OwnRows,
    request: Record,
    stack: Stack,
    count: int,
    load: float,
    side: Record,
    row: Record,
    enough: float,
) -> None:
    """Raise the side's root over `count` candidates, up to `enough`, by its tilt and the row's toll.

    The two lie along a narrow ridge where weights and uses are correlated, so this is the ellipsoid method.
    """
    sign, limit = (-1.0, side.fewest) if side.fewest else (1.0, side.most)
    toll = side.toll
    tilt = 0.0
    weight = 0.0
    plain = side.root
    for k in range(count):
        weight += stack.candidates[k].weight / count
    toll_spread = (RADIUS * (abs(request.rate) + toll)) ** 2
    tilt_spread = toll_spread * weight * weight
    skew = 0.0
    for _ in range(ELLIPSE_STEPS):
        by_toll = 1.0
        by_tilt = 0.0
        shortfall = -toll
        if sign * tilt < 0:
            by_toll = 0.0
            by_tilt = sign
            shortfall = -sign * tilt
        elif toll >= 0:
            row.trial = toll
            value, taken = relax(curves, knapsacks, own, request, stack, count, load, tilt)
            value -= tilt * limit + NOISE * abs(tilt) * count
            if value > side.root:
                side.toll = toll
                side.tilt = tilt
                side.root = value
            by_toll = row.excess
            by_tilt = taken - limit
            shortfall = side.root - value
        toll_way = toll_spread * by_toll + skew * by_tilt
        tilt_way = skew * by_toll + tilt_spread * by_tilt
        hope = math.sqrt(max(toll_way * by_toll + tilt_way * by_tilt, 0.0))
        allowed = toll >= 0 and sign * tilt >= 0
        if side.root >= enough or not hope - shortfall > (PRECISION * (side.root - plain) if allowed else 0):
            break
        depth = shortfall / hope
        step = (1 + 2 * depth) / 3 / hope
        shrink = 4 / 3 * (1 - depth * depth)
        toll = toll + step * toll_way
        tilt = tilt + step * tilt_way
        flatten = 2 * step / (1 + depth) / hope
        toll_spread = shrink * (toll_spread - flatten * toll_way * toll_way)
        tilt_spread = shrink * (tilt_spread - flatten * tilt_way * tilt_way)
        skew = shrink * (skew - flatten * toll_way * tilt_way)


@outlined
def tabulate(own: OwnRows, term: int, stack: Stack, count: int, cells: int) -> tuple[int, float]:
    """Solve the knapsack of the term's dearest capacity, if any; returns that row and its cells per unit.

    `table[k, c]` becomes the most that the first k candidates in order can profit within c cells, with that
    row's toll given back. Sizes are rounded down, so it errs only upwards.
    """
    chosen = -1
    table = stack.table
    for index in range(own.row_start[term], own.row_start[term + 1] if count < len(table) else 0):
        row = own.rows[index]
        if (
            row.relief == 0
            and row.limit > row.activity
            and row.trial > (own.rows[chosen].trial if chosen >= 0 else 0)
        ):
            chosen = index
    if chosen < 0:
        return chosen, 0.0
    row = own.rows[chosen]
    per_unit = 2.0 ** math.floor(math.log2((cells - 2) / (row.limit - row.activity)))
    per_unit = 1 / row.step if per_unit * row.step > 1 else per_unit
    cells = int((row.limit - row.activity) * per_unit) + 2
    for k in range(count):
        candidate = stack.candidates[stack.order[k]]
        use = 0.0
        for entry in range(own.entry_start[candidate.item], own.entry_start[candidate.item + 1]):
            use += abs(own.entry_value[entry]) if own.entry_row[entry] == chosen else 0.0
        candidate.use = use
        profit = candidate.profit + row.trial * use
        size = np.int64(min(use * per_unit, CELLS + 1.0))
        before = table[k, :cells]
        after = table[k + 1]
        for cell in range(len(before)):
            after[cell] = before[cell]
        after = after[size:]
        for cell in range(len(before) - size if profit > 0 else 0):
            after[cell] = max(after[cell], before[cell] + profit)
    return chosen, per_unit
