"""A part of the problem, written out as a MILP that never overstates a solution's cost."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_diseconomy.core.polytope import add_polytope
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.requests import FREE
from pyomo_diseconomy.pricing.subproblems import Subproblems
from pyomo_diseconomy.search.guide import Guide
from pyomo_diseconomy.search.milp.switches import find_switches
from pyomo_diseconomy.search.milp.symmetry import add_order
from pyomo_diseconomy.search.milp.term_rows import TermPart, add_cuts, add_floor, add_listed, is_lopsided
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, sums_by
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Program

# A term whose listed columns would have more entries than this gets cuts instead.
LISTED_ENTRIES = 4_000
# A cost near 0 is measured against this share of the magnitudes that cancel in it.
CANCELLING_SHARE = 1e-2


@dataclass
class Formulation:
    """The solutions that cost less than `cutoff` and agree with `rest` outside the `free` columns.

    Every non-binary column must be free. `twins` are for a part that holds all solutions under the ceiling.
    With `lists`, a term with few enough columns under the ceiling becomes a choice among them.

    Attributes
    ----------
    place
        Where each of the problem's columns stands in the program, or -1.
    excluded
        The points that it has been told to rule out.
    """

    instance: Instance
    guide: Guide
    clock: Clock
    free: Bools
    rest: Floats
    cutoff: float
    twins: Sequence[Ints] = ()
    lists: bool = True

    def __post_init__(self) -> None:
        problem = self.instance.problem
        self._known = [[load] for load in problem.loads(self.guide.fractional).tolist()]
        self.excluded: list[Floats] = []
        cancelling = abs(problem.constant) + np.abs(self.instance.curves.heads["constant"]).sum()
        cancelling += np.abs(problem.linear * self.guide.fractional).sum()
        self._least_scale = CANCELLING_SHARE * cancelling
        self._floor = max(self.guide.certificate.bound, self.instance.least_cost())
        self._cuts: list[tuple[Ints, int]] = []
        self._subproblems = Subproblems(self.instance, self.clock.expired)
        self._subproblems.restrict(
            np.where(self.free, problem.lower, self.rest), np.where(self.free, problem.upper, self.rest)
        )
        kept = self.free.copy()
        for implicit in self.instance.decomposition.implicit:
            kept[implicit.variables] |= self.rest[implicit.variables] > 0
        self._variables = np.flatnonzero(kept)
        self.place = np.where(kept, np.cumsum(kept) - 1, -1)

    def point(self, values: Floats) -> Floats:
        x = self.rest.copy()
        x[self._variables] = values[: len(self._variables)]
        return np.where(self.instance.problem.integer, x.round() + 0.0, x)

    def learn(self, x: Floats) -> None:
        """The MILP's best solution was too cheap to be true, or no solution at all: rule that out."""
        for known, load in zip(self._known, self.instance.problem.loads(x).tolist(), strict=True):
            known.append(load)
        for implicit in self.instance.decomposition.implicit:
            self._cuts += [(implicit.variables[elements], most) for elements, most in implicit.cuts(x)]
        self.excluded.append(x)

    @property
    def scale(self) -> float:
        """The size of the cost. A certificate that is worse than no prices at all says nothing about it."""
        scale = self.guide.scale
        if self.guide.certificate.bound < self._floor:
            scale = min(scale, max(abs(self.cutoff), abs(self._floor)) or scale)
        return max(scale, self._least_scale)

    @property
    def _coarse_unit(self) -> float:
        """What the costs of terms are counted in: a small part of the room under the ceiling."""
        room = self.cutoff - self._floor
        return max(1e-3 * room if room < math.inf else 1e-4 * self.scale, 1e-8 * self.scale)

    @property
    def unit(self) -> float:
        """What the objective is counted in: so fine that HiGHS's tolerances are less than a closed gap."""
        return min(self._coarse_unit, max(5e-7 * self.scale, 1e-4 * self._coarse_unit))

    def program(self) -> Program | None:
        """None if pricing shows that there is no solution."""
        instance = self.instance
        certificate = self.guide.certificate
        variables = self._variables
        problem = instance.problem
        items = instance.items
        prices = certificate.prices
        room = self.cutoff - certificate.bound
        unit = self._coarse_unit
        before = certificate.priced.answers["bound"]
        least = np.maximum(
            self._subproblems.solve(prices, 0.1 * unit / max(len(before), 1)).answers["bound"], before
        )
        risen = (least - before).sum() if room < math.inf else 0.0
        slack = room * (1 + 1e-12) - risen + 1e-11 * max(self.scale, self.guide.scale)
        if slack < 0 or (least == np.inf).any():
            return None
        outside = self.rest.copy()
        outside[variables] = 0
        program = Program(problem.constant + (problem.linear * outside).sum())
        place = self.place
        add_polytope(program, problem, variables, problem.linear[variables], self.rest)
        program.integer[:] = problem.integer[variables]
        program.lower[~self.free[variables]] = 1
        fixed = self._subproblems.workspace.knapsacks.fixed
        loads, gains = (
            sums_by(items.term, values * (fixed == 1), len(least)) for values in (items.weight, prices)
        )
        switches = np.append(place, -1)[find_switches(instance)]
        fixed_costs = instance.curves.costs(np.arange(len(least)), loads)
        for term in range(len(least)):
            free = items.start[term] + np.flatnonzero(
                fixed[items.start[term] : items.start[term + 1]] == FREE
            )
            if not len(free):
                program.add_constant(fixed_costs[term])
                continue
            part = TermPart(
                term,
                free,
                place[items.variable[free]],
                loads[term],
                gains[term],
                least[term],
                slack,
                switches[term],
            )
            held = int((fixed[items.start[term] : items.start[term + 1]] == 1).sum())
            listing = (
                self._subproblems.list_configurations(
                    prices, term, least[term] + slack, LISTED_ENTRIES * (4 + held) // 4
                )
                if (self.lists or is_lopsided(instance, part)) and not self.clock.expired()
                else None
            )
            if listing is not None:
                add_listed(program, instance, part, listing, unit)
            elif is_lopsided(instance, part):
                add_floor(program, instance, part, prices, unit)
            else:
                add_cuts(program, instance, part, prices, self._known[term], unit)
        for implicit in instance.decomposition.implicit:
            program.add_count_row(place[implicit.variables], implicit.rank, implicit.rank)
            implicit.add_rows(
                program, place[implicit.variables], certificate.lagrangian_costs[implicit.variables]
            )
        for limited, most in self._cuts:
            program.add_count_row(place[limited], -np.inf, most)
        for table in self.twins:
            add_order(program, table, place)
        binaries = variables[problem.binary[variables]]
        for x in self.excluded:
            program.add_entries(
                program.add_rows(1 - x[binaries].sum(), np.inf), place[binaries], 1 - 2 * x[binaries]
            )
        return program
