"""Find the rows that count binaries, at any scale and sign."""

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.structures.groups.counting import Groups
from pyomo_diseconomy.structures.rows import alike_in_row, binary_rows
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, extremes_of, joined, owners_of, starts_of

# What dividing a side by the row's coefficient may do to a whole count.
WHOLE_TOLERANCE = 1e-9


def find_groups(problem: Problem, open_rows: Bools, open_variables: Bools) -> Groups:
    """Disjoint counting rows among the open ones. Where they overlap, the stricter kind wins."""
    rows = problem.rows
    least, most = _counts(problem)
    candidates = np.flatnonzero(open_rows & binary_rows(problem) & (least <= most))
    taken = ~open_variables
    chosen = []
    members = []
    for row in _by_preference(problem, candidates, least, most).tolist():
        variables = rows.indices[rows.indptr[row] : rows.indptr[row + 1]]
        if not taken[variables].any():
            taken[variables] = True
            chosen.append(row)
            members.append(variables)
    picked = np.array(chosen, np.int64)
    return Groups(
        start=starts_of(np.diff(rows.indptr)[picked]),
        variables=joined(members),
        least=least[picked].astype(np.int64),
        most=most[picked].astype(np.int64),
        rows=picked,
    )


def without_surplus(groups: Groups, droppable: Bools) -> Groups:
    """'At least k' is as good as 'exactly k' where a further member can only cost."""
    exact = groups.least > 0
    exact[owners_of(groups.start)[~droppable[groups.variables]]] = False
    return groups._replace(most=np.where(exact, groups.least, groups.most))


def _counts(problem: Problem) -> tuple[Floats, Floats]:
    """The least and the most variables that each row lets be 1; NaN unless it counts them."""
    rows = problem.rows
    scale, greatest = extremes_of(rows.indptr, rows.data)
    with np.errstate(invalid="ignore"):
        ends = np.sort([problem.row_lower / scale, problem.row_upper / scale], axis=0)
        least = np.maximum(ends[0], 0)
        most = np.minimum(ends[1], np.diff(rows.indptr))
        # A fractional limit is left as a side row, whose LP is not the hull of its 0/1 points.
        counts = (scale == greatest) & _is_whole(least) & _is_whole(most)
    return np.where(counts, least.round(), np.nan), np.where(counts, most.round(), np.nan)


def _is_whole(values: Floats) -> Bools:
    return np.abs(values - values.round()) < WHOLE_TOLERANCE


def _by_preference(problem: Problem, rows: Ints, least: Floats, most: Floats) -> Ints:
    """A row within one term's items limits that term, so rows across terms go first; then the stricter."""
    term_of = np.full(problem.size, -1.0)
    term_of[problem.items.variable] = problem.items.term
    within_term = alike_in_row(problem, term_of)
    strictest_first = [(least == 1) & (most == 1), least == most, least == 1, most == 1]
    rank = np.select(strictest_first, [0, 1, 2, 3], 4)
    return rows[np.lexsort((rank[rows], within_term[rows]))]
