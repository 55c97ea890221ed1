"""The tactic that proves bounds on an assignment by searching its configurations under a rising cutoff."""

from typing import NamedTuple

from pyomo_diseconomy.search.assignments import is_partition
from pyomo_diseconomy.search.partitioning.listing import ConfigurationLister
from pyomo_diseconomy.search.partitioning.partition_tree import PartitionTree
from pyomo_diseconomy.search.proving.deepening import Deepening, TooLarge
from pyomo_diseconomy.search.sharing.interface import Share
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Floats


class EnumerationParams(NamedTuple):
    """How large a pass may be.

    Attributes
    ----------
    turn_effort, least_power
        See `Deepening`.
    most_rows
        The most terms and jobs together. A pivot takes time in the square of their number.
    first_entries, growth, most_entries
        A listing may have the first entries, and so many times the last one's besides, up to the most.
    """

    share: Share = Share(20.0)
    turn_effort: float = 0.1
    least_power: float = 3.0
    most_rows: int = 500
    first_entries: int = 50_000
    growth: int = 20
    most_entries: int = 6_000_000


PARAMS = EnumerationParams()


class Enumeration(Deepening):
    """Each pass lists the configurations within its reach, and searches the partitions that they make."""

    turn_effort = PARAMS.turn_effort
    least_power = PARAMS.least_power

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._lister = ConfigurationLister(state.instance, state.clock.expired)
        self._pseudocosts: Floats | None = None  # handed on from pass to pass
        self._entries = 0

    @classmethod
    def fits(cls, state: SearchState) -> bool:
        return is_partition(state.instance, PARAMS.most_rows)

    def share(self) -> Share:
        return PARAMS.share

    def _begin(self, cutoff: float) -> PartitionTree | TooLarge:
        guide = self.state.guide
        most = min(PARAMS.first_entries + PARAMS.growth * self._entries, PARAMS.most_entries)
        problem = self._lister(guide.certificate, guide.gap_to(cutoff), most)
        if problem is None:
            return TooLarge(self._lister.effort)
        tree = PartitionTree(problem, cutoff, self._lister.effort)
        if self._pseudocosts is not None:
            tree.pseudocosts[:] = self._pseudocosts
        self._pseudocosts = tree.pseudocosts
        self._entries = problem.entries
        return tree
