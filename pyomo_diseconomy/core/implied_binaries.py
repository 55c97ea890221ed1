"""Switches that are written as continuous variables, though they are 0 or 1 at some optimum."""

import dataclasses

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.support.arrays import owners_of, sums_by


def with_implied_binaries(problem: Problem) -> Problem:
    """The problem in which such switches are binary. It has the same optimum, and no new solution.

    Such a variable would rather be 0, and all that holds it up are rows such as `x <= on` on binaries. Their
    entries are equal in size, so the least value that they allow it is whole.
    """
    is_switch = ~problem.integer & (problem.lower == 0) & (problem.upper >= 1) & (problem.linear >= 0)
    is_switch &= ~problem.is_nonlinear
    if not is_switch.any() or problem.schedule is not None:
        return problem
    rows = problem.linear_rows.one_sided()
    matrix = rows.matrix
    count = matrix.shape[0]
    row = owners_of(matrix.indptr)
    variable = matrix.indices
    is_held = is_switch[variable] & (matrix.data < 0)
    size = sums_by(row, -matrix.data * is_held, count)
    is_holder = problem.binary[variable] & (matrix.data == size[row])
    holders = sums_by(row, is_holder, count)
    is_plain = (
        (rows.upper == 0) & (sums_by(row, is_held, count) == 1) & (np.diff(matrix.indptr) == holders + 1)
    )
    # Several holders could ask for more than 1.
    is_fit = is_plain[row] & ((holders[row] == 1) | (problem.upper[variable] == 1))
    is_switch &= sums_by(variable, is_held, problem.size) > 1
    is_switch &= sums_by(variable, is_held & ~is_fit, problem.size) == 0
    if not is_switch.any():
        return problem
    return dataclasses.replace(
        problem, integer=problem.integer | is_switch, upper=np.where(is_switch, 1, problem.upper)
    )
