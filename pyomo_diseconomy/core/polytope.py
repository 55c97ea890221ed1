"""A problem's rows, on some of its variables, written into a program for HiGHS."""

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.support.arrays import Floats, Ints
from pyomo_diseconomy.support.program import Program


def add_polytope(
    program: Program, problem: Problem, variables: Ints, costs: Floats, rest: Floats | None = None
) -> Ints:
    """Add these variables and the rows that they touch, with the others at `rest` or 0.

    Returns their columns. A row that the others break by themselves is added empty, which makes the program
    infeasible.
    """
    added = program.add_columns(costs, problem.lower[variables], problem.upper[variables])
    matrix = problem.rows[:, variables]
    others = np.zeros(problem.size) if rest is None else rest.copy()
    others[variables] = 0
    used = problem.rows @ others
    kept = np.diff(matrix.indptr) > 0
    kept[problem.violated_rows(others)] = True
    program.add_matrix(
        matrix[kept], added, (problem.row_lower - used)[kept], (problem.row_upper - used)[kept]
    )
    return added
