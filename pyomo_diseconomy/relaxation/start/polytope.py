"""The LP over the problem's own rows, at linear costs."""

import math

import numpy as np

from pyomo_diseconomy.errors import InfeasibleError, UnboundedError
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.relaxation.start.rays import falls_for_ever, has_no_point
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Answer, Solver, Verdict
from pyomo_diseconomy.support.program import Program

# The solver's unit of cost is this part of the median cost.
UNIT_PART = 0.01
# A big-M price need only be high enough to keep its item out, so a binary costs at most so many units.
MOST_UNITS = 1e10


class Polytope:
    """All the rows, loaded into HiGHS when first needed. Of an implicit structure it knows only the rank."""

    def __init__(self, instance: Instance, clock: Clock) -> None:
        self._instance = instance
        self._clock = clock
        self._solver: Solver | None = None
        self._program = Program()
        self._unit = 1.0

    def multipliers(self, costs: Floats, until: float = math.inf) -> Floats | None:
        """The best multiplier of each row at these costs."""
        duals = self._minimise(costs, until).duals
        return None if duals is None else -duals

    def cheapest_point(self, costs: Floats, until: float) -> Floats | None:
        """None if none is found in time. Raises if there provably is none."""
        answer = self._minimise(costs, until)
        if answer.verdict in (Verdict.INFEASIBLE, Verdict.UNBOUNDED_OR_INFEASIBLE):
            # Without costs nothing is unbounded, which tells the two apart.
            verdict = self._minimise(0 * costs).verdict
            if verdict is Verdict.INFEASIBLE and has_no_point(self._program, self._clock):
                raise InfeasibleError("the rows have no solution, even with the binaries relaxed")
            if verdict is Verdict.OPTIMAL and falls_for_ever(self._instance.problem, self._clock):
                raise UnboundedError("a variable without a bound can improve the objective for ever")
        return answer.x if answer.verdict is Verdict.OPTIMAL else None

    def _minimise(self, costs: Floats, until: float = math.inf) -> Answer:
        if self._solver is None:
            self._solver = self._load(costs)
        most = MOST_UNITS * self._unit
        self._solver.set_costs(np.where(self._instance.problem.binary, np.clip(costs, -most, most), costs))
        return self._solver.solve(self._clock, until)

    def _load(self, costs: Floats) -> Solver:
        problem = self._instance.problem
        program = self._program
        columns = program.add_columns(costs, problem.lower, problem.upper)
        program.add_matrix(problem.rows, columns, problem.row_lower, problem.row_upper)
        for implicit in self._instance.decomposition.implicit:
            program.add_count_row(implicit.variables, implicit.rank, implicit.rank)
        if costs.any():
            self._unit = UNIT_PART * float(np.median(np.abs(costs[costs != 0])))
        return Solver(program, self._unit)
