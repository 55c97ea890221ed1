"""Pricing of machine schedules: a shortest path over time."""

from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.support.arrays import Floats, Ints
from pyomo_diseconomy.support.jit.decorators import kernel


class Arcs(NamedTuple):
    """Node `machine * moments + k` has the arcs `start[node]:start[node + 1]`, each to a later `head`."""

    start: Ints
    head: Annotated[Ints, np.int32]
    pair: Annotated[Ints, np.int32]
    cost: Floats


class Paths(NamedTuple):
    """Each machine's cheapest paths.

    Attributes
    ----------
    onward, choice
        By moment: the least priced cost from there on, and the arc that attains it, or -1 to stop.
    pairs, size, cost
        The path from the first moment is `pairs[machine, : size[machine]]`. Its cost leaves the prices out.
    """

    onward: Annotated[Floats, 2]
    choice: Annotated[Ints, 2]
    pairs: Annotated[Ints, 2]
    size: Ints
    cost: Floats


@kernel
def cheapest_paths(arcs: Arcs, prices: Floats, paths: Paths) -> None:
    """Fill `paths`, last moment first. A path may stop anywhere, so `onward` is never positive."""
    machines, moments = paths.onward.shape
    for machine in range(machines):
        for moment in range(moments - 1, -1, -1):
            node = machine * moments + moment
            least = 0.0
            best = -1
            for arc in range(arcs.start[node], arcs.start[node + 1]):
                total = arcs.cost[arc] + prices[arcs.pair[arc]] + paths.onward[machine, arcs.head[arc]]
                if total < least:
                    least = total
                    best = arc
            paths.onward[machine, moment] = least
            paths.choice[machine, moment] = best
        size = 0
        cost = 0.0
        arc = paths.choice[machine, 0]
        while arc >= 0:
            paths.pairs[machine, size] = arcs.pair[arc]
            size += 1
            cost += arcs.cost[arc]
            arc = paths.choice[machine, arcs.head[arc]]
        paths.size[machine] = size
        paths.cost[machine] = cost
