"""Mend a term's mixture of configurations so that every item has exactly its variable's level."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.own_rows.checking import breaks_rows
from pyomo_diseconomy.pricing.terms.switches import NO_SWITCH
from pyomo_diseconomy.relaxation.bound import Certificate
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints

# The entries that mending may add to one term's configurations, which bounds its memory.
MOST_ENTRIES = 4_000_000
# A level that is off by less is right but for rounding error, and a weight under a tenth of that is none.
LEVEL_NOISE = 1e-13
WEIGHT_NOISE = 1e-14


class Configurations(NamedTuple):
    """Configuration k has the items `items[holds[k]]`. It is `infeasible` if it breaks an enforced row.

    An infeasible one is charged at least what the best prices allow, so it cannot undercut their bound.
    """

    items: Ints
    holds: Bools
    weights: Floats
    costs: Floats
    infeasible: Bools

    def feasible_only(self) -> "Configurations":
        kept = ~self.infeasible
        return Configurations(
            self.items, self.holds[kept], self.weights[kept], self.costs[kept], self.infeasible[kept]
        )


class _Mending:
    """A mixture of `count` configurations over the items with these weights, and `room` for more."""

    def __init__(
        self, holds: list[Bools], weights: list[float], item_weights: Floats, switch: int, room: int
    ) -> None:
        self._switch = switch
        self.count = len(holds)
        self.holds = np.zeros((room, len(item_weights)), bool)
        self.holds[: self.count] = holds
        self.weights = np.zeros(room)
        self.weights[: self.count] = weights
        self._item_weights = item_weights
        self._loads = self.holds @ item_weights

    def shortfalls(self, levels: Floats) -> Floats:
        return levels - self.weights[: self.count] @ self.holds[: self.count]

    def shift_level(self, item: int, shortfall: float) -> None:
        """Let the item join the configurations where it costs least, or leave those where it costs most.

        This splits at most one. A switch that leaves takes all with it, and others join where it is on.
        """
        joins = shortfall > 0
        amount = abs(shortfall)
        change = self._item_weights[item] if joins else -self._item_weights[item]
        options = np.flatnonzero((self.holds[: self.count, item] != joins) & (self.weights[: self.count] > 0))
        is_switch = item == self._switch
        costs = np.abs(self._loads[options]) if is_switch else self._loads[options] * change
        is_off = ~self.holds[options, self._switch] & (self._switch != NO_SWITCH)
        for index in options[np.lexsort((costs, is_off))].tolist():
            if self.weights[index] > amount + WEIGHT_NOISE:
                index = self._split_off(index, amount)
            self.holds[index, item] = joins
            self._loads[index] += change
            if is_switch and not joins:
                self.holds[index] = False
                self._loads[index] = 0
            amount -= self.weights[index]
            if amount < WEIGHT_NOISE:
                break

    def _split_off(self, index: int, weight: float) -> int:
        """Move that much weight to a new copy of the configuration, and return the copy's index."""
        copy = self.count
        self.count += 1
        self.holds[copy] = self.holds[index]
        self._loads[copy] = self._loads[index]
        self.weights[copy] = weight
        self.weights[index] -= weight
        return copy


def fit_configurations(
    instance: Instance, term: int, mixture: Iterable[tuple[float, Ints]], x: Floats, best: Certificate
) -> Configurations | None:
    """The mixture of (weight, items), mended to give x's levels. None if that would make it too large."""
    first, end = instance.items.start[term : term + 2]
    levels = x[instance.items.variable[first:end]]
    present = np.flatnonzero(levels > 0)
    items = first + present
    item_weights = instance.items.weight[items]
    atoms = list(mixture) or [(1.0, present[:0])]
    given = []
    for _, members in atoms:
        inside = np.zeros(end - first, bool)
        inside[members - first] = True
        given.append(inside[present])
    room = len(atoms) + min(len(items), MOST_ENTRIES // max(len(items), 1))
    switch = int(np.append(np.flatnonzero(items == instance.enforced.switch[term]), NO_SWITCH)[0])
    mending = _Mending(given, [weight for weight, _ in atoms], item_weights, switch, room + 1)
    if switch != NO_SWITCH and abs(shortfall := mending.shortfalls(levels[present])[switch]) >= LEVEL_NOISE:
        mending.shift_level(switch, shortfall)

    shortfalls = mending.shortfalls(levels[present])
    order = np.argsort(shortfalls)
    for item in order[np.abs(shortfalls[order]) >= LEVEL_NOISE].tolist():
        if mending.count > room:
            return None
        mending.shift_level(item, shortfalls[item])

    holds = mending.holds[: mending.count]
    loads = holds @ item_weights
    costs = instance.curves.costs(np.full(len(holds), term), loads)
    infeasible = breaks_rows(instance, term, items, holds, loads)
    if infeasible.any():
        allowed = best.priced.answers["bound"][term] + holds @ best.prices[items]
        costs = np.where(infeasible, np.maximum(costs, allowed), costs)
    return Configurations(items, holds, mending.weights[: len(holds)], costs, infeasible)
