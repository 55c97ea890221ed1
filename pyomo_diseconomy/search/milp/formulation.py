"""A region of the problem, written out as a MILP that never overstates a solution's cost."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.polytope import add_polytope
from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.requests import FREE
from pyomo_diseconomy.pricing.subproblems import Subproblems
from pyomo_diseconomy.search.guide import Guide
from pyomo_diseconomy.search.milp.symmetry import add_order
from pyomo_diseconomy.search.milp.term_rows import TermPart, add_cuts, add_floor, add_listed, is_lopsided
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, sums_by
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.program import Program

# A cost near 0 is measured against this part of the magnitudes that cancel in it.
CANCELLING_PART = 1e-2
# Terms' costs are counted in a part of the gap to the cutoff, so that the rows' tolerances hide none of it.
# Without a cutoff it is a part of the scale, and it is never so fine that rounding error would show.
TERM_UNIT_OF_GAP = 1e-3
TERM_UNIT_OF_SCALE = 1e-4
FINEST_TERM_UNIT = 1e-8
# The objective's unit is a part of the scale under any closed gap, but within this ratio of the terms' unit.
OBJECTIVE_UNIT_OF_SCALE = 5e-7
LEAST_UNIT_RATIO = 1e-4
# The slack is widened by these parts of the gap and of the scale, so that rounding error loses no solution.
GAP_NOISE = 1e-12
SCALE_NOISE = 1e-11


class FormulationParams(NamedTuple):
    """Which terms are listed, and how closely they are priced first.

    Attributes
    ----------
    assured_terms
        So many terms are written even if the time is up.
    listed_entries
        A term whose listed configurations would have more entries gets cuts instead.
    typical_items
        Fixed items are listed too. So many of them double the entries allowed.
    pricing_tolerance
        For all terms together, in the terms' unit.
    """

    assured_terms: int = 100
    listed_entries: int = 4_000
    typical_items: int = 4
    pricing_tolerance: float = 0.1


PARAMS = FormulationParams()


class Region(NamedTuple):
    """The solutions that cost less than `cutoff` and agree with `rest` outside the `free` variables.

    Every non-binary variable must be free.
    """

    free: Bools
    rest: Floats
    cutoff: float

    @classmethod
    def whole(cls, problem: Problem, guide: Guide, cutoff: float) -> "Region":
        """All solutions under the cutoff. Only reduced costs fix variables."""
        return cls(guide.open_variables(problem, cutoff), np.zeros(problem.size), cutoff)


class _Cut(NamedTuple):
    """At most so many of these variables are 1."""

    variables: Ints
    most: int


class Formulation:
    """Writes a region as a program, and writes it again more tightly for each point that it learns of.

    Parameters
    ----------
    identical
        Tables of identical terms to put in order. They are only for a region that is `whole`.
    lists
        Whether a term with few enough configurations under the cutoff becomes a choice among them.

    Attributes
    ----------
    cutoff
        The region's at first. It may be lowered.
    column_of
        Each variable's column in the program, or -1.
    excluded
        The points that it has been told to rule out.
    """

    def __init__(
        self,
        instance: Instance,
        guide: Guide,
        clock: Clock,
        region: Region,
        *,
        identical: Sequence[Ints] = (),
        lists: bool = True,
    ) -> None:
        problem = instance.problem
        free, rest, cutoff = region
        self.instance = instance
        self.clock = clock
        self.cutoff = cutoff
        self._guide = guide
        self._region = region
        self._identical = identical
        self._lists = lists

        self._bound = max(guide.certificate.bound, instance.least_cost())
        cancelling = abs(problem.constant) + np.abs(instance.curves.heads["constant"]).sum()
        cancelling += np.abs(problem.linear * guide.fractional).sum()
        self._least_scale = CANCELLING_PART * cancelling

        self._subproblems = Subproblems(instance, clock.expired)
        self._subproblems.restrict(np.where(free, problem.lower, rest), np.where(free, problem.upper, rest))
        has_column = free.copy()
        for implicit in instance.decomposition.implicit:
            has_column[implicit.variables] |= rest[implicit.variables] > 0
        self._variables = np.flatnonzero(has_column)
        self.column_of = np.where(has_column, np.cumsum(has_column) - 1, -1)

        self.excluded: list[Floats] = []
        self._known_loads = [[load] for load in problem.loads(guide.fractional).tolist()]
        self._cuts: list[_Cut] = []

    def point(self, values: Floats) -> Floats:
        """The problem's point for these values of the program's columns."""
        x = self._region.rest.copy()
        x[self._variables] = values[: len(self._variables)]
        return np.where(self.instance.problem.integer, x.round() + 0.0, x)

    def learn(self, x: Floats) -> None:
        """The MILP's best solution was too cheap to be true, or no solution at all: rule that out."""
        for known, load in zip(self._known_loads, self.instance.problem.loads(x).tolist(), strict=True):
            known.append(load)
        for implicit in self.instance.decomposition.implicit:
            self._cuts += [_Cut(implicit.variables[elements], most) for elements, most in implicit.cuts(x)]
        self.excluded.append(x)

    @property
    def scale(self) -> float:
        """The size of the cost. A certificate that is worse than no prices at all says nothing about it."""
        scale = self._guide.scale
        if self._guide.certificate.bound < self._bound:
            scale = min(scale, max(abs(self.cutoff), abs(self._bound)) or scale)
        return max(scale, self._least_scale)

    @property
    def _term_unit(self) -> float:
        """What the costs of terms are counted in."""
        gap = self.cutoff - self._bound
        unit = TERM_UNIT_OF_GAP * gap if gap < math.inf else TERM_UNIT_OF_SCALE * self.scale
        return max(unit, FINEST_TERM_UNIT * self.scale)

    @property
    def unit(self) -> float:
        """What the objective is counted in: so fine that HiGHS's tolerances are less than a closed gap."""
        fine_enough = max(OBJECTIVE_UNIT_OF_SCALE * self.scale, LEAST_UNIT_RATIO * self._term_unit)
        return min(self._term_unit, fine_enough)

    def program(self) -> Program | None:
        """The MILP as it now stands; None if pricing shows that the region holds no solution.

        Raises TimeoutError if the time is up before a large one is written.
        """
        least = self._price_terms()
        slack = self._slack(least)
        if slack < 0 or (least == np.inf).any():
            return None
        program = self._linear_program()
        self._add_terms(program, least, slack)
        self._add_implicit_structures(program)
        for table in self._identical:
            add_order(program, table, self.column_of)
        self._add_exclusions(program)
        return program

    def _price_terms(self) -> Floats:
        """For each term, a bound on its cost less its items' prices within the region."""
        certificate = self._guide.certificate
        anywhere = certificate.priced.answers["bound"]
        tolerance = PARAMS.pricing_tolerance * self._term_unit / max(len(anywhere), 1)
        return np.maximum(self._subproblems.solve(certificate.prices, tolerance).answers["bound"], anywhere)

    def _slack(self, least: Floats) -> float:
        """How far above its `least` a term can lie in a solution under the cutoff."""
        gap = self._guide.gap_to(self.cutoff)
        risen = (least - self._guide.certificate.priced.answers["bound"]).sum() if gap < math.inf else 0.0
        return gap * (1 + GAP_NOISE) - risen + SCALE_NOISE * max(self.scale, self._guide.scale)

    def _linear_program(self) -> Program:
        """The variables, with their linear costs and the problem's rows."""
        problem = self.instance.problem
        variables = self._variables
        outside = self._region.rest.copy()
        outside[variables] = 0
        program = Program(problem.constant + (problem.linear * outside).sum())
        add_polytope(program, problem, variables, problem.linear[variables], self._region.rest)
        program.integer[:] = problem.integer[variables]
        program.lower[~self._region.free[variables]] = 1
        return program

    def _add_terms(self, program: Program, least: Floats, slack: float) -> None:
        instance = self.instance
        items = instance.items
        count = instance.term_count
        fixed = self._subproblems.workspace.knapsacks.fixed
        fixed_loads = sums_by(items.term, items.weight * (fixed == 1), count)
        fixed_prices = sums_by(items.term, self._guide.certificate.prices * (fixed == 1), count)
        fixed_costs = instance.curves.costs(np.arange(count), fixed_loads)
        switch_columns = np.append(self.column_of[items.variable], -1)[instance.enforced.switch]
        # The cuts that use a switch need the cost at no load.
        heads = instance.curves.heads
        switch_columns[(heads["lowest"] > 0) | (heads["highest"] < 0)] = -1
        for term in range(count):
            if term >= PARAMS.assured_terms and self.clock.expired():
                raise TimeoutError
            fixings = fixed[items.start[term] : items.start[term + 1]]
            free = items.start[term] + np.flatnonzero(fixings == FREE)
            if not items.weight[free].any():
                program.add_constant(fixed_costs[term])
                continue
            part = TermPart(
                term=term,
                items=free,
                columns=self.column_of[items.variable[free]],
                load=fixed_loads[term],
                price=fixed_prices[term],
                least=least[term],
                slack=slack,
                switch=switch_columns[term],
            )
            self._add_term(program, part, fixed_items=int((fixings == 1).sum()))

    def _add_term(self, program: Program, part: TermPart, fixed_items: int) -> None:
        instance = self.instance
        prices = self._guide.certificate.prices
        lopsided = is_lopsided(instance, part)
        listing = None
        if (self._lists or lopsided) and not self.clock.expired():
            most = PARAMS.listed_entries * (PARAMS.typical_items + fixed_items) // PARAMS.typical_items
            listing = self._subproblems.list_configurations(prices, part.term, part.least + part.slack, most)
        if listing is not None:
            add_listed(program, instance, part, listing, self._term_unit)
        elif lopsided:
            add_floor(program, instance, part, prices, self._term_unit)
        else:
            add_cuts(program, instance, part, prices, self._known_loads[part.term], self._term_unit)

    def _add_implicit_structures(self, program: Program) -> None:
        """Those that the problem's rows do not describe, and the cuts that they have given so far."""
        lagrangian_costs = self._guide.certificate.lagrangian_costs
        for implicit in self.instance.decomposition.implicit:
            columns = self.column_of[implicit.variables]
            program.add_count_row(columns, implicit.rank, implicit.rank)
            implicit.add_rows(program, columns, lagrangian_costs[implicit.variables])
        for cut in self._cuts:
            program.add_count_row(self.column_of[cut.variables], -np.inf, cut.most)

    def _add_exclusions(self, program: Program) -> None:
        """A no-good cut for each excluded point: some binary must differ."""
        binaries = self._variables[self.instance.problem.binary[self._variables]]
        for x in self.excluded:
            row = program.add_rows(1 - x[binaries].sum(), np.inf)
            program.add_entries(row, self.column_of[binaries], 1 - 2 * x[binaries])
