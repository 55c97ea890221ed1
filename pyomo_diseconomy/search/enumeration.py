"""The tactic that proves bounds on an assignment by searching all its columns under a rising ceiling."""

import math

import numpy as np

from pyomo_diseconomy.arrays import Floats
from pyomo_diseconomy.kernels.dual_simplex import BARRED, Sets, Tableau
from pyomo_diseconomy.kernels.partitions import AT_LEAF, Branches, search_partitions
from pyomo_diseconomy.search.field import Field
from pyomo_diseconomy.search.listing import Lister, Listing, is_partition
from pyomo_diseconomy.search.scheduler import Tactic

# A pivot takes time in the square of the rows: the terms and the jobs.
MOST_ROWS = 500
INVERSE_ENTRIES = 2e7
STRETCH, STEP = 0.1, 0.02
FIRST_ENTRIES, MOST_ENTRIES = 50_000, 6_000_000
# The first pass covers this share of the gap. A later one aims at so many times the last one's effort.
FIRST_SHARE, GROWTH = 0.1, 4.0
# The share of the time left that a pass can count on.
AVAILABLE = 0.6


class PartitionTree:
    """Branch and bound among listed columns for the solutions under a ceiling, a stretch at a time.

    Attributes
    ----------
    effort
        The about-seconds that it has used, on top of those that it was made with.
    """

    def __init__(self, listing: Listing, ceiling: float, effort: float = 0.0) -> None:
        self._listing, self._ceiling, rows = listing, ceiling, listing.row_count
        self._unit, self.effort = ceiling - listing.origin, effort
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
        """What the solutions made of the listed columns cost at least, up to the ceiling."""
        depth, least = self.branches.cursor[0].tolist()
        least = least if self.exhausted else self._tableau.nodes["bound"][: depth + 1].min(initial=least)
        if least == math.inf:
            return self._ceiling
        return min(self._ceiling, self._listing.origin + self._unit * least)

    def advance(self, effort: float, ceiling: float) -> Floats | None:
        """Go on for this much effort, or until a solution turns up."""
        self._ceiling, work = min(self._ceiling, ceiling), np.array([1e9 * effort])
        room = (self._ceiling - self._listing.origin) / self._unit
        verdict = search_partitions(self._sets, self._tableau, self.branches, room, work)
        self.effort += effort - 1e-9 * float(work[0]) + 1e-4
        if verdict != AT_LEAF:
            return None
        basic = self._tableau.basic[self.branches.cursor["depth"][0] + 1]
        return self._listing.solution(basic[(basic != BARRED) & (self._tableau.level > 0.5)])


class Enumeration(Tactic):
    """Each pass lists the columns within some room of the bound, and rules out or finds a solution there.

    The columns, and the tree over them, grow steeply with the room, so the earlier passes cost little.
    """

    share, head_start, raises_bound = 20.0, 0.1, True

    def __init__(self, field: Field) -> None:
        self._field = field
        self._lister = Lister(field.instance) if is_partition(field.instance, MOST_ROWS) else None
        self._search: PartitionTree | None = None
        self._passes: list[tuple[float, float]] = []  # the room and the effort of each
        self._room, self._entries, self._too_much = 0.0, 0, math.inf
        self._gains: Floats | None = None  # what the last pass learnt about branching

    def ready(self) -> bool:
        usable = self._lister is not None and self._field.has_gap
        return usable and (self._search is not None or self._next_room() > 0)

    def run(self) -> float:
        field, progress = self._field, self._field.progress
        spent = self._search.effort if self._search else 0.0
        search = self._search = self._search or self._begin_pass()
        if search is None:
            return self._lister.effort if self._lister else 0.0
        while not (search.exhausted or search.effort > spent + STRETCH or progress.finished):
            if (x := search.advance(STEP, progress.ceiling)) is not None:
                field.consider(x)
            if field.clock.expired():
                break
        progress.prove(search.bound)
        if search.exhausted:
            self._too_much = math.inf
            self._passes.append((self._room, search.effort))
            self._search, self._gains = None, search.branches.gains
        return search.effort - spent

    def _next_room(self) -> float:
        """0 if no further pass is worth starting."""
        field = self._field
        whole = field.progress.ceiling - field.guide.certificate.bound
        if not self._passes:
            room = FIRST_SHARE * whole if self._too_much == math.inf else self._too_much / 4
            return room if room > 0.01 * whole else 0.0
        room, effort = self._passes[-1]
        power = 3.0
        if len(self._passes) > 1:
            power = math.log(effort / self._passes[-2][1]) / math.log(room / self._passes[-2][0])
            power = min(max(1.1 * power, 3), 20)
        affordable = AVAILABLE * field.clock.remaining() / effort
        growth = affordable if affordable < 2 * GROWTH else GROWTH
        if growth < 1.3 or room >= whole:
            return 0.0
        wider = room * growth ** (1 / power)
        wider = whole if whole < wider * 1.5 ** (1 / power) else wider
        return wider if wider < self._too_much else 0.0

    def _begin_pass(self) -> PartitionTree | None:
        field, certificate, room = self._field, self._field.guide.certificate, self._next_room()
        if self._lister is None or not room:
            return None
        ceiling = field.progress.ceiling
        if room < ceiling - certificate.bound:
            ceiling = certificate.bound + room
        most = min(FIRST_ENTRIES + 20 * self._entries, MOST_ENTRIES)
        listing = self._lister(certificate, ceiling - certificate.bound, most, field.clock.expired)
        if listing is None:
            self._too_much = room
            return None
        search = PartitionTree(listing, ceiling, self._lister.effort)
        if self._gains is not None:
            search.branches.gains[:] = self._gains
        self._room, self._entries = room, listing.entries
        return search
