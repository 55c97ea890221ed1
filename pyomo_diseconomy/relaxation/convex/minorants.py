"""Prices under which no configuration of a term costs less than an intercept plus its items' prices.

They come from the tangent at a *level* a. An item of weight d is priced at f'(a)·d if d <= a, and otherwise
at f(d) less the tangent's intercept, since it cannot be split. Loads count from each term's emptiest, so that
weights are positive. A switch then takes over the intercept, which gives the curve's perspective.
"""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import NOISE
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.terms.switches import NO_SWITCH
from pyomo_diseconomy.support.arrays import Floats, sums_by

# Each pass finds more large items. Any level gives valid prices, so there need be no more than these.
LEVEL_PASSES = 30
# Keeps a level finite where the large items take all the room, and a load where its switch is off.
LEAST_ROOM = 1e-9


class Minorant(NamedTuple):
    """Each term costs at least its intercept plus the prices of its items chosen."""

    prices: Floats
    intercepts: Floats


class Minorants:
    """The minorants of an instance's terms, one at each rate."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        items = instance.items
        self._terms = np.arange(instance.term_count)
        self._size = np.abs(items.weight)
        self._negative = np.flatnonzero(items.weight < 0)
        self._counts = np.diff(items.start)
        alone, noise = instance.curves.costs_and_noise(items.term, instance.emptiest[items.term] + self._size)
        self._cost_alone = alone - noise
        self.switched = np.flatnonzero(instance.enforced.switch != NO_SWITCH)
        self._switch = instance.enforced.switch[self.switched]
        idle, noise = instance.curves.costs_and_noise(self.switched, np.zeros(len(self.switched)))
        self.idle_costs = idle - noise

    def loads_at(self, x: Floats) -> Floats:
        """The loads whose tangents give the highest minorants at x."""
        instance = self.instance
        items = instance.items
        share = x[items.variable]
        if len(self.switched):
            on = np.ones(instance.term_count)
            on[self.switched] = np.maximum(share[self._switch], LEAST_ROOM)
            share = np.minimum(share / on[items.term], 1)
        share[self._negative] = 1 - share[self._negative]
        terms = instance.knapsacks.terms
        return np.clip(instance.emptiest + self._levels(share), terms["low"], terms["high"])

    def at(self, rates: Floats) -> Minorant:
        """It is proven at any rates, but for the rounding error in summing it."""
        instance = self.instance
        heads = instance.curves.heads
        loads, heights = instance.tangents(rates)
        loads = np.clip(loads, np.maximum(heads["lowest"], instance.emptiest), heads["highest"])
        levels = loads - instance.emptiest
        # By convexity, what large items cost beyond the tangent adds up to no more than their sum does.
        costs, noise = instance.curves.costs_and_noise(self._terms, loads)
        at_no_load = costs - rates * levels + noise + 4 * NOISE * (np.abs(costs) + np.abs(rates * levels))
        prices = np.repeat(rates, self._counts) * self._size
        alone = self._cost_alone - np.repeat(at_no_load, self._counts)
        np.maximum(prices, alone, out=prices, where=self._size > np.repeat(levels, self._counts))

        intercepts = heights + rates * instance.emptiest - NOISE * np.abs(rates * instance.emptiest)
        intercepts += sums_by(instance.items.term[self._negative], prices[self._negative], len(rates))
        prices[self._negative] *= -1
        taken_over = intercepts[self.switched] - self.idle_costs
        prices[self._switch] += taken_over - NOISE * np.abs(taken_over)
        intercepts[self.switched] = self.idle_costs
        return Minorant(prices, intercepts)

    def near(self, x: Floats) -> Minorant:
        """The highest at x."""
        return self.at(self.instance.slopes(self.loads_at(x)))

    def _levels(self, share: Floats) -> Floats:
        """The highest a at which the items, cut off at a, fill a: large ones take their share of the room."""
        count = self.instance.term_count
        present = np.flatnonzero(share)
        term = self.instance.items.term[present]
        size = self._size[present]
        share = share[present]
        level = sums_by(term, share * size, count)
        room = np.ones(count)
        for _ in range(LEVEL_PASSES):
            large = size > level[term]
            if not large.any():
                break
            has_more = sums_by(term, large, count) > 0
            room -= sums_by(term, share * large, count)
            rest = np.flatnonzero(has_more[term] & ~large)
            term, size, share = term[rest], size[rest], share[rest]
            lowered = sums_by(term, share * size, count) / np.maximum(room, LEAST_ROOM)
            np.minimum(level, lowered, out=level, where=has_more)
        return level
