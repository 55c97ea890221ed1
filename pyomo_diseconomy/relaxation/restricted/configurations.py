"""Mend a term's mixture of columns so that every item has exactly its column's level."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.own_rows.checking import breaks_rows
from pyomo_diseconomy.relaxation.bound import Certificate
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints

# The entries that mending may add to one term's columns.
MOST_ENTRIES = 4_000_000


class Configurations(NamedTuple):
    """Column k has the items `items[holds[k]]`. It is `stray` if it breaks a row that pricing enforces.

    A stray column is charged at least what the best prices allow, so it cannot undercut their bound.
    """

    items: Ints
    holds: Bools
    weights: Floats
    costs: Floats
    stray: Bools

    def without_strays(self) -> "Configurations":
        kept = ~self.stray
        return Configurations(
            self.items, self.holds[kept], self.weights[kept], self.costs[kept], self.stray[kept]
        )


def fit_configurations(
    instance: Instance, term: int, mixture: Iterable[tuple[float, Ints]], x: Floats, best: Certificate
) -> Configurations | None:
    """Items that fall short join the columns where they cost least; those in excess leave where they
    cost most. Each splits at most one column. None if that would make too many."""
    first, end = instance.items.start[term : term + 2]
    levels = x[instance.items.variable[first:end]]
    present = np.flatnonzero(levels > 0)
    items = first + present
    levels = levels[present]
    atoms = list(mixture) or [(1.0, present[:0])]
    count = len(atoms)
    room = count + min(len(items), MOST_ENTRIES // max(len(items), 1))
    holds = np.zeros((room, len(items)), bool)
    weights = np.zeros(room)
    for index, (weight, members) in enumerate(atoms):
        inside = np.zeros(end - first, bool)
        inside[members - first] = True
        holds[index] = inside[present]
        weights[index] = weight
    sizes = instance.items.weight[items]
    loads = holds @ sizes
    shortfalls = levels - weights @ holds
    order = np.argsort(shortfalls)
    for k in order[np.abs(shortfalls[order]) >= 1e-13].tolist():
        joins = shortfalls[k] > 0
        amount = abs(shortfalls[k])
        if count == room:
            return None
        change = sizes[k] if joins else -sizes[k]
        options = np.flatnonzero((holds[:count, k] != joins) & (weights[:count] > 0))
        for index in options[np.argsort(loads[options] * change)].tolist():
            if weights[index] > amount + 1e-14:
                holds[count] = holds[index]
                loads[count] = loads[index]
                weights[count] = amount
                weights[index] -= amount
                index = count
                count = count + 1
            holds[index, k] = joins
            amount = amount - weights[index]
            loads[index] += change
            if amount < 1e-14:
                break
    holds, loads = holds[:count], holds[:count] @ sizes
    costs = instance.curves.costs(np.full(count, term), loads)
    stray = breaks_rows(instance, term, items, holds, loads)
    if stray.any():
        allowed = best.priced.answers["bound"][term] + holds @ best.prices[items]
        costs = np.where(stray, np.maximum(costs, allowed), costs)
    return Configurations(items, holds, weights[:count], costs, stray)
