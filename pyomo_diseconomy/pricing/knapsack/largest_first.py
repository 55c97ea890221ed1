"""Pricing where weights differ widely: items are decided largest first, and the rest are treated as a fluid.

It takes over where the search in `knapsack` drowns in small items before it reaches the large.
"""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.curves.evaluation import EPSILON, NOISE, Curves, best_load, cost, cost_error
from pyomo_diseconomy.pricing.knapsack.states import (
    TIE,
    Knapsacks,
    Scratch,
    gain_of,
    rate_of,
    report_set,
    weigh,
)
from pyomo_diseconomy.pricing.requests import FREE
from pyomo_diseconomy.support.arrays import Floats, Ints, Record
from pyomo_diseconomy.support.heaps import pop, push
from pyomo_diseconomy.support.jit.decorators import kernel, outlined

# Open items, best price per weight first. Adding at its `rate` pays up to `turning`, where cost - rate * load
# is `tangent`. `weights` and `prices` sum the undecided ones before it. `stage` is when it was decided.
OPEN = np.dtype(
    [("item", np.int64), ("stage", np.int64)]
    + [(name, float) for name in ("weight", "price", "rate", "turning", "tangent", "weights", "prices")]
)


# Each stage visits every open item, so a search of very many ends after this many visits.
MOST_VISITS = 2e7


class Fluid(NamedTuple):
    scratch: Scratch
    opens: np.ndarray

    @classmethod
    def sized(cls, items: int, states: int) -> "Fluid":
        return cls(Scratch.sized(items, states), np.zeros(items + 1, OPEN))


@outlined
def _open_items(
    curves: Curves, knapsacks: Knapsacks, prices: Floats, request: Record, fluid: Fluid
) -> np.int64:
    """Settle the items that no better set changes, and list the rest. Returns their count."""
    keys, order, inside, _, _ = fluid.scratch
    knapsack = knapsacks.terms[request.term]
    root = best_load(curves, request.term, request.rate, knapsack.low, knapsack.high)[1]
    magnitude = abs(root)
    for item in range(knapsack.first, knapsack.end):
        charge = request.rate * knapsacks.weight[item]
        noise = 4 * NOISE * (abs(prices[item]) + abs(charge))
        fixed = 1 if item == request.forced else knapsacks.fixed[item]
        if fixed == 1 or (fixed == FREE and prices[item] - charge + noise > 0):
            root -= prices[item] - charge + noise
            magnitude += abs(prices[item]) + abs(charge)
    room = request.value - root + (TIE + EPSILON * (knapsack.end - knapsack.first)) * magnitude
    size = np.int64(0)
    for item in range(knapsack.first, knapsack.end):
        weight = knapsacks.weight[item]
        fixed = 1 if item == request.forced else knapsacks.fixed[item]
        profit = prices[item] - request.rate * weight
        if fixed == FREE and abs(profit) > room + TIE * abs(prices[item]):
            fixed = 1 if profit > 0 else 0
        inside[item - knapsack.first] = fixed == 1 or (fixed == FREE and weight < 0)
        if fixed == FREE and (prices[item] if weight > 0 else -prices[item]) > knapsacks.floor[item]:
            size = push(keys, order, size, -rate_of(gain_of(knapsacks, prices, item), weight), item)
    count = size
    for k in range(count):
        size = pop(keys, order, size)
        entry = fluid.opens[k]
        entry.item = order[size]
        entry.rate = -keys[size]
        entry.stage = count + 1
        entry.weight = abs(knapsacks.weight[entry.item])
        entry.price = gain_of(knapsacks, prices, entry.item)
        entry.turning, entry.tangent = best_load(
            curves, request.term, entry.rate, knapsack.low, knapsack.high
        )
    # A last entry, which nothing reaches, holds the sums over all.
    fluid.opens[count].weight = 0.0
    fluid.opens[count].turning = -np.inf
    fluid.opens[count].stage = count + 1
    return count


@kernel
def price_largest_first(
    curves: Curves,
    knapsacks: Knapsacks,
    prices: Floats,
    request: Record,
    tolerance: float,
    fluid: Fluid,
    members: Ints,
) -> None:
    """Improve an answered request: its bound, and its set in the term's span of `members`.

    Invariant: the optimum is at least `proven`, or is the request's value, or adds open items to a listed
    state. A state's bound pours them in by price per weight, and the whole ones among them make a set.
    """
    keys, order, inside, states, trails = fluid.scratch
    term = request.term
    opens = fluid.opens
    knapsack = knapsacks.terms[request.term]
    count = _open_items(curves, knapsacks, prices, request, fluid)
    load, price, first_error, price_error = weigh(knapsacks, prices, knapsack, inside)
    low, high = knapsack.low - knapsack.slack, knapsack.high + knapsack.slack
    tie = 0.0 if knapsack.wide else (TIE + 4 * knapsack.rounding) * (abs(request.cost) + abs(price))
    tolerance += tie if request.value < np.inf else 0.0
    waiting = np.int64(0)
    same = 0.5 * curves.heads[term].step
    for k in range(count):
        waiting = push(keys, order, waiting, -opens[k].weight, k)
    states[0, 0].load = load
    states[0, 0].price = price
    states[0, 0].trail = -1
    side = 0
    listed = 1
    trail_count = 0
    item = -1
    shift = 0.0
    gain = 0.0
    proven = np.inf
    best_trail = -1
    best_stage = -1
    best_edge = 0
    for stage in range(count + 1):
        if stage > 0:
            waiting = pop(keys, order, waiting)
            entry = opens[order[waiting]]
            entry.stage = stage
            item = entry.item
            shift = entry.weight
            gain = entry.price
        weights = 0.0
        gains = 0.0
        for k in range(count + 1):
            opens[k].weights = weights
            opens[k].prices = gains
            if opens[k].stage > stage:
                weights = weights + opens[k].weight
                gains = gains + opens[k].price
        kept = 0
        plain = 0
        moved = 0 if stage > 0 else listed
        edge = count
        top_price = -np.inf
        last_load = -np.inf
        least = np.inf
        while plain < listed or moved < listed:
            adds = plain == listed or (
                moved < listed and states[side, moved].load + shift < states[side, plain].load
            )
            state = states[side, moved if adds else plain]
            load = state.load + shift * adds
            price = state.price + gain * adds
            trail = state.trail
            plain = plain + (not adds)
            moved = moved + adds
            if price <= top_price and (knapsack.rising or load - last_load <= same):
                continue
            top_price = price
            last_load = load
            # Loads rise along the list, so the first item that does not fit whole only moves forward in rank.
            while True:
                entry = opens[edge]
                filled = load + entry.weights
                paid = price + entry.prices
                error = 2 * first_error + knapsack.rounding * abs(filled)
                if edge == 0 or filled + error <= opens[edge - 1].turning:
                    break
                edge -= 1
            value = cost(curves, term, filled) - paid if low - error <= filled <= high + error else np.inf
            if filled - error < entry.turning:
                bound = entry.tangent + entry.rate * filled - paid
                bound -= abs(entry.rate) * (error + NOISE * abs(filled))
            else:
                bound = value - cost_error(curves, term, filled, error)
            bound -= (NOISE + EPSILON * edge) * abs(paid)
            if adds and (value < request.value or bound < request.value - tolerance):
                trails[trail_count, 0] = trail
                trails[trail_count, 1] = item
                trail = trail_count
                trail_count = trail_count + 1
            if value < request.value:
                request.value = value
                best_trail = trail
                best_stage = stage
                best_edge = edge
            if bound >= request.value - tolerance or filled - error >= entry.turning:
                proven = bound if bound < proven else proven
                continue
            least = bound if bound < least else least
            kept -= kept > 0 and load - states[1 - side, kept - 1].load <= same
            state = states[1 - side, kept]
            state.load = load
            state.price = price
            state.trail = trail
            kept += 1
        side = 1 - side
        listed = kept
        if (
            listed == 0
            or stage == count
            or stage * count > MOST_VISITS
            or 2 * listed > states.shape[1]
            or trail_count + listed > len(trails)
        ):
            proven = least if least < proven else proven
            break
        if 4 * listed > states.shape[1] and request.value < np.inf:
            tolerance = 0.7 * tolerance + 0.3 * (request.value - least)
    request.bound = max(request.bound, min(proven - price_error, request.value))
    if best_stage < 0:
        return
    while best_trail >= 0:
        inside[trails[best_trail, 1] - knapsack.first] ^= 1
        best_trail = trails[best_trail, 0]
    for k in range(best_edge):
        inside[opens[k].item - knapsack.first] ^= opens[k].stage > best_stage
    report_set(curves, knapsacks, prices, request, inside, members[knapsack.first :])
