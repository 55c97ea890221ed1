"""Pricing where weights differ widely: items are decided largest first, and the rest may be fractional.

It takes over where the expanding core fills its list with small items before it reaches the large.
"""

from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import EPSILON, NOISE, Curves, best_load, cost, cost_error
from pyomo_diseconomy.pricing.knapsack.states import (
    EMPTY_TRAIL,
    LIST_ROOM,
    NO_ITEM,
    Flip,
    Listed,
    Scratch,
    append_state,
    first_list,
    flipped_is_next,
    follow_trail,
    is_full,
)
from pyomo_diseconomy.pricing.requests import FREE, REQUEST
from pyomo_diseconomy.pricing.terms.items import (
    TIE,
    Knapsacks,
    fixing_of,
    gain_of,
    lesser,
    rate_of,
    report_set,
    weigh,
)
from pyomo_diseconomy.support.arrays import Floats, Ints, Record
from pyomo_diseconomy.support.heaps import pop, push
from pyomo_diseconomy.support.jit.decorators import inner, kernel, outlined

# An item that reduced costs do not settle. These are ranked by rate, best first.
OPEN_ITEM = np.dtype(
    [
        ("item", np.int64),
        # The stage that decides it.
        ("stage", np.int64),
        ("weight", float),
        ("price", float),
        # Adding at its `rate` pays up to the load `turning`, where cost - rate * load is `height`.
        ("rate", float),
        ("turning", float),
        ("height", float),
        # Sums over the undecided items ranked before it.
        ("weight_before", float),
        ("price_before", float),
    ]
)


class LargestFirstParams(NamedTuple):
    """Where the search gives up exactness.

    Attributes
    ----------
    most_visits
        Each stage visits every open item, so a search of very many ends after this many visits.
    loosening
        While the list is longer than it is meant to be, each stage moves the tolerance this part of the way
        to the gap that is left.
    """

    most_visits: float = 2e7
    loosening: float = 0.3


PARAMS = LargestFirstParams()


class Completion(NamedTuple):
    """A state, filled up with the undecided items ranked before `critical`, the first that does not fit.

    That set has the `value`, and no other completion is under `bound`. If it `is_final`, none can be better.
    """

    critical: int
    value: float
    bound: float
    is_final: bool


class Best(NamedTuple):
    """The best set so far: the state at the `trail`'s end, as it was completed in that `stage`."""

    trail: int
    stage: int
    critical: int


class Stage(NamedTuple):
    """What a stage leaves, with the least bound of the states that it dropped and of those that it kept."""

    listed: Listed
    best: Best
    least_dropped: float
    least_kept: float


@inner
def _room_to_lose(curves: Curves, knapsacks: Knapsacks, prices: Floats, request: Record) -> float:
    """How much a set can lose against the fractional optimum, and still beat the request's value."""
    knapsack = knapsacks.terms[request.term]
    root = best_load(curves, request.term, request.rate, knapsack.low, knapsack.high)[1]
    magnitude = abs(root)
    for item in range(knapsack.first, knapsack.end):
        charge = request.rate * knapsacks.weight[item]
        noise = 4 * NOISE * (abs(prices[item]) + abs(charge))
        fixed = fixing_of(knapsacks, prices, request, item)
        if fixed == 1 or (fixed == FREE and prices[item] - charge + noise > 0):
            root -= prices[item] - charge + noise
            magnitude += abs(prices[item]) + abs(charge)
    return request.value - root + (TIE + EPSILON * (knapsack.end - knapsack.first)) * magnitude


@outlined
def _rank_open_items(
    curves: Curves,
    knapsacks: Knapsacks,
    prices: Floats,
    request: Record,
    scratch: Scratch,
    ranked: np.ndarray,
) -> int:
    """Settle the items that no better set changes, and rank the rest. Returns their count."""
    keys, order, inside, _, _ = scratch
    knapsack = knapsacks.terms[request.term]
    room = _room_to_lose(curves, knapsacks, prices, request)
    size = np.int64(0)
    for item in range(knapsack.first, knapsack.end):
        weight = knapsacks.weight[item]
        fixed = fixing_of(knapsacks, prices, request, item)
        profit = prices[item] - request.rate * weight
        if fixed == FREE and abs(profit) > room + TIE * abs(prices[item]):
            fixed = 1 if profit > 0 else 0
        inside[item - knapsack.first] = fixed == 1 or (fixed == FREE and weight < 0)
        if fixed == FREE and (prices[item] if weight > 0 else -prices[item]) > knapsacks.floor[item]:
            size = push(keys, order, size, -rate_of(gain_of(knapsacks, prices, item), weight), item)
    count = int(size)
    for rank in range(count):
        size = pop(keys, order, size)
        entry = ranked[rank]
        entry.item = order[size]
        entry.rate = -keys[size]
        entry.stage = count + 1
        entry.weight = abs(knapsacks.weight[entry.item])
        entry.price = gain_of(knapsacks, prices, entry.item)
        entry.turning, entry.height = best_load(curves, request.term, entry.rate, knapsack.low, knapsack.high)
    # A last entry, which nothing reaches, holds the sums over all.
    ranked[count].weight = 0.0
    ranked[count].turning = -np.inf
    ranked[count].stage = count + 1
    return count


@inner
def _sum_undecided(ranked: np.ndarray, count: int, stage: int) -> None:
    weight = 0.0
    price = 0.0
    for rank in range(count + 1):
        entry = ranked[rank]
        entry.weight_before = weight
        entry.price_before = price
        if entry.stage > stage:
            weight += entry.weight
            price += entry.price


@inner
def _complete(
    curves: Curves,
    knapsack: Record,
    term: int,
    ranked: np.ndarray,
    critical: int,
    load: float,
    price: float,
    first_error: float,
) -> Completion:
    """Fill up a state whose critical item has at most this rank."""
    while True:
        entry = ranked[critical]
        filled = load + entry.weight_before
        error = 2 * first_error + knapsack.rounding * abs(filled)
        if critical == 0 or filled + error <= ranked[critical - 1].turning:
            break
        critical -= 1
    paid = price + entry.price_before
    fits = knapsack.low - knapsack.slack - error <= filled <= knapsack.high + knapsack.slack + error
    value = cost(curves, term, filled) - paid if fits else np.inf
    if filled - error < entry.turning:
        bound = entry.height + entry.rate * filled - paid
        bound -= abs(entry.rate) * (error + NOISE * abs(filled))
    else:
        bound = value - cost_error(curves, term, filled, error)
    bound -= (NOISE + EPSILON * critical) * abs(paid)
    return Completion(critical, value, bound, filled - error >= entry.turning)


@inner
def _run_stage(
    curves: Curves,
    knapsack: Record,
    request: Record,
    scratch: Scratch,
    ranked: np.ndarray,
    count: int,
    stage: int,
    listed: Listed,
    flip: Flip,
    best: Best,
    first_error: float,
    tolerance: float,
) -> Stage:
    """Merge the list with its flipped copy, and lower the request's value to the best completion."""
    _, _, _, states, trails = scratch
    side, length, trail_count = listed
    term = request.term
    same_load = 0.5 * curves.heads[term].step
    kept = plain = np.int64(0)
    flipped = length if flip.item == NO_ITEM else np.int64(0)
    last_load = last_price = -np.inf
    least_dropped = least_kept = np.inf
    # Loads rise along the list, so the critical item only moves forward in rank.
    critical = count
    while plain < length or flipped < length:
        is_flipped = flipped_is_next(states, listed, flip, plain, flipped)
        state = states[side, flipped if is_flipped else plain]
        load = state.load + flip.load * is_flipped
        price = state.price + flip.price * is_flipped
        trail = state.trail
        plain += not is_flipped
        flipped += is_flipped
        if price <= last_price and (knapsack.rising or load - last_load <= same_load):
            continue
        last_price = price
        last_load = load
        critical, value, bound, is_final = _complete(
            curves, knapsack, term, ranked, critical, load, price, first_error
        )
        if is_flipped and (value < request.value or bound < request.value - tolerance):
            trails[trail_count, 0] = trail
            trails[trail_count, 1] = flip.item
            trail = trail_count
            trail_count += 1
        if value < request.value:
            request.value = value
            best = Best(trail, stage, critical)
        if bound >= request.value - tolerance or is_final:
            least_dropped = lesser(bound, least_dropped)
        else:
            least_kept = lesser(bound, least_kept)
            kept = append_state(states, 1 - side, kept, load, price, trail, same_load)
    return Stage(Listed(1 - side, int(kept), trail_count), best, least_dropped, least_kept)


@kernel
def price_largest_first(
    curves: Curves,
    knapsacks: Knapsacks,
    prices: Floats,
    request: Annotated[Record, REQUEST],
    tolerance: float,
    scratch: Scratch,
    ranked: Annotated[np.ndarray, OPEN_ITEM],
    members: Ints,
) -> None:
    """Improve an answered request: its bound, and its set in the term's span of `members`.

    Invariant: the optimum is at least `proven`, or is the request's value, or adds undecided items to a
    listed state.
    """
    keys, order, inside, states, _ = scratch
    knapsack = knapsacks.terms[request.term]
    count = _rank_open_items(curves, knapsacks, prices, request, scratch, ranked)
    load, price, error, price_error = weigh(knapsacks, prices, knapsack, inside)
    if request.value < np.inf and not knapsack.wide:
        tolerance += (TIE + 4 * knapsack.rounding) * (abs(request.cost) + abs(price))
    undecided = np.int64(0)
    for rank in range(count):
        undecided = push(keys, order, undecided, -ranked[rank].weight, rank)
    listed = first_list(states, load, price)
    best = Best(EMPTY_TRAIL, -1, 0)
    flip = Flip(NO_ITEM, 0.0, 0.0)
    proven = np.inf
    for stage in range(count + 1):
        if stage > 0:
            undecided = pop(keys, order, undecided)
            largest = ranked[order[undecided]]
            largest.stage = stage
            flip = Flip(largest.item, largest.weight, largest.price)
        _sum_undecided(ranked, count, stage)
        listed, best, least_dropped, least_kept = _run_stage(
            curves, knapsack, request, scratch, ranked, count, stage, listed, flip, best, error, tolerance
        )
        proven = lesser(least_dropped, proven)
        is_done = listed.length == 0 or stage == count
        if is_done or stage * count > PARAMS.most_visits or is_full(scratch, listed):
            proven = lesser(least_kept, proven)
            break
        if LIST_ROOM * listed.length > states.shape[1] and request.value < np.inf:
            tolerance = (1 - PARAMS.loosening) * tolerance + PARAMS.loosening * (request.value - least_kept)
    request.bound = max(request.bound, min(proven - price_error, request.value))
    if best.stage >= 0:
        follow_trail(scratch, best.trail, knapsack.first)
        for rank in range(best.critical):
            inside[ranked[rank].item - knapsack.first] ^= ranked[rank].stage > best.stage
        report_set(curves, knapsacks, prices, request, inside, members[knapsack.first :])
