"""From 0/1 values that are nearly a solution to a solution."""

import numpy as np

from pyomo_diseconomy.core.polytope import add_polytope
from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Solver
from pyomo_diseconomy.support.program import Program

# The objective is counted in this part of a typical cost, so that HiGHS's tolerances stay far below one.
COST_UNIT = 1e-2
# Tighter than HiGHS's default, since the answer must then pass our own check of the rows.
FEASIBILITY_TOLERANCE = 1e-9


def completed(instance: Instance, x: Floats, clock: Clock, given: Bools | None = None) -> Floats | None:
    """x with the best values for all but the `given` variables, by default its binaries; None if none do."""
    problem = instance.problem
    others = np.flatnonzero(~(problem.binary if given is None else given))
    if len(others):
        values = _best_values(problem, others, x, clock)
        if values is None:
            return None
        x = x.copy()
        x[others] = values
    return x if instance.is_feasible(x) else None


def _best_values(problem: Problem, variables: Ints, x: Floats, clock: Clock) -> Floats | None:
    """The cheapest values of these variables while the rest stay at x."""
    program = Program()
    costs = problem.linear[variables]
    add_polytope(program, problem, variables, costs, x)
    program.integer[:] = problem.integer[variables]
    typical_cost = float(np.median(np.abs(costs[costs != 0]))) if costs.any() else 1.0
    solver = Solver(
        program, COST_UNIT * typical_cost, mip_rel_gap=0, primal_feasibility_tolerance=FEASIBILITY_TOLERANCE
    )
    # Solutions found as the time runs out must not be lost for want of this small step.
    answer = solver.solve(clock.overtime())
    if answer.x is None:
        return None
    values = np.clip(answer.x, *_exact_bounds(program))
    values = np.clip(values, problem.lower[variables], problem.upper[variables])
    return np.where(problem.integer[variables], values.round(), values) + 0.0


def _exact_bounds(program: Program) -> tuple[Floats, Floats]:
    """What rows of one continuous variable say. HiGHS may miss that by more than a small row means."""
    matrix, row_lower, row_upper = program.rows()
    rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
    variables = matrix.indices[matrix.indptr[rows]]
    entries = matrix.data[matrix.indptr[rows]]
    ends = np.sort([row_lower[rows] / entries, row_upper[rows] / entries], axis=0)
    lower, upper = program.lower.copy(), program.upper.copy()
    np.maximum.at(lower, variables, ends[0])
    np.minimum.at(upper, variables, ends[1])
    return np.where(program.integer, -np.inf, lower), np.where(program.integer, np.inf, upper)
