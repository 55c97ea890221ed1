"""Pricing: minimise cost(load of S) - price of S over the subsets S of a term's items.

An item of negative weight starts inside S and counts as its own removal, so all weights are positive here.
"""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.arrays import Floats, Ints, Record
from pyomo_diseconomy.kernels.curves import Curves, best_load, cost
from pyomo_diseconomy.kernels.heaps import pop, push
from pyomo_diseconomy.kernels.jit import kernel, outlined

STATE = np.dtype([("load", float), ("price", float), ("trail", np.int64)])
# A term's loads must lie in [low, high], give or take `slack`. With `rising`, less load is never worse.
TERM = np.dtype(
    [
        ("first", np.int64),
        ("end", np.int64),
        ("low", float),
        ("high", float),
        ("slack", float),
        ("usual_weight", float),
        ("rising", bool),
    ],
    align=True,
)
# One search, perhaps with one item forced in. `bound` is proven; `value` and `cost` are those of the best
# set found, of `size` items, or -1 for none; `rate` is the price of a unit of load in the fractional optimum.
# A search that was `crowded` ran out of room for its states. `steps` counts those of a depth-first search.
REQUEST = np.dtype(
    [("term", np.int64), ("forced", np.int64), ("size", np.int64), ("crowded", np.int64), ("steps", np.int64)]
    + [("bound", float), ("value", float), ("cost", float), ("rate", float)]
)
# An item *sleeps* through a search if, at its term's last `rate`, it would lose more than `margin`.
NAP = np.dtype([("rate", float), ("margin", float)])
FREE = -1
SLEEPING_FROM = 50  # items
# Rounding error per unit of magnitude. Bounds give up this much, which matters beside a big-M item.
NOISE = 1e-15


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


@outlined
def _search(
    curves: Curves,
    sacks: Knapsacks,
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
    sack = sacks.terms[term]
    low, high = sack.low - sack.slack, sack.high + sack.slack
    load, price, waiting = 0.0, 0.0, np.int64(0)
    for item in range(sack.first, sack.end):
        weight = sacks.weight[item]
        fixed = 1 if item == request.forced else sacks.fixed[item]
        starts_in = fixed == 1 or (fixed == FREE and weight < 0)
        inside[item - sack.first] = starts_in
        if starts_in:
            load, price = load + weight, price + prices[item]
        gain = prices[item] if weight > 0 else -prices[item]
        asleep = nap.rate * abs(weight) - gain > nap.margin
        if not asleep and fixed == FREE and gain > sacks.floor[item]:
            waiting = push(keys, order, waiting, -prices[item] / weight, item)
    total = waiting
    while waiting > 0:
        weight = abs(sacks.weight[order[0]])
        gain = -keys[0] * weight
        if load >= low and (
            load + weight > high or cost(curves, term, load + weight) - cost(curves, term, load) > gain
        ):
            break
        load, price = load + weight, price + gain
        inside[order[0] - sack.first] ^= 1
        waiting = pop(keys, order, waiting)
    removable = waiting  # the greedy items lie at order[removable:total], worst first
    greedy_load, greedy_price = load, price
    best, best_trail, proven, root, trail_count = np.inf, -1, np.inf, -np.inf, 0
    if low <= load <= high:
        best = cost(curves, term, load) - price
    first = states[0, 0]
    first.load, first.price, first.trail = load, price, -1
    side, count, item, shift, gain = 0, 1, -1, 0.0, 0.0
    request.rate = 0.0
    same = 0.5 * curves.heads[term].step
    while True:
        # A state under `grow_to` can gain only by adding, and one over `shrink_to` only by removing.
        grow_to, shrink_to, grow_rate, shrink_rate, grown, shrunk = low, high, 0.0, 0.0, np.inf, np.inf
        if waiting > 0:
            grow_rate = -keys[0]
            grow_to, grown = best_load(curves, term, grow_rate, sack.low, sack.high)
        if removable < total:
            shrink_rate = -keys[removable]
            shrink_to, shrunk = best_load(curves, term, shrink_rate, sack.low, sack.high)
        if item < 0:
            grows = waiting > 0 and (load <= shrink_to or removable == total)
            if grows or removable < total:
                request.rate = grow_rate if grows else shrink_rate
                root = grown if grows else shrunk
                root += request.rate * load - price - NOISE * abs(root)
        grown_noise, shrunk_noise = NOISE * abs(grow_rate * grow_to), NOISE * abs(shrink_rate * shrink_to)
        kept, plain, moved, top_price, least = 0, 0, 0 if item >= 0 else count, -np.inf, np.inf
        last_load = -np.inf
        while plain < count or moved < count:
            changes = plain == count or (
                moved < count and states[side, moved].load + shift < states[side, plain].load
            )
            state = states[side, moved if changes else plain]
            load, price, trail = state.load, state.price, state.trail
            if changes:
                load, price, moved = load + shift, price + gain, moved + 1
            else:
                plain += 1
            if price <= top_price and (sack.rising or load - last_load <= same):
                continue
            top_price, last_load = price, load
            bound = np.inf
            if load < grow_to:
                bound = grown + grow_rate * load - price
            elif load > shrink_to:
                bound = shrunk + shrink_rate * load - price
            if changes:
                value = cost(curves, term, load) - price if low <= load <= high else np.inf
                if value < best or bound < best - tolerance:
                    trails[trail_count, 0], trails[trail_count, 1] = trail, item
                    trail, trail_count = trail_count, trail_count + 1
                if value < best:
                    best, best_trail = value, trail
            if bound >= best - tolerance:
                bound -= NOISE * abs(price) + (grown_noise if load < grow_to else shrunk_noise)
                proven = bound if bound < proven else proven
                continue
            least = bound if bound < least else least
            if kept > 0 and load - states[1 - side, kept - 1].load <= same:
                kept -= 1
            state = states[1 - side, kept]
            state.load, state.price, state.trail = load, price, trail
            kept += 1
        side, count = 1 - side, kept
        if 2 * count > states.shape[1] or trail_count + count > len(trails):
            proven, request.crowded = least if least < proven else proven, 1
            break
        item = -1
        while item < 0 and count > 0 and (waiting > 0 or removable < total):
            if waiting > 0 and (shift <= 0 or removable == total):
                waiting = pop(keys, order, waiting)
                item, rate = order[waiting], -keys[waiting]
                shift = abs(sacks.weight[item])
            else:
                item, rate = order[removable], -keys[removable]
                shift, removable = -abs(sacks.weight[item]), removable + 1
            gain = rate * shift
            bound = root + (request.rate - rate) * shift
            if bound >= best - tolerance:
                item, proven = -1, bound if bound < proven else proven
        if item < 0:
            break
    noise = NOISE * (abs(greedy_price) + abs(request.rate * greedy_load))
    request.value, request.bound = best, (best if best < proven else proven) - noise
    return best_trail, root


@outlined
def _least_loss(sacks: Knapsacks, prices: Floats, request: Record, nap: Record) -> float:
    """The least that a sleeping item loses at the request's rate, and so adds to the fractional optimum."""
    sack, least = sacks.terms[request.term], np.inf
    for item in range(np.uint64(sack.first), np.uint64(sack.end)):
        weight, gain = abs(sacks.weight[item]), prices[item] if sacks.weight[item] > 0 else -prices[item]
        asleep = (
            (nap.rate * weight - gain > nap.margin) & (sacks.fixed[item] == FREE) & (gain > sacks.floor[item])
        )
        loss = request.rate * weight - gain - 10 * NOISE * abs(gain)
        least = loss if asleep & (loss < least) else least
    return least


@kernel
def price_terms(
    curves: Curves,
    sacks: Knapsacks,
    prices: Floats,
    requests: np.ndarray,
    naps: np.ndarray,
    tolerance: float,
    scratch: Scratch,
    columns: Ints,
) -> None:
    """Answer the requests to within `tolerance`. A term's best set goes to its own span of `columns`.

    A search is repeated with more items awake until no sleeping one could be in a better set.
    """
    for request in requests:
        sack, nap = sacks.terms[request.term], naps[request.term]
        for attempt in range(3):
            trail, root = _search(curves, sacks, prices, request, nap, tolerance, scratch)
            loss = _least_loss(sacks, prices, request, nap) if nap.margin < np.inf else np.inf
            if loss == np.inf or (loss >= 0 and root + loss >= request.value):
                break
            nap.margin, request.crowded = 4 * nap.margin if attempt == 0 else np.inf, 0
        if sack.end - sack.first >= SLEEPING_FROM and root > -np.inf:
            needed = request.value - root + abs(request.rate - nap.rate) * sack.usual_weight
            nap.margin = max(2 * needed, 0.8 * nap.margin if nap.margin < np.inf else 0.0)
            nap.rate = request.rate
        while trail >= 0:
            scratch.inside[scratch.trails[trail, 1] - sack.first] ^= 1
            trail = scratch.trails[trail, 0]
        size, load = 0, 0.0
        for item in range(sack.first, sack.end):
            if scratch.inside[item - sack.first]:
                columns[sack.first + size] = item
                size, load = size + 1, load + sacks.weight[item]
        request.size = size if request.value < np.inf else -1
        request.cost = cost(curves, request.term, load)
