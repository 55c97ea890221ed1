"""Big-M entries, cut down to what their rows need. The solutions stay the same."""

import dataclasses
import math

import numpy as np

from pyomo_diseconomy.arrays import owners_of, sums_by
from pyomo_diseconomy.problem import Problem

# An entry is cut down if it is this many times too large. Ordinary rows stay as they were written.
EXCESSIVE = 1e3


def with_tight_big_ms(problem: Problem) -> Problem:
    """A binary that lifts a one-sided row need only lift it by the most that the row can be broken."""
    least, greatest = problem.linear_rows.extremes()
    one_sided = np.isinf(problem.row_lower) != np.isinf(problem.row_upper)
    suspects = np.flatnonzero(one_sided & (greatest > EXCESSIVE * least))
    if not len(suspects):
        return problem
    far_lower, far_upper = problem.linear_rows.finite_bounds(problem.lower, problem.upper)
    part = problem.linear_rows.subset(suspects)
    row, column = owners_of(part.matrix.indptr), part.matrix.indices
    # Each row is read as `entries @ x <= side`.
    signs = np.where(np.isinf(part.lower), 1.0, -1.0)
    entries = signs[row] * part.matrix.data
    sides = np.where(signs > 0, part.upper, -part.lower)
    peaks = entries * np.where(entries > 0, far_upper[column], far_lower[column])
    switches = np.abs(entries) * (problem.binary & (problem.lower < problem.upper))[column]
    rough_surplus = sums_by(row, peaks, len(sides)) - sides
    is_excessive = switches > EXCESSIVE * rough_surplus[row]

    rows, lower, upper = problem.rows.copy(), problem.lower.copy(), problem.upper.copy()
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
        source, sign = suspects[number], signs[number]
        rows.data[slice(*rows.indptr[source : source + 2])][big] = (
            sign * np.sign(entries[span][big]) * surplus
        )
        (row_upper if sign > 0 else row_lower)[source] = sign * (side + len(lifts) * surplus)
        # The row that implied a bound may be cut down too.
        lower[column[span]], upper[column[span]] = far_lower[column[span]], far_upper[column[span]]
    lower, upper = (
        np.where(problem.integer, np.floor(lower), lower),
        np.where(problem.integer, np.ceil(upper), upper),
    )
    return dataclasses.replace(
        problem, rows=rows, row_lower=row_lower, row_upper=row_upper, lower=lower, upper=upper
    )
