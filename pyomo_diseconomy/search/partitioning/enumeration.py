"""The tactic that proves bounds on an assignment by searching its configurations under a rising cutoff."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.pricing.instance import SAFETY
from pyomo_diseconomy.pricing.subproblems import Subproblems
from pyomo_diseconomy.relaxation.bound import Lagrangian
from pyomo_diseconomy.relaxation.start.prices import group_multipliers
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
    least_gain, pricing_tolerance, repricing_effort
        A pass's prices replace the guide's if they gain this part of the gap. They are tried to within the
        second part, at this effort.
    """

    share: Share = Share(20.0)
    turn_effort: float = 0.1
    least_power: float = 3.0
    most_rows: int = 500
    first_entries: int = 50_000
    growth: int = 20
    most_entries: int = 6_000_000
    least_gain: float = 0.01
    pricing_tolerance: float = 1e-3
    repricing_effort: float = 2e-3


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
        self._tree: PartitionTree | None = None

    @classmethod
    def fits(cls, state: SearchState) -> bool:
        return is_partition(state.instance, PARAMS.most_rows)

    def share(self) -> Share:
        return PARAMS.share

    def run(self) -> float:
        effort = super().run()
        if self._tree is not None and self._tree.exhausted:
            effort += self._reprice(self._tree.job_duals())
            self._tree = None
        return effort

    def _reprice(self, job_duals: Floats) -> float:
        """The simplex method ends at prices that the master only creeps towards. They shorten listings."""
        state = self.state
        instance = state.instance
        guide = state.guide
        gap = guide.gap_to(state.progress.cutoff)
        if not np.isfinite(job_duals).all() or state.clock.expired() or state.progress.finished:
            return 0.0
        lagrangian = Lagrangian(instance, Subproblems(instance, state.clock.expired))
        multipliers = group_multipliers(instance, job_duals)[lagrangian.rows]
        prices = (
            np.append(job_duals, 0)[self._lister.jobs.of_item]
            - instance.problem.linear[instance.items.variable]
        )
        certificate = lagrangian.at(prices, multipliers, PARAMS.pricing_tolerance * gap / instance.term_count)
        certificate = lagrangian.audited(
            certificate, certificate.priced.sets(instance.items.start), neighbours=True
        )
        gain = certificate.bound - guide.certificate.bound
        if PARAMS.least_gain * gap < gain < np.inf:
            # What the old prices proved about each binary still holds, and is dear to work out again.
            reduced_cost = np.maximum((1 - SAFETY) * guide.reduced_cost - (1 + SAFETY) * gain, 0)
            state.guide = guide._replace(certificate=certificate, reduced_cost=reduced_cost)
        return PARAMS.repricing_effort + float(certificate.priced.answers["effort"].sum())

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
        self._tree = tree
        return tree
