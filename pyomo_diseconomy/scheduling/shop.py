"""A problem with a schedule, sorted into what each part of the method can use."""

import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from pyomo_diseconomy.arrays import Bools, Floats, Ints, owners_of, sums_by
from pyomo_diseconomy.costs import Curve
from pyomo_diseconomy.errors import InfeasibleError, UnsupportedModelError
from pyomo_diseconomy.lattice import common_step
from pyomo_diseconomy.problem import ROW_TOLERANCE, Names, Problem
from pyomo_diseconomy.scheduling.costs import Hinges


class Plan(NamedTuple):
    """Each job's machine, and a key by which each machine orders its jobs."""

    machine: Ints
    key: Floats


class Shop:
    """Tables run over jobs by machines. A *pair* is a place in such a table, counted row by row.

    Attributes
    ----------
    allowed, earliest, latest
        What a job's bounds and *own* rows, which hold no other job, leave it: its machines, and when it
        can end on each. A deadline past `longest` is dropped.
        So fixings, release dates and deadlines are no side rows.
    side_rows, timing_rows
        The other rows: those without a completion time, and those with one.
    extras
        The columns that are neither a job's binary nor its completion.
    costs, rising
        The jobs' costs, and the part of them that never falls.
    floor
        At most what a solution costs beyond `rising`, the pairs' `fees` and the extras. It may be -inf.
    timed
        The jobs that a delay might serve: in a timing row, with a cost that falls, or with a whole end.
    regular
        Whether there are none, so that some optimum starts every job as early as its sequence allows.
    """

    def __init__(self, problem: Problem, names: Names) -> None:
        schedule = problem.schedule
        assert schedule is not None
        if problem.matroids:
            raise UnsupportedModelError(
                "A schedule and a spanning tree or matroid base cannot share a model."
            )
        self.problem, self.horizon = problem, schedule.horizon
        self.columns, self.times, self.completions = schedule.columns, schedule.times, schedule.completions
        self.job_count, self.machine_count = self.times.shape
        self.jobs, self._exists = np.arange(self.job_count), self.columns >= 0
        self.job_of = np.full(problem.size, -1)
        self.job_of[self.columns[self._exists]] = np.nonzero(self._exists)[0]
        self.job_of[self.completions] = self.jobs
        self.extras = np.flatnonzero(self.job_of < 0)
        self.fees = self.table(problem.linear)
        curves = [term.curve for term in problem.terms] or [Curve()] * self.job_count
        self.costs = Hinges.of(curves)
        self.rising = self.costs.rising()
        self.constant = problem.constant + sum(curve.constant for curve in curves)
        sinks = self.costs.slope < 0
        self.floor = self.constant + float(self.costs.slope[sinks] @ problem.upper[self.completions[sinks]])
        self._sort_rows(names)
        self.timed = np.isin(self.completions, problem.rows[self.timing_rows].indices)
        self.timed |= self.costs.falls | problem.integer[self.completions]
        self.regular = not self.timed.any()

    def table(self, by_column: Floats) -> Floats:
        return np.where(self._exists, by_column[self.columns], 0.0)

    def by_pair(self, rows: Ints) -> csr_array:
        """The entries that these rows have on the allowed binaries, as pairs by rows."""
        pairs = np.flatnonzero(self.allowed)
        part = self.problem.rows[rows][:, self.columns.flat[pairs]].tocoo()
        return coo_array((part.data, (pairs[part.col], part.row)), (self.times.size, len(rows))).tocsr()

    @cached_property
    def released(self) -> Bools:
        """The pairs that cannot start at 0."""
        return self.allowed & (self.earliest > self.times)

    @cached_property
    def aside(self) -> Bools:
        """The pairs that need delay no other job: they take no time, or can go last for nothing."""
        return (self.times == 0) | (self.rising.flat[:, None] & (self.latest == np.inf))

    @cached_property
    def step(self) -> float:
        """Without needless waits every job ends at a multiple of this; 0 if there is no such number."""
        return common_step(np.append(self.times[self.allowed], self.earliest[self.allowed]))

    @cached_property
    def longest(self) -> float:
        """Without needless waits every job ends by then: the last release, and then all jobs in a row."""
        last_release = (self.earliest - self.times)[self.allowed].max(initial=0)
        return float(last_release + (self.times * self.allowed).max(axis=1).sum()) * (1 + ROW_TOLERANCE)

    def pinned(self, x: Floats) -> "Shop":
        """The shop for a search in which the `timed` jobs keep their machines and ends in the solution x."""
        shop, held, ends = copy.copy(self), self.timed[:, None], x[self.completions, None]
        shop.allowed = np.where(held, self.table(x) > 0.5, self.allowed)
        shop.earliest = np.where(held, ends, self.earliest)
        shop.latest = np.where(held, ends * (1 + ROW_TOLERANCE), self.latest)
        return shop

    def sequences(self, plan: Plan) -> list[Ints]:
        order = np.lexsort((plan.key, plan.machine))
        return np.split(order, np.searchsorted(plan.machine[order], np.arange(1, self.machine_count)))

    def run(self, pairs: Ints) -> Floats:
        """When these pairs of one machine end, if each starts as early as their order allows."""
        work = np.cumsum(self.times.flat[pairs])
        return work + np.maximum.accumulate(np.maximum(self.earliest.flat[pairs] - work, 0))

    def ends(self, plan: Plan) -> Floats:
        ends = np.empty(self.job_count)
        for machine, jobs in enumerate(self.sequences(plan)):
            ends[jobs] = self.run(jobs * self.machine_count + machine)
        return ends

    def point(self, plan: Plan) -> Floats | None:
        """The plan as a solution, with no needless waits; None if that breaks a row. Extras stay 0."""
        problem, ends, x = self.problem, self.ends(plan), np.zeros(self.problem.size)
        pairs = self.jobs, plan.machine
        if not (self.allowed[pairs] & (ends <= self.latest[pairs])).all():
            return None
        x[self.columns[pairs]], x[self.completions] = 1, ends
        return None if len(problem.violated_rows(x)) else x.clip(problem.lower, problem.upper)

    def plan_of(self, x: Floats) -> Plan:
        machine = np.where(self._exists, x[self.columns], -np.inf).argmax(axis=1)
        # Midpoints also put a job of no length on the right side of its neighbours.
        return Plan(machine, x[self.completions] - self.times[self.jobs, machine] / 2)

    def _sort_rows(self, names: Names) -> None:
        problem, rows = self.problem, self.problem.rows
        forced = self.table(problem.lower) > 0
        self.allowed = (self.table(problem.upper) > 0) & (forced.sum(axis=1, keepdims=True) == forced)
        self.earliest = np.maximum(self.times, problem.lower[self.completions, None])
        self.latest = np.broadcast_to(problem.upper[self.completions, None], self.times.shape).copy()
        owner, job, count = owners_of(rows.indptr), self.job_of[rows.indices], rows.shape[0]
        first = np.append(job, -1)[rows.indptr[:-1]]
        own = (sums_by(owner, job != first[owner], count) == 0) & (first >= 0) & (np.diff(rows.indptr) > 0)
        timed = sums_by(owner, np.isin(rows.indices, self.completions), count) > 0
        self.side_rows, self.timing_rows = np.flatnonzero(~own & ~timed), np.flatnonzero(~own & timed)
        available = self.table(problem.upper) > 0
        placed = (available.sum(axis=1) == 1) & forced.any(axis=1)
        entries = np.zeros(problem.size)
        for row in np.flatnonzero(own).tolist():
            span, j = slice(*rows.indptr[row : row + 2]), first[row]
            entries[rows.indices[span]] = rows.data[span]
            values, rate = entries[self.columns[j]], entries[self.completions[j]]
            entries[rows.indices[span]] = 0
            sides = problem.row_lower[row], problem.row_upper[row]
            placed[j] |= not rate and sides[0] == sides[1] != 0 and (values[available[j]] == sides[0]).all()
            self._narrow(j, values, rate, *sides)
        self.latest += ROW_TOLERANCE * np.abs(self.latest)
        self.allowed &= self.earliest <= self.latest
        self.latest[self.latest >= self.longest] = np.inf
        for j in np.flatnonzero(~placed & available.any(axis=1))[:1]:
            raise UnsupportedModelError(
                f"No row puts the job of {names.column_name(self.completions[j])} on exactly one machine. "
                "Add or activate one; to make a job optional, add a machine on which it takes no time."
            )
        self._homeless = [names.column_name(c) for c in self.completions[~self.allowed.any(axis=1)][:1]]

    def _narrow(self, job: int, values: Floats, rate: float, lower: float, upper: float) -> None:
        """Apply the row `lower <= values[machine] + rate * completion <= upper`."""
        if rate:
            low, high = np.sort([(lower - values) / rate, (upper - values) / rate], axis=0)
            self.earliest[job] = np.maximum(self.earliest[job], low)
            self.latest[job] = np.minimum(self.latest[job], high)
        else:
            noise = ROW_TOLERANCE * np.abs(values)
            self.allowed[job] &= (values >= lower - noise) & (values <= upper + noise)

    def require_machines(self) -> None:
        for name in self._homeless:
            raise InfeasibleError(f"the bounds and rows on the job of {name} leave it no machine")
