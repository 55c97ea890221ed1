"""An LP with the same optimal solutions and value, in numbers that other solvers can take.

Their tolerances are absolute. SCIP declares an LP infeasible whose costs add up to 1e11, and all solvers
take any feasible point for optimal when they add up to 1e-9.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.arrays import Floats, owners_of
from pyomo_diseconomy.clock import Clock
from pyomo_diseconomy.highs import Program, Solver, row_scales
from pyomo_diseconomy.problem import Outer

# Objectives between these sizes are handed over as they are.
SMALL, LARGE = 1e-2, 1e8
# Solvers take 1e20 for infinity, so a larger objective than this is counted in a unit that makes it ordinary.
LARGEST, ORDINARY = 1e18, 1e6
# Relative to the objective: a cost that is only noise, and one so high that its column is never used.
NOISE, PROHIBITIVE = 1e-10, 1e9


class Conditioned(NamedTuple):
    """Minimise `unit * (constant + cost @ x)`."""

    cost: Floats
    constant: float
    unit: float
    lower: Floats
    upper: Floats
    matrix: csr_array
    row_lower: Floats
    row_upper: Floats


def scaled_rows(program: Program) -> tuple[csr_array, Floats, Floats]:
    """The rows that constrain something, each with its magnitudes centred on 1."""
    matrix, (lower, upper) = program.matrix(), program.sides()
    scales = row_scales(matrix)
    matrix.data *= scales[owners_of(matrix.indptr)]
    kept = (np.diff(matrix.indptr) > 0) & (np.isfinite(lower) | np.isfinite(upper))
    return matrix[np.flatnonzero(kept)], (lower * scales)[kept], (upper * scales)[kept]


def conditioned(program: Program, bound: float, outer: Outer, clock: Clock) -> Conditioned:
    """The program in the units of `outer`, which is linear. `bound` is about the program's value."""
    factor = abs(outer.factor)
    cost, constant = factor * program.cost, factor * program.offset + outer.offset * factor / outer.factor
    size = float(np.median(np.abs(cost[cost != 0]))) if cost.any() else 0.0
    if math.isfinite(bound):
        size = max(size, factor * abs(bound - program.offset))
    whole = max(size, abs(constant))
    unit = 1.0 if whole <= LARGEST else 10.0 ** round(math.log10(whole / ORDINARY))
    size /= unit
    cost = np.minimum(cost / unit, PROHIBITIVE * size)
    lp = Conditioned(cost, constant / unit, unit, program.lower, program.upper, *scaled_rows(program))
    return lp if not size or SMALL <= size <= LARGE else _reduced(lp, size, clock)


def _reduced(lp: Conditioned, size: float, clock: Clock) -> Conditioned:
    """The LP in reduced costs, so that its optimal value is the constant and no large numbers cancel.

    Complementary slackness holds the rows and the bounds that have a price where they are. A variable at 0
    stays free to rise, unless the costs are too small to deter a solver.
    """
    program = Program()
    program.add_matrix(
        lp.matrix, program.add_columns(lp.cost, lp.lower, lp.upper), lp.row_lower, lp.row_upper
    )
    answer = Solver(program, size / ORDINARY, primal_feasibility_tolerance=1e-9).solve(clock)
    if answer.x is None or answer.duals is None:
        return lp
    binding = np.abs(answer.duals) > NOISE * size
    sides = np.where(answer.duals > 0, lp.row_lower, lp.row_upper)
    reduced = lp.cost - lp.matrix.T @ answer.duals
    reduced[np.abs(reduced) <= NOISE * size] = 0
    ends = np.where(reduced > 0, lp.lower, lp.upper)
    pinned = (reduced != 0) & np.isfinite(ends) & ((ends != 0) | (size < SMALL))
    binding &= np.isfinite(sides)
    return lp._replace(
        cost=np.where(pinned | ~np.isfinite(ends), 0, reduced.clip(-LARGEST, LARGEST)),
        constant=lp.constant + answer.bound,
        lower=np.where(pinned, ends, lp.lower),
        upper=np.where(pinned, ends, lp.upper),
        row_lower=np.where(binding, sides, lp.row_lower),
        row_upper=np.where(binding, sides, lp.row_upper),
    )
