"""The rows that lie within one term's items, each side as an inequality on those items."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, owners_of, spans, starts_of, sums_by
from pyomo_diseconomy.support.linear_rows import LinearRows

# A row within more terms than this belongs to the whole model. It would make all their pricing hard.
MOST_OWNERS = 3
# The fingerprints of a row and a load differ by less if one is a multiple of the other.
SAME_FINGERPRINT = 1e-9


class Inequalities(NamedTuple):
    """In inequality k, the `value`s of the `item`s `start[k]:start[k + 1]` sum to `side[k]` at most.

    It lies within `term[k]`, and comes from the problem's `row[k]`, which `is_shared[k]` by too many terms or
    not.
    """

    term: Ints
    row: Ints
    is_shared: Bools
    side: Floats
    start: Ints
    item: Ints
    value: Floats

    @property
    def owner(self) -> Ints:
        """Each entry's inequality."""
        return owners_of(self.start)

    def sums(self, by_entry: Floats | Bools) -> Floats:
        return sums_by(self.owner, by_entry, len(self.term))


def inequalities_within(problem: Problem, rows: Ints, sides: LinearRows) -> Inequalities:
    """Of these rows, by term. `sides` has all the problem's rows, with the sides that can bind."""
    term, row = within_terms(problem.term_matrix(weighted=False), problem.rows[rows])
    row = rows[row]
    is_shared = (np.bincount(row) > MOST_OWNERS)[row]
    is_wanted = ~is_shared
    if is_shared.any():
        # Only a limit on the load is of use there, and writing out the others could fill the memory.
        difference = _fingerprints(problem.term_matrix())[term] - _fingerprints(problem.rows)[row]
        is_wanted |= np.abs(difference) < SAME_FINGERPRINT
    both_sides = np.column_stack((sides.upper[row], -sides.lower[row]))
    pair, is_lower = np.nonzero(np.isfinite(both_sides) & is_wanted[:, None])

    sizes = np.diff(problem.rows.indptr)[row[pair]]
    entries = spans(problem.rows.indptr[row[pair]], sizes)
    item = items_at(problem, np.repeat(term[pair], sizes), problem.rows.indices[entries])
    value = problem.rows.data[entries] * np.repeat(1 - 2 * is_lower, sizes)
    side = both_sides[pair, is_lower]
    return Inequalities(term[pair], row[pair], is_shared[pair], side, starts_of(sizes), item, value)


def within_terms(terms: csr_array, rows: csr_array) -> tuple[Ints, Ints]:
    """The sorted pairs of a term and a row in which the term has every variable of the row."""
    in_row = csr_array((np.ones(rows.nnz), rows.indices, rows.indptr), rows.shape)
    shared = (terms @ in_row.T).sorted_indices().tocoo()
    whole = shared.data == np.diff(rows.indptr)[shared.col]
    return shared.row[whole].astype(np.int64), shared.col[whole].astype(np.int64)


def items_at(problem: Problem, terms: Ints, variables: Ints) -> Ints:
    """The item of each variable in its term, or -1."""
    if not len(terms):
        return terms
    keys = problem.items.term * problem.size + problem.items.variable
    order = np.argsort(keys, kind="stable")
    wanted = terms * problem.size + variables
    found = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
    return np.where(keys[found] == wanted, found, -1)


def _fingerprints(matrix: csr_array) -> Floats:
    """A number for each row that its multiples share."""
    probe = np.cos(np.arange(matrix.shape[1]))
    return np.abs(matrix @ probe) / np.maximum(abs(matrix) @ np.ones(len(probe)), np.finfo(float).tiny)
