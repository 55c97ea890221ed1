"""The tactic that runs ever wider beam searches over the whole of an assignment."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.search.assignments import is_partition
from pyomo_diseconomy.search.partitioning.beam_search import beam_search
from pyomo_diseconomy.search.partitioning.listing import ConfigurationLister
from pyomo_diseconomy.search.partitioning.partition_problem import PartitionProblem
from pyomo_diseconomy.search.sharing.interface import Share, Tactic
from pyomo_diseconomy.search.state import SearchState

# e to this power is beyond any listing, and far from overflow.
LARGEST_EXPONENT = 50


class BeamParams(NamedTuple):
    """How the beams grow, and the *limit* on the reduced costs of the configurations that they use.

    Attributes
    ----------
    most_rows
        The most terms and jobs together.
    first_effort, growth, longest_effort, time_part
        A beam's effort, which is also at most this part of the time that is left.
    limit_in_temperatures
        The range from which each beam's temperature is drawn.
    entries_per_effort, first_entries, most_entries
        The entries that a listing may have.
    first_limit
        As a part of the gap for each term.
    enough_entries, useful_part
        A listing is kept while it has this part of its entries, and this part of its limit is under the gap.
    aimed_entries, limit_power, most_limit_growth
        The next limit aims at this part of the entries: it grows as this power of the factor that they lack.
    retreat
        The factor on a limit that gave too many entries.
    listings_per_turn, set_up_effort
        The most tries at a listing in one turn, and what a turn takes besides.
    """

    share: Share = Share(12.0, 0.2)
    head_start: float = 0.15
    most_rows: int = 2_000
    first_effort: float = 0.03
    growth: float = 1.6
    longest_effort: float = 4.0
    time_part: float = 0.3
    limit_in_temperatures: tuple[float, float] = (10.0, 30.0)
    entries_per_effort: float = 2e6
    first_entries: int = 100_000
    most_entries: int = 2_000_000
    first_limit: float = 0.3
    enough_entries: float = 0.25
    useful_part: float = 0.7
    aimed_entries: float = 0.8
    limit_power: float = 0.22
    most_limit_growth: float = 3.0
    retreat: float = 0.7
    listings_per_turn: int = 4
    set_up_effort: float = 1e-3


PARAMS = BeamParams()


class Beams(Tactic[SearchState]):
    """Each beam is wider than the last, and has more configurations to choose from."""

    head_start = PARAMS.head_start

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._effort = PARAMS.first_effort
        self._lister = ConfigurationLister(state.instance, state.clock.expired)
        self._problem: PartitionProblem | None = None
        self._next_limit = 0.0

    @classmethod
    def fits(cls, state: SearchState) -> bool:
        return is_partition(state.instance, PARAMS.most_rows) and _needed_entries(state) < PARAMS.most_entries

    def share(self) -> Share:
        return PARAMS.share

    def ready(self) -> bool:
        return self.state.has_gap

    def run(self) -> float:
        state = self.state
        cost = state.progress.cost
        effort = min(self._effort, PARAMS.time_part * state.clock.remaining())
        self._effort = min(PARAMS.growth * self._effort, PARAMS.longest_effort)
        most = int(np.clip(PARAMS.entries_per_effort * effort, PARAMS.first_entries, PARAMS.most_entries))
        spent = self._renew_listing(most)
        if self._problem is None:
            return spent
        temperatures = math.exp(state.rng().uniform(*np.log(PARAMS.limit_in_temperatures)))
        result = beam_search(
            self._problem, self._problem.limit / temperatures, cost, effort, state.clock.expired
        )
        if result.x is not None:
            state.consider(result.x)
        return spent + result.effort

    def _renew_listing(self, most: int) -> float:
        """List anew if the listing is far from the `most` entries that it may have, and return the effort."""
        state = self.state
        guide = state.guide
        gap = guide.gap_to(state.progress.cost)
        spent = PARAMS.set_up_effort
        for _ in range(PARAMS.listings_per_turn):
            if self._listing_serves(most, gap):
                break
            limit = min(self._next_limit or PARAMS.first_limit * gap / state.instance.term_count, gap)
            problem = self._lister(guide.certificate, limit, most)
            spent += self._lister.effort
            if problem is None:
                self._next_limit = PARAMS.retreat * limit
                break
            self._problem = problem
            lacking = PARAMS.aimed_entries * most / (problem.entries + 1)
            self._next_limit = limit * min(lacking**PARAMS.limit_power, PARAMS.most_limit_growth)
        return spent

    def _listing_serves(self, most: int, gap: float) -> bool:
        problem = self._problem
        if problem is None:
            return False
        is_large_enough = problem.entries > PARAMS.enough_entries * most or problem.limit >= gap
        return is_large_enough and PARAMS.useful_part * problem.limit < gap


def _needed_entries(state: SearchState) -> float:
    """Sets of k jobs seldom add up to a partition unless each term has about e**k of them."""
    groups = state.instance.groups
    usable = state.guide.reduced_cost[groups.variables] < state.guide.typical_move_cost
    contested = np.count_nonzero(np.add.reduceat(usable, groups.start[:-1]) > 1)
    return groups.number * math.exp(min(1 + contested / state.instance.term_count, LARGEST_EXPONENT))
