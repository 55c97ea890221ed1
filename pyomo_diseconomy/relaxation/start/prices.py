"""Starting prices, from a smooth relaxation that knows that large items cannot be split.

At a level a, an item of weight d is priced at f'(a)·d if d <= a, and otherwise at f(d) less the tangent's
intercept. No set then costs less than that intercept plus its prices.
"""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.support.arrays import Floats, sums_by

# Each pass finds more large items. Any level gives valid prices, so a few will do.
LEVEL_PASSES = 8
# Keeps a level finite where the large items take all the room.
LEAST_ROOM = 1e-9


class Start(NamedTuple):
    """A fractional point, a price per item, a multiplier per row, and perhaps a whole assignment."""

    x: Floats
    prices: Floats
    multipliers: Floats
    whole: Floats | None = None


class Minorant(NamedTuple):
    """The terms cost at least `intercept` plus the prices of the items chosen."""

    prices: Floats
    intercept: float


class SmoothRelaxation:
    """Prices for a fractional point. Loads count from each term's emptiest, so that weights are positive."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        items = instance.items
        self._size = np.abs(items.weight)
        self._negative = np.flatnonzero(items.weight < 0)
        self._counts = np.diff(items.start)
        self._cost_alone = instance.curves.costs(items.term, instance.emptiest[items.term] + self._size)

    def minorant(self, x: Floats) -> Minorant:
        """The one at x's levels."""
        instance = self.instance
        terms = instance.knapsacks.terms
        loads = np.clip(instance.emptiest + self._levels(x), terms["low"], terms["high"])
        level = loads - instance.emptiest
        slopes = instance.slopes(loads)
        intercepts = instance.curves.costs(np.arange(instance.term_count), loads) - level * slopes
        prices = np.repeat(slopes, self._counts) * self._size
        large = np.flatnonzero(self._size > np.repeat(level, self._counts))
        over_intercept = self._cost_alone[large] - intercepts[instance.items.term[large]]
        prices[large] = np.maximum(prices[large], over_intercept)
        flipped = prices[self._negative].sum()
        prices[self._negative] *= -1
        return Minorant(prices, intercepts.sum() + flipped)

    def _levels(self, x: Floats) -> Floats:
        """The highest a at which the items, cut off at a, fill a: large ones take their share of the room."""
        items = self.instance.items
        count = self.instance.term_count
        share = x[items.variable]
        share[self._negative] = 1 - share[self._negative]
        present = np.flatnonzero(share)
        term = items.term[present]
        size = self._size[present]
        share = share[present]
        level = sums_by(term, share * size, count)
        for _ in range(LEVEL_PASSES):
            large = size > level[term]
            if not large.any():
                break
            room = 1 - sums_by(term, share * large, count)
            small_load = sums_by(term, share * size * ~large, count)
            level = np.minimum(level, small_load / np.maximum(room, LEAST_ROOM))
        return level


def variable_costs(instance: Instance, prices: Floats) -> Floats:
    """Each variable's linear cost plus the prices of its items."""
    return instance.problem.linear + sums_by(instance.items.variable, prices, instance.problem.size)
