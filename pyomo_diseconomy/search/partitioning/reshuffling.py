"""The tactic that shares out a few jobs of each of some related terms afresh, by a beam search."""

from itertools import islice

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.search.assignments import is_partition
from pyomo_diseconomy.search.partitioning.beam import beam_search
from pyomo_diseconomy.search.partitioning.listing import Lister, Part
from pyomo_diseconomy.search.related import related_terms
from pyomo_diseconomy.search.sharing.interface import Share, Tactic
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Floats, sums_by

EFFORT = 0.02
ENTRIES = 100_000
TERMS = 16
FEWEST_JOBS = 2.0
FIRST_JOBS = 4.5
MOST_JOBS = 7.0  # per term
# The range of a listing's depth, in temperatures.
COOLNESS = 10, 20
FULL_SHARE = 12.0
LEAST_SHARE = 0.5


class Reshuffling(Tactic[SearchState]):
    """It frees more jobs while it keeps finding the solution that it began with, and fewer if it loses it."""

    portable = True

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._depth = 0.0
        self._jobs = FIRST_JOBS
        self._lister = Lister(state.instance, state.clock.expired)

    @classmethod
    def fits(cls, state: SearchState) -> bool:
        return is_partition(state.instance)

    def share(self) -> Share:
        # Without capacities, ejection chains usually do as well for less.
        has_capacities = len(self.state.instance.enforced.rows)
        return Share(FULL_SHARE, LEAST_SHARE, first=None if has_capacities else LEAST_SHARE)

    def ready(self) -> bool:
        return self.state.has_gap

    def run(self) -> float:
        state = self.state
        rng = self.state.rng()
        lister = self._lister
        start = state.best()
        certificate = state.guide.certificate
        cost = state.instance.cost(start)
        gap = cost - certificate.bound
        depth = min(self._depth or gap / state.instance.term_count, gap)
        listing = lister(certificate, depth, ENTRIES, self._part(lister, start, gap, rng))
        if listing is None:
            self._depth = 0.7 * depth
            return lister.effort
        self._depth = depth * min((0.5 * ENTRIES / (listing.entries + 1)) ** 0.12, 2)
        temperature = depth / rng.uniform(*COOLNESS)
        tie = 1e-6 * gap
        x, used = beam_search(listing, temperature, cost + tie, EFFORT, state.clock.expired)
        if x is not None:
            state.consider(x)
        if x is None or state.instance.cost(x) >= cost - tie:
            self._jobs = float(np.clip(self._jobs * (0.96 if x is None else 1.03), FEWEST_JOBS, MOST_JOBS))
        return lister.effort + used + 2e-3 + 1e-7 * len(lister.job)

    def _part(self, lister: Lister, x: Floats, gap: float, rng: np.random.Generator) -> Part:
        """Some terms, and of their jobs and the unplaced ones mostly those that the LP has elsewhere."""
        instance = self.state.instance
        guide = self.state.guide
        items = self.state.instance.items
        held = np.flatnonzero((x[items.variable] > 0) & (lister.job >= 0))
        holder = np.full(len(lister.spare) + 1, instance.term_count)
        holder[lister.job[held]] = items.term[held]
        nearness = guide.reduced_cost[items.variable] / gap * instance.term_count
        wished = np.flatnonzero((nearness < 10) & (x[items.variable] == 0) & (lister.job >= 0))
        wish = guide.fractional[items.variable[wished]] + 0.1 * np.exp(-nearness[wished])
        wanting = items.term[wished]
        job = lister.job[wished]
        shape = instance.term_count, len(lister.spare)
        wants = csr_array((wish, (wanting, job)), shape)
        holds = csr_array((np.ones(len(held)), (items.term[held], lister.job[held])), shape)
        terms = np.sort(list(islice(related_terms(guide.waste(instance, x), wants, holds, rng), TERMS)))
        restless = 0.05 + sums_by(job, wish * np.isin(wanting, terms), len(lister.spare))
        candidates = np.flatnonzero(np.isin(holder[:-1], np.append(terms, instance.term_count)))
        order = np.argsort(
            rng.exponential(size=len(candidates)) / restless[candidates] ** rng.uniform(1.5, 4)
        )
        jobs = np.zeros(len(lister.spare), bool)
        jobs[candidates[order[: int(self._jobs * len(terms))]]] = True
        return Part(terms, jobs, x)
