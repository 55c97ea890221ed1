"""A term's *switch*: a binary that must be 1 for any of the term's other items to be."""

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.support.arrays import Ints, owners_of, sums_by
from pyomo_diseconomy.support.linear_rows import LinearRows

NO_SWITCH = -1
# A term with a single item besides has no more configurations than the rows allow points.
FEWEST_SWITCHED = 2


def find_switches(problem: Problem, side_rows: LinearRows) -> Ints:
    """For each term, the variable of its switch, or NO_SWITCH. The term's own items come first."""
    switches = np.full(len(problem.terms), NO_SWITCH)
    needs = _needs(problem, side_rows.one_sided())
    if not needs.nnz:
        return switches
    items = problem.items
    usable = (problem.upper[items.variable] > 0).astype(float)
    terms = csr_array((usable, items.variable, items.start), (len(switches), problem.size), copy=True)
    needing = (terms @ needs).tocoo()
    is_item = np.isin(
        needing.row.astype(np.int64) * problem.size + needing.col,
        (items.term * problem.size + items.variable)[usable > 0],
    )
    others = sums_by(items.term, usable, len(switches))[needing.row] - is_item
    is_switch = (needing.data == others) & (others >= FEWEST_SWITCHED)
    for chosen in (is_switch & ~is_item, is_switch & is_item):
        switches[needing.row[chosen]] = needing.col[chosen]
    return switches


def _needs(problem: Problem, rows: LinearRows) -> csr_array:
    """By two binaries, 1 where the first can be 1 only with the second.

    A row on binaries says so if its side is at most 0 and the second has its one negative entry.
    """
    matrix = rows.matrix
    count = matrix.shape[0]
    row = owners_of(matrix.indptr)
    negative = matrix.data < 0
    on_binaries = sums_by(row, ~problem.binary[matrix.indices], count) == 0
    is_forcing = on_binaries & (rows.upper <= 0) & (sums_by(row, negative, count) == 1)
    needed = np.zeros(count, np.int64)
    needed[row[negative]] = matrix.indices[negative]
    forced = is_forcing[row] & ~negative
    pairs = matrix.indices[forced], needed[row[forced]]
    needs = csr_array((np.ones(forced.sum()), pairs), (problem.size, problem.size))
    needs.data[:] = 1
    return needs
