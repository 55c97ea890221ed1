"""An assignment as set partitioning: each term takes one of its listed columns, and each job is in one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.subproblems import Subproblems
from pyomo_diseconomy.relaxation.bound import SAFETY, Certificate
from pyomo_diseconomy.search.partitioning.dual_simplex import Sets
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, joined, owners_of, spans, sums_by

# About-seconds for each entry of a listing, and for each step of the search for them.
ENTRY_EFFORT = 1.5e-7
STEP_EFFORT = 1.5e-8
# The sets are stored padded to the longest. One very long set must not multiply their memory by more.
MOST_PADDING = 8


class Part(NamedTuple):
    """The solutions that differ from `x` only in how these `terms` share the `jobs` marked.

    No other term may hold any of those jobs in `x`.
    """

    terms: Ints
    jobs: Bools
    x: Floats


class Lister:
    """Lists columns by their *waste*: what they cost beyond their term's best, at a certificate's prices.

    The wastes of a solution's columns add up to no more than its cost less the certificate's bound.

    Attributes
    ----------
    job
        Each item's job, or -1.
    spare, spare_cost
        Each job's cheapest way to stay out of all terms: a column, or -1 for taking no option. Where there
        is no such way, its cost is infinite.
    effort
        The about-seconds that the last listing took.
    """

    def __init__(self, instance: Instance, late: Callable[[], bool]) -> None:
        self.instance = instance
        self._late = late
        self._subproblems = Subproblems(instance, late)
        self.effort = 0.0
        problem = instance.problem
        groups = instance.groups
        job = np.full(problem.size, -1)
        job[groups.variables] = owners_of(groups.start)
        self.job = job[instance.items.variable]
        self.spare = np.full(groups.number, -1)
        self.spare_cost = np.where(groups.least == 0, 0, np.inf)
        outside = problem.upper > 0
        outside[instance.items.variable] = False
        for variable in np.flatnonzero(outside).tolist():
            if problem.linear[variable] < self.spare_cost[job[variable]]:
                self.spare[job[variable]] = variable
                self.spare_cost[job[variable]] = problem.linear[variable]

    def __call__(
        self,
        certificate: Certificate,
        depth: float,
        most: int,
        part: Part | None = None,
    ) -> "Listing | None":
        """All columns that waste less than `depth`; None if they have more than `most` entries.

        In a `part`, waste counts from the best column that the part allows.
        """
        instance = self.instance
        answers = certificate.priced.answers
        steps = self._subproblems.list_configurations.steps
        problem = instance.problem
        least = answers["bound"]
        lower, upper = self._bounds(part) if part else (problem.lower, problem.upper)
        self._subproblems.restrict(lower, upper)
        if part:
            least = np.maximum(
                least, self._subproblems.solve(certificate.prices, 1e-3 * depth).answers["bound"]
            )
        else:
            part = Part(np.arange(len(least)), np.ones(len(self.spare), bool), lower)
        lists = []
        left = most
        cutoffs = least + depth + 10 * SAFETY * np.abs(answers["cost"]).sum()
        for done, term in enumerate(part.terms.tolist(), 1):
            # The later terms need room too, so an early one that takes far more than its share ends the try.
            room = min(left, 5 * most * done // len(part.terms) - (most - left))
            found = (
                None
                if self._late()
                else self._subproblems.list_configurations(
                    certificate.prices, term, cutoffs[term], max(room, 0)
                )
            )
            if found is None:
                break
            lists.append(found.copy())
            left -= len(found)
        self.effort = (
            1e-3
            + ENTRY_EFFORT * (most - left)
            + STEP_EFFORT * (self._subproblems.list_configurations.steps - steps)
        )
        sizes = np.diff(np.flatnonzero(joined([[-1], *lists]) < 0))
        if len(lists) < len(part.terms) or len(sizes) * sizes.max(initial=0) > MOST_PADDING * most:
            return None
        offers = np.where(upper[instance.items.variable] > 0, certificate.prices, np.inf)
        return Listing(self, part._replace(x=lower), offers, lists, depth)

    def _bounds(self, part: Part) -> tuple[Floats, Floats]:
        problem = self.instance.problem
        items = self.instance.items
        movable = np.isin(items.term, part.terms) & np.append(part.jobs, True)[self.job]
        groups = self.instance.groups
        free = items.variable[movable]
        lower = part.x.copy()
        lower[free] = lower[groups.variables[np.repeat(part.jobs, np.diff(groups.start))]] = 0
        upper = lower.copy()
        upper[free] = problem.upper[free]
        return lower, upper


class Listing:
    """A part's columns as sets of rows, which are its terms and then its jobs. The jobs' spares come last.

    Attributes
    ----------
    origin
        A partition costs at least this plus the costs of its sets, none of which is negative.
    """

    def __init__(self, lister: Lister, part: Part, prices: Floats, lists: list[Ints], depth: float) -> None:
        """`part.x` holds only what stays, and the prices of items that are ruled out are infinite."""
        self._lister = lister
        self._part = part
        self.terms = len(lists)
        self.depth = depth
        listing = joined(lists)
        self.row_count = self.terms + int(part.jobs.sum())
        self.entries = len(listing)
        listing = listing[(listing < 0) | (part.x[lister.instance.items.variable[listing]] == 0)]
        ends = np.flatnonzero(listing < 0)
        self._items = listing[listing >= 0]
        self._start = np.append(0, ends - np.arange(len(ends)))
        self._spares = np.flatnonzero(part.jobs & np.isfinite(lister.spare_cost))
        term = np.repeat(np.arange(self.terms), [np.count_nonzero(each < 0) for each in lists])
        rows = self._rows(term)
        (costs, self.origin) = self._costs(term, prices)
        takes_no_job_twice = ((rows[:, 1:] > rows[:, :-1]) | (rows[:, 1:] == self.row_count)).all(axis=1)
        self._kept = np.flatnonzero(takes_no_job_twice)
        self.sets = Sets(rows[self._kept], costs[self._kept])

    def solution(self, chosen: Ints) -> Floats:
        """The point with these sets, in which the jobs that no term has take their spares."""
        lister = self._lister
        listed = self._kept[chosen]
        x = self._part.x.copy()
        listed = listed[listed < len(self._start) - 1]
        items = self._items[spans(self._start[listed], self._start[listed + 1] - self._start[listed])]
        spares = lister.spare[np.setdiff1d(self._spares, lister.job[items])]
        x[lister.instance.items.variable[items]] = x[spares[spares >= 0]] = 1
        return x

    def _rows(self, term: Ints) -> np.ndarray:
        configuration = owners_of(self._start)
        row_of_job = np.append(self.terms - 1 + np.cumsum(self._part.jobs), self.row_count)
        shape = len(term) + len(self._spares), 1 + np.diff(self._start).max(initial=0)
        rows = np.full(shape, self.row_count, np.uint16)
        rows[:, 0] = joined([term, row_of_job[self._spares]])
        places = 1 + np.arange(len(configuration)) - self._start[configuration]
        rows[configuration, places] = row_of_job[self._lister.job[self._items]]
        rows.sort(axis=1)
        return rows

    def _costs(self, term: Ints, prices: Floats) -> tuple[Floats, float]:
        """Each set's cost less the prices of its rows, and the sum of those prices and of all that stays."""
        lister = self._lister
        part = self._part
        instance = self._lister.instance
        listed = self._items
        problem = instance.problem
        items = instance.items
        configuration = owners_of(self._start)
        linear = problem.linear[items.variable]
        by_job = np.append(lister.spare_cost, 0)
        np.minimum.at(by_job, lister.job, prices + linear)
        by_job[~np.append(part.jobs, False)] = 0
        linear = linear[listed]
        earned = by_job[lister.job[listed]]
        loads = problem.loads(part.x)
        added = sums_by(configuration, items.weight[listed], len(term))
        curved = instance.curves.costs(part.terms[term], loads[part.terms[term]] + added)
        costs = curved + sums_by(configuration, linear - earned, len(term))
        costs -= SAFETY * (
            np.abs(curved) + sums_by(configuration, np.abs(linear) + np.abs(earned), len(term))
        )
        by_term = instance.curves.costs(np.arange(len(loads)), loads)
        by_term[part.terms] = np.inf
        np.minimum.at(by_term, part.terms[term], costs)
        spares = lister.spare_cost[self._spares] - by_job[self._spares]
        paid = joined([[problem.constant], problem.linear[part.x > 0], by_job, by_term], float)
        origin = float(paid.sum() - SAFETY * np.abs(paid[paid < np.inf]).sum())
        return joined([costs - by_term[part.terms[term]], spares], float), origin
