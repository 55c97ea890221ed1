"""Orders of the terms' items in which few rows are half decided at a time, which keeps a diagram narrow."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.terms.rows import OwnRows
from pyomo_diseconomy.support.arrays import Floats, Ints, owners_of, sums_by
from pyomo_diseconomy.support.linear_rows import bipartite_graph


def item_orders(instance: Instance) -> list[Ints]:
    """Orders of all items, each term's within its own span: as they were written, and along their rows."""
    along_rows = ranks_along_rows(instance.enforced.own)
    ranks = [
        _switches_first(instance, rank.astype(float)) for rank in (along_rows, np.arange(len(along_rows)))
    ]
    return [np.lexsort((rank, instance.items.term)) for rank in ranks]


def ranks_along_rows(own: OwnRows) -> Ints:
    """Each item's place in a sweep that keeps the items of a row close together."""
    count = len(own.entry_start) - 1
    incidence = csr_array(
        (np.ones(len(own.entry_row)), own.entry_row, own.entry_start), (count, len(own.rows))
    )
    visits = reverse_cuthill_mckee(bipartite_graph(incidence), symmetric_mode=True)[::-1]
    return np.argsort(visits)[:count]


def _switches_first(instance: Instance, rank: Floats) -> Floats:
    """An item that alone relieves a row, or has no weight, goes ahead of the others in that row."""
    own = instance.enforced.own
    item = owners_of(own.entry_start)
    earliest = np.full(len(own.rows), np.inf)
    np.minimum.at(earliest, own.entry_row, rank[item])
    relieves = own.entry_value < 0
    is_alone = np.bincount(own.entry_row[relieves], minlength=len(own.rows)) == 1
    is_weightless = instance.items.weight[item] == 0
    has_load = sums_by(own.entry_row, ~is_weightless, len(own.rows)) > 0
    switching = np.where(is_weightless, has_load[own.entry_row], relieves & is_alone[own.entry_row])
    rank = rank.copy()
    np.minimum.at(rank, item[switching], earliest[own.entry_row[switching]] - 0.5)
    return rank
