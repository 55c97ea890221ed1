"""The general route: the problem's rows, a binary for each order of two jobs, and tangents to the costs."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.arrays import Bools, Floats, Ints
from pyomo_diseconomy.clock import Clock
from pyomo_diseconomy.errors import UnboundedError
from pyomo_diseconomy.highs import Answer, Program, Solver, Verdict
from pyomo_diseconomy.scheduling.shop import Plan, Shop
from pyomo_diseconomy.scheduling.start import Start

# The share of the cost's scale that is taken off HiGHS's bound, against its tolerances.
SAFETY = 1e-6
MOST_REFINEMENTS = 60
STRICT = {"primal_feasibility_tolerance": 1e-9, "mip_feasibility_tolerance": 1e-9}


class Part(NamedTuple):
    """The solutions within these bounds in which job j ends before k starts wherever `before[j, k]`."""

    lower: Floats
    upper: Floats
    before: Bools


def part_around(shop: Shop, plan: Plan, freed: Bools) -> Part:
    """The jobs that are not `freed` keep their machines and their order."""
    upper, held = shop.problem.upper.copy(), ~freed
    elsewhere = (np.arange(shop.machine_count) != plan.machine[:, None]) & held[:, None]
    upper[shop.columns[(elsewhere | ~shop.allowed) & (shop.columns >= 0)]] = 0
    rank = np.argsort(np.argsort(plan.key, kind="stable"))
    before = (plan.machine[:, None] == plan.machine) & (rank[:, None] < rank) & held & held[:, None]
    return Part(shop.problem.lower, upper, before)


class Compact:
    """One part of the problem, solved in attempts. Each plan found is settled exactly, and then excluded."""

    def __init__(self, shop: Shop, start: Start, part: Part, clock: Clock) -> None:
        self._shop, self._start, self._part, self._clock = shop, start, part, clock
        self._usable = usable = shop.table(part.upper) > 0
        shared = (usable.astype(float) @ usable.T > 0) & ~part.before & ~part.before.T
        self._open = np.nonzero(np.triu(shared, 1))
        # Of a chain of fixed orders, only the neighbours need rows.
        chained = part.before.astype(float) @ part.before > 0
        is_acyclic_order = not (chained & ~part.before).any() and not chained.diagonal().any()
        self._fixed = np.nonzero(part.before & ~chained if is_acyclic_order else part.before)
        soonest = shop.earliest.min(axis=1, where=shop.allowed, initial=np.inf)
        far = 2 * max(start.ends.max(), start.typical_end)
        ladder = np.geomspace(
            np.maximum(soonest, 0.1 * start.typical_end), far, 12 if len(self._open[0]) else 2
        )
        self._tangents: list[Floats] = [start.ends, *ladder]
        self._excluded: list[Ints] = []
        self._settled = math.inf
        # Columns are handed to HiGHS in units near their values, so that its tolerances are relative.
        self._units = np.ones(shop.problem.size)
        self._units[shop.completions[~shop.problem.integer[shop.completions]]] = start.typical_end

    def settle(self, near: Floats | None = None) -> tuple[Floats | None, float]:
        """The best solution of a part with no open order, and a bound on it. `near` guesses the ends."""
        shop, best, cost, bound = self._shop, None, math.inf, -math.inf
        self._tangents += [] if near is None else [near]
        for _ in range(MOST_REFINEMENTS):
            answer = self._answer(math.inf, self._clock.overtime(), STRICT)
            bound = max(bound, answer.bound)
            if answer.x is None:
                break
            x = self._point(answer.x)
            if not len(shop.problem.violated_rows(x)) and shop.problem.cost(x) < cost:
                best, cost = x, shop.problem.cost(x)
            ends, curved = x[shop.completions], shop.costs.curved
            # At the tangents' own points the LP's value is the true cost.
            is_known = np.isclose(self._tangents, ends, 1e-9, 0)[:, curved].any(axis=0).all()
            if answer.verdict is Verdict.OPTIMAL and (is_known or cost - bound <= 1e-10 * abs(cost)):
                return best, bound if best is None else cost
            if self._clock.expired():
                break
            self._tangents.append(ends)
        return best, bound

    def solve(
        self,
        ceiling: float,
        offer: Callable[[Floats], float],
        nodes: int,
        rounds: int,
        until: float = math.inf,
    ) -> tuple[float, bool]:
        """A bound on the part's solutions under the ceiling, and whether nothing is left to try.

        Each solution found goes to `offer`, which returns the ceiling that holds from then on.
        """
        bound, margin = -math.inf, SAFETY * self._start.scale
        for _ in range(rounds):
            answer = self._answer(ceiling + 2 * margin, self._clock, {"mip_max_nodes": nodes}, until)
            bound = max(bound, min(answer.bound - margin, ceiling))
            if answer.x is not None and bound < ceiling:
                ceiling = min(ceiling, self._learn(answer.x, offer))
            if bound >= ceiling or answer.verdict is not Verdict.OPTIMAL:
                break
        return min(bound, self._settled), bound >= ceiling

    def _learn(self, values: Floats, offer: Callable[[Floats], float]) -> float:
        shop, x = self._shop, self._point(values)
        plan, (first, second) = shop.plan_of(x), self._orders()
        chosen = values[len(x) : len(x) + len(first)] > 0.5
        taken = np.flatnonzero(chosen & (plan.machine[first] == plan.machine[second]))
        before = self._part.before.copy()
        before[first[taken], second[taken]] = True
        upper = np.minimum(part_around(shop, plan, np.zeros(shop.job_count, bool)).upper, self._part.upper)
        fixed = Compact(shop, self._start, Part(self._part.lower, upper, before), self._clock)
        best, bound = fixed.settle(x[shop.completions])
        self._settled = min(self._settled, bound)
        self._excluded.append(np.append(shop.columns[shop.jobs, plan.machine], len(x) + taken))
        self._tangents.append((x if best is None else best)[shop.completions])
        return math.inf if best is None else offer(best)

    def _orders(self) -> tuple[Ints, Ints]:
        return np.concatenate(self._open), np.concatenate(self._open[::-1])

    def _point(self, values: Floats) -> Floats:
        x = (values[: len(self._units)] * self._units).clip(self._part.lower, self._part.upper)
        return np.where(self._shop.problem.integer, x.round(), x) + 0.0

    def _answer(self, cutoff: float, clock: Clock, options: dict, until: float = math.inf) -> Answer:
        """HiGHS's answer, with an infinite bound if nothing costs less than the cutoff."""
        for _ in range(8):
            program, unit = self._formulate(), 1e-3 * self._start.scale
            solver = Solver(program, unit, mip_rel_gap=0, mip_abs_gap=0, **options)
            solver.set_cutoff(cutoff)
            answer = solver.solve(clock, until)
            if answer.verdict is Verdict.UNBOUNDED_OR_INFEASIBLE:
                program.cost[:] = 0
                if Solver(program, unit, **options).solve(clock, until).verdict is Verdict.INFEASIBLE:
                    answer.verdict = Verdict.INFEASIBLE
            if answer.verdict is Verdict.INFEASIBLE:
                return Answer(Verdict.INFEASIBLE, bound=math.inf)
            if answer.verdict is not Verdict.UNBOUNDED_OR_INFEASIBLE:
                return answer
            # The tangents may not yet reach to where a cost turns upwards.
            self._tangents.append(10 * np.max(self._tangents, axis=0))
        raise UnboundedError("the cost falls without end along a ray of the rows")

    def _formulate(self) -> Program:
        shop, part, units, problem = self._shop, self._part, self._units, self._shop.problem
        costs, ends, time = problem.linear.copy(), shop.completions, self._start.typical_end
        costs[ends] = np.where(shop.costs.curved, 0, shop.costs.slope)
        program = Program(shop.constant)
        columns = program.add_columns(costs * units, part.lower / units, part.upper / units, problem.integer)
        program.add_matrix(
            problem.rows.multiply(units).tocsr(), columns, problem.row_lower, problem.row_upper
        )
        first, second = self._orders()
        orders = program.add_columns(np.zeros(len(first)), 0, 1, True)
        starts = program.add_columns(np.zeros(shop.job_count), 0, np.inf)
        job, machine = np.nonzero(self._usable)
        spans = program.add_rows(np.zeros(shop.job_count), 0)
        program.add_entries(spans, [ends, starts], [units[ends] / time, -np.ones(len(ends))])
        program.add_entries(spans[job], shop.columns[job, machine], -shop.times[job, machine] / time)
        # The model's own rows keep any end within two horizons of any start.
        big = max(shop.longest, 0 if shop.regular else 2 * shop.horizon) / time
        for (j, k), slack in ((self._fixed, 0.0), ((first, second), big)):
            rows = program.add_rows(-np.inf, np.full(len(j), slack))
            program.add_entries(rows, [ends[j], starts[k]], [units[ends[j]] / time, -np.ones(len(j))])
        program.add_entries(rows, orders, big)
        self._add_orders(program, orders, starts)
        self._add_tangents(program)
        for taken in self._excluded:
            program.add_entries(program.add_rows(-np.inf, len(taken) - 1), taken, 1)
        return program

    def _add_orders(self, program: Program, orders: Ints, starts: Ints) -> None:
        """Two jobs on one machine take an order, and a job starts no sooner than those ahead can be done."""
        shop, (j, k), both = self._shop, self._open, orders.reshape(2, -1)
        program.add_entries(program.add_rows(-np.inf, np.ones(len(j))), both, 1)
        common = self._usable[j] & self._usable[k]
        pair, machine = np.nonzero(common)
        rows = program.add_rows(-np.inf, np.ones(len(pair)))
        program.add_entries(rows, [shop.columns[j[pair], machine], shop.columns[k[pair], machine]], 1)
        program.add_entries(rows, both[:, pair], -1)
        times, (first, second) = shop.times / self._start.typical_end, self._orders()
        shortest = times[first].min(axis=1, where=np.tile(common, (2, 1)), initial=np.inf)
        ahead = times.min(axis=1, where=self._usable, initial=times.max()) @ self._part.before
        rows = program.add_rows(ahead, np.inf)
        program.add_entries(rows, starts, 1)
        program.add_entries(rows[second], orders, -shortest)

    def _add_tangents(self, program: Program) -> None:
        shop, curved = self._shop, np.flatnonzero(self._shop.costs.curved)
        unit, ends = self._start.scale / shop.job_count, shop.completions[curved]
        heights = program.add_columns(np.full(len(curved), unit), -np.inf, np.inf)
        for points in self._tangents:
            slopes = shop.costs.slopes(points)
            rows = program.add_rows((shop.costs.at(points) - slopes * points)[curved] / unit, np.inf)
            program.add_entries(rows, heights, 1)
            program.add_entries(rows, ends, -slopes[curved] * self._units[ends] / unit)
