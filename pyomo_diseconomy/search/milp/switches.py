"""Fixed charges: a binary that must be 1 for a term to have any load."""

import numpy as np
from scipy.sparse import csr_array, vstack

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.support.arrays import Ints, owners_of, sums_by


def find_switches(instance: Instance) -> Ints:
    """For each term, a binary whose being 0 forces all the term's items to 0, or -1.

    A row shuts its other columns if the binary is its one negative entry and its upper side is 0 or less.
    """
    problem = instance.problem
    items = instance.items
    side = instance.decomposition.side_rows
    switches = np.full(instance.term_count, -1)
    rows = csr_array(
        vstack(
            (
                instance.side_rows.matrix[problem.row_upper[side] <= 0],
                -instance.side_rows.matrix[problem.row_lower[side] >= 0],
            ),
            "csr",
        )
    )
    if not rows.nnz:
        return switches
    row = owners_of(rows.indptr)
    variable = rows.indices
    negative = rows.data < 0
    unfit = np.where(negative, ~problem.binary[variable], problem.lower[variable] < 0)
    shuts = (sums_by(row, negative, rows.shape[0]) == 1) & (sums_by(row, unfit, rows.shape[0]) == 0)
    switch_of = np.zeros(rows.shape[0], np.int64)
    switch_of[row[negative]] = variable[negative]
    shut = shuts[row] & ~negative
    shut_by = csr_array(
        (np.ones(shut.sum()), (variable[shut], switch_of[row[shut]])), (problem.size, problem.size)
    )
    shut_by.data[:] = 1
    counts = (problem.term_matrix(weighted=False) @ shut_by).tocoo()
    whole = counts.data == np.diff(items.start)[counts.row]
    switches[counts.row[whole]] = counts.col[whole]
    # The cuts that use a gate need the cost at no load.
    return np.where(
        (instance.curves.heads["lowest"] <= 0) & (instance.curves.heads["highest"] >= 0), switches, -1
    )
