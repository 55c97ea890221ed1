"""An LP with the same optimal solutions and value, in numbers that other solvers can take.

Their tolerances are absolute. SCIP declares an LP infeasible whose costs add up to 1e11, and all solvers
take any feasible point for optimal when they add up to 1e-9.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.core.problem import Outer
from pyomo_diseconomy.relaxation.restricted.easing import held_at
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Solver
from pyomo_diseconomy.support.linear_rows import LinearRows
from pyomo_diseconomy.support.program import Program

# Objectives between these sizes are handed over as they are.
SMALL = 1e-2
LARGE = 1e6
# Solvers take 1e20 for infinity, so a larger objective than this is counted in a unit that makes it ordinary.
LARGEST = 1e18
ORDINARY = 1e6
# Relative to the objective: a cost that is only noise, and one so high that its column is never used.
NOISE = 1e-10
PROHIBITIVE = 1e9
# A reduced cost need only keep its variable at its bound, and a larger one than this strains a solver.
DETERRENT = 1e9
# A value this close to a bound or a side, relatively, is at it.
AT_END = 1e-9
# What rounding leaves of a sum that should be 0, relative to the magnitudes that were summed.
CANCELLATION = 1e-14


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


def scaled_rows(program: Program) -> LinearRows:
    """The rows that constrain something, each with its magnitudes centred on 1."""
    rows = program.rows()
    rows = rows.scaled(rows.centring_scales())
    constrains = (np.diff(rows.matrix.indptr) > 0) & (np.isfinite(rows.lower) | np.isfinite(rows.upper))
    return rows.subset(np.flatnonzero(constrains))


def conditioned(program: Program, bound: float, outer: Outer, clock: Clock) -> Conditioned:
    """The program in the units of `outer`, which is linear. `bound` is about the program's value."""
    factor = abs(outer.factor)
    cost = factor * program.cost
    constant = factor * program.offset + outer.offset * factor / outer.factor
    if (program.lower == program.upper).all():
        return _as_constant(program, cost, constant)
    size = float(np.median(np.abs(cost[cost != 0]))) if cost.any() else 0.0
    if math.isfinite(bound):
        size = max(size, factor * abs(bound - program.offset))
    unit = _unit_for(max(size, abs(constant)))
    size /= unit
    cost = np.minimum(cost / unit, PROHIBITIVE * size)
    lp = Conditioned(cost, constant / unit, unit, program.lower, program.upper, *scaled_rows(program))
    if not size or SMALL <= size <= LARGE:
        return lp
    if not program.has_tangents and (reduced := _in_reduced_costs(lp, size, clock)) is not None:
        # Only now is the value known, which a weak bound may have understated.
        further = _unit_for(abs(reduced.constant))
        return reduced._replace(constant=reduced.constant / further, unit=unit * further)
    if program.known is None:
        return lp
    return conditioned(held_at(program, program.known), bound, outer, clock)


def _as_constant(program: Program, cost: Floats, constant: float) -> Conditioned:
    """Where no variable can move, the objective is one number, and no cost need trouble a solver."""
    value = constant + float(cost @ program.lower)
    unit = _unit_for(abs(value))
    return Conditioned(0 * cost, value / unit, unit, program.lower, program.upper, *scaled_rows(program))


def _unit_for(size: float) -> float:
    return 1.0 if size <= LARGEST else 10.0 ** round(math.log10(size / ORDINARY))


def _in_reduced_costs(lp: Conditioned, size: float, clock: Clock) -> Conditioned | None:
    """The LP in reduced costs, so that its optimal value is the constant and no large numbers cancel.

    Complementary slackness holds the rows and bounds that have a multiplier where they are. A variable at 0
    stays free to rise, unless the costs are too small to deter a solver. None if time runs out.
    """
    program = Program()
    columns = program.add_columns(lp.cost, lp.lower, lp.upper)
    program.add_matrix(lp.matrix, columns, lp.row_lower, lp.row_upper)
    answer = Solver(program, size / ORDINARY, primal_feasibility_tolerance=1e-9).solve(clock)
    if answer.x is None or answer.duals is None:
        return None
    binding = np.abs(answer.duals) > NOISE * size
    sides = np.where(answer.duals > 0, lp.row_lower, lp.row_upper)
    reduced = lp.cost - lp.matrix.T @ answer.duals
    noise = NOISE * size + CANCELLATION * (abs(lp.matrix).T @ np.abs(answer.duals))
    reduced[np.abs(reduced) <= noise] = 0
    ends = np.where(reduced > 0, lp.lower, lp.upper)
    pinned = (reduced != 0) & np.isfinite(ends) & ((ends != 0) | (size < SMALL))
    # Noise in the duals must not hold anything where the solution found is not.
    is_there = np.abs(answer.x - ends) <= AT_END * np.maximum(np.abs(answer.x), 1)
    pinned &= is_there
    row_sizes = abs(lp.matrix) @ np.abs(answer.x)
    binding &= np.abs(lp.matrix @ answer.x - sides) <= AT_END * np.maximum(row_sizes, 1)
    return lp._replace(
        cost=np.where(pinned | ~is_there, 0, reduced.clip(-DETERRENT, DETERRENT)),
        constant=lp.constant + answer.bound,
        lower=np.where(pinned, ends, lp.lower),
        upper=np.where(pinned, ends, lp.upper),
        row_lower=np.where(binding, sides, lp.row_lower),
        row_upper=np.where(binding, sides, lp.row_upper),
    )
