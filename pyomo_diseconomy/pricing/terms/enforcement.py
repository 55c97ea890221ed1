"""Side rows that lie within one term's items, such as a capacity or a count, which pricing enforces."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.core.lattice import common_step
from pyomo_diseconomy.core.problem import ROW_TOLERANCE, Problem
from pyomo_diseconomy.pricing.terms.rows import HISTORY, ROW, OwnRows
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, joined, starts_of, sums_by

# A row within more terms than this belongs to the whole model. It would make all their pricing hard.
MOST_OWNERS = 3
# Numbers this close, relative to their size, differ only by rounding error.
SAME = 1e-14


class Enforced(NamedTuple):
    """`rows` are the problem's rows that pricing enforces: as limits on a load, or else as its `own` rows.

    Each term's load lies between `low` and `high`. `own_sources` lists the (term, row) pairs that the own
    rows come from, sorted.
    """

    rows: Ints
    low: Floats
    high: Floats
    own: OwnRows
    own_sources: Ints


class _Inequality(NamedTuple):
    """One side of an own row, as `values @ items <= limit`."""

    term: int
    items: Ints
    values: Floats
    limit: float
    step: float


def enforce_in_pricing(problem: Problem, side_rows: Ints, lower: Floats, upper: Floats) -> Enforced:
    """`lower` and `upper` are the rows' sides, infinite where they cannot bind."""
    items = problem.items
    terms = problem.terms
    low = np.array([term.lowest for term in terms], float)
    high = np.array([term.highest for term in terms], float)
    pairs = _within_terms(problem, side_rows)
    is_shared = np.bincount(pairs[:, 1]) > MOST_OWNERS
    enforced = []
    sources = []
    inequalities = []
    item_of = np.zeros(problem.size, np.int64)
    current = -1
    for term, row in pairs.tolist():
        if term != current:
            item_of[terms[term].variables] = np.arange(*items.start[term : term + 2])
            current = term
        span = slice(*problem.rows.indptr[row : row + 2])
        inside = item_of[problem.rows.indices[span]]
        values = problem.rows.data[span]
        ratios = items.weight[inside] / values
        limits_load = len(inside) == len(terms[term].variables) and np.ptp(ratios) <= SAME * abs(ratios[0])
        if limits_load:
            least, most = sorted((lower[row] * ratios[0], upper[row] * ratios[0]))
            low[term] = max(low[term], least)
            high[term] = min(high[term], most)
            enforced.append(row)
        elif not is_shared[row]:
            # A power of 2 makes the entries about as large as the weights, without rounding error.
            scale = 2 ** np.median(np.log2(np.abs(ratios))).round()
            for factor, side in ((scale, upper[row]), (-scale, lower[row])):
                if np.isfinite(side):
                    inequalities.append(_inequality(term, inside, values, side, factor))
            sources += [term, row]
            enforced.append(row)
    own = _own_rows(problem, inequalities, low)
    return Enforced(np.unique(joined([enforced])), low, high, own, joined([sources]).reshape(-1, 2))


def allowed_excess(magnitude: Floats, lightest: Floats) -> Floats:
    """As much as the final check lets a row of that magnitude and least entry miss its side by.

    Pricing allows the same, so that it cuts off no solution.
    """
    return ROW_TOLERANCE * np.minimum(magnitude, 1e3 * lightest) + 2e-14 * magnitude


def is_unlimited_below(low: Floats, emptiest: Floats) -> Bools:
    """For each term, whether even its emptiest load keeps the limit `low`."""
    return low <= emptiest + SAME * np.abs(emptiest)


def _inequality(term: int, items: Ints, values: Floats, side: float, factor: float) -> _Inequality:
    can_cancel = np.ptp(np.sign(values)) > 0
    magnitude = np.abs(values).sum() if can_cancel else np.abs(side)
    limit = factor * side + abs(factor) * allowed_excess(magnitude, np.abs(values).min())
    scaled = factor * values
    return _Inequality(term, items, _summing_exactly(scaled), float(limit), common_step(scaled))


def _own_rows(problem: Problem, inequalities: list[_Inequality], low: Floats) -> OwnRows:
    items = problem.items
    term_count = len(problem.terms)
    rows = np.zeros(len(inequalities), ROW)
    rows["limit"] = [each.limit for each in inequalities]
    rows["step"] = [each.step for each in inequalities]
    owners = np.array([each.term for each in inequalities], np.int64)
    entry_item = joined([each.items for each in inequalities])
    entry_value = joined([each.values for each in inequalities], float)
    entry_row = np.repeat(np.arange(len(rows)), [len(each.items) for each in inequalities])
    by_item = np.argsort(entry_item, kind="stable")
    emptiest = sums_by(items.term, np.minimum(items.weight, 0), term_count)
    optional = is_unlimited_below(low, emptiest)[items.term]
    relieves = entry_value * np.sign(items.weight[entry_item]) < 0
    optional[entry_item[relieves]] = False
    return OwnRows(
        row_start=starts_of(np.bincount(owners, minlength=term_count)),
        rows=rows,
        entry_start=starts_of(np.bincount(entry_item, minlength=len(items.term))),
        entry_row=entry_row[by_item],
        entry_value=entry_value[by_item],
        optional=optional.astype(np.int64),
        history=np.zeros(term_count, HISTORY),
    )


def _summing_exactly(values: Floats) -> Floats:
    """Rounded down so finely that sums of them have no error, which a search's running sums would gather."""
    grid = np.spacing(2 * np.abs(values).sum())
    return np.floor(values / grid) * grid


def _within_terms(problem: Problem, side_rows: Ints) -> Ints:
    """The (term, row) pairs, sorted, in which the term has every variable of the row."""
    if not len(side_rows):
        return np.empty((0, 2), np.int64)
    rows = problem.rows[side_rows]
    in_row = csr_array((np.ones(rows.nnz), rows.indices, rows.indptr), rows.shape)
    shared = (problem.term_matrix(weighted=False) @ in_row.T).sorted_indices().tocoo()
    whole = shared.data == np.diff(rows.indptr)[shared.col]
    return np.column_stack((shared.row[whole], side_rows[shared.col[whole]])).astype(np.int64)
