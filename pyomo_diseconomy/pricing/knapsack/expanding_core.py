"""Minimise cost(load of S) - price of S over the subsets S of a term's items, outwards from the greedy set.

Items are sorted lazily by rate. The *core*, the items decided so far, takes in turn the next item to add and
the next to remove. Most searches end while it is small.
"""

from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import NOISE, Curves, best_load, cost, cost_error
from pyomo_diseconomy.pricing.knapsack.states import (
    EMPTY_TRAIL,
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
from pyomo_diseconomy.pricing.requests import FREE, NO_SET, REQUEST
from pyomo_diseconomy.pricing.terms.items import (
    STEEPEST_RATE,
    TIE,
    Knapsacks,
    Sums,
    fixing_of,
    gain_of,
    lesser,
    rate_of,
    report_set,
    slope_at,
    weigh,
)
from pyomo_diseconomy.support.arrays import Floats, Ints, Record
from pyomo_diseconomy.support.heaps import pop, push
from pyomo_diseconomy.support.jit.decorators import inner, kernel, outlined

# An item is screened out of a search if, at its term's last `rate`, it would lose more than `margin`.
SCREEN = np.dtype([("rate", float), ("margin", float)])


class ScreeningParams(NamedTuple):
    """Which items a search leaves out at first. A check afterwards keeps its bound true.

    Attributes
    ----------
    fewest_items
        Smaller terms are not screened.
    headroom
        The next margin is this many times what the last search needed.
    decay
        It is also at least this part of the last margin.
    widening
        A margin that fails the check grows by this factor. If it fails again, no item is left out.
    """

    fewest_items: int = 50
    headroom: float = 2.0
    decay: float = 0.8
    widening: float = 4.0


PARAMS = ScreeningParams()


class Undecided(NamedTuple):
    """Places in `scratch.order`: a heap `:addable`, and the greedy set's `removable:end`, worst first."""

    addable: int
    removable: int
    end: int


class Tangent(NamedTuple):
    """The line `height + rate * load` lies under the curve, and touches it at about `turning`."""

    rate: float
    turning: float
    height: float


class Best(NamedTuple):
    """The best set so far."""

    value: float
    trail: int
    load: float


class Stage(NamedTuple):
    """What a stage leaves, with the least bound of the states that it dropped and of those that it kept."""

    listed: Listed
    best: Best
    least_dropped: float
    least_kept: float


@outlined
def _fill_greedily(
    curves: Curves, knapsacks: Knapsacks, prices: Floats, request: Record, screen: Record, scratch: Scratch
) -> Undecided:
    """Take the items that pass the screen by rate while they pay, and mark the set in `scratch.inside`."""
    keys, order, inside, _, _ = scratch
    term = request.term
    knapsack = knapsacks.terms[term]
    load = 0.0
    addable = np.int64(0)
    for item in range(knapsack.first, knapsack.end):
        weight = knapsacks.weight[item]
        fixed = fixing_of(knapsacks, prices, request, item)
        starts_in = fixed == 1 or (fixed == FREE and weight < 0)
        inside[item - knapsack.first] = starts_in
        if starts_in:
            load += weight
        gain = prices[item] if weight > 0 else -prices[item]
        screened_out = screen.rate * abs(weight) - gain > screen.margin
        if not screened_out and fixed == FREE and gain > knapsacks.floor[item]:
            addable = push(keys, order, addable, -rate_of(gain_of(knapsacks, prices, item), weight), item)
    end = int(addable)
    while addable > 0:
        weight = abs(knapsacks.weight[order[0]])
        if load >= knapsack.low - knapsack.slack and (
            load + weight > knapsack.high + knapsack.slack
            or cost(curves, term, load + weight) - cost(curves, term, load) > -keys[0] * weight
        ):
            break
        load += weight
        inside[order[0] - knapsack.first] ^= 1
        addable = pop(keys, order, addable)
    return Undecided(int(addable), int(addable), end)


@outlined
def _greedy_rate(
    curves: Curves, knapsack: Record, term: int, load: float, keys: Floats, undecided: Undecided
) -> float:
    """The price of a unit of load in the fractional optimum.

    Any rate between those of the next item to add and the next to remove gives a bound.
    """
    to_add = -keys[0] if undecided.addable > 0 else -STEEPEST_RATE
    to_remove = -keys[undecided.removable] if undecided.removable < undecided.end else STEEPEST_RATE
    low, high = knapsack.low, knapsack.high
    if to_add > -STEEPEST_RATE and load < best_load(curves, term, to_add, low, high)[0]:
        return to_add
    if to_remove < STEEPEST_RATE and load > best_load(curves, term, to_remove, low, high)[0]:
        return to_remove
    slope = slope_at(curves, knapsack, term, load)
    return to_add if slope < to_add else to_remove if slope > to_remove else slope


@inner
def _fractional_optimum(curves: Curves, knapsack: Record, request: Record, greedy: Sums) -> float:
    """A bound on it, but for the error in the greedy set's price."""
    height = best_load(curves, request.term, request.rate, knapsack.low, knapsack.high)[1]
    root = height + request.rate * greedy.load - greedy.price
    return root - abs(request.rate) * (greedy.load_error + NOISE * abs(greedy.load))


@inner
def _tangents(
    curves: Curves, knapsack: Record, term: int, keys: Floats, undecided: Undecided, error: float
) -> tuple[Tangent, Tangent]:
    """The tangents at the rates of the next item to add and of the next to remove.

    A state left of the first can gain only by adding, and one right of the second only by removing.
    Where no such item is left, a state out of range has the bound infinity.
    """
    adding = Tangent(0.0, knapsack.low - knapsack.slack - error, np.inf)
    removing = Tangent(0.0, knapsack.high + knapsack.slack + error, np.inf)
    if undecided.addable > 0:
        rate = -keys[0]
        turning, height = best_load(curves, term, rate, knapsack.low, knapsack.high)
        adding = Tangent(rate, turning + error, height - abs(rate) * error)
    if undecided.removable < undecided.end:
        rate = -keys[undecided.removable]
        turning, height = best_load(curves, term, rate, knapsack.low, knapsack.high)
        removing = Tangent(rate, turning - error, height - abs(rate) * error)
    return adding, removing


@inner
def _completion_bound(adding: Tangent, removing: Tangent, load: float, price: float) -> float:
    """A bound on the sets that flipping undecided items makes of a state, if they can be better than it."""
    if load < adding.turning:
        return adding.height + adding.rate * load - price - NOISE * abs(adding.rate * load)
    if load > removing.turning:
        return removing.height + removing.rate * load - price - NOISE * abs(removing.rate * load)
    return np.inf


@inner
def _run_stage(
    curves: Curves,
    knapsack: Record,
    term: int,
    scratch: Scratch,
    undecided: Undecided,
    listed: Listed,
    flip: Flip,
    best: Best,
    error: float,
    tolerance: float,
) -> Stage:
    """Merge the list with its flipped copy. No load in either is off by more than `error`."""
    keys, _, _, states, trails = scratch
    side, length, trail_count = listed
    adding, removing = _tangents(curves, knapsack, term, keys, undecided, error)
    low, high = knapsack.low - knapsack.slack - error, knapsack.high + knapsack.slack + error
    same_load = 0.5 * curves.heads[term].step
    kept = plain = np.int64(0)
    flipped = length if flip.item == NO_ITEM else np.int64(0)
    last_load = last_price = -np.inf
    least_dropped = least_kept = np.inf
    while plain < length or flipped < length:
        is_flipped = flipped_is_next(states, listed, flip, plain, flipped)
        state = states[side, flipped if is_flipped else plain]
        load = state.load
        price = state.price
        trail = state.trail
        if is_flipped:
            load += flip.load
            price += flip.price
            flipped += 1
        else:
            plain += 1
        if price <= last_price and (knapsack.rising or load - last_load <= same_load):
            continue
        last_price = price
        last_load = load
        bound = _completion_bound(adding, removing, load, price)
        if is_flipped or flip.item == NO_ITEM:
            value = cost(curves, term, load) - price if low <= load <= high else np.inf
            if knapsack.wide and value < np.inf:
                least_dropped = lesser(value - cost_error(curves, term, load, error), least_dropped)
            if is_flipped and (value < best.value or bound < best.value - tolerance):
                trails[trail_count, 0] = trail
                trails[trail_count, 1] = flip.item
                trail = trail_count
                trail_count += 1
            if value < best.value:
                best = Best(value, trail, load)
        if bound >= best.value - tolerance:
            least_dropped = lesser(bound, least_dropped)
        else:
            least_kept = lesser(bound, least_kept)
            kept = append_state(states, 1 - side, kept, load, price, trail, same_load)
    return Stage(Listed(1 - side, int(kept), trail_count), best, least_dropped, least_kept)


@inner
def _expand_core(
    knapsacks: Knapsacks, prices: Floats, scratch: Scratch, undecided: Undecided, last: Flip
) -> tuple[Flip, Undecided]:
    """Take an undecided item: one to add after a removal and one to remove after an addition, if any."""
    addable, removable, end = undecided
    if addable > 0 and (last.load <= 0 or removable == end):
        addable = pop(scratch.keys, scratch.order, addable)
        item = scratch.order[addable]
        sign = 1.0
    else:
        item = scratch.order[removable]
        removable += 1
        sign = -1.0
    flip = Flip(item, sign * abs(knapsacks.weight[item]), sign * gain_of(knapsacks, prices, item))
    return flip, Undecided(addable, removable, end)


@outlined
def _search(
    curves: Curves,
    knapsacks: Knapsacks,
    prices: Floats,
    request: Record,
    screen: Record,
    tolerance: float,
    scratch: Scratch,
) -> tuple[int, float]:
    """Fill in the request for the items that pass the screen.

    Returns the trail from `scratch.inside` to the best set, and a bound on the fractional optimum.
    Invariant: the optimum is at least `proven`, or is `best`, or flips undecided items in a listed state.
    """
    term = request.term
    knapsack = knapsacks.terms[term]
    undecided = _fill_greedily(curves, knapsacks, prices, request, screen, scratch)
    greedy = weigh(knapsacks, prices, knapsack, scratch.inside)
    request.rate = _greedy_rate(curves, knapsack, term, greedy.load, scratch.keys, undecided)
    root = _fractional_optimum(curves, knapsack, request, greedy)
    magnitude = abs(greedy.price) + abs(cost(curves, term, greedy.load))
    tolerance += (TIE + 4 * knapsack.rounding) * magnitude * (not knapsack.wide)
    listed = first_list(scratch.states, greedy.load, greedy.price)
    best = Best(np.inf, EMPTY_TRAIL, greedy.load)
    flip = Flip(NO_ITEM, 0.0, 0.0)
    error = greedy.load_error
    proven = np.inf
    is_worth_a_stage = True
    while True:
        if is_worth_a_stage:
            error += knapsack.rounding * abs(flip.load)
            stage = _run_stage(
                curves, knapsack, term, scratch, undecided, listed, flip, best, error, tolerance
            )
            listed = stage.listed
            best = stage.best
            proven = lesser(stage.least_dropped, proven)
            if is_full(scratch, listed):
                proven = lesser(stage.least_kept, proven)
                request.crowded = 1
                break
        if listed.length == 0 or (undecided.addable == 0 and undecided.removable == undecided.end):
            break
        flip, undecided = _expand_core(knapsacks, prices, scratch, undecided, flip)
        # Any set with this flip loses that much against the fractional optimum.
        loss = request.rate * flip.load - flip.price
        bound = root + loss - NOISE * (abs(flip.price) + abs(loss) + abs(root))
        is_worth_a_stage = not bound >= best.value - tolerance
        if not is_worth_a_stage:
            proven = lesser(bound, proven)
    price_error = greedy.price_error
    if best.value < np.inf and not knapsack.wide:
        price_error += cost_error(curves, term, best.load, error)
    proven = lesser(best.value, proven)
    request.value = best.value
    # The fractional optimum is a bound too, and the better one where rounding error hid the rest.
    request.bound = (proven if proven > root else root) - price_error
    return best.trail, root - price_error


@outlined
def _least_loss(knapsacks: Knapsacks, prices: Floats, request: Record, screen: Record) -> float:
    """The least that a screened-out item loses at the request's rate, and adds to the fractional optimum."""
    knapsack = knapsacks.terms[request.term]
    least = np.inf
    # Unsigned indices and `&` let this loop use vector instructions.
    for item in range(np.uint64(knapsack.first), np.uint64(knapsack.end)):
        weight = abs(knapsacks.weight[item])
        gain = prices[item] if knapsacks.weight[item] > 0 else -prices[item]
        screened_out = (
            (screen.rate * weight - gain > screen.margin)
            & (knapsacks.fixed[item] == FREE)
            & (weight > 0)
            & (gain > knapsacks.floor[item])
        )
        loss = request.rate * weight - gain - 10 * NOISE * abs(gain)
        least = loss if screened_out & (loss < least) else least
    return least


@kernel
def price_terms(
    curves: Curves,
    knapsacks: Knapsacks,
    prices: Floats,
    requests: Annotated[np.ndarray, REQUEST],
    screens: Annotated[np.ndarray, SCREEN],
    tolerance: float,
    scratch: Scratch,
    members: Ints,
) -> None:
    """Answer the requests to within `tolerance`. A term's best set goes to its own span of `members`.

    A search is repeated with a wider margin until no screened-out item could be in a set under its bound.
    """
    for request in requests:
        knapsack = knapsacks.terms[request.term]
        screen = screens[request.term]
        # With the margin as it is, then widened, then infinite.
        for attempt in range(3):
            trail, root = _search(curves, knapsacks, prices, request, screen, tolerance, scratch)
            loss = _least_loss(knapsacks, prices, request, screen) if screen.margin < np.inf else np.inf
            if loss == np.inf or (loss >= 0 and root + loss >= request.bound):
                break
            screen.margin = PARAMS.widening * screen.margin if attempt == 0 else np.inf
            request.crowded = 0
        if knapsack.end - knapsack.first >= PARAMS.fewest_items and root > -np.inf:
            needed = request.value - root + abs(request.rate - screen.rate) * knapsack.usual_weight
            decayed = PARAMS.decay * screen.margin if screen.margin < np.inf else 0.0
            screen.margin = max(PARAMS.headroom * needed, decayed)
            screen.rate = request.rate
        follow_trail(scratch, trail, knapsack.first)
        request.size = NO_SET
        if request.value < np.inf:
            report_set(curves, knapsacks, prices, request, scratch.inside, members[knapsack.first :])
