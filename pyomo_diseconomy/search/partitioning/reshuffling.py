"""The tactic that shares out a few jobs of each of some related terms afresh, by a beam search."""

from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.search.assignments import is_partition
from pyomo_diseconomy.search.partitioning.beam_search import beam_search
from pyomo_diseconomy.search.partitioning.listing import ConfigurationLister
from pyomo_diseconomy.search.partitioning.partition_problem import Part
from pyomo_diseconomy.search.related import related_terms
from pyomo_diseconomy.search.sharing.interface import Share, Tactic
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Floats, Ints, sums_by


class ReshufflingParams(NamedTuple):
    """Which jobs are freed, and the *limit* on the reduced costs of the configurations that they may form.

    Attributes
    ----------
    share, uncapacitated_share
        The second starts low, since without capacities ejection chains usually do as well for less.
    terms
        The number of terms in a part.
    first_jobs, fewest_jobs, most_jobs, growth, shrinkage
        The jobs freed for each term, and its factors after a beam that tied and one that found nothing.
    most_reduced_cost, base_want
        A term wants an item by its LP value, and by this much more at a reduced cost of 0. It wants none
        whose reduced cost is more than so many times the gap for each term.
    base_demand, demand_powers
        Jobs are drawn by how much they are wanted, plus this, to a power in this range.
    entries, aimed_entries, limit_power, most_limit_growth
        The most entries in a listing. The next limit aims at a part of them, by a power of what they lack.
    retreat
        The factor on a limit that gave too many entries.
    limit_in_temperatures
        The range from which each beam's temperature is drawn.
    tie
        Costs within this part of the gap count as equal.
    beam_effort, set_up_effort, item_effort
        The effort of a beam, and what a turn takes besides: once, and for each item of the problem.
    """

    share: Share = Share(12.0, 0.5)
    uncapacitated_share: Share = Share(12.0, 0.5, first=0.5)
    terms: int = 16
    first_jobs: float = 4.5
    fewest_jobs: float = 2.0
    most_jobs: float = 7.0
    growth: float = 1.03
    shrinkage: float = 0.96
    most_reduced_cost: float = 10.0
    base_want: float = 0.1
    base_demand: float = 0.05
    demand_powers: tuple[float, float] = (1.5, 4.0)
    entries: int = 100_000
    aimed_entries: float = 0.5
    limit_power: float = 0.12
    most_limit_growth: float = 2.0
    retreat: float = 0.7
    limit_in_temperatures: tuple[float, float] = (10.0, 20.0)
    tie: float = 1e-6
    beam_effort: float = 0.02
    set_up_effort: float = 2e-3
    item_effort: float = 1e-7


PARAMS = ReshufflingParams()


class _Wants(NamedTuple):
    """For some items that are not in use: their term, their job, and how much the one wants the other."""

    term: Ints
    job: Ints
    strength: Floats


class Reshuffling(Tactic[SearchState]):
    """It frees more jobs while it keeps finding the solution that it began with, and fewer if it loses it."""

    portable = True

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._lister = ConfigurationLister(state.instance, state.clock.expired)
        self._next_limit = 0.0
        self._jobs_per_term = PARAMS.first_jobs

    @classmethod
    def fits(cls, state: SearchState) -> bool:
        return is_partition(state.instance)

    def share(self) -> Share:
        return PARAMS.share if len(self.state.instance.enforced.rows) else PARAMS.uncapacitated_share

    def ready(self) -> bool:
        return self.state.has_gap

    def run(self) -> float:
        state = self.state
        instance = state.instance
        guide = state.guide
        rng = state.rng()
        start = state.best()
        cost = instance.cost(start)
        gap = guide.gap_to(cost)

        limit = min(self._next_limit or gap / instance.term_count, gap)
        problem = self._lister(guide.certificate, limit, PARAMS.entries, self._draw_part(start, gap, rng))
        if problem is None:
            self._next_limit = PARAMS.retreat * limit
            return self._lister.effort
        lacking = PARAMS.aimed_entries * PARAMS.entries / (problem.entries + 1)
        self._next_limit = limit * min(lacking**PARAMS.limit_power, PARAMS.most_limit_growth)

        temperature = limit / rng.uniform(*PARAMS.limit_in_temperatures)
        tie = PARAMS.tie * gap
        result = beam_search(problem, temperature, cost + tie, PARAMS.beam_effort, state.clock.expired)
        if result.x is None:
            self._resize(PARAMS.shrinkage)
        else:
            state.consider(result.x)
            if instance.cost(result.x) >= cost - tie:
                self._resize(PARAMS.growth)
        searching = self._lister.effort + result.effort
        return searching + PARAMS.set_up_effort + PARAMS.item_effort * len(instance.items.term)

    def _resize(self, factor: float) -> None:
        self._jobs_per_term = float(
            np.clip(self._jobs_per_term * factor, PARAMS.fewest_jobs, PARAMS.most_jobs)
        )

    def _draw_part(self, x: Floats, gap: float, rng: np.random.Generator) -> Part:
        """Some terms, and of their jobs and the unplaced ones mostly those that the LP has elsewhere."""
        instance = self.state.instance
        items = instance.items
        jobs = self._lister.jobs
        held = np.flatnonzero((x[items.variable] > 0) & (jobs.of_item >= 0))
        wants = self._wants(x, gap)

        shape = instance.term_count, jobs.number
        want_matrix = csr_array((wants.strength, (wants.term, wants.job)), shape)
        hold_matrix = csr_array((np.ones(len(held)), (items.term[held], jobs.of_item[held])), shape)
        reduced_costs = self.state.guide.term_reduced_costs(instance, x)
        terms = np.sort(
            list(islice(related_terms(reduced_costs, want_matrix, hold_matrix, rng), PARAMS.terms))
        )

        holder = np.full(jobs.number, -1)
        holder[jobs.of_item[held]] = items.term[held]
        candidates = np.flatnonzero(np.isin(holder, terms) | (holder < 0))
        demand = PARAMS.base_demand + sums_by(
            wants.job, wants.strength * np.isin(wants.term, terms), jobs.number
        )
        noise = rng.exponential(size=len(candidates))
        order = np.argsort(noise / demand[candidates] ** rng.uniform(*PARAMS.demand_powers))
        freed = np.zeros(jobs.number, bool)
        freed[candidates[order[: int(self._jobs_per_term * len(terms))]]] = True
        return Part(terms, freed, x)

    def _wants(self, x: Floats, gap: float) -> _Wants:
        instance = self.state.instance
        guide = self.state.guide
        variable = instance.items.variable
        job = self._lister.jobs.of_item
        reduced_cost = guide.reduced_cost[variable] / gap * instance.term_count
        wanted = np.flatnonzero((reduced_cost < PARAMS.most_reduced_cost) & (x[variable] == 0) & (job >= 0))
        strength = guide.fractional[variable[wanted]] + PARAMS.base_want * np.exp(-reduced_cost[wanted])
        return _Wants(instance.items.term[wanted], job[wanted], strength)
