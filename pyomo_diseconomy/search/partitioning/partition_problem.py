"""An assignment as set partitioning: each term takes one listed configuration, and each job is in one."""

from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.relaxation.bound import SAFETY
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, Places, joined, owners_of, spans, sums_by

# The bits of an integer.
MOST_MARKS = 62


class Sets(NamedTuple):
    """Set s covers `rows[s]`, which ends in copies of a dummy row, the one after the last.

    The bits of `marks[s]` say which of its term's items that are no job it holds, such as set-ups. In
    branching, bit k stands for a row `first_mark + k`.
    """

    rows: Annotated[Places, np.uint16, 2]
    cost: Floats
    marks: Ints
    first_mark: int


class Part(NamedTuple):
    """The solutions that differ from `x` only in how these `terms` share the `jobs` marked.

    No other term may hold any of those jobs in `x`.
    """

    terms: Ints
    jobs: Bools
    x: Floats


class Jobs(NamedTuple):
    """An assignment's jobs.

    Attributes
    ----------
    of_item
        Each item's job, or -1.
    outside, outside_cost
        Each job's cheapest way to stay outside all terms: a variable, or -1 for taking none. Where there is
        no such way, its cost is infinite.
    """

    of_item: Ints
    outside: Ints
    outside_cost: Floats

    @classmethod
    def of(cls, instance: Instance) -> "Jobs":
        problem = instance.problem
        groups = instance.groups
        job = np.full(problem.size, -1)
        job[groups.variables] = owners_of(groups.start)
        outside = np.full(groups.number, -1)
        outside_cost = np.where(groups.least == 0, 0, np.inf)
        in_no_term = problem.upper > 0
        in_no_term[instance.items.variable] = False
        for variable in np.flatnonzero(in_no_term).tolist():
            if problem.linear[variable] < outside_cost[job[variable]]:
                outside[job[variable]] = variable
                outside_cost[job[variable]] = problem.linear[variable]
        return cls(job[instance.items.variable], outside, outside_cost)

    @property
    def number(self) -> int:
        return len(self.outside)


class PartitionProblem:
    """A part's configurations as sets of rows, which are its terms and then its jobs.

    After them comes a set for each job that can stay outside all terms.

    Attributes
    ----------
    origin
        A partition costs at least this plus the costs of its sets, none of which is negative.
    job_duals
        What has been taken off the costs of the sets for each job.
    limit, entries
        The reduced cost up to which the configurations were listed, and the length of those lists.
    """

    def __init__(
        self, instance: Instance, jobs: Jobs, part: Part, prices: Floats, lists: list[Ints], limit: float
    ) -> None:
        """`part.x` holds only what stays, and the prices of items that are ruled out are infinite.

        Each term's list holds its configurations' items, each configuration closed by -1.
        """
        self._instance = instance
        self._jobs = jobs
        self._part = part
        listed = joined(lists)
        self.terms = len(lists)
        self.row_count = self.terms + int(part.jobs.sum())
        self.limit = limit
        self.entries = len(listed)

        # Configuration c has the free items `_items[_start[c]:_start[c + 1]]`.
        listed = listed[(listed < 0) | (part.x[instance.items.variable[listed]] == 0)]
        ends = np.flatnonzero(listed < 0)
        self._items = listed[listed >= 0]
        self._start = np.append(0, ends - np.arange(len(ends)))
        self._optional_jobs = np.flatnonzero(part.jobs & np.isfinite(jobs.outside_cost))

        term_row = np.repeat(np.arange(self.terms), [np.count_nonzero(each < 0) for each in lists])
        rows = self._rows(term_row)
        self.job_duals = self._job_duals(prices)
        costs, self.origin = self._costs(term_row)
        takes_no_job_twice = ((rows[:, 1:] > rows[:, :-1]) | (rows[:, 1:] == self.row_count)).all(axis=1)
        self._kept = np.flatnonzero(takes_no_job_twice)
        self.sets = Sets(
            rows[self._kept], costs[self._kept], self._marks(len(rows))[self._kept], self.row_count
        )

    def solution(self, chosen: Ints) -> Floats:
        """The point with these sets, in which the jobs that no term has stay outside."""
        kept = self._kept[chosen]
        configurations = kept[kept < len(self._start) - 1]
        first = self._start[configurations]
        items = self._items[spans(first, self._start[configurations + 1] - first)]
        outside = self._jobs.outside[np.setdiff1d(self._optional_jobs, self._jobs.of_item[items])]
        x = self._part.x.copy()
        x[self._instance.items.variable[items]] = 1
        x[outside[outside >= 0]] = 1
        return x

    def _rows(self, term_row: Ints) -> np.ndarray:
        configuration = owners_of(self._start)
        row_of_job = np.append(self.terms - 1 + np.cumsum(self._part.jobs), self.row_count)
        shape = len(term_row) + len(self._optional_jobs), 1 + np.diff(self._start).max(initial=0)
        rows = np.full(shape, self.row_count, np.uint16)
        rows[:, 0] = joined([term_row, row_of_job[self._optional_jobs]])
        places = 1 + np.arange(len(configuration)) - self._start[configuration]
        rows[configuration, places] = row_of_job[self._jobs.of_item[self._items]]
        rows.sort(axis=1)
        return rows

    def _marks(self, count: int) -> Ints:
        items = self._instance.items
        is_mark = self._jobs.of_item < 0
        earlier: Ints = np.cumsum(is_mark) - is_mark
        bit: Ints = earlier - earlier[items.start[items.term]]
        held = np.flatnonzero((is_mark & (bit < MOST_MARKS))[self._items])
        marks = np.zeros(count, np.int64)
        np.add.at(marks, owners_of(self._start)[held], 1 << bit[self._items[held]])
        return marks

    def _costs(self, term_row: Ints) -> tuple[Floats, float]:
        """Each set's cost less the duals of its rows, and the sum of those duals and of all that stays."""
        problem = self._instance.problem
        part = self._part
        term = part.terms[term_row]
        loads = problem.loads(part.x)
        job_duals = self.job_duals
        costs = self._configuration_costs(term, loads, job_duals)
        # A term outside the part keeps its cost, and one within has that of its best configuration.
        term_duals = self._instance.curves.costs(np.arange(len(loads)), loads)
        term_duals[part.terms] = np.inf
        np.minimum.at(term_duals, term, costs)
        outside_costs = self._jobs.outside_cost[self._optional_jobs] - job_duals[self._optional_jobs]
        paid = joined([[problem.constant], problem.linear[part.x > 0], job_duals, term_duals], float)
        origin = float(paid.sum() - SAFETY * np.abs(paid[paid < np.inf]).sum())
        return joined([costs - term_duals[term], outside_costs], float), origin

    def _job_duals(self, prices: Floats) -> Floats:
        """The least Lagrangian cost of each of the part's jobs. It is 0 for others, and last for no job."""
        linear = self._instance.problem.linear[self._instance.items.variable]
        duals = np.append(self._jobs.outside_cost, 0)
        np.minimum.at(duals, self._jobs.of_item, prices + linear)
        duals[~np.append(self._part.jobs, False)] = 0
        return duals

    def _configuration_costs(self, term: Ints, loads: Floats, job_duals: Floats) -> Floats:
        """Each one's cost on top of the `loads` that stay, less its jobs' duals and the rounding error."""
        instance = self._instance
        count = len(term)
        configuration = owners_of(self._start)
        linear = instance.problem.linear[instance.items.variable[self._items]]
        earned = job_duals[self._jobs.of_item[self._items]]
        added = sums_by(configuration, instance.items.weight[self._items], count)
        curved = instance.curves.costs(term, loads[term] + added)
        magnitude = np.abs(curved) + sums_by(configuration, np.abs(linear) + np.abs(earned), count)
        return curved + sums_by(configuration, linear - earned, count) - SAFETY * magnitude
