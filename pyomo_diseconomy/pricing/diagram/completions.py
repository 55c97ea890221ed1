"""Bounds on what the rest of a path can make of a partial set, from tangents to the term's curve.

At any rate r, cost(load) is at least the tangent's height plus r * load. That makes a set's value a sum over
its items, whose least from each node on is a shortest path.
"""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import EPSILON, Curves, best_load, cost
from pyomo_diseconomy.pricing.diagram.compilation import NO_NODE, Diagram
from pyomo_diseconomy.pricing.terms.items import STEEPEST_RATE, UNDERFLOW, Knapsacks, slope_at
from pyomo_diseconomy.support.arrays import Floats, Ints, Record
from pyomo_diseconomy.support.jit.decorators import inner, outlined

# A tangent at a `rate`, with the load at which it touches and its proven height at the load 0; and the load
# and the price of the shortest path at that rate.
TANGENT = np.dtype([(name, float) for name in ("rate", "load", "height", "path_load", "path_price")])
# A lower, a middle and a higher rate. The outer two tell on partial sets that are too light or too heavy.
TANGENTS = 3
# A value is a sum of two products for each item, and this many more operations.
FURTHER_OPERATIONS = 20


class RateParams(NamedTuple):
    """The search for the rate whose bound is best.

    Attributes
    ----------
    spread_weights, least_spread
        The outer rates are the slopes so many usual weights away, and differ by this part at least.
    most_moves, stride_growth
        While the best rate is not between them, one of them moves, each time further by this factor.
    most_refinements
        The most shortest paths for the middle rate.
    """

    spread_weights: float = 1.0
    least_spread: float = 1e-2
    most_moves: int = 20
    stride_growth: float = 4.0
    most_refinements: int = 8


PARAMS = RateParams()


class Task(NamedTuple):
    """One request on its term's diagram. `rest[k, node]` is the shortest path from the node at tangent k."""

    curves: Curves
    knapsacks: Knapsacks
    diagram: Diagram
    prices: Floats
    request: Record
    tangents: np.ndarray
    rest: Floats


@inner
def child_of(task: Task, node: int, item: int, taken: int) -> int:
    """NO_NODE also where the item is fixed the other way."""
    fixed = 1 if item == task.request.forced else task.knapsacks.fixed[item]
    return task.diagram.child[node, taken] if fixed != 1 - taken else NO_NODE


@inner
def bound_at(task: Task, node: int, load: float, price: float) -> float:
    """On the value of all sets that reach the node with this load and price, but for `rounding_margin`."""
    bound = -np.inf
    for k in range(TANGENTS):
        tangent = task.tangents[k]
        here = tangent.height + tangent.rate * load - price + task.rest[k, node]
        bound = here if here > bound else bound
    return bound


@outlined
def _find_rests(task: Task, k: int) -> None:
    order, first_node, _ = task.diagram
    rest = task.rest[k]
    for node in range(first_node[len(order)], first_node[len(order) + 1]):
        rest[node] = 0.0
    for depth in range(len(order) - 1, -1, -1):
        item = order[depth]
        length = task.tangents[k].rate * task.knapsacks.weight[item] - task.prices[item]
        for node in range(first_node[depth], first_node[depth + 1]):
            without = child_of(task, node, item, 0)
            holding = child_of(task, node, item, 1)
            skipping = rest[without] if without != NO_NODE else np.inf
            taking = rest[holding] + length if holding != NO_NODE else np.inf
            rest[node] = taking if taking < skipping else skipping


@outlined
def follow(task: Task, k: int, inside: Ints) -> tuple[float, float]:
    """Mark, by layer, the shortest path at tangent k, which must exist. Returns its load and its price."""
    node = np.int64(0)
    load = 0.0
    price = 0.0
    for depth, item in enumerate(task.diagram.order):
        without = child_of(task, node, item, 0)
        takes = without == NO_NODE or task.rest[k, node] < task.rest[k, without]
        inside[depth] = takes
        node = child_of(task, node, item, 1) if takes else without
        if takes:
            load += task.knapsacks.weight[item]
            price += task.prices[item]
    return load, price


@outlined
def _set_tangent(task: Task, k: int, rate: float, inside: Ints) -> None:
    term = task.request.term
    knapsack = task.knapsacks.terms[term]
    tangent = task.tangents[k]
    tangent.rate = rate if abs(rate) < STEEPEST_RATE else 0.0
    tangent.load, tangent.height = best_load(task.curves, term, tangent.rate, knapsack.low, knapsack.high)
    _find_rests(task, k)
    if task.rest[k, 0] < np.inf:
        tangent.path_load, tangent.path_price = follow(task, k, inside)


@inner
def _spread_at(task: Task, rate: float) -> float:
    """How far the outer rates lie from this one."""
    term = task.request.term
    knapsack = task.knapsacks.terms[term]
    load = best_load(task.curves, term, rate, knapsack.low, knapsack.high)[0]
    reach = PARAMS.spread_weights * knapsack.usual_weight
    below = slope_at(task.curves, knapsack, term, max(load - reach, knapsack.low))
    above = slope_at(task.curves, knapsack, term, min(load + reach, knapsack.high))
    spread = max((above - below) / 2, PARAMS.least_spread * abs(rate))
    return spread if spread > 0 else PARAMS.least_spread * _positive_prices(task) / knapsack.usual_weight


@inner
def _refine(task: Task, inside: Ints) -> None:
    """Move the middle rate to where the bound is highest, between a path too heavy and one too light."""
    term = task.request.term
    knapsack = task.knapsacks.terms[term]
    lower, middle, higher = task.tangents[0], task.tangents[1], task.tangents[2]
    heavy, heavy_price = lower.path_load, lower.path_price
    light, light_price = higher.path_load, higher.path_price
    for _ in range(PARAMS.most_refinements):
        # Both paths are equally long at this rate, but the curve may want a load beyond theirs there.
        rate = (heavy_price - light_price) / (heavy - light) if heavy > light else lower.rate
        wanted = best_load(task.curves, term, rate, knapsack.low, knapsack.high)[0]
        if not light < wanted < heavy:
            rate = slope_at(task.curves, knapsack, term, heavy if wanted >= heavy else light)
        _set_tangent(task, 1, min(max(rate, lower.rate), higher.rate), inside)
        if not light < middle.path_load < heavy:
            break
        if middle.path_load > middle.load:
            heavy, heavy_price = middle.path_load, middle.path_price
        else:
            light, light_price = middle.path_load, middle.path_price


@outlined
def choose_tangents(task: Task, rate: float, inside: Ints) -> bool:
    """Start from this rate, and find the one whose bound is best. False if no path exists.

    Any rates give bounds.
    """
    lower, middle, higher = task.tangents[0], task.tangents[1], task.tangents[2]
    spread = stride = _spread_at(task, rate)
    _set_tangent(task, 0, rate - spread, inside)
    if not task.rest[0, 0] < np.inf:
        return False
    _set_tangent(task, 2, rate + spread, inside)
    for _ in range(PARAMS.most_moves):
        if higher.path_load > higher.load:
            _set_tangent(task, 2, higher.rate + stride, inside)
        elif lower.path_load < lower.load:
            _set_tangent(task, 0, lower.rate - stride, inside)
        else:
            break
        stride *= PARAMS.stride_growth
    _refine(task, inside)
    if stride > spread:
        spread = _spread_at(task, middle.rate)
        _set_tangent(task, 0, middle.rate - spread, inside)
        _set_tangent(task, 2, middle.rate + spread, inside)
    return True


@inner
def _positive_prices(task: Task) -> float:
    total = 0.0
    for item in task.diagram.order:
        total += max(task.prices[item], 0.0)
    return total


@inner
def load_error(task: Task) -> float:
    """The most rounding error in any set's load."""
    knapsack = task.knapsacks.terms[task.request.term]
    return knapsack.rounding * knapsack.usual_weight * len(task.diagram.order)


@outlined
def rounding_margin(task: Task, value: float) -> float:
    """The most error in the sums for a set whose value is at most this one.

    Its negative prices cannot outweigh that value, its positive prices and the least cost together.
    """
    term = task.request.term
    knapsack = task.knapsacks.terms[term]
    count = len(task.diagram.order)
    least_cost = best_load(task.curves, term, 0.0, knapsack.low, knapsack.high)[1]
    magnitude = 2 * _positive_prices(task) + abs(value) + abs(least_cost)
    for tangent in task.tangents:
        magnitude += abs(tangent.height) + abs(tangent.rate) * knapsack.usual_weight * count
    return EPSILON * (2 * count + FURTHER_OPERATIONS) * magnitude + UNDERFLOW


@inner
def value_of(task: Task, load: float, price: float) -> float:
    """Infinite if the load is surely out of its range."""
    knapsack = task.knapsacks.terms[task.request.term]
    room = knapsack.slack + load_error(task)
    is_within = knapsack.low - room <= load <= knapsack.high + room
    return cost(task.curves, task.request.term, load) - price if is_within else np.inf
