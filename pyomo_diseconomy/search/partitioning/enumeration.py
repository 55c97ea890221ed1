"""The tactic that proves bounds on an assignment by searching all its columns under a rising ceiling."""

import math

import numpy as np

from pyomo_diseconomy.search.assignments import is_partition
from pyomo_diseconomy.search.partitioning.dual_simplex import BARRED, Sets, Tableau
from pyomo_diseconomy.search.partitioning.listing import Lister, Listing
from pyomo_diseconomy.search.partitioning.tree import AT_LEAF, Branches, search_partitions
from pyomo_diseconomy.search.proving.deepening import Deepening
from pyomo_diseconomy.search.sharing.interface import Share
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Floats

# A pivot takes time in the square of the rows: the terms and the jobs.
MOST_ROWS = 500
INVERSE_ENTRIES = 2e7
FIRST_ENTRIES = 50_000
MOST_ENTRIES = 6_000_000


class PartitionTree:
    """A `Pass` among listed columns. Its effort counts on from the one that it is made with."""

    def __init__(self, listing: Listing, cutoff: float, effort: float = 0.0) -> None:
        self._listing = listing
        self._cutoff = cutoff
        rows = listing.row_count
        self._unit = cutoff - listing.origin
        self.effort = effort
        self.branches = Branches.sized(listing.terms, rows)
        if self._unit <= 0:
            self.branches.cursor["depth"] = -1
            return
        self._sets = Sets(listing.sets.rows, listing.sets.cost / self._unit)
        self._tableau = Tableau.at_root(self._sets, rows, 2 + min(rows, int(INVERSE_ENTRIES / rows**2)))

    @property
    def exhausted(self) -> bool:
        return bool(self.branches.cursor["depth"][0] < 0)

    @property
    def bound(self) -> float:
        depth, least = self.branches.cursor[0].tolist()
        least = least if self.exhausted else self._tableau.nodes["bound"][: depth + 1].min(initial=least)
        if least == math.inf:
            return self._cutoff
        return min(self._cutoff, self._listing.origin + self._unit * least)

    def advance(self, effort: float, cutoff: float) -> Floats | None:
        self._cutoff = min(self._cutoff, cutoff)
        work = np.array([1e9 * effort])
        room = (self._cutoff - self._listing.origin) / self._unit
        verdict = search_partitions(self._sets, self._tableau, self.branches, room, work)
        self.effort += effort - 1e-9 * float(work[0]) + 1e-4
        if verdict != AT_LEAF:
            return None
        basic = self._tableau.basic[self.branches.cursor["depth"][0] + 1]
        return self._listing.solution(basic[(basic != BARRED) & (self._tableau.level > 0.5)])


class Enumeration(Deepening):
    """Each pass lists the columns within its room, and searches the partitions that they make."""

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._lister = Lister(state.instance, state.clock.expired)
        self._gains: Floats | None = None  # what the passes have learnt about branching
        self._entries = 0

    @classmethod
    def fits(cls, state: SearchState) -> bool:
        return is_partition(state.instance, MOST_ROWS)

    def share(self) -> Share:
        return Share(20.0)

    def _begin(self, cutoff: float) -> tuple[PartitionTree | None, float]:
        certificate = self.state.guide.certificate
        most = min(FIRST_ENTRIES + 20 * self._entries, MOST_ENTRIES)
        listing = self._lister(certificate, cutoff - certificate.bound, most)
        if listing is None:
            return None, self._lister.effort
        tree = PartitionTree(listing, cutoff, self._lister.effort)
        if self._gains is not None:
            tree.branches.gains[:] = self._gains
        self._gains = tree.branches.gains
        self._entries = listing.entries
        return tree, tree.effort
