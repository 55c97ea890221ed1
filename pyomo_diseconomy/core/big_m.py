"""Big-M entries, cut down to what their rows need. Each setting of the binaries keeps its best solution."""

import dataclasses
import math

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.support.arrays import Floats, owners_of, sums_by

# An entry is cut down if it is this many times too large. Ordinary rows stay as they were written.
EXCESSIVE = 1e3
PASSES = 4
WHOLE = 1e-6


def _useful_bounds(problem: Problem) -> tuple[Floats, Floats]:
    """Bounds that the rows imply, and past which a column only costs more, as no row asks for it."""
    rows = problem.linear_rows
    lower = problem.lower
    upper = problem.upper
    costly = ~problem.binary & (problem.linear >= 0)
    for _ in range(PASSES if not problem.binary.all() else 0):
        implied_lower, implied_upper = rows.implied_bounds(lower, upper)
        lower = np.where(problem.binary, lower, implied_lower)
        upper = np.where(problem.binary, upper, implied_upper)
        lower = np.where(problem.integer, np.ceil(lower - WHOLE), lower)
        upper = np.where(problem.integer, np.floor(upper + WHOLE), upper)
        sufficient = rows.sufficient_values(lower, upper)
        sufficient = np.where(problem.integer, np.ceil(sufficient), sufficient)
        upper = np.where(costly & np.isfinite(sufficient), np.minimum(upper, sufficient), upper)
    return lower, upper


def with_tight_big_ms(problem: Problem) -> Problem:
    """A binary that lifts a one-sided row need only lift it by the most that the row can be broken."""
    least, greatest = problem.linear_rows.extremes()
    one_sided = np.isinf(problem.row_lower) != np.isinf(problem.row_upper)
    suspects = np.flatnonzero(one_sided & (greatest > EXCESSIVE * least))
    if not len(suspects):
        return problem
    far_lower, far_upper = _useful_bounds(problem)
    if (far_lower > far_upper).any():
        return problem
    part = problem.linear_rows.subset(suspects)
    row = owners_of(part.matrix.indptr)
    variable = part.matrix.indices
    # Each row is read as `entries @ x <= side`.
    signs = np.where(np.isinf(part.lower), 1.0, -1.0)
    entries = signs[row] * part.matrix.data
    sides = np.where(signs > 0, part.upper, -part.lower)
    peaks = entries * np.where(entries > 0, far_upper[variable], far_lower[variable])
    switches = np.abs(entries) * (problem.binary & (problem.lower < problem.upper))[variable]
    rough_surplus = sums_by(row, peaks, len(sides)) - sides
    is_excessive = switches > EXCESSIVE * rough_surplus[row]

    rows = problem.rows.copy()
    lower = problem.lower.copy()
    upper = problem.upper.copy()
    row_lower, row_upper = problem.row_lower.copy(), problem.row_upper.copy()
    for number in np.unique(row[is_excessive]).tolist():
        span = slice(*part.matrix.indptr[number : number + 2])
        big = is_excessive[span]
        lifts = entries[span][big & (entries[span] > 0)]
        # A side that holds a big M has lost the digits below that one's precision.
        side = math.fsum([sides[number], *-lifts]) + np.spacing(lifts.sum()) / 2 * bool(len(lifts))
        others = peaks[span][~big]
        surplus = math.fsum([*others, -side])
        if not surplus > 0:
            continue
        surplus += 4 * np.spacing(np.abs(others).sum()) * (surplus != round(surplus))
        source = suspects[number]
        sign = signs[number]
        rows.data[slice(*rows.indptr[source : source + 2])][big] = (
            sign * np.sign(entries[span][big]) * surplus
        )
        (row_upper if sign > 0 else row_lower)[source] = sign * (side + len(lifts) * surplus)
        # The row that implied a bound may be cut down too.
        lower[variable[span]] = far_lower[variable[span]]
        upper[variable[span]] = far_upper[variable[span]]
    return dataclasses.replace(
        problem, rows=rows, row_lower=row_lower, row_upper=row_upper, lower=lower, upper=upper
    )
