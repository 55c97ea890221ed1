"""Identical machines: terms that can trade places, with all that hangs on them, to no effect."""

from collections import defaultdict

import numpy as np
from scipy.sparse import vstack

from pyomo_diseconomy.arrays import Ints, joined, owners_of
from pyomo_diseconomy.highs import Program
from pyomo_diseconomy.prepared.instance import Instance

REFINEMENTS = 4
MOST_WORK = 1e7
ORDERED_JOBS = 40


def twin_tables(instance: Instance) -> list[Ints]:
    """For each class of interchangeable terms, the column of each job (heaviest first) on each of them.

    A swap is guessed by colour refinement, with every job held in place, and is then checked.
    """
    problem, structure, groups = instance.problem, instance.structure, instance.structure.groups
    jobs = np.flatnonzero((groups.least == 1) & (groups.most == 1))
    if structure.flows.number or structure.matroids or not len(jobs):
        return []
    alike = defaultdict(list)
    for number, term in enumerate(problem.terms):
        alike[term.curve, term.lowest, term.highest, np.sort(term.weights).tobytes()].append(number)
    classes = [terms for terms in alike.values() if len(terms) > 1]
    if not classes or sum(map(len, classes)) * (problem.rows.nnz + len(instance.items.term)) > MOST_WORK:
        return []
    job_of, tables = np.full(problem.size, -1), []
    job_of[groups.columns] = np.where(np.isin(owners_of(groups.start), jobs), owners_of(groups.start), -1)
    candidates = [(terms, table) for terms in classes if len(table := _table(instance, terms, job_of))]
    # The jobs of all classes are held at once, so that ordering one class leaves the others' order alone.
    graph = _Graph(instance, groups.rows[job_of[joined([table[:, 0] for _, table in candidates])]])
    for terms, table in candidates:
        twins = [0] + [k for k in range(1, len(terms)) if graph.can_swap(terms[0], terms[k])]
        tables += [table[:, twins]] * (len(twins) > 1)
    return tables


def add_order(program: Program, table: Ints, place: Ints) -> None:
    """Order the twins by their first jobs: a job may take one only if an earlier job has the one before."""
    places = place[table[:ORDERED_JOBS]]
    for job, twin in np.argwhere(places[:, 1:] >= 0).tolist():
        row, earlier = program.add_rows(-np.inf, 0), places[:job, twin]
        program.add_entries(row, places[job, twin + 1], 1)
        program.add_entries(row, earlier[earlier >= 0], -1)


def _table(instance: Instance, terms: list[int], job_of: Ints) -> Ints:
    """The jobs that have exactly one column in each of the terms, and another in each."""
    table, counts = (np.zeros((instance.structure.groups.number + 1, len(terms)), np.int64) for _ in range(2))
    weight = np.zeros(len(table))
    for k, number in enumerate(terms):
        term = instance.problem.terms[number]
        table[job_of[term.columns], k], weight[job_of[term.columns]] = term.columns, np.abs(term.weights)
        np.add.at(counts[:, k], job_of[term.columns], 1)
    fits = (counts == 1).all(axis=1) & (np.diff(np.sort(table), axis=1) > 0).all(axis=1)
    fits[-1] = False  # the columns of no job
    return table[fits][np.argsort(-weight[fits], kind="stable")]


def _mix(*parts: np.ndarray) -> np.ndarray:
    mixed = np.zeros(len(parts[0]), np.uint64)
    for part in parts:
        mixed = (mixed + (part if part.dtype == np.uint64 else (part + 0.0).view(np.uint64))) * np.uint64(
            0x9E3779B97F4A7C15
        )
        mixed ^= mixed >> np.uint64(31)
        mixed *= np.uint64(0xBF58476D1CE4E5B9)
        mixed ^= mixed >> np.uint64(29)
    return mixed


class _Graph:
    """Columns against *lines*: the terms, then the rows. Each term and held row has its own colour."""

    def __init__(self, instance: Instance, held_rows: Ints) -> None:
        problem, count = instance.problem, instance.term_count
        entries = vstack((problem.term_matrix(), problem.rows), "coo")
        self._line, self._column, self._entry = entries.row, entries.col, _mix(entries.data)
        self._columns = _mix(problem.lower, problem.upper, problem.integer, problem.linear)
        marks = np.zeros(count + len(problem.row_lower))
        marks[:count], marks[count + held_rows] = 1 + np.arange(count), 1 + count + held_rows
        self._lines = _mix(
            marks,
            np.append(np.zeros(count), problem.row_lower),
            np.append(np.zeros(count), problem.row_upper),
        )
        self._order = self._refined_order(self._lines)

    def can_swap(self, one: int, other: int) -> bool:
        swapped = self._lines.copy()
        swapped[[one, other]] = swapped[[other, one]]
        order = self._refined_order(swapped)
        if (self._columns[self._order] != self._columns[order]).any():
            return False
        # With the columns named by their places in the two orders, the lines must read the same.
        lines, others = (
            self._read_lines(a, _mix(np.argsort(b)))
            for a, b in ((self._lines, self._order), (swapped, order))
        )
        return bool((np.sort(lines) == np.sort(others)).all())

    def _read_lines(self, lines: np.ndarray, columns: np.ndarray) -> np.ndarray:
        seen = np.zeros(len(lines), np.uint64)
        np.add.at(seen, self._line, _mix(self._entry, columns[self._column]))
        return _mix(lines, seen)

    def _refined_order(self, lines: np.ndarray) -> Ints:
        columns = self._columns
        for _ in range(REFINEMENTS):
            seen = np.zeros(len(columns), np.uint64)
            np.add.at(seen, self._column, _mix(self._entry, lines[self._line]))
            columns = _mix(columns, seen)
            lines = self._read_lines(lines, columns)
        return np.argsort(columns, kind="stable")
