"""Make the restricted LP feasible and easy for any LP solver, whatever its numbers and however it ended."""

import numpy as np

from pyomo_diseconomy.support.arrays import Floats, owners_of, sums_by
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Program, Solver, Verdict

# A simplex solver would take longer on more rows than all the rest of the work.
MOST_FREE_ROWS = 5_000
# An LP is easy if a simplex solver needs at most this many steps per row.
STEPS_PER_ROW = 10
# Entries this far under their row's largest are dropped, and so are sides and bounds beyond the largest.
SLIGHT = 1e-9
WIDEST_SPAN = 1e6
LARGEST = 1e15


def eased(program: Program, known: Floats, unit: float, converged: bool, clock: Clock) -> Program:
    """An LP with the same columns, of which `known` is a solution up to rounding error.

    It is left free if it has converged, has tame numbers, and HiGHS solves it quickly. Otherwise its
    variables are held at the best solution that we have. `unit` is a cost that is small for it.
    """
    least, greatest = program.rows().extremes()
    is_tame = (greatest <= WIDEST_SPAN * least).all() and np.abs(known).max(initial=0) < 1 / SLIGHT
    if is_tame and program.row_count <= MOST_FREE_ROWS:
        steps = 100 + STEPS_PER_ROW * program.row_count
        answer = Solver(program, unit, simplex_iteration_limit=steps).solve(clock.overtime())
        if answer.verdict is Verdict.OPTIMAL and answer.x is not None:
            known = program.known = np.clip(answer.x, program.lower, program.upper)
            if converged:
                return program
    return held_at(program, known)


def held_at(program: Program, values: Floats) -> Program:
    """A value too large for a solver is left to the rounding, and its variable is held at 0."""
    held = Program(program.offset)
    rows = program.rows()
    huge = np.abs(values) > LARGEST
    held.add_constant(float(program.cost[huge] @ values[huge]))
    kept = np.where(huge, 0, values)
    variables = held.add_columns(np.where(huge, 0, program.cost), kept, kept)
    matrix = rows.matrix.copy()
    row = owners_of(matrix.indptr)
    magnitudes = np.abs(matrix.data)
    largest = rows.extremes()[1]
    matrix.data[magnitudes < SLIGHT * largest[row]] = 0
    matrix.eliminate_zeros()
    # Where the values miss a side, if only by rounding error or by a dropped entry, the side gives way.
    activity = matrix @ kept
    size = sums_by(row, magnitudes * np.abs(kept[rows.matrix.indices]), len(activity))
    play = np.where(size > largest / SLIGHT**0.5, 1e-12 * size, 0)
    is_equality = rows.lower == rows.upper
    lower = np.where(is_equality, activity, np.minimum(rows.lower, activity)) - play
    upper = np.where(is_equality, activity, np.maximum(rows.upper, activity)) + play
    lower[np.abs(lower) > LARGEST * SLIGHT**0.5 * largest] = -np.inf
    upper[np.abs(upper) > LARGEST * SLIGHT**0.5 * largest] = np.inf
    held.add_matrix(matrix, variables, lower, upper)
    return held
