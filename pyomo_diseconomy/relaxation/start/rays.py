"""Proofs by rays, checked in our own arithmetic: that a cost has no floor, and that rows have no solution."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import ROW_TOLERANCE, Problem
from pyomo_diseconomy.support.arrays import Bools, Floats
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Solver
from pyomo_diseconomy.support.linear_rows import SUMMING_NOISE, LinearRows
from pyomo_diseconomy.support.program import Program

# The unit of cost in the LP that minimises the scaled rows' violations.
VIOLATION_UNIT = 1e-3


class Contradiction(NamedTuple):
    """Rows that add up to one that cannot hold within these bounds of the columns."""

    rows: Bools
    at_lower: Bools
    at_upper: Bools


def has_no_point(program: Program, clock: Clock) -> bool:
    """Whether some sum of the rows cannot hold within the bounds, even with their tolerances.

    A solver's word is not enough, as rows that only just hold can mislead it.
    """
    rows = program.rows()
    rows = rows.scaled(rows.centring_scales())
    lower, upper = rows.finite_bounds(program.lower, program.upper)
    if (lower > upper + ROW_TOLERANCE * (np.abs(lower) + np.abs(upper))).any():
        return True
    duals = _elastic_duals(program, rows, clock)
    return duals is not None and contradiction(rows, lower, upper, duals) is not None


def contradiction(rows: LinearRows, lower: Floats, upper: Floats, ray: Floats) -> Contradiction | None:
    """None unless the ray's sum of the rows misses its side by more than their tolerances."""
    sides = np.where(ray > 0, rows.lower, rows.upper)
    used = (ray != 0) & np.isfinite(sides)
    ray = np.where(used, ray, 0.0)
    entries = rows.matrix.T @ ray
    sizes = abs(rows.matrix).T @ np.abs(ray)
    matters = np.abs(entries) > SUMMING_NOISE * sizes
    ends = np.where(entries > 0, upper, lower)
    ends[np.isinf(ends) & ~matters] = 0.0
    needed = ray[used] * sides[used]
    noise = ROW_TOLERANCE * (np.abs(needed).sum() + sizes @ np.abs(ends))
    if not needed.sum() - entries @ ends > noise:
        return None
    return Contradiction(used, at_lower=matters & (entries < 0), at_upper=matters & (entries > 0))


def _elastic_duals(program: Program, rows: LinearRows, clock: Clock) -> Floats | None:
    """The duals of the LP that minimises how far these rows are broken within the program's bounds."""
    elastic = Program()
    columns = elastic.add_columns(np.zeros(len(program.lower)), program.lower, program.upper)
    places = elastic.add_matrix(rows.matrix, columns, rows.lower, rows.upper)
    for sign in (1, -1):
        elastic.add_entries(places, elastic.add_columns(np.ones(len(places)), 0, np.inf), sign)
    return Solver(elastic, VIOLATION_UNIT).solve(clock.overtime()).duals


def _for_rays(ends: Floats) -> Floats:
    """What these bounds or sides ask of a direction."""
    return np.where(np.isinf(ends), ends, 0)


def falls_for_ever(problem: Problem, clock: Clock) -> bool:
    """Whether some direction keeps every row and bound, however far it is followed, and lowers the cost.

    A solver's word is not enough, as it takes a large side or bound for none.
    """
    variables = np.flatnonzero(np.isinf(problem.lower) | np.isinf(problem.upper))
    matrix = problem.rows[:, variables]
    costs = problem.linear[variables]
    if not costs.any():
        return False
    lower, upper = _for_rays(problem.lower[variables]), _for_rays(problem.upper[variables])
    row_lower, row_upper = _for_rays(problem.linear_rows.lower), _for_rays(problem.linear_rows.upper)
    program = Program()
    added = program.add_columns(np.zeros(len(variables)), lower, upper)
    program.add_matrix(matrix, added, row_lower, row_upper)
    program.add_entries(program.add_rows(-np.inf, -np.abs(costs).max()), added, costs)
    found = Solver(program, 1.0, primal_feasibility_tolerance=1e-10).solve(clock.overtime()).x
    if found is None:
        return False
    ray = np.clip(found, lower, upper)
    drift = matrix @ ray
    noise = ROW_TOLERANCE * (abs(matrix) @ np.abs(ray))
    keeps_rows = ((drift >= row_lower - noise) & (drift <= row_upper + noise)).all()
    return bool(keeps_rows and costs @ ray < -ROW_TOLERANCE * (np.abs(costs) @ np.abs(ray)))
