"""Find precedences between choose-one groups, in any spelling.

The rows within two groups say which of their options are compatible. A precedence is a staircase in that
table: the later the one group's option, the later the other's must be.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.core.problem import ROW_TOLERANCE, Problem
from pyomo_diseconomy.structures.decomposition import Decomposition
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, extremes_of, joined, owners_of, sums_by


class DetectionParams(NamedTuple):
    """How much is looked at.

    Attributes
    ----------
    sampled_pairs
        The pairs of groups that the quick test tries.
    most_cells
        The most cells in one table. A pair of groups that needs more is left out.
    """

    sampled_pairs: int = 16
    most_cells: int = 20_000_000


PARAMS = DetectionParams()

NO_GROUP = -1


class Staircase(NamedTuple):
    """If the group `before` takes its option s or a later one, `after` takes `earliest[s]` or a later one."""

    before: int
    after: int
    earliest: Ints


class Precedences(NamedTuple):
    """What the rows within one or two choose-one groups say.

    Attributes
    ----------
    options
        Each choose-one group's variables in order, less those that are `ruled_out`. If a group has none left,
        the problem is infeasible.
    rows
        The side rows that the `staircases` and the options that are left say all of.
    """

    options: list[Ints]
    ruled_out: Ints
    staircases: list[Staircase]
    rows: Ints

    def implications(self) -> tuple[Ints, Ints]:
        """Pairs of variables: if the first or a later one is chosen, so is the second or a later one."""
        causes = []
        effects = []
        for before, after, earliest in self.staircases:
            steps = np.flatnonzero(np.diff(earliest, prepend=0))
            causes.append(self.options[before][steps])
            effects.append(self.options[after][earliest[steps]])
        return joined(causes), joined(effects)

    def pushed(self, places: list[int]) -> list[int]:
        """The earliest option of each group, from these on, at which all staircases hold."""
        places = list(places)
        has_moved = True
        while has_moved:
            has_moved = False
            for before, after, earliest in self.staircases:
                if places[after] < earliest[places[before]]:
                    places[after] = int(earliest[places[before]])
                    has_moved = True
        return places

    def closure(self, stop: Callable[[], bool]) -> list[Ints]:
        """For each group, by its option and by any group: the earliest option that is then left to that."""
        count = len(self.options)
        earliest = [np.zeros((len(options), count), np.int32) for options in self.options]
        into = defaultdict(list)
        for staircase in self.staircases:
            into[staircase.after].append(staircase)
        for group, table in enumerate(earliest):
            table[:, group] = np.arange(len(table))
        waiting = deque(reversed(range(count)))
        while waiting and not stop():
            for before, after, steps in into[waiting.popleft()]:
                implied = earliest[after][steps]
                if (implied > earliest[before]).any():
                    np.maximum(earliest[before], implied, out=earliest[before])
                    if before not in waiting:
                        waiting.append(before)
        return earliest


class _Pair(NamedTuple):
    """Which options of two groups the rows allow together. A group is paired with itself by its own rows."""

    one: int
    other: int
    compatible: Bools
    rows: Ints

    def among(self, places: list[Ints]) -> "_Pair":
        """With only these options of each group, in this order."""
        return self._replace(compatible=self.compatible[places[self.one]][:, places[self.other]])

    def staircases(self) -> list[Staircase]:
        """What it implies in both directions, unless that is nothing."""
        sides = (self.one, self.other, self.compatible), (self.other, self.one, self.compatible.T)
        found = [Staircase(before, after, _earliest(table)) for before, after, table in sides]
        return [each for each in found if each.earliest.any() and self.one != self.other]

    def unexplained(self) -> int:
        """The number of incompatible pairs of options that its staircases allow."""
        height, width = self.compatible.shape
        allowed = np.arange(width) >= _earliest(self.compatible)[:, None]
        allowed &= np.arange(height)[:, None] >= _earliest(self.compatible.T)
        return int(np.count_nonzero(allowed & ~self.compatible)) if self.one != self.other else 0

    def is_staircase(self) -> bool:
        """Whether it is one in some order, with more than the one step that any conflict makes."""
        table = self.compatible[self.compatible.any(axis=1)][:, self.compatible.any(axis=0)]
        ranked = table[np.argsort(-table.sum(axis=1))][:, np.argsort(table.sum(axis=0))]
        if np.count_nonzero(~table.all(axis=1)) < 2 or np.count_nonzero(~table.all(axis=0)) < 2:
            return False
        orders = (self._replace(compatible=each) for each in (table, ranked))
        return any(not each.unexplained() for each in orders)


def has_precedences(problem: Problem, decomposition: Decomposition) -> bool:
    """A quick test on a few pairs of groups: whether one of them is a staircase."""
    members = _choose_one_groups(decomposition)
    pairs = _pairs(problem, decomposition.side_rows, members, PARAMS.sampled_pairs)
    return any(pair.is_staircase() for pair in pairs)


def find_precedences(problem: Problem, decomposition: Decomposition, stop: Callable[[], bool]) -> Precedences:
    """The options are ordered as they are written, or as the rows rank them if that explains more.

    The pairs of groups that it has not come to by the `stop` are left out.
    """
    members = _choose_one_groups(decomposition)
    pairs = list(takewhile(lambda _: not stop(), _pairs(problem, decomposition.side_rows, members)))
    is_open = _supported(pairs, [problem.upper[variables] > 0 for variables in members])
    ruled_out = joined([variables[~kept] for variables, kept in zip(members, is_open, strict=True)])
    options = [variables[kept] for variables, kept in zip(members, is_open, strict=True)]
    if not all(map(len, options)):
        return Precedences(options, ruled_out, [], joined([]))
    places = [np.flatnonzero(kept) for kept in is_open]
    pairs = [pair.among(places) for pair in pairs]
    if unexplained := sum(pair.unexplained() for pair in pairs):
        places = _ranked(pairs, [len(variables) for variables in options])
        reordered = [pair.among(places) for pair in pairs]
        if sum(pair.unexplained() for pair in reordered) < unexplained:
            pairs = reordered
            options = [variables[order] for variables, order in zip(options, places, strict=True)]
    staircases = [staircase for pair in pairs for staircase in pair.staircases()]
    rows = joined([pair.rows for pair in pairs if not pair.unexplained()])
    return Precedences(options, ruled_out, staircases, np.sort(rows))


def precedence_rows(problem: Problem, decomposition: Decomposition) -> Ints:
    """The side rows that the bound takes as precedences between groups, or as limits on one's options."""
    if not has_precedences(problem, decomposition):
        return joined([])
    return find_precedences(problem, decomposition, lambda: False).rows


def _choose_one_groups(decomposition: Decomposition) -> list[Ints]:
    groups = decomposition.groups
    chooses_one = (groups.least == 1) & (groups.most == 1)
    return [groups.members(group) for group in np.flatnonzero(chooses_one).tolist()]


def _pairs(problem: Problem, rows: Ints, members: list[Ints], sample: int | None = None) -> Iterator[_Pair]:
    """Those that have some of the rows to themselves, or an even `sample` of the pairs of distinct groups."""
    if not (members and len(rows)):
        return
    group = np.full(problem.size, NO_GROUP)
    group[joined(members)] = np.repeat(np.arange(len(members)), [len(variables) for variables in members])
    matrix = problem.rows[rows]
    row = owners_of(matrix.indptr)
    of_entry = group[matrix.indices]
    one, other = extremes_of(matrix.indptr, of_entry.astype(float), empty=NO_GROUP)
    has_third = sums_by(row, (of_entry != one[row]) & (of_entry != other[row]), len(rows)) > 0
    within = np.flatnonzero((one != NO_GROUP) & ~has_third & ((one != other) | (sample is None)))
    keys = (one * len(members) + other).astype(np.int64)[within]
    order = np.argsort(keys, kind="stable")
    keys, firsts = np.unique(keys[order], return_index=True)
    ends = np.append(firsts[1:], len(order))
    for k in range(0, len(keys), 1 + len(keys) // sample if sample else 1):
        i, j = divmod(int(keys[k]), len(members))
        own = rows[within[order[firsts[k] : ends[k]]]]
        if (compatible := _compatible(problem, own, members[i], members[j])) is not None:
            yield _Pair(i, j, compatible, own)


def _compatible(problem: Problem, rows: Ints, one: Ints, other: Ints) -> Bools | None:
    """Which options keep the rows together, or None if that takes too large a table."""
    if max(len(rows) * (len(one) + len(other)), len(one) * len(other)) > PARAMS.most_cells:
        return None
    matrix = problem.rows[rows]
    is_own = one is other
    first = _dense(matrix, one)
    second = np.zeros((len(rows), 1)) if is_own else _dense(matrix, other)
    compatible = np.ones((len(one), second.shape[1]), bool)
    for sign, limits in ((1, problem.row_upper[rows]), (-1, -problem.row_lower[rows])):
        # What the check of a solution could let pass is compatible.
        left, right = (sign * entries - 2 * ROW_TOLERANCE * np.abs(entries) for entries in (first, second))
        room = limits[:, None] - left
        option, row = np.nonzero(right.max(axis=1) > room.T)
        if len(row) * len(other) > PARAMS.most_cells:
            return None
        options, firsts = np.unique(option, return_index=True)
        compatible[options] &= np.logical_and.reduceat(right[row] <= room[row, option][:, None], firsts)
    return np.diag(compatible[:, 0]) if is_own else compatible


def _dense(matrix: csr_array, variables: Ints) -> Floats:
    """The columns of these variables, which are sorted. Slicing would take time for all the others."""
    place = np.searchsorted(variables, matrix.indices).clip(max=len(variables) - 1)
    inside = variables[place] == matrix.indices
    dense = np.zeros((matrix.shape[0], len(variables)))
    dense[owners_of(matrix.indptr)[inside], place[inside]] = matrix.data[inside]
    return dense


def _earliest(compatible: Bools) -> Ints:
    """For each row, the first column that is compatible with it or with a later row."""
    return np.minimum.accumulate(compatible.argmax(axis=1)[::-1])[::-1]


def _tables_by_group(pairs: list[_Pair]) -> dict[int, list[tuple[int, Bools]]]:
    """For each group its partners, each with a table that has a row for each of the group's own options."""
    tables = defaultdict(list)
    for one, other, compatible, _ in pairs:
        tables[one].append((other, compatible))
        tables[other].append((one, compatible.T))
    return tables


def _supported(pairs: list[_Pair], is_open: list[Bools]) -> list[Bools]:
    """Close the options that are compatible with no open one of some group. This gives the time windows."""
    tables = _tables_by_group(pairs)
    waiting = deque(tables)
    while waiting:
        group = waiting.popleft()
        for partner, compatible in tables[group]:
            supported = is_open[partner] & compatible[is_open[group]].any(axis=0)
            if (supported != is_open[partner]).any():
                is_open[partner] = supported
                if partner not in waiting:
                    waiting.append(partner)
    return is_open


def _ranked(pairs: list[_Pair], sizes: list[int]) -> list[Ints]:
    """An order of each group's options.

    Along a staircase, one group's options have ever fewer compatible ones, and the other's ever more. Which
    of the two a group is follows from the ranks that it has from other pairs.
    """
    tables = _tables_by_group([pair for pair in pairs if pair.one != pair.other])
    ranks = [np.zeros(size) for size in sizes]
    done: set[int] = set()
    for root in range(len(sizes)):
        reached = [root]
        while reached:
            if (group := reached.pop()) in done:
                continue
            done.add(group)
            for partner, compatible in tables[group]:
                if partner not in done and not compatible.all():
                    counts = compatible.sum(axis=1)
                    sign = 1 if ranks[group] @ (counts - counts.mean()) > 0 else -1
                    ranks[group] += sign * counts
                    ranks[partner] -= sign * compatible.sum(axis=0)
                    reached.append(partner)
    return [np.argsort(rank, kind="stable") for rank in ranks]
