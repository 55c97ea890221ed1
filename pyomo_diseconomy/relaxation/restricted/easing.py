"""Make the restricted LP feasible and easy for any LP solver, whatever its numbers and however it ended."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.support.arrays import Floats, owners_of, sums_by
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Solver, Verdict
from pyomo_diseconomy.support.linear_rows import LinearRows
from pyomo_diseconomy.support.program import Program


class EasingParams(NamedTuple):
    """Which LPs are left free for the user's solver.

    Attributes
    ----------
    most_free_rows
        A simplex solver would take longer on more rows than all the rest of the work.
    spare_steps, steps_per_row
        An LP is easy if a simplex solver needs at most so many steps, and so many more per row.
    widest_span
        The largest ratio between two entries of a row.
    """

    most_free_rows: int = 5_000
    spare_steps: int = 100
    steps_per_row: int = 10
    widest_span: float = 1e6


PARAMS = EasingParams()

# Solvers drop entries this far under their row's largest, so we do it first.
SLIGHT = 1e-9
# Values beyond this are too large for a solver, and so are sides beyond `LARGEST * SLIGHT**0.5` entries.
LARGEST = 1e15
# A row whose terms are far larger than its entries gives way by this part of them, for rounding error.
PLAY = 1e-12
# A solution may miss a side by this part of the row's terms.
BREACH = 1e-5


def eased(program: Program, known: Floats, unit: float, converged: bool, clock: Clock) -> Program:
    """An LP with the same columns, of which `known` is a solution up to rounding error.

    It is left free if it has converged, has tame numbers, and HiGHS solves it quickly. Otherwise its
    columns are held at the best solution that we have. `unit` is a cost that is small for it.
    """
    rows = program.rows()
    least, greatest = rows.extremes()
    is_tame = (greatest <= PARAMS.widest_span * least).all() and np.abs(known).max(initial=0) < 1 / SLIGHT
    if is_tame and program.row_count <= PARAMS.most_free_rows:
        steps = PARAMS.spare_steps + PARAMS.steps_per_row * program.row_count
        answer = Solver(program, unit, simplex_iteration_limit=steps).solve(clock.overtime())
        if answer.verdict is Verdict.OPTIMAL and answer.x is not None and _keeps_rows(rows, answer.x):
            known = program.known = np.clip(answer.x, program.lower, program.upper)
            if converged:
                return program
    return held_at(program, known)


def _keeps_rows(rows: LinearRows, values: Floats) -> bool:
    """HiGHS may have solved only a relaxation, if the LP's numbers are extreme."""
    matrix, lower, upper = rows
    activity = matrix @ values
    noise = BREACH * np.maximum(abs(matrix) @ np.abs(values), rows.extremes().least)
    return bool(((lower - noise <= activity) & (activity <= upper + noise)).all())


def held_at(program: Program, values: Floats) -> Program:
    """The program with its columns fixed at these values, which its rows are made to allow.

    A value too large for a solver is left to the rounding, and its column is held at 0.
    """
    held = Program(program.offset)
    rows = program.rows()
    huge = np.abs(values) > LARGEST
    held.add_constant(float(program.cost[huge] @ values[huge]))
    kept = np.where(huge, 0, values)
    columns = held.add_columns(np.where(huge, 0, program.cost), kept, kept)
    matrix = rows.matrix.copy()
    row = owners_of(matrix.indptr)
    magnitudes = np.abs(matrix.data)
    largest = rows.extremes()[1]
    matrix.data[magnitudes < SLIGHT * largest[row]] = 0
    matrix.eliminate_zeros()
    # Where the values miss a side, if only by rounding error or by a dropped entry, the side gives way.
    activity = matrix @ kept
    size = sums_by(row, magnitudes * np.abs(kept[rows.matrix.indices]), len(activity))
    play = np.where(size > largest / SLIGHT**0.5, PLAY * size, 0)
    is_equality = rows.lower == rows.upper
    lower = np.where(is_equality, activity, np.minimum(rows.lower, activity)) - play
    upper = np.where(is_equality, activity, np.maximum(rows.upper, activity)) + play
    lower[np.abs(lower) > LARGEST * SLIGHT**0.5 * largest] = -np.inf
    upper[np.abs(upper) > LARGEST * SLIGHT**0.5 * largest] = np.inf
    held.add_matrix(matrix, columns, lower, upper)
    return held
