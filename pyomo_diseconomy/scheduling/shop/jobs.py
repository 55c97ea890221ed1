"""A problem with a schedule, sorted into what each part of the method can use."""

import copy
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from pyomo_diseconomy.core.curves.curve import Curve
from pyomo_diseconomy.core.lattice import common_step
from pyomo_diseconomy.core.problem import ROW_TOLERANCE, Names, Problem
from pyomo_diseconomy.errors import InfeasibleError, UnsupportedModelError
from pyomo_diseconomy.scheduling.shop.hinges import ALL, Hinges
from pyomo_diseconomy.scheduling.shop.inequalities import Box, Inequalities
from pyomo_diseconomy.scheduling.shop.precision import (
    EPSILON,
    EXACT_LIMIT,
    add_up_exactly,
    are_whole,
    sum_noise,
)
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, owners_of, sums_by
from pyomo_diseconomy.support.highs import Program

# Roundings allowed for in one cost, and in a time beyond one for each job before it.
COST_ROUNDINGS = 4
TIME_ROUNDINGS = 20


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
    linear, constant
        The problem's, with each job's least fee moved from its binaries to the constant. So the pairs'
        `fees` are never negative.
    costs, rising
        The jobs' costs, and a part of them that never falls. That part leaves out what a job must pay
        anyway for its release date, and is never negative.
    ideal_ends
        Where each job alone would cost least.
    floor
        At most what a solution costs beyond `rising`, the `fees` and the extras. It may be -inf.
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
        self.problem = problem
        self.variables = schedule.variables
        self.times = schedule.times
        self.completions = schedule.completions
        self.job_count, self.machine_count = self.times.shape
        self.jobs = np.arange(self.job_count)
        self._exists = self.variables >= 0
        self.job_of = np.full(problem.size, -1)
        self.job_of[self.variables[self._exists]] = np.nonzero(self._exists)[0]
        self.job_of[self.completions] = self.jobs
        self.extras = np.flatnonzero(self.job_of < 0)
        self._sort_rows(names)
        self._sort_costs()
        self.timed |= np.isin(self.completions, problem.rows[self.timing_rows].indices)
        self.timed |= problem.integer[self.completions]
        self.regular = not self.timed.any()

    def table(self, by_variable: Floats) -> Floats:
        return np.where(self._exists, by_variable[self.variables], 0.0)

    def add_side_rows(self, program: Program, rows: Ints, variables: Ints, copies: Ints) -> None:
        """Write these rows on the program's `copies` of these columns, with any big M cut down."""
        problem = self.problem
        matrix = problem.rows[rows]
        lower = problem.row_lower[rows]
        upper = problem.row_upper[rows]
        given = Inequalities.between(matrix, lower, upper)
        tame = given.without_big_ms(Box(problem.lower, problem.upper), problem.integer)
        if tame is not given:
            matrix = tame.matrix
            lower = tame.sides
            upper = np.full(len(tame.sides), np.inf)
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
        return (self.times == 0) | (self.rising.flat[:, None] & (self.latest == np.inf))

    @cached_property
    def step(self) -> float:
        """Without needless waits every job ends at a multiple of this; 0 if there is no such number."""
        if self._numbers.max(initial=0) < EXACT_LIMIT and are_whole(self._numbers):
            return float(np.gcd.reduce(self._numbers.astype(np.int64)))
        return common_step(self._numbers)

    @cached_property
    def exact(self) -> bool:
        """Whether those ends are free of rounding error, also when they are counted in steps."""
        if self.step and np.fmod(self._numbers, self.step).any():
            return False
        return add_up_exactly(self._numbers, self.longest)

    @cached_property
    def work(self) -> float:
        """The time that all jobs take in a row on their slowest machines, or 1 if that is 0."""
        return float((self.times * self.allowed).max(axis=1).sum()) or 1.0

    @cached_property
    def first_release(self) -> float:
        return float((self.earliest - self.times).min(where=self.allowed, initial=self.longest))

    @cached_property
    def longest(self) -> float:
        """Without needless waits every job ends by then: the last release, and then all jobs in a row."""
        last_release = (self.earliest - self.times)[self.allowed].max(initial=0)
        return float(last_release + (self.times * self.allowed).max(axis=1).sum()) * (1 + ROW_TOLERANCE)

    @cached_property
    def lower(self) -> Floats:
        """The columns' lower bounds, with each job's own rows taken in."""
        lower = self.problem.lower.copy()
        lower[self.completions] = self.soonest
        return lower

    @cached_property
    def on_clock(self) -> Bools:
        """The columns that are a completion, or share a row with one and are continuous."""
        variables = np.zeros(self.problem.size, bool)
        variables[self.problem.rows[self.timing_rows].indices] = True
        variables &= ~self.problem.integer
        variables[self.completions] = True
        return variables

    @cached_property
    def costed(self) -> Bools:
        variables = self.linear != 0
        variables[self.completions] = ~self.costs.flat
        return variables

    @cached_property
    def least_job_costs(self) -> float:
        """At most the jobs' rising costs and fees, as if each had the machines to itself."""
        by_pair = self.least_costs(self.earliest.T).T + self.fees
        total = math.fsum(by_pair.min(axis=1, where=self.allowed, initial=np.inf))
        return total * (1 - COST_ROUNDINGS * EPSILON)

    @np.errstate(over="ignore")
    def least_cost_of(self, extras: Ints) -> float:
        """At most what these extras cost within the bounds that the rows imply. It may be -inf."""
        variables = extras[self.linear[extras] != 0]
        if not len(variables):
            return 0.0
        costs = self.linear[variables]
        amounts = costs * np.where(costs > 0, self._implied.lower[variables], self._implied.upper[variables])
        return float(amounts.sum() - sum_noise(np.abs(amounts).sum(), len(amounts)))

    def early(self, ends: Floats) -> Floats:
        """No later than the true ends, where these were added up in floating point or counted in steps."""
        return ends if self.exact else ends * (1 - EPSILON * (self.job_count + TIME_ROUNDINGS))

    def least_costs(self, ends: Floats, jobs: Any = ALL) -> Floats:
        """The rising costs at computed ends, at their least given the rounding error in those."""
        return self.rising.at(np.maximum(self.early(ends), self.soonest[jobs]), jobs)

    def tolerance(self, times: Floats) -> Floats:
        """By how much an end may miss these times. A late clock adds only its own rounding error."""
        sums = self.job_count * np.minimum(np.abs(times), self._total_time)
        return EPSILON * (COST_ROUNDINGS * np.abs(times) + sums) + ROW_TOLERANCE * self._least_time

    def cost(self, x: Floats) -> float:
        amounts = self.linear * x
        return math.fsum([self.constant, *amounts[amounts != 0], *self.costs.at(x[self.completions])])

    def cost_below(self, x: Floats) -> float:
        """The cost of a point less its rounding error."""
        return self.cost(x) - self._summing_noise(x)

    def cost_noise(self, x: Floats) -> float:
        """How far rounding errors in its sums and in its times can move the cost of a solution."""
        ends = x[self.completions]
        drift = np.abs(self.costs.at(ends) - self.costs.at(self.early(ends))).sum()
        return self._summing_noise(x) + float(drift)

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
        problem = self.problem
        ends = self.ends(plan)
        x = np.zeros(self.problem.size)
        pairs = self.jobs, plan.machine
        if not (self.allowed[pairs] & (ends <= self.latest[pairs])).all():
            return None
        x[self.variables[pairs]] = 1
        x[self.completions] = ends
        return None if len(problem.violated_rows(x)) else x.clip(problem.lower, problem.upper)

    def plan_of(self, x: Floats) -> Plan:
        machine = np.where(self._exists, x[self.variables], -np.inf).argmax(axis=1)
        # Midpoints also put a job of no length on the right side of its neighbours.
        return Plan(machine, x[self.completions] - self.times[self.jobs, machine] / 2)

    @cached_property
    def _implied(self) -> Box:
        problem = self.problem
        rows = self.timing_rows
        box = Box(self.lower, problem.upper)
        timing = Inequalities.between(problem.rows[rows], problem.row_lower[rows], problem.row_upper[rows])
        return timing.narrowed(box, problem.integer) or box

    @property
    def _numbers(self) -> Floats:
        return np.append(self.times[self.allowed], self.earliest[self.allowed])

    def _summing_noise(self, x: Floats) -> float:
        costs = self.costs
        ends = x[self.completions]
        hinges = costs.counted_from(ends).base
        magnitude = self._constant_size + np.abs(self.linear) @ np.abs(x)
        magnitude += (np.abs(costs.slope * ends) + hinges).sum()
        if magnitude < EXACT_LIMIT and self._has_whole_costs and are_whole(x):
            return 0.0
        return float(COST_ROUNDINGS * EPSILON * magnitude)

    def _sort_costs(self) -> None:
        problem = self.problem
        housed = self.allowed.any(axis=1)
        fees = self.table(problem.linear)
        least_fees = np.where(housed, fees.min(axis=1, where=self.allowed, initial=np.inf), 0)
        self.fees = np.where(self.allowed, fees - least_fees[:, None], 0)
        self.linear = problem.linear.copy()
        self.linear[self.variables[self._exists]] = self.fees[self._exists]
        curves = [term.curve for term in problem.terms] or [Curve()] * self.job_count
        constants = [problem.constant, *least_fees, *(curve.constant for curve in curves)]
        self.constant = math.fsum(constants)
        self._constant_size = math.fsum(map(abs, constants))
        self.costs = Hinges.of(curves)
        self._has_whole_costs = are_whole(constants, problem.linear, *self.costs)
        self.soonest = np.where(housed, self.earliest.min(axis=1, where=self.allowed, initial=np.inf), 0)
        self.ideal_ends = self.costs.cheapest_ends(self.soonest)
        self.timed = self.ideal_ends > self.soonest
        is_late = (self.released | ~self.allowed).all(axis=1) | self.costs.falls
        origin = np.zeros(problem.size)
        origin[self.completions] = np.where(is_late, self.soonest, 0)
        self.rising = self.costs.rising(self.timed).counted_from(origin[self.completions])
        sinks = self.timed & (self.costs.slope < 0)
        with np.errstate(over="ignore"):
            sunk = float(self.costs.slope[sinks] @ problem.upper[self.completions[sinks]])
        self.floor = math.fsum([self.constant, *self.rising.offsets]) - self._summing_noise(origin)
        self.floor += sunk * (1 + EPSILON * self.job_count)

    def _sort_rows(self, names: Names) -> None:
        problem = self.problem
        rows = self.problem.rows
        forced = self.table(problem.lower) > 0
        self.allowed = (self.table(problem.upper) > 0) & (forced.sum(axis=1, keepdims=True) == forced)
        self.earliest = np.maximum(self.times, problem.lower[self.completions, None])
        self.latest = np.broadcast_to(problem.upper[self.completions, None], self.times.shape).copy()
        owner = owners_of(rows.indptr)
        job = self.job_of[rows.indices]
        count = rows.shape[0]
        first = np.append(job, -1)[rows.indptr[:-1]]
        own = (sums_by(owner, job != first[owner], count) == 0) & (first >= 0) & (np.diff(rows.indptr) > 0)
        timed = sums_by(owner, np.isin(rows.indices, self.completions), count) > 0
        self.side_rows = np.flatnonzero(~own & ~timed)
        self.timing_rows = np.flatnonzero(~own & timed)
        available = self.table(problem.upper) > 0
        placed = (available.sum(axis=1) == 1) & forced.any(axis=1)
        entries = np.zeros(problem.size)
        for row in np.flatnonzero(own).tolist():
            span = slice(*rows.indptr[row : row + 2])
            j = first[row]
            entries[rows.indices[span]] = rows.data[span]
            values = entries[self.variables[j]]
            rate = entries[self.completions[j]]
            entries[rows.indices[span]] = 0
            sides = problem.row_lower[row], problem.row_upper[row]
            placed[j] |= not rate and sides[0] == sides[1] != 0 and (values[available[j]] == sides[0]).all()
            self._narrow(j, values, rate, *sides)
        self._total_time = float(self.times.max(axis=1).sum())
        self._least_time = float(self.times.min(where=self.times > 0, initial=self._total_time))
        self.latest += self.tolerance(self.latest)
        self.allowed &= self.earliest <= self.latest
        self.latest[self.latest >= self.longest] = np.inf
        for j in np.flatnonzero(~placed & available.any(axis=1))[:1]:
            raise UnsupportedModelError(
                f"No row puts the job of {names.variable_name(self.completions[j])} on exactly one machine. "
                "Add or activate one; to make a job optional, add a machine on which it takes no time."
            )
        self._homeless = [names.variable_name(c) for c in self.completions[~self.allowed.any(axis=1)][:1]]

    @np.errstate(over="ignore")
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
