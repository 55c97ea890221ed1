"""Identical machines: terms that can trade places, with all that hangs on them, to no effect."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.sparse import vstack

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.support.arrays import Floats, Ints, joined, owners_of
from pyomo_diseconomy.support.program import Program


class SymmetryParams(NamedTuple):
    """How hard symmetry is looked for, and how much of it is broken.

    Attributes
    ----------
    refinements
        The rounds of colour refinement.
    most_work
        It is not looked for if the candidate terms times the problem's entries are more.
    ordered_jobs
        The order of identical terms is set by so many of the heaviest jobs.
    """

    refinements: int = 4
    most_work: float = 1e7
    ordered_jobs: int = 40


PARAMS = SymmetryParams()


class _TermClass(NamedTuple):
    """Identical terms.

    Attributes
    ----------
    table
        The variable of each job (heaviest first) on each of them.
    swaps
        Where all variables go when the first of them trades places with each later one.
    """

    table: Ints
    swaps: list[Ints]


def identical_terms(instance: Instance) -> list[Ints]:
    """For each class of identical terms, the variable of each job (heaviest first) on each of them."""
    return [each.table for each in _classes(instance)]


def private_choices(instance: Instance) -> Ints | None:
    """For one class of identical terms, binaries in no load that go with each, which sets one at most.

    Such are the zones that a nurse may work in, or a machine's being on. The table is by option and term.
    """
    groups = instance.groups
    outside = instance.problem.binary & ~instance.problem.in_load
    for _, swaps in _classes(instance):
        moved = outside & np.all([swap != np.arange(len(swap)) for swap in swaps], axis=0)
        choices = [groups.members(group) for group in np.flatnonzero(groups.most == 1).tolist()]
        for first in [*choices, *np.flatnonzero(moved)[:, None]]:
            if moved[first].all():
                table = np.column_stack([first, *(swap[first] for swap in swaps)])
                if all(_trades_only(swap, table, member) for member, swap in enumerate(swaps, 1)):
                    return table
    return None


def _trades_only(swap: Ints, table: Ints, member: int) -> bool:
    """Whether the swap exchanges the table's first column with this one, and holds the others."""
    traded = table.copy()
    traded[:, [0, member]] = table[:, [member, 0]]
    return bool((swap[table] == traded).all())


def _classes(instance: Instance) -> list[_TermClass]:
    """The classes of identical terms.

    A swap is guessed by colour refinement, with every job held in place, and is then checked. It may take
    other terms along, as where a machine has several loads. No class's swaps move another's table, so that
    ordering one class leaves the others' order alone.
    """
    problem = instance.problem
    groups = instance.groups
    jobs = np.flatnonzero((groups.least == 1) & (groups.most == 1))
    if instance.decomposition.with_blocks or not len(jobs):
        return []
    alike = _alike_terms(instance)
    classes = [terms for terms in alike if len(terms) > 1]
    if (
        not classes
        or sum(map(len, classes)) * (problem.rows.nnz + len(instance.items.term)) > PARAMS.most_work
    ):
        return []
    group_of = owners_of(groups.start)
    job_of = np.full(problem.size, -1)
    job_of[groups.variables] = np.where(np.isin(group_of, jobs), group_of, -1)
    candidates = [(terms, table) for terms in classes if len(table := _table(instance, terms, job_of))]
    held_rows = groups.rows[job_of[joined([table[:, 0] for _, table in candidates])]]
    kinds = np.zeros(len(problem.terms))
    for kind, terms in enumerate(alike):
        kinds[terms] = kind
    found = []
    moved = np.zeros(problem.size, bool)
    ordered = np.zeros(problem.size, bool)
    for terms, table in candidates:
        if moved[table].any():
            continue
        marks = kinds.copy()
        marks[terms] = -1 - np.arange(len(terms))
        graph = _Graph(instance, marks, held_rows)
        swaps = {}
        for member in range(1, len(terms)):
            swap = graph.swap(terms[0], terms[member])
            if swap is None or not _trades_only(swap, table, member):
                continue
            if (swap[ordered] == ordered.nonzero()).all():
                swaps[member] = swap
                moved |= swap != np.arange(len(swap))
        if swaps:
            found.append(_TermClass(table[:, [0, *swaps]], list(swaps.values())))
            ordered[found[-1].table] = True
    return found


def _alike_terms(instance: Instance) -> list[list[int]]:
    """All terms, in classes with one curve, one range and the same weights in some order."""
    classes = defaultdict(list)
    for number, term in enumerate(instance.problem.terms):
        classes[term.curve, term.lowest, term.highest, np.sort(term.weights).tobytes()].append(number)
    return list(classes.values())


def add_order(program: Program, table: Ints, column_of: Ints) -> None:
    """Order the terms by their first jobs: a job may take one only if an earlier job has the one before."""
    columns = column_of[table[: PARAMS.ordered_jobs]]
    for job, member in np.argwhere(columns[:, 1:] >= 0).tolist():
        row = program.add_rows(-np.inf, 0)
        earlier = columns[:job, member]
        program.add_entries(row, columns[job, member + 1], 1)
        program.add_entries(row, earlier[earlier >= 0], -1)


def add_choice_order(program: Program, table: Ints, column_of: Ints) -> None:
    """Order identical terms by their private choices. This cannot stand beside the order by jobs."""
    for option, member in np.ndindex(len(table), table.shape[1] - 1):
        row = program.add_rows(0, np.inf)
        earlier = column_of[table[: option + 1, member]]
        later = column_of[table[: option + 1, member + 1]]
        program.add_entries(row, earlier[earlier >= 0], 1)
        program.add_entries(row, later[later >= 0], -1)


def _table(instance: Instance, terms: list[int], job_of: Ints) -> Ints:
    """The jobs that have exactly one variable in each of the terms, and another in each."""
    table = np.zeros((instance.groups.number + 1, len(terms)), np.int64)
    counts = np.zeros_like(table)
    weight = np.zeros(len(table))
    for k, number in enumerate(terms):
        term = instance.problem.terms[number]
        table[job_of[term.variables], k] = term.variables
        weight[job_of[term.variables]] = np.abs(term.weights)
        np.add.at(counts[:, k], job_of[term.variables], 1)
    fits = (counts == 1).all(axis=1) & (np.diff(np.sort(table), axis=1) > 0).all(axis=1)
    fits[-1] = False  # the variables of no job
    return table[fits][np.argsort(-weight[fits], kind="stable")]


def _mix(*parts: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each position's values in the parts. The constants are splitmix64's."""
    mixed = np.zeros(len(parts[0]), np.uint64)
    for part in parts:
        bits = part if part.dtype == np.uint64 else (part + 0.0).view(np.uint64)
        mixed = (mixed + bits) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(31)
        mixed *= np.uint64(0xBF58476D1CE4E5B9)
        mixed ^= mixed >> np.uint64(29)
    return mixed


class _Graph:
    """Variables against *lines*: the terms, then the rows. Terms are coloured by their `marks`."""

    def __init__(self, instance: Instance, marks: Floats, held_rows: Ints) -> None:
        problem = instance.problem
        count = instance.term_count
        entries = vstack((problem.term_matrix(), problem.rows), "coo")
        self._line = entries.row
        self._variable = entries.col
        self._entry = _mix(entries.data)
        self._variables = _mix(problem.lower, problem.upper, problem.integer, problem.linear)
        held = np.zeros(len(problem.row_lower))
        held[held_rows] = 1 + held_rows
        lower = np.append(np.zeros(count), problem.row_lower)
        upper = np.append(np.zeros(count), problem.row_upper)
        # The half keeps the terms' colours apart from the rows', which are whole.
        self._lines = _mix(np.append(marks + 0.5, held), lower, upper)
        self._order = self._refined_order(self._lines)

    def swap(self, one: int, other: int) -> Ints | None:
        """Where each variable goes if these terms can trade places."""
        swapped = self._lines.copy()
        swapped[[one, other]] = swapped[[other, one]]
        order = self._refined_order(swapped)
        if (self._variables[self._order] != self._variables[order]).any():
            return None
        # With the variables named by their places in the two orders, the lines must read the same.
        lines = self._read_lines(self._lines, _mix(np.argsort(self._order)))
        others = self._read_lines(swapped, _mix(np.argsort(order)))
        return order[np.argsort(self._order)] if (np.sort(lines) == np.sort(others)).all() else None

    def _read_lines(self, lines: np.ndarray, variables: np.ndarray) -> np.ndarray:
        seen = np.zeros(len(lines), np.uint64)
        np.add.at(seen, self._line, _mix(self._entry, variables[self._variable]))
        return _mix(lines, seen)

    def _refined_order(self, lines: np.ndarray) -> Ints:
        variables = self._variables
        for _ in range(PARAMS.refinements):
            seen = np.zeros(len(variables), np.uint64)
            np.add.at(seen, self._variable, _mix(self._entry, lines[self._line]))
            variables = _mix(variables, seen)
            lines = self._read_lines(lines, variables)
        return np.argsort(variables, kind="stable")
