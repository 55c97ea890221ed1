"""Rows that pick between `least` and `most` of their binaries: choose-one rows and partition matroids."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.support.arrays import Floats, Ints, owners_of, sums_by
from pyomo_diseconomy.support.linear_rows import typical_entries

# Levels under this are noise.
NEGLIGIBLE_LEVEL = 1e-9
# A group whose sum falls short by less has only suffered rounding error.
SHORTFALL_NOISE = 1e-12


class Groups(NamedTuple):
    """Disjoint groups: g picks from `least[g]` to `most[g]` of `variables[start[g]:start[g + 1]]`.

    It comes from the problem's row `rows[g]`.
    """

    start: Ints
    variables: Ints
    least: Ints
    most: Ints
    rows: Ints

    @property
    def number(self) -> int:
        """How many groups there are."""
        return len(self.rows)

    def members(self, group: int) -> Ints:
        """The variables of one group."""
        return self.variables[self.start[group] : self.start[group + 1]]


def marginal_member_costs(groups: Groups, costs: Floats) -> Floats:
    """For each group, the cost of the member that a limit makes it take or leave, or 0 if none binds."""
    marginal = np.zeros(groups.number)
    for group in range(groups.number):
        ranked = np.sort(costs[groups.members(group)])
        least = groups.least[group]
        most = groups.most[group]
        if least > 0 and ranked[least - 1] > 0:
            marginal[group] = ranked[least - 1]
        elif most < len(ranked) and ranked[most] < 0:
            marginal[group] = ranked[most]
    return marginal


def within_limits(groups: Groups, x: Floats, costs: Floats) -> Floats:
    """Bring each group's sum within its limits. An empty one is filled with its cheapest members."""
    x = x.copy()
    if not groups.number:
        return x
    group = owners_of(groups.start)
    levels = np.where(x[groups.variables] > NEGLIGIBLE_LEVEL, x[groups.variables], 0)
    sums = sums_by(group, levels, groups.number)
    wanted = np.clip(sums, groups.least, groups.most)
    levels = np.minimum(levels * (wanted / np.maximum(sums, NEGLIGIBLE_LEVEL))[group], 1)
    x[groups.variables] = levels
    missing = wanted - sums_by(group, levels, groups.number)
    for short in np.flatnonzero(missing > SHORTFALL_NOISE).tolist():
        members = groups.members(short)
        members = members[np.lexsort((costs[members], x[members] == 0))]
        room = 1 - x[members]
        x[members] += np.clip(missing[short] - (np.cumsum(room) - room), 0, room)
    return x


def row_units(rows: csr_array, groups: Groups) -> Floats:
    """What one move typically does to each row.

    A job that moves between two of a row's variables changes it by the difference of their entries. In a
    precedence between start times that is far less than either.
    """
    group = np.full(rows.shape[1], -1)
    group[groups.variables] = owners_of(groups.start)
    row = owners_of(rows.indptr)
    order = np.lexsort((rows.data, group[rows.indices], row))
    entries, group, changes = rows.data[order], group[rows.indices[order]], np.abs(rows.data[order])
    steps = np.diff(entries)
    is_step = (np.diff(row) == 0) & (np.diff(group) == 0) & (group[1:] >= 0) & (steps > 0)
    changes[1:][is_step] = np.minimum(changes[1:], steps)[is_step]
    return typical_entries(csr_array((changes, rows.indices, rows.indptr), rows.shape))
