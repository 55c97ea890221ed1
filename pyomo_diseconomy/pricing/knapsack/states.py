"""Pricing: minimise cost(load of S) - price of S over the subsets S of a term's items.

An item of negative weight starts inside S and counts as its own removal, so all weights are positive here.

Bounds hold at any scale. Each price counts as raised by its rounding error, so a set pays for its own
magnitudes alone. A load is known only within an `error`, and every test on it allows for that.
"""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.curves.evaluation import EPSILON, NOISE, Curves, best_load, cost, cost_error
from pyomo_diseconomy.pricing.requests import FREE
from pyomo_diseconomy.support.arrays import Floats, Ints, Record
from pyomo_diseconomy.support.heaps import pop, push
from pyomo_diseconomy.support.jit.decorators import inner, kernel, outlined

STATE = np.dtype([("load", float), ("price", float), ("trail", np.int64)])
# A term's loads must lie in [low, high], give or take `slack`. With `rising`, less load is never worse.
# A sum of its weights is off by at most `rounding` times their magnitudes. If it is `wide`, some of its
# weights are so much larger than others that this can matter to a small load.
TERM = np.dtype(
    [
        ("first", np.int64),
        ("end", np.int64),
        ("low", float),
        ("high", float),
        ("slack", float),
        ("usual_weight", float),
        ("rounding", float),
        ("rising", bool),
        ("wide", bool),
    ],
    align=True,
)
# An item *sleeps* through a search if, at its term's last `rate`, it would lose more than `margin`.
NAP = np.dtype([("rate", float), ("margin", float)])
SLEEPING_FROM = 50  # items
# Prices per weight are cut off here, so that no product with a load overflows.
STEEPEST_RATE = 1e150
# The error in numbers so small that they have lost digits.
UNDERFLOW = 1e-305
# Values this close, relative to their magnitudes, count as tied. It exceeds the margins of bounds.
TIE = 1e-13


class Knapsacks(NamedTuple):
    """`fixed` holds 0, 1 or FREE for each item. An item priced at or below its `floor` never pays."""

    terms: np.ndarray
    weight: Floats
    floor: Floats
    fixed: Ints


class Scratch(NamedTuple):
    """`keys`, `order` and `inside` span the largest term. A trail is a chain of (earlier trail, item)."""

    keys: Floats
    order: Ints
    inside: Ints
    states: np.ndarray
    trails: Ints

    @classmethod
    def sized(cls, items: int, states: int) -> "Scratch":
        by_item = np.empty(items + 1), np.empty(items + 1, np.int64), np.empty(items + 1, np.int64)
        return cls(*by_item, np.empty((2, 4 * states + 4), STATE), np.empty((100 * states + 8, 2), np.int64))


@inner
def raised(price: float) -> float:
    return price + NOISE * abs(price)


@inner
def gain_of(knapsacks: Knapsacks, prices: Floats, item: int) -> float:
    """What the price of a set gains when the item raises its load."""
    return raised(prices[item]) if knapsacks.weight[item] > 0 else -raised(prices[item])


@inner
def rate_of(gain: float, weight: float) -> float:
    rate = gain / abs(weight)
    return STEEPEST_RATE if rate > STEEPEST_RATE else -STEEPEST_RATE if rate < -STEEPEST_RATE else rate


@outlined
def weigh(
    knapsacks: Knapsacks, prices: Floats, knapsack: Record, inside: Ints
) -> tuple[float, float, float, float]:
    """The load and the price of the items inside, summed afresh, and the rounding error in each."""
    load = 0.0
    price = 0.0
    load_size = 0.0
    price_size = 0.0
    count = 0
    for item in range(knapsack.first, knapsack.end):
        if inside[item - knapsack.first]:
            load += knapsacks.weight[item]
            price += raised(prices[item])
            load_size += abs(knapsacks.weight[item])
            price_size += abs(prices[item])
            count += 1
    return load, price, knapsack.rounding * load_size, (NOISE + EPSILON * count) * price_size + UNDERFLOW


@outlined
def _fill_greedily(
    curves: Curves, knapsacks: Knapsacks, prices: Floats, request: Record, nap: Record, scratch: Scratch
) -> tuple[np.int64, np.int64]:
    """Take the items awake by price per weight while they pay, and mark the set in `scratch.inside`.

    Returns how many still wait in the heap, and how many there were. Those taken lie between, worst first.
    """
    keys, order, inside, _, _ = scratch
    term = request.term
    knapsack = knapsacks.terms[term]
    load = 0.0
    waiting = np.int64(0)
    for item in range(knapsack.first, knapsack.end):
        weight = knapsacks.weight[item]
        fixed = 1 if item == request.forced else knapsacks.fixed[item]
        starts_in = fixed == 1 or (fixed == FREE and weight < 0)
        inside[item - knapsack.first] = starts_in
        if starts_in:
            load += weight
        gain = prices[item] if weight > 0 else -prices[item]
        asleep = nap.rate * abs(weight) - gain > nap.margin
        if not asleep and fixed == FREE and gain > knapsacks.floor[item]:
            waiting = push(keys, order, waiting, -rate_of(gain_of(knapsacks, prices, item), weight), item)
    total = waiting
    while waiting > 0:
        weight = abs(knapsacks.weight[order[0]])
        if load >= knapsack.low - knapsack.slack and (
            load + weight > knapsack.high + knapsack.slack
            or cost(curves, term, load + weight) - cost(curves, term, load) > -keys[0] * weight
        ):
            break
        load += weight
        inside[order[0] - knapsack.first] ^= 1
        waiting = pop(keys, order, waiting)
    return waiting, total


@outlined
def slope_at(curves: Curves, knapsack: Record, term: int, load: float) -> float:
    """About the curve's slope at the load. It is moderate even where the items' prices per weight are not."""
    head = curves.heads[term]
    reach = head.step if head.step > 0 else 1e-6 * abs(load) if load else 1e-6 * knapsack.usual_weight
    left = load - reach if load - reach > head.lowest else head.lowest
    right = load + reach if load + reach < head.highest else head.highest
    return (cost(curves, term, right) - cost(curves, term, left)) / (right - left) if left < right else 0.0


@outlined
def _greedy_rate(
    curves: Curves, knapsack: Record, term: int, load: float, to_add: float, to_remove: float
) -> float:
    """The price of a unit of load in the fractional optimum, given the rates of the two next items.

    Any rate between those two gives a bound.
    """
    if to_add > -STEEPEST_RATE and load < best_load(curves, term, to_add, knapsack.low, knapsack.high)[0]:
        return to_add
    if (
        to_remove < STEEPEST_RATE
        and load > best_load(curves, term, to_remove, knapsack.low, knapsack.high)[0]
    ):
        return to_remove
    slope = slope_at(curves, knapsack, term, load)
    return to_add if slope < to_add else to_remove if slope > to_remove else slope


@outlined
def _search(
    curves: Curves,
    knapsacks: Knapsacks,
    prices: Floats,
    request: Record,
    nap: Record,
    tolerance: float,
    scratch: Scratch,
) -> tuple[int, float]:
    """Fill in the request for the items awake.

    Returns the trail of changes from `scratch.inside` to the best set, and the fractional optimum.

    Items are sorted, lazily, by price per weight. From the greedy set, the search takes in turn the next
    item to add and the next to remove, and keeps a list of states sorted by load. Invariant: the optimum
    is at least `proven`, or is `best`, or completes a listed state by undecided items.
    """
    keys, order, inside, states, trails = scratch
    term = request.term
    knapsack = knapsacks.terms[term]
    waiting, total = _fill_greedily(curves, knapsacks, prices, request, nap, scratch)
    removable = waiting
    load, price, error, price_error = weigh(knapsacks, prices, knapsack, inside)
    to_add = -keys[0] if waiting > 0 else -STEEPEST_RATE
    to_remove = -keys[removable] if removable < total else STEEPEST_RATE
    request.rate = _greedy_rate(curves, knapsack, term, load, to_add, to_remove)
    root = best_load(curves, term, request.rate, knapsack.low, knapsack.high)[1] + request.rate * load - price
    root -= abs(request.rate) * (error + NOISE * abs(load))
    tolerance += (
        (TIE + 4 * knapsack.rounding) * (abs(price) + abs(cost(curves, term, load))) * (not knapsack.wide)
    )
    best = np.inf
    best_trail = -1
    best_at = load
    proven = np.inf
    trail_count = 0
    first = states[0, 0]
    first.load = load
    first.price = price
    first.trail = -1
    side = 0
    count = 1
    item = -1
    shift = 0.0
    gain = 0.0
    same = 0.5 * curves.heads[term].step
    while True:
        low, high = knapsack.low - knapsack.slack - error, knapsack.high + knapsack.slack + error
        # A state under `grow_to` can gain only by adding, and one over `shrink_to` only by removing.
        grow_to = low
        shrink_to = high
        grow_rate = 0.0
        shrink_rate = 0.0
        grown = np.inf
        shrunk = np.inf
        if waiting > 0:
            grow_rate = -keys[0]
            grow_to, grown = best_load(curves, term, grow_rate, knapsack.low, knapsack.high)
            grow_to = grow_to + error
            grown = grown - abs(grow_rate) * error
        if removable < total:
            shrink_rate = -keys[removable]
            shrink_to, shrunk = best_load(curves, term, shrink_rate, knapsack.low, knapsack.high)
            shrink_to = shrink_to - error
            shrunk = shrunk - abs(shrink_rate) * error
        kept = 0
        plain = 0
        moved = 0 if item >= 0 else count
        top_price = -np.inf
        least = np.inf
        last_load = -np.inf
        while plain < count or moved < count:
            changes = plain == count or (
                moved < count and states[side, moved].load + shift < states[side, plain].load
            )
            state = states[side, moved if changes else plain]
            load = state.load
            price = state.price
            trail = state.trail
            if changes:
                load = load + shift
                price = price + gain
                moved = moved + 1
            else:
                plain += 1
            if price <= top_price and (knapsack.rising or load - last_load <= same):
                continue
            top_price = price
            last_load = load
            bound = np.inf
            if load < grow_to:
                bound = grown + grow_rate * load - price - NOISE * abs(grow_rate * load)
            elif load > shrink_to:
                bound = shrunk + shrink_rate * load - price - NOISE * abs(shrink_rate * load)
            if changes or item < 0:
                value = cost(curves, term, load) - price if low <= load <= high else np.inf
                if knapsack.wide and value < np.inf:
                    surely = value - cost_error(curves, term, load, error)
                    proven = surely if surely < proven else proven
                if changes and (value < best or bound < best - tolerance):
                    trails[trail_count, 0] = trail
                    trails[trail_count, 1] = item
                    trail = trail_count
                    trail_count = trail_count + 1
                if value < best:
                    best = value
                    best_trail = trail
                    best_at = load
            if bound >= best - tolerance:
                proven = bound if bound < proven else proven
                continue
            least = bound if bound < least else least
            if kept > 0 and load - states[1 - side, kept - 1].load <= same:
                kept -= 1
            state = states[1 - side, kept]
            state.load = load
            state.price = price
            state.trail = trail
            kept += 1
        side = 1 - side
        count = kept
        if 2 * count > states.shape[1] or trail_count + count > len(trails):
            proven = least if least < proven else proven
            request.crowded = 1
            break
        item = -1
        while item < 0 and count > 0 and (waiting > 0 or removable < total):
            if waiting > 0 and (shift <= 0 or removable == total):
                waiting = pop(keys, order, waiting)
                item = order[waiting]
                shift = abs(knapsacks.weight[item])
                gain = gain_of(knapsacks, prices, item)
            else:
                item = order[removable]
                shift = -abs(knapsacks.weight[item])
                gain = -gain_of(knapsacks, prices, item)
                removable += 1
            loss = request.rate * shift - gain
            bound = root + loss - NOISE * (abs(gain) + abs(loss) + abs(root))
            if bound >= best - tolerance:
                item = -1
                proven = bound if bound < proven else proven
        if item < 0:
            break
        error += knapsack.rounding * abs(shift)
    if best < np.inf and not knapsack.wide:
        price_error += cost_error(curves, term, best_at, error)
    proven = best if best < proven else proven
    # The fractional optimum is a bound too, and the better one where rounding error hid the rest.
    request.value = best
    request.bound = (proven if proven > root else root) - price_error
    return best_trail, root - price_error


@outlined
def _least_loss(knapsacks: Knapsacks, prices: Floats, request: Record, nap: Record) -> float:
    """The least that a sleeping item loses at the request's rate, and so adds to the fractional optimum."""
    knapsack = knapsacks.terms[request.term]
    least = np.inf
    for item in range(np.uint64(knapsack.first), np.uint64(knapsack.end)):
        weight = abs(knapsacks.weight[item])
        gain = prices[item] if knapsacks.weight[item] > 0 else -prices[item]
        asleep = (
            (nap.rate * weight - gain > nap.margin)
            & (knapsacks.fixed[item] == FREE)
            & (gain > knapsacks.floor[item])
        )
        loss = request.rate * weight - gain - 10 * NOISE * abs(gain)
        least = loss if asleep & (loss < least) else least
    return least


@outlined
def report_set(
    curves: Curves, knapsacks: Knapsacks, prices: Floats, request: Record, inside: Ints, members: Ints
) -> None:
    """Make the items inside the request's answer, with its cost and value summed afresh."""
    knapsack = knapsacks.terms[request.term]
    size = 0
    load = 0.0
    price = 0.0
    for item in range(knapsack.first, knapsack.end):
        if inside[item - knapsack.first]:
            members[size] = item
            size += 1
            load += knapsacks.weight[item]
            price += prices[item]
    request.size = size
    request.cost = cost(curves, request.term, load)
    request.value = request.cost - price


@kernel
def price_terms(
    curves: Curves,
    knapsacks: Knapsacks,
    prices: Floats,
    requests: np.ndarray,
    naps: np.ndarray,
    tolerance: float,
    scratch: Scratch,
    members: Ints,
) -> None:
    """Answer the requests to within `tolerance`. A term's best set goes to its own span of `members`.

    A search is repeated with more items awake until no sleeping one could be in a better set.
    """
    for request in requests:
        knapsack = knapsacks.terms[request.term]
        nap = naps[request.term]
        for attempt in range(3):
            trail, root = _search(curves, knapsacks, prices, request, nap, tolerance, scratch)
            loss = _least_loss(knapsacks, prices, request, nap) if nap.margin < np.inf else np.inf
            if loss == np.inf or (loss >= 0 and root + loss >= request.bound):
                break
            nap.margin = 4 * nap.margin if attempt == 0 else np.inf
            request.crowded = 0
        if knapsack.end - knapsack.first >= SLEEPING_FROM and root > -np.inf:
            needed = request.value - root + abs(request.rate - nap.rate) * knapsack.usual_weight
            nap.margin = max(2 * needed, 0.8 * nap.margin if nap.margin < np.inf else 0.0)
            nap.rate = request.rate
        while trail >= 0:
            scratch.inside[scratch.trails[trail, 1] - knapsack.first] ^= 1
            trail = scratch.trails[trail, 0]
        request.size = -1
        if request.value < np.inf:
            report_set(curves, knapsacks, prices, request, scratch.inside, members[knapsack.first :])
