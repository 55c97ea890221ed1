"""Side rows that lie within one term's items, such as a capacity or a count, which pricing enforces."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.lattice import common_step
from pyomo_diseconomy.core.problem import ROW_TOLERANCE, Problem
from pyomo_diseconomy.pricing.terms.inequalities import Inequalities, inequalities_within, items_at
from pyomo_diseconomy.pricing.terms.rows import HISTORY, ROW, OwnRows
from pyomo_diseconomy.pricing.terms.switches import NO_SWITCH, find_switches
from pyomo_diseconomy.structures.decomposition import Decomposition
from pyomo_diseconomy.support.arrays import (
    Bools,
    Floats,
    Ints,
    extremes_of,
    joined,
    owners_of,
    starts_of,
    sums_by,
)
from pyomo_diseconomy.support.linear_rows import LinearRows

# Numbers this close, relative to their size, differ only by rounding error.
SAME = 1e-14


class Enforced(NamedTuple):
    """`rows` are the problem's rows that pricing enforces: as limits on a load, or else as its `own` rows.

    Each term's load lies between `low` and `high`. `own_sources` lists the (term, row) pairs that are more
    than such limits, sorted. `switch` is each term's item that all its others need, or NO_SWITCH.
    """

    rows: Ints
    low: Floats
    high: Floats
    own: OwnRows
    own_sources: Ints
    switch: Ints

    @property
    def load_limits(self) -> Ints:
        """The rows that are only limits on a load."""
        return np.setdiff1d(self.rows, self.own_sources[:, 1])


class _Entries(NamedTuple):
    """Own rows `values @ items <= limit`, with the `row` of each entry."""

    term: Ints
    limit: Floats
    row: Ints
    item: Ints
    value: Floats


def enforce_in_pricing(problem: Problem, decomposition: Decomposition, sides: LinearRows) -> Enforced:
    """`sides` has the problem's rows, with infinite sides where they cannot bind."""
    items = problem.items
    switch_variables = find_switches(problem, sides.subset(decomposition.side_rows))
    switched = np.flatnonzero(switch_variables != NO_SWITCH)
    switch = np.full(len(problem.terms), NO_SWITCH)
    switch[switched] = items_at(problem, switched, switch_variables[switched])

    within = inequalities_within(problem, _candidate_rows(problem, decomposition), sides)
    needed = _needed_items(within)
    is_switched = (needed >= 0) & (needed == switch[within.term]) & (items.weight[needed] == 0)
    low, high, limits_load = _load_limits(problem, within, is_switched)
    # With the needed item in, nothing breaks such a row.
    only_needs = (needed >= 0) & (within.sums(within.value) <= 0)
    # Such as a link's two directions, of which a path takes one anyway. Pricing is far quicker without them.
    only_needs |= is_switched & _within_one_block(problem, decomposition, within)
    only_needs &= ~within.is_shared
    is_general = ~(limits_load | only_needs | within.is_shared)

    is_needing = only_needs[within.owner] & (within.value > 0)
    of_switched = np.flatnonzero((switch[items.term] != NO_SWITCH) & (problem.upper[items.variable] > 0))
    needers = joined([within.item[is_needing], of_switched])
    their_needs = joined([needed[within.owner[is_needing]], switch[items.term[of_switched]]])
    parts = _general_rows(problem, within, is_general), _needing_rows(problem, needers, their_needs)

    is_kept = limits_load | ~within.is_shared
    is_source = is_kept & (is_switched | ~limits_load)
    sources = np.unique(np.column_stack((within.term, within.row))[is_source], axis=0)
    # A row with two sides is enforced only if both are.
    rows = np.intersect1d(np.setdiff1d(within.row, within.row[~is_kept]), decomposition.side_rows)
    return Enforced(rows, low, high, _own_rows(problem, _together(*parts), low), sources, switch)


def allowed_excess(magnitude: Floats, lightest: Floats) -> Floats:
    """As much as the final check lets a row of that magnitude and least entry miss its side by.

    Pricing allows the same, so that it cuts off no solution.
    """
    return ROW_TOLERANCE * np.minimum(magnitude, 1e3 * lightest) + 2e-14 * magnitude


def is_unlimited_below(low: Floats, emptiest: Floats) -> Bools:
    """For each term, whether even its emptiest load keeps the limit `low`."""
    return low <= emptiest + SAME * np.abs(emptiest)


def _candidate_rows(problem: Problem, decomposition: Decomposition) -> Ints:
    """The side rows, and the groups of weightless items, such as the zones of which a nurse takes one."""
    groups = decomposition.groups
    is_weightless = np.zeros(problem.size, bool)
    is_weightless[problem.items.variable[problem.items.weight == 0]] = True
    others = sums_by(owners_of(groups.start), ~is_weightless[groups.variables], groups.number)
    return np.union1d(decomposition.side_rows, groups.rows[others == 0])


def _needed_items(within: Inequalities) -> Ints:
    """For each inequality with the side 0 and one negative entry, that entry's item; for the others -1."""
    negative = within.value < 0
    needed = np.full(len(within.term), -1)
    needed[within.owner[negative]] = within.item[negative]
    return np.where((within.side == 0) & (within.sums(negative) == 1), needed, -1)


def _within_one_block(problem: Problem, decomposition: Decomposition, within: Inequalities) -> Bools:
    """The inequalities whose positive entries are all on binaries of one block."""
    block = np.full(problem.size, np.nan)
    for structure, blocks in decomposition.blocks():
        block[structure.variables] = blocks.start + structure.block_of()
    is_positive = within.value > 0
    start = starts_of(within.sums(is_positive).astype(np.int64))
    least, greatest = extremes_of(start, block[problem.items.variable[within.item[is_positive]]])
    return least == greatest


def _load_limits(problem: Problem, within: Inequalities, is_switched: Bools) -> tuple[Floats, Floats, Bools]:
    """The loads' ranges, and the inequalities that say no more: as they stand, or with their switch on."""
    items = problem.items
    owner = within.owner
    is_switch = is_switched[owner] & (within.value < 0)
    sizes = np.diff(within.start) - is_switched
    ratios = (items.weight[within.item] / within.value)[~is_switch]
    least, greatest = extremes_of(starts_of(sizes), ratios)
    weighted_counts = sums_by(items.term, items.weight != 0, len(problem.terms))
    limits_load = (sizes == weighted_counts[within.term]) & (greatest - least < SAME * np.abs(least))

    # The switch's entry adds to the magnitudes that the final check excuses a part of.
    capacities = -within.sums(within.value * is_switch)
    capacities += allowed_excess(capacities, extremes_of(within.start, np.abs(within.value)).least)
    limits = least * np.where(is_switched, capacities, within.side)
    low = np.array([term.lowest for term in problem.terms], float)
    high = np.array([term.highest for term in problem.terms], float)
    caps = limits_load & (least > 0)
    floors = limits_load & (least < 0)
    np.minimum.at(high, within.term[caps], limits[caps])
    np.maximum.at(low, within.term[floors], limits[floors])
    return low, high, limits_load


def _general_rows(problem: Problem, within: Inequalities, chosen: Bools) -> _Entries:
    """The chosen inequalities, each times a power of 2 that brings its entries near the weights."""
    owner = within.owner
    sizes = np.abs(within.value)
    weights = np.abs(problem.items.weight[within.item])
    logs = np.log2(np.where(weights > 0, weights, sizes)) - np.log2(sizes)
    scales = 2 ** (within.sums(logs) / np.maximum(within.sums(weights > 0), 1)).round()

    magnitudes = within.sums(sizes)
    least, greatest = extremes_of(within.start, within.value)
    can_cancel = (least < 0) & (greatest > 0)
    lightest = extremes_of(within.start, sizes).least
    limits = within.side + allowed_excess(np.where(can_cancel, magnitudes, np.abs(within.side)), lightest)

    kept = chosen[owner]
    row = (np.cumsum(chosen) - 1)[owner[kept]]
    values = (scales[owner] * within.value)[kept]
    return _Entries(within.term[chosen], (scales * limits)[chosen], row, within.item[kept], values)


def _needing_rows(problem: Problem, needers: Ints, needed: Ints) -> _Entries:
    """One row for each needed item, in place of one for each item that needs it."""
    items = problem.items
    count = len(items.term)
    needed, needers = np.divmod(np.unique((needed * count + needers)[needers != needed]), max(count, 1))
    heads, row, sizes = np.unique(needed, return_inverse=True, return_counts=True)
    mean_weights = sums_by(row, np.abs(items.weight[needers]), len(heads)) / sizes
    scales = 2 ** np.log2(np.where(mean_weights > 0, mean_weights, 1)).round()
    return _Entries(
        term=items.term[heads],
        limit=np.zeros(len(heads)),
        row=joined([row, np.arange(len(heads))]),
        item=joined([needers, heads]),
        value=joined([scales[row], -scales * sizes], float),
    )


def _together(first: _Entries, second: _Entries) -> _Entries:
    """With the rows numbered term by term, and the entries row by row."""
    term = joined([first.term, second.term])
    by_term = np.argsort(term, kind="stable")
    row = np.argsort(by_term)[joined([first.row, len(first.term) + second.row])]
    by_row = np.argsort(row, kind="stable")
    return _Entries(
        term=term[by_term],
        limit=joined([first.limit, second.limit], float)[by_term],
        row=row[by_row],
        item=joined([first.item, second.item])[by_row],
        value=joined([first.value, second.value], float)[by_row],
    )


def _own_rows(problem: Problem, entries: _Entries, low: Floats) -> OwnRows:
    items = problem.items
    term_count = len(problem.terms)
    rows = np.zeros(len(entries.term), ROW)
    rows["limit"] = entries.limit
    rows["step"] = _steps(starts_of(np.bincount(entries.row, minlength=len(rows))), entries.value)
    # Rounded down so finely that sums of them have no error, which a search's running sums would gather.
    grid = np.spacing(2 * sums_by(entries.row, np.abs(entries.value), len(rows)))[entries.row]
    values = np.floor(entries.value / grid) * grid

    emptiest = sums_by(items.term, np.minimum(items.weight, 0), term_count)
    optional = is_unlimited_below(low, emptiest)[items.term]
    relieves = np.where(items.weight[entries.item] < 0, values > 0, values < 0)
    optional[entries.item[relieves]] = False
    by_item = np.argsort(entries.item, kind="stable")
    return OwnRows(
        row_start=starts_of(np.bincount(entries.term, minlength=term_count)),
        rows=rows,
        entry_start=starts_of(np.bincount(entries.item, minlength=len(items.term))),
        entry_row=entries.row[by_item],
        entry_value=values[by_item],
        optional=optional.astype(np.int64),
        history=np.zeros(term_count, HISTORY),
    )


def _steps(start: Ints, values: Floats) -> Floats:
    """Each row's common step. Most rows have entries of one size."""
    steps, greatest = extremes_of(start, np.abs(values))
    for row in np.flatnonzero(steps < greatest).tolist():
        steps[row] = common_step(values[start[row] : start[row + 1]])
    return steps
