"""Whether given configurations keep the rows that pricing enforces."""

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, spans, sums_by


def breaks_rows(instance: Instance, term: int, items: Ints, holds: Bools, loads: Floats) -> Bools:
    """For each k, whether the configuration `items[holds[k]]`, whose load is `loads[k]`, breaks one."""
    knapsack = instance.knapsacks.terms[term]
    own = instance.enforced.own
    slack = knapsack["slack"]
    out_of_range = (loads < knapsack["low"] - slack) | (loads > knapsack["high"] + slack)
    first, end = own.row_start[term : term + 2]
    if first == end:
        return out_of_range
    sizes = own.entry_start[items + 1] - own.entry_start[items]
    entries = spans(own.entry_start[items], sizes)
    item = np.repeat(np.arange(len(items)), sizes)
    row = own.entry_row[entries] - first
    configuration, entry = np.nonzero(holds[:, item])
    count = end - first
    uses = sums_by(configuration * count + row[entry], own.entry_value[entries[entry]], len(holds) * count)
    return out_of_range | (uses.reshape(-1, count) > own.rows["limit"][first:end]).any(axis=1)


def set_breaks_rows(instance: Instance, term: int, items: Ints, load: float) -> bool:
    """`breaks_rows` for one configuration."""
    return bool(breaks_rows(instance, term, items, np.ones((1, len(items)), bool), np.array([load]))[0])
