"""The terms' items as pricing kernels see them, and sums over sets of those.

An item of negative weight starts inside a set and counts as its own removal, so a search meets only
positive weights, and those of 0.

Bounds hold at any scale. Each price counts as raised by its rounding error, so a set pays for its own
magnitudes alone. A load is known only within an error, and every test on it allows for that.
"""

from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import EPSILON, NOISE, Curves, cost
from pyomo_diseconomy.pricing.requests import FREE
from pyomo_diseconomy.support.arrays import Floats, Ints, Record
from pyomo_diseconomy.support.jit.decorators import inner, outlined

TERM = np.dtype(
    [
        # Its items are `first:end`.
        ("first", np.int64),
        ("end", np.int64),
        # Its loads must lie in [low, high], give or take `slack`.
        ("low", float),
        ("high", float),
        ("slack", float),
        ("usual_weight", float),
        # A sum of its weights is off by at most this times their magnitudes.
        ("rounding", float),
        # Whether less load is never worse.
        ("rising", bool),
        # Whether some weights are so much larger than others that their rounding can matter to a small load.
        ("wide", bool),
    ],
    align=True,
)
# A *rate* is a price per weight. Rates are cut off here, so that no product with a load overflows.
STEEPEST_RATE = 1e150
# The error in numbers so small that they have lost digits.
UNDERFLOW = 1e-305
# Values this close, relative to their magnitudes, count as tied. It exceeds the margins of bounds.
TIE = 1e-13
# A difference quotient spans this part of the load: short, yet far above rounding error.
SLOPE_SPAN = 1e-6


class Knapsacks(NamedTuple):
    """A `TERM` record for each term, and three arrays by item.

    `fixed` holds 0, 1 or FREE. An item priced at or below its `floor` never pays.
    """

    terms: Annotated[np.ndarray, TERM]
    weight: Floats
    floor: Floats
    fixed: Ints


class Sums(NamedTuple):
    """The load and the price of a set, and the rounding error in each."""

    load: float
    price: float
    load_error: float
    price_error: float


@inner
def lesser(new: float, old: float) -> float:
    """Their minimum, which ignores a `new` that is NaN."""
    return new if new < old else old


@inner
def raised(price: float) -> float:
    return price + NOISE * abs(price)


@inner
def gain_of(knapsacks: Knapsacks, prices: Floats, item: int) -> float:
    """What the price of a set gains when the item raises its load."""
    return raised(prices[item]) if knapsacks.weight[item] >= 0 else -raised(prices[item])


@inner
def fixing_of(knapsacks: Knapsacks, prices: Floats, request: Record, item: int) -> int:
    """0, 1 or FREE, for a search without rows. There its price alone decides an item of weight 0."""
    fixed = 1 if item == request.forced else knapsacks.fixed[item]
    if fixed == FREE and knapsacks.weight[item] == 0:
        return 1 if prices[item] > 0 else 0
    return fixed


@inner
def rate_of(gain: float, weight: float) -> float:
    rate = gain / abs(weight) if gain else 0.0
    return STEEPEST_RATE if rate > STEEPEST_RATE else -STEEPEST_RATE if rate < -STEEPEST_RATE else rate


@outlined
def weigh(knapsacks: Knapsacks, prices: Floats, knapsack: Record, inside: Ints) -> Sums:
    """The sums over the items inside, made afresh."""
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
    price_error = (NOISE + EPSILON * count) * price_size + UNDERFLOW
    return Sums(load, price, knapsack.rounding * load_size, price_error)


@outlined
def slope_at(curves: Curves, knapsack: Record, term: int, load: float) -> float:
    """About the curve's slope at the load. It is moderate even where the items' rates are not."""
    head = curves.heads[term]
    size = abs(load) if load else knapsack.usual_weight
    reach = head.step if head.step > 0 else SLOPE_SPAN * size
    left = load - reach if load - reach > head.lowest else head.lowest
    right = load + reach if load + reach < head.highest else head.highest
    return (cost(curves, term, right) - cost(curves, term, left)) / (right - left) if left < right else 0.0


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
