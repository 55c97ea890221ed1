"""A part of the problem as a MILP for HiGHS: the exact finish, neighbourhoods and the `mip` rounding."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_diseconomy.arrays import Bools, Floats, Ints, sums_by
from pyomo_diseconomy.clock import Clock
from pyomo_diseconomy.highs import Program, Solver, Verdict
from pyomo_diseconomy.kernels.knapsack import FREE
from pyomo_diseconomy.prepared.instance import Instance
from pyomo_diseconomy.relaxation.oracles import add_polytope
from pyomo_diseconomy.relaxation.pricing import Pricer
from pyomo_diseconomy.search.completion import completed
from pyomo_diseconomy.search.gates import find_gates
from pyomo_diseconomy.search.guide import Guide
from pyomo_diseconomy.search.matroid_rows import add_matroid, broken_cuts
from pyomo_diseconomy.search.symmetry import add_order
from pyomo_diseconomy.search.term_rows import TermPart, add_cuts, add_floor, add_listed, is_lopsided

# A term whose listed columns would have more entries than this gets cuts instead.
LISTED_ENTRIES = 4_000
# The share of the objective's unit that is taken off HiGHS's bound, against its tolerances.
SAFETY = 1e-4
RESCALE = 10
# HiGHS's presolve can lose an optimum, so a proof of fewer columns and iterations is redone without.
CONFIRMED = 1_000
# With a good solution in hand, HiGHS's own heuristics and most of its strong branching only cost time.
PROVING = {"mip_heuristic_effort": 0.0, "mip_pscost_minreliable": 1} | {
    f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}


@dataclass
class Milp:
    """The solutions that cost less than `ceiling` and agree with `rest` outside the `free` columns.

    Every non-binary column must be free. `twins` are for a part that holds all solutions under the ceiling.
    With `lists`, a term with few enough columns under the ceiling becomes a choice among them.
    `effort` counts the about-seconds that solving has taken.
    """

    instance: Instance
    guide: Guide
    free: Bools
    rest: Floats
    ceiling: float
    twins: Sequence[Ints] = ()
    lists: bool = True

    def __post_init__(self) -> None:
        problem = self.instance.problem
        self._known = [[load] for load in problem.loads(self.guide.fractional).tolist()]
        self.effort = 0.0
        self._excluded: list[Floats] = []
        self._matroid_cuts: dict[int, list[tuple[Ints, int]]] = defaultdict(list)
        self._pricer = Pricer(self.instance)
        self._pricer.restrict(
            np.where(self.free, problem.lower, self.rest), np.where(self.free, problem.upper, self.rest)
        )
        kept = self.free.copy()
        for matroid in self.instance.structure.matroids:
            kept[matroid.columns] |= self.rest[matroid.columns] > 0
        self._columns = np.flatnonzero(kept)

    def solve(
        self,
        clock: Clock,
        offer: Callable[[Floats], float],
        until: float = math.inf,
        nodes: int | None = None,
        give_up: Callable[[float], bool] = lambda _: False,
        proving: bool = False,
    ) -> tuple[float, bool]:
        """A lower bound on those solutions, and whether it is their least cost or the ceiling.

        Each solution found goes to `offer`, which returns the ceiling that holds from then on.
        """
        bound = -math.inf

        def take(values: Floats) -> None:
            point = self._point(values)
            x = completed(self.instance, point, clock)
            if x is not None or self.instance.is_feasible(point):
                self.ceiling = min(self.ceiling, offer(point if x is None else x))

        def enough(proven: float) -> bool:
            return proven - margin >= self.ceiling or give_up(proven)

        options: dict[str, object] = {"mip_rel_gap": 0, "mip_abs_gap": 0, **(PROVING if proving else {})}
        options |= {} if nodes is None else {"mip_max_nodes": nodes}
        while bound < self.ceiling:
            if (program := self._formulate(clock)) is None:
                return self.ceiling, True
            unit, cutoff = self._unit, self.ceiling
            solver, margin = Solver(program, unit, **options), SAFETY * unit + program.offset_noise
            if "presolve" not in options:
                solver.set_cutoff(cutoff + 2 * margin)
            answer = solver.solve(clock, until, take, enough)
            self.effort += 0.01 + 3e-5 * len(program.cost) + 1.5e-4 * answer.iterations
            claimed = math.inf if answer.verdict is Verdict.INFEASIBLE else answer.bound
            is_proof = answer.verdict is Verdict.OPTIMAL or claimed >= self.ceiling
            if is_proof and "presolve" not in options and len(program.cost) + answer.iterations < CONFIRMED:
                plain = Solver(program, unit, **options, presolve="off")
                plain.set_cutoff(cutoff + 2 * margin)
                second = plain.solve(clock, until, take, enough)
                if second.verdict is Verdict.OPTIMAL and second.bound < claimed:
                    answer = second
            if answer.verdict is Verdict.INFEASIBLE:
                return self.ceiling, True
            if answer.x is not None:
                take(answer.x)
            if self.ceiling < cutoff - RESCALE * max(abs(self.ceiling), self.guide.scale):
                # The program was scaled for far dearer solutions than this, so its bound is too coarse.
                if answer.verdict is Verdict.OPTIMAL or answer.bound >= self.ceiling:
                    continue
                break
            bound = max(bound, min(answer.bound - margin, cutoff))
            if answer.verdict is Verdict.OPTIMAL and answer.x is not None:
                self._learn(self._point(answer.x))
                if nodes is not None and len(self._excluded) > nodes / 5:
                    break
            elif answer.verdict is Verdict.UNFINISHED or "presolve" in options:
                break
            else:
                options["presolve"] = "off"  # HiGHS lost its way: once more, as plainly as possible
        return min(bound, self.ceiling), bound >= self.ceiling

    def _point(self, values: Floats) -> Floats:
        x = self.rest.copy()
        x[self._columns] = values[: len(self._columns)]
        return np.where(self.instance.problem.integer, x.round() + 0.0, x)

    def _learn(self, x: Floats) -> None:
        """The MILP's best solution was too cheap to be true, or no solution at all: rule that out."""
        for known, load in zip(self._known, self.instance.problem.loads(x).tolist(), strict=True):
            known.append(load)
        for number, matroid in enumerate(self.instance.structure.matroids):
            self._matroid_cuts[number] += broken_cuts(matroid, x[matroid.columns] > 0.5)
        self._excluded.append(x)

    @property
    def _coarse_unit(self) -> float:
        """What the costs of terms are counted in: a small part of the room under the ceiling."""
        room = self.ceiling - self.guide.certificate.bound
        return max(1e-3 * room if room < math.inf else 1e-4 * self.guide.scale, 1e-8 * self.guide.scale)

    @property
    def _unit(self) -> float:
        """What the objective is counted in: so fine that HiGHS's tolerances are less than a closed gap."""
        return min(self._coarse_unit, max(5e-7 * self.guide.scale, 1e-4 * self._coarse_unit))

    def _formulate(self, clock: Clock) -> Program | None:
        """None if pricing shows that there is no solution."""
        instance, certificate, columns = self.instance, self.guide.certificate, self._columns
        problem, items, prices = instance.problem, instance.items, certificate.prices
        room, unit = self.ceiling - certificate.bound, self._coarse_unit
        before = certificate.priced.answers["bound"]
        least = np.maximum(self._pricer(prices, 0.1 * unit / max(len(before), 1)).answers["bound"], before)
        slack = room - (least - before).sum() + 1e-11 * self.guide.scale if (least < np.inf).all() else -1.0
        if slack < 0:
            return None
        outside = self.rest.copy()
        outside[columns] = 0
        program, place = (
            Program(problem.constant + (problem.linear * outside).sum()),
            np.full(problem.size, -1),
        )
        place[columns] = add_polytope(program, problem, columns, problem.linear[columns], self.rest)
        program.integer[:] = problem.integer[columns]
        program.lower[~self.free[columns]] = 1
        fixed = self._pricer.sacks.fixed
        loads, gains = (
            sums_by(items.term, values * (fixed == 1), len(least)) for values in (items.weight, prices)
        )
        gates = np.append(place, -1)[find_gates(instance)]
        fixed_costs = instance.costs(np.arange(len(least)), loads)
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
                place[items.column[free]],
                loads[term],
                gains[term],
                least[term],
                slack,
                gates[term],
            )
            held = int((fixed[items.start[term] : items.start[term + 1]] == 1).sum())
            listing = (
                self._pricer.list_columns(prices, term, least[term] + slack, LISTED_ENTRIES * (4 + held) // 4)
                if (self.lists or is_lopsided(instance, part)) and not clock.expired()
                else None
            )
            if listing is not None:
                add_listed(program, instance, part, listing, unit)
            elif is_lopsided(instance, part):
                add_floor(program, instance, part, prices, unit)
            else:
                add_cuts(program, instance, part, prices, self._known[term], unit)
        for number, matroid in enumerate(instance.structure.matroids):
            add_matroid(
                program,
                matroid,
                place[matroid.columns],
                certificate.reduced[matroid.columns],
                self._matroid_cuts[number],
            )
        for table in self.twins:
            add_order(program, table, place)
        binaries = columns[problem.binary[columns]]
        for x in self._excluded:
            program.add_entries(
                program.add_rows(1 - x[binaries].sum(), np.inf), place[binaries], 1 - 2 * x[binaries]
            )
        return program
