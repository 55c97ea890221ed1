"""From 0/1 values that are nearly a solution to a solution."""

import numpy as np

from pyomo_diseconomy.core.polytope import add_polytope
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.support.arrays import Bools, Floats
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Program, Solver


def completed(instance: Instance, x: Floats, clock: Clock, given: Bools | None = None) -> Floats | None:
    """x with the best values for all but the `given` columns, by default its binaries; None if none do."""
    problem = instance.problem
    others = np.flatnonzero(~(problem.binary if given is None else given))
    if len(others):
        program = Program()
        costs = problem.linear[others]
        add_polytope(program, problem, others, costs, x)
        program.integer[:] = problem.integer[others]
        unit = float(np.median(np.abs(costs[costs != 0]))) if costs.any() else 1.0
        # Solutions found as the time runs out must not be lost for want of this small step.
        answer = Solver(program, 1e-2 * unit, mip_rel_gap=0, primal_feasibility_tolerance=1e-9).solve(
            clock.overtime()
        )
        if answer.x is None:
            return None
        values = np.clip(answer.x, *_exact_bounds(program))
        x = x.copy()
        values = np.clip(values, problem.lower[others], problem.upper[others])
        x[others] = np.where(problem.integer[others], values.round(), values) + 0.0
    return x if instance.is_feasible(x) else None


def _exact_bounds(program: Program) -> tuple[Floats, Floats]:
    """What rows of one continuous column say. HiGHS may miss that by more than a small row means."""
    matrix, row_lower, row_upper = program.rows()
    rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
    variables = matrix.indices[matrix.indptr[rows]]
    entries = matrix.data[matrix.indptr[rows]]
    ends = np.sort([row_lower[rows] / entries, row_upper[rows] / entries], axis=0)
    lower, upper = program.lower.copy(), program.upper.copy()
    np.maximum.at(lower, variables, ends[0])
    np.minimum.at(upper, variables, ends[1])
    return np.where(program.integer, -np.inf, lower), np.where(program.integer, np.inf, upper)
