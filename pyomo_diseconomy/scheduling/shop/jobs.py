"""A problem with a schedule, sorted into what each part of the method can use."""

import copy
import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from pyomo_diseconomy.core.lattice import common_step
from pyomo_diseconomy.core.problem import ROW_TOLERANCE, Names, Problem
from pyomo_diseconomy.errors import InfeasibleError, UnsupportedModelError
from pyomo_diseconomy.scheduling.shop.hinges import ALL
from pyomo_diseconomy.scheduling.shop.inequalities import Box, Inequalities
from pyomo_diseconomy.scheduling.shop.job_costs import Costs
from pyomo_diseconomy.scheduling.shop.job_rows import limits_of, sort_rows, table_of
from pyomo_diseconomy.scheduling.shop.precision import (
    COST_ROUNDINGS,
    EPSILON,
    EXACT_LIMIT,
    TIME_ROUNDINGS,
    add_up_exactly,
    are_whole,
    sum_noise,
)
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints
from pyomo_diseconomy.support.program import Program


class Shop:
    """Tables run over jobs by machines. A *pair* is a place in such a table, counted row by row.

    Attributes
    ----------
    allowed, earliest, latest
        By pair: whether the job's bounds, and the rows that hold no other job, let it run there, and when
        it can then end. A deadline past `longest` is dropped.
        So fixings, release dates and deadlines are no side rows.
    soonest
        By job, its earliest end on any machine.
    side_rows, timing_rows
        The other rows: those without a completion time, and those with one.
    job_of
        By variable, the job whose binary or completion it is; -1 for the `extras`, which are all others.
    timed
        The jobs that a delay might serve: in a timing row, with a cost that falls, or with a whole end.
    regular
        Whether there are none, so that some optimum starts every job as early as its sequence allows.
    plain
        Whether it is regular and has no extras, so that a plan decides the whole solution.
    """

    def __init__(self, problem: Problem, names: Names) -> None:
        schedule = problem.schedule
        assert schedule is not None
        if problem.matroids:
            raise UnsupportedModelError(
                "A schedule and a spanning tree or matroid base cannot share a model."
            )
        self.problem = problem
        self._schedule = schedule
        self.variables = schedule.variables
        self.times = schedule.times
        self.completions = schedule.completions
        self.job_count, self.machine_count = self.times.shape
        self.jobs = np.arange(self.job_count)

        exists = self.variables >= 0
        self.job_of = np.full(problem.size, -1)
        self.job_of[self.variables[exists]] = np.nonzero(exists)[0]
        self.job_of[self.completions] = self.jobs
        self.extras = np.flatnonzero(self.job_of < 0)

        self._total_time = float(self.times.max(axis=1).sum())
        self._least_time = float(self.times.min(where=self.times > 0, initial=self._total_time))
        self._take_rows(names)
        self.costs = Costs(problem, schedule, self.allowed, self.released, self.soonest)

        in_timing_row = np.isin(self.completions, problem.rows[self.timing_rows].indices)
        self.timed = self.costs.gains_by_delay | in_timing_row | problem.integer[self.completions]
        self.regular = not self.timed.any()
        self.plain = self.regular and not len(self.extras)

    def _take_rows(self, names: Names) -> None:
        rows = sort_rows(self.problem, self._schedule, self.job_of)
        self.side_rows = rows.side_rows
        self.timing_rows = rows.timing_rows

        limits = limits_of(self.problem, self._schedule, rows)
        if limits.unplaced.any():
            name = names.variable_name(self.completions[limits.unplaced.argmax()])
            raise UnsupportedModelError(
                f"No row puts the job of {name} on exactly one machine. "
                "Add or activate one; to make a job optional, add a machine on which it takes no time."
            )
        self.earliest = limits.earliest
        self.latest = limits.latest + self.tolerance(limits.latest)
        self.allowed = limits.allowed & (self.earliest <= self.latest)
        self.latest[self.latest >= self.longest] = np.inf

        has_machine = self.allowed.any(axis=1)
        self.soonest = np.where(has_machine, self.earliest.min(axis=1, where=self.allowed, initial=np.inf), 0)
        self._job_without_machine = (
            None if has_machine.all() else names.variable_name(self.completions[has_machine.argmin()])
        )

    def require_machines(self) -> None:
        """Raise `InfeasibleError` unless every job has a machine."""
        if (name := self._job_without_machine) is not None:
            raise InfeasibleError(f"the bounds and rows on the job of {name} leave it no machine")

    def table(self, by_variable: Floats) -> Floats:
        """The binaries' values by pair, with 0 where there is no binary."""
        return table_of(self._schedule, by_variable)

    def add_side_rows(self, program: Program, rows: Ints, variables: Ints, copies: Ints) -> None:
        """Write these rows on the program's `copies` of these variables, with any big M cut down."""
        problem = self.problem
        matrix = problem.rows[rows]
        lower = problem.row_lower[rows]
        upper = problem.row_upper[rows]
        given = Inequalities.between(matrix, lower, upper)
        tightened = given.without_big_ms(Box(problem.lower, problem.upper), problem.integer)
        if tightened is not given:
            matrix = tightened.matrix
            lower = tightened.sides
            upper = np.full(len(tightened.sides), np.inf)
        program.add_matrix(matrix[:, variables], copies, lower, upper)

    def by_pair(self, rows: Ints) -> csr_array:
        """The entries that these rows have on the allowed binaries, as pairs by rows."""
        pairs = np.flatnonzero(self.allowed)
        part = self.problem.rows[rows][:, self.variables.flat[pairs]].tocoo()
        return coo_array((part.data, (pairs[part.col], part.row)), (self.times.size, len(rows))).tocsr()

    @cached_property
    def released(self) -> Bools:
        """The pairs that cannot start at 0."""
        return self.allowed & (self.earliest > self.times)

    @cached_property
    def aside(self) -> Bools:
        """The pairs that need delay no other job: they take no time, or can go last for nothing."""
        return (self.times == 0) | (self.costs.rising.flat[:, None] & (self.latest == np.inf))

    @cached_property
    def step(self) -> float:
        """Without needless waits every job ends at a multiple of this; 0 if there is no such number."""
        if self._given_times.max(initial=0) < EXACT_LIMIT and are_whole(self._given_times):
            return float(np.gcd.reduce(self._given_times.astype(np.int64)))
        return common_step(self._given_times)

    @cached_property
    def exact(self) -> bool:
        """Whether those ends are free of rounding error, also when they are counted in steps."""
        if self.step and np.fmod(self._given_times, self.step).any():
            return False
        return add_up_exactly(self._given_times, self.longest)

    @cached_property
    def work(self) -> float:
        """The time that all jobs take in a row on their slowest machines, or 1 if that is 0."""
        return float((self.times * self.allowed).max(axis=1).sum()) or 1.0

    @cached_property
    def first_release(self) -> float:
        """No job starts before this."""
        return float((self.earliest - self.times).min(where=self.allowed, initial=self.longest))

    @cached_property
    def longest(self) -> float:
        """Without needless waits every job ends by then: the last release, and then all jobs in a row."""
        last_release = (self.earliest - self.times)[self.allowed].max(initial=0)
        return float(last_release + (self.times * self.allowed).max(axis=1).sum()) * (1 + ROW_TOLERANCE)

    @cached_property
    def lower(self) -> Floats:
        """The variables' lower bounds, with each job's soonest end taken in."""
        lower = self.problem.lower.copy()
        lower[self.completions] = self.soonest
        return lower

    @cached_property
    def measures_time(self) -> Bools:
        """The variables that are a completion, or share a row with one and are continuous."""
        variables = np.zeros(self.problem.size, bool)
        variables[self.problem.rows[self.timing_rows].indices] = True
        variables &= ~self.problem.integer
        variables[self.completions] = True
        return variables

    @cached_property
    def has_cost(self) -> Bools:
        """The variables on which the objective depends."""
        variables = self.costs.linear != 0
        variables[self.completions] = ~self.costs.hinges.flat
        return variables

    @cached_property
    def least_job_costs(self) -> float:
        """At most the jobs' rising costs and fees, as if each had the machines to itself."""
        by_pair = self.pair_costs(self.earliest)
        total = math.fsum(by_pair.min(axis=1, where=self.allowed, initial=np.inf))
        return total * (1 - COST_ROUNDINGS * EPSILON)

    @np.errstate(over="ignore")
    def least_cost_of(self, extras: Ints) -> float:
        """At most what these extras cost within the bounds that the rows imply. It may be -inf."""
        variables = extras[self.costs.linear[extras] != 0]
        if not len(variables):
            return 0.0
        costs = self.costs.linear[variables]
        box = self._implied_box
        amounts = costs * np.where(costs > 0, box.lower[variables], box.upper[variables])
        return float(amounts.sum() - sum_noise(np.abs(amounts).sum(), len(amounts)))

    def rounded_down(self, ends: Floats) -> Floats:
        """No later than the true ends, where these were added up in floating point or counted in steps."""
        return ends if self.exact else ends * (1 - EPSILON * (self.job_count + TIME_ROUNDINGS))

    def least_costs(self, ends: Floats, jobs: Any = ALL) -> Floats:
        """The rising costs at computed ends, at their least given the rounding error in those."""
        return self.costs.rising.at(np.maximum(self.rounded_down(ends), self.soonest[jobs]), jobs)

    def pair_costs(self, ends: Floats) -> Floats:
        """The same for a table of ends, with the fees."""
        return self.least_costs(ends.T).T + self.costs.fees

    def tolerance(self, times: Floats) -> Floats:
        """By how much an end may miss these times. A late clock adds only its own rounding error."""
        sums = self.job_count * np.minimum(np.abs(times), self._total_time)
        return EPSILON * (COST_ROUNDINGS * np.abs(times) + sums) + ROW_TOLERANCE * self._least_time

    def cost_noise(self, x: Floats) -> float:
        """How far rounding errors in its sums and in its times can move the cost of a solution."""
        ends = x[self.completions]
        drift = np.abs(self.costs.hinges.at(ends) - self.costs.hinges.at(self.rounded_down(ends))).sum()
        return self.costs.summing_noise(x) + float(drift)

    def without(self, pairs: Bools) -> "Shop":
        """The shop with these pairs forbidden."""
        shop = copy.copy(self)
        shop.allowed = self.allowed & ~pairs
        for name, member in vars(Shop).items():
            if isinstance(member, cached_property):
                vars(shop).pop(name, None)
        return shop

    def pinned(self, x: Floats) -> "Shop":
        """The shop for a search in which the `timed` jobs keep their machines and ends in the solution x."""
        shop = copy.copy(self)
        held = self.timed[:, None]
        ends = x[self.completions, None]
        shop.allowed = np.where(held, self.table(x) > 0.5, self.allowed)
        shop.earliest = np.where(held, ends, self.earliest)
        shop.latest = np.where(held, ends + self.tolerance(ends), self.latest)
        return shop

    @cached_property
    def _implied_box(self) -> Box:
        problem = self.problem
        rows = self.timing_rows
        box = Box(self.lower, problem.upper)
        timing = Inequalities.between(problem.rows[rows], problem.row_lower[rows], problem.row_upper[rows])
        return timing.narrowed(box, problem.integer) or box

    @property
    def _given_times(self) -> Floats:
        return np.append(self.times[self.allowed], self.earliest[self.allowed])
