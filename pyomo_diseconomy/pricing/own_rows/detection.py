"""Side rows that lie within one term's items, such as a capacity or a count, which pricing enforces."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.core.lattice import common_step
from pyomo_diseconomy.core.problem import ROW_TOLERANCE, Problem
from pyomo_diseconomy.pricing.own_rows.multipliers import HABIT, ROW, OwnRows
from pyomo_diseconomy.support.arrays import Floats, Ints, joined, starts_of, sums_by

# A row within more terms than this belongs to the whole model. It would make all their pricing hard.
MOST_OWNERS = 3


class Enforced(NamedTuple):
    """`rows` are the problem's rows that pricing enforces: as limits on a load, or else as its `own` rows.

    `own_sources` lists the (term, row) pairs that the latter come from, sorted.
    """

    rows: Ints
    low: Floats
    high: Floats
    own: OwnRows
    own_sources: Ints


def enforce_in_pricing(problem: Problem, side_rows: Ints, lower: Floats, upper: Floats) -> Enforced:
    """`lower` and `upper` are the rows' sides, infinite where they cannot bind."""
    items = problem.items
    terms = problem.terms
    low, high = (np.array([getattr(term, end) for term in terms], float) for end in ("lowest", "highest"))
    sources = []
    owners = []
    limits = []
    entry_items = []
    entry_values = []
    steps = []
    item_of = np.zeros(problem.size, np.int64)
    current = -1
    pairs = _within_terms(problem, side_rows)
    enforced = []
    shared = np.bincount(pairs[:, 1]) > MOST_OWNERS
    for term, row in pairs.tolist():
        if term != current:
            item_of[terms[term].variables] = np.arange(*items.start[term : term + 2])
            current = term
        span = slice(*problem.rows.indptr[row : row + 2])
        inside = item_of[problem.rows.indices[span]]
        values = problem.rows.data[span]
        ratios = items.weight[inside] / values
        if len(inside) == len(terms[term].variables) and np.ptp(ratios) <= 1e-14 * abs(ratios[0]):
            least, most = sorted((lower[row] * ratios[0], upper[row] * ratios[0]))
            low[term] = max(low[term], least)
            high[term] = min(high[term], most)
            enforced.append(row)
            continue
        if shared[row]:
            continue
        enforced.append(row)
        sources += [term, row]
        scale = 2 ** np.median(np.log2(np.abs(ratios))).round()
        for sign, side in ((scale, upper[row]), (-scale, lower[row])):
            if np.isfinite(side):
                # As much noise as the final check lets pass, so that no solution is cut off.
                magnitude = np.abs(values).sum() if np.ptp(np.sign(values)) else abs(side)
                owners.append(term)
                noise = ROW_TOLERANCE * min(magnitude, 1e3 * np.abs(values).min()) + 2e-14 * magnitude
                limits.append(sign * side + scale * noise)
                entry_items.append(inside)
                entry_values.append(_summing_exactly(sign * values))
                steps.append(common_step(sign * values))
    rows = np.zeros(len(limits), ROW)
    rows["limit"] = limits
    rows["step"] = steps
    item = joined(entry_items)
    value = joined(entry_values, float)
    entry_row = np.repeat(np.arange(len(rows)), [len(part) for part in entry_items])
    order = np.argsort(item, kind="stable")
    count = len(items.term)
    natural_low = sums_by(items.term, np.minimum(items.weight, 0), len(terms))
    optional = (low <= natural_low + 1e-14 * np.abs(natural_low))[items.term]
    optional[item[value * np.sign(items.weight[item]) < 0]] = False
    own = OwnRows(
        starts_of(np.bincount(joined([owners]), minlength=len(terms))),
        rows,
        starts_of(np.bincount(item, minlength=count)),
        entry_row[order],
        value[order],
        optional.astype(np.int64),
        np.zeros(len(terms), HABIT),
    )
    return Enforced(np.unique(joined([enforced])), low, high, own, joined([sources]).reshape(-1, 2))


def _summing_exactly(values: Floats) -> Floats:
    """Rounded down so finely that sums of them have no error, which a search's running sums would gather."""
    grid = np.spacing(2 * np.abs(values).sum())
    return np.floor(values / grid) * grid


def _within_terms(problem: Problem, side_rows: Ints) -> Ints:
    """The (term, row) pairs, sorted, in which the term has every column of the row."""
    if not len(side_rows):
        return np.empty((0, 2), np.int64)
    rows = problem.rows[side_rows]
    in_row = csr_array((np.ones(rows.nnz), rows.indices, rows.indptr), rows.shape)
    shared = (problem.term_matrix(weighted=False) @ in_row.T).sorted_indices().tocoo()
    whole = shared.data == np.diff(rows.indptr)[shared.col]
    return np.column_stack((shared.row[whole], side_rows[shared.col[whole]])).astype(np.int64)
