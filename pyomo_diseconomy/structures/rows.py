"""What single rows say: which cannot bind, and which variables they let fall."""

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, extremes_of, owners_of, sums_by
from pyomo_diseconomy.support.linear_rows import LinearRows


def alike_in_row(problem: Problem, values: Floats) -> Bools:
    """The rows that have entries, all on variables with the same value. NaN is like nothing."""
    least, greatest = extremes_of(problem.rows.indptr, values[problem.rows.indices])
    return least == greatest


def binary_rows(problem: Problem) -> Bools:
    """The rows that have entries, all on binaries."""
    return alike_in_row(problem, np.where(problem.binary, 1.0, np.nan))


def binding_sides(problem: Problem) -> tuple[Bools, Bools]:
    """For each row, whether some point within the bounds breaks its lower side, and its upper side."""
    rows = problem.rows
    at_bounds = rows.data * problem.lower[rows.indices], rows.data * problem.upper[rows.indices]
    owner = owners_of(rows.indptr)
    least = sums_by(owner, np.minimum(*at_bounds), rows.shape[0])
    greatest = sums_by(owner, np.maximum(*at_bounds), rows.shape[0])
    return least < problem.row_lower, greatest > problem.row_upper


def binding_rows(problem: Problem) -> LinearRows:
    """All the rows, with infinite sides where they cannot bind."""
    lower_binds, upper_binds = binding_sides(problem)
    lower = np.where(lower_binds, problem.row_lower, -np.inf)
    return LinearRows(problem.rows, lower, np.where(upper_binds, problem.row_upper, np.inf))


def droppable_variables(problem: Problem, rows: Bools) -> Bools:
    """The binaries that can go from 1 to 0 without raising the cost or breaking one of these rows."""
    return costly_variables(problem) & ~_held_up_by(problem, np.flatnonzero(rows))


def costly_variables(problem: Problem) -> Bools:
    """The binaries that never raise the cost by going from 1 to 0."""
    costly = problem.binary & (problem.linear >= 0) & (problem.lower == 0)
    for term in problem.terms:
        from_zero = term.lowest == 0 or term.curve(0.0) <= term.curve(term.lowest)
        if not (term.weights.min() >= 0 and term.never_falls and from_zero):
            costly[term.variables] = False
    return costly


def _held_up_by(problem: Problem, rows: Ints) -> Bools:
    """The variables whose fall could break one of these rows."""
    lower_binds, upper_binds = binding_sides(problem)
    part = problem.rows[rows]
    row = rows[owners_of(part.indptr)]
    held = np.zeros(problem.size, bool)
    held[part.indices[np.where(part.data > 0, lower_binds[row], upper_binds[row])]] = True
    return held
