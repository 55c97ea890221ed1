"""Fixed charges: a binary that must be 1 for a term to have any load."""

import numpy as np
from scipy.sparse import csr_array, vstack

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.support.arrays import Ints, owners_of, sums_by


def find_switches(instance: Instance) -> Ints:
    """For each term, a binary whose being 0 forces all the term's items to 0, or -1."""
    switches = np.full(instance.term_count, -1)
    rows = _rows_at_most_zero(instance)
    if not rows.nnz:
        return switches
    problem = instance.problem
    items_forced = (problem.term_matrix(weighted=False) @ _forced_by(problem, rows)).tocoo()
    forces_all = items_forced.data == np.diff(instance.items.start)[items_forced.row]
    switches[items_forced.row[forces_all]] = items_forced.col[forces_all]
    # The cuts that use a switch need the cost at no load.
    heads = instance.curves.heads
    return np.where((heads["lowest"] <= 0) & (heads["highest"] >= 0), switches, -1)


def _rows_at_most_zero(instance: Instance) -> csr_array:
    """The side rows that can be at most 0, as they stand or negated."""
    problem = instance.problem
    side = instance.decomposition.side_rows
    matrix = instance.side_rows.matrix
    as_they_stand = matrix[problem.row_upper[side] <= 0]
    negated = -matrix[problem.row_lower[side] >= 0]
    return csr_array(vstack((as_they_stand, negated), "csr"))


def _forced_by(problem: Problem, rows: csr_array) -> csr_array:
    """By variable and binary, 1 where the binary's being 0 forces the variable to 0.

    A row says so if the binary is its one negative entry, and none of its other variables can be negative.
    """
    count = rows.shape[0]
    row = owners_of(rows.indptr)
    variable = rows.indices
    negative = rows.data < 0
    unfit = np.where(negative, ~problem.binary[variable], problem.lower[variable] < 0)
    is_forcing = (sums_by(row, negative, count) == 1) & (sums_by(row, unfit, count) == 0)
    switch_of = np.zeros(count, np.int64)
    switch_of[row[negative]] = variable[negative]
    forced = is_forcing[row] & ~negative
    pairs = variable[forced], switch_of[row[forced]]
    forced_by = csr_array((np.ones(forced.sum()), pairs), (problem.size, problem.size))
    forced_by.data[:] = 1
    return forced_by
