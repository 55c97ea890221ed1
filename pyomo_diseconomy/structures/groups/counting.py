"""Rows that pick between `least` and `most` of their binaries: choose-one rows and partition matroids."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.structures.rows import binary_rows, row_extremes
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, joined, owners_of, starts_of, sums_by

WHOLE_TOLERANCE = 1e-9
# Levels under this are noise.
DUST = 1e-9


class Groups(NamedTuple):
    """Disjoint groups: group g holds `variables[start[g]:start[g + 1]]` and comes from the row `rows[g]`."""

    start: Ints
    variables: Ints
    least: Ints
    most: Ints
    rows: Ints

    @property
    def number(self) -> int:
        return len(self.rows)

    def members(self, group: int) -> Ints:
        return self.variables[self.start[group] : self.start[group + 1]]


def find_groups(problem: Problem, open_rows: Bools, open_variables: Bools) -> Groups:
    """Disjoint counting rows among the open ones. Where they overlap, the stricter kind wins."""
    rows = problem.rows
    sizes = np.diff(rows.indptr)
    scale, greatest = row_extremes(problem, rows.data)
    with np.errstate(invalid="ignore"):
        ends = np.sort([problem.row_lower / scale, problem.row_upper / scale], axis=0)
        least, most = np.maximum(ends[0], 0), np.minimum(ends[1], sizes)
        # A fractional limit is left as a side row, whose LP is not the hull of its 0/1 points.
        whole = (np.abs(least - least.round()) < WHOLE_TOLERANCE) & (
            np.abs(most - most.round()) < WHOLE_TOLERANCE
        )
    least, most = least.round(), most.round()
    counting = open_rows & binary_rows(problem) & (scale == greatest) & whole & (least <= most)
    candidates = np.flatnonzero(counting)
    rank = np.select([(least == 1) & (most == 1), least == most, least == 1, most == 1], [0, 1, 2, 3], 4)
    # A row over the items of one term limits that term, so rows across terms go first.
    home = np.full(problem.size, -1.0)
    home[problem.items.variable] = problem.items.term
    within_term = np.equal(*row_extremes(problem, home[rows.indices]))
    taken = ~open_variables
    chosen = []
    members = []
    for row in candidates[np.lexsort((rank[candidates], within_term[candidates]))].tolist():
        variables = rows.indices[rows.indptr[row] : rows.indptr[row + 1]]
        if not taken[variables].any():
            taken[variables] = True
            chosen.append(row)
            members.append(variables)
    picked = np.array(chosen, np.int64)
    counts = least[picked].astype(np.int64), most[picked].astype(np.int64)
    return Groups(starts_of(sizes[picked]), joined(members), *counts, picked)


def cheapest_members(groups: Groups, costs: Floats) -> Ints:
    """The columns of a cheapest choice in every group."""
    if not groups.number:
        return groups.variables
    cost = costs[groups.variables]
    first = groups.start[:-1]
    if groups.most.max() == 1 == groups.most.min():
        lowest = np.minimum.reduceat(cost, first)
        ties = np.flatnonzero(cost == np.repeat(lowest, np.diff(groups.start)))
        best = ties[np.searchsorted(ties, first)]
        return groups.variables[best[(groups.least == 1) | (lowest < 0)]]
    group = owners_of(groups.start)
    order = np.lexsort((cost, group))
    rank = np.arange(len(cost)) - first[group]
    wanted = (rank < groups.least[group]) | ((rank < groups.most[group]) & (cost[order] < 0))
    return groups.variables[order[wanted]]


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
    levels = np.where(x[groups.variables] > DUST, x[groups.variables], 0)
    sums = sums_by(group, levels, groups.number)
    wanted = np.clip(sums, groups.least, groups.most)
    levels = np.minimum(levels * (wanted / np.maximum(sums, DUST))[group], 1)
    x[groups.variables] = levels
    missing = wanted - sums_by(group, levels, groups.number)
    for short in np.flatnonzero(missing > 1e-12).tolist():
        members = groups.members(short)
        members = members[np.lexsort((costs[members], x[members] == 0))]
        room = 1 - x[members]
        x[members] += np.clip(missing[short] - (np.cumsum(room) - room), 0, room)
    return x
