"""*Singletons*: continuous variables that are in one row only, an equality, and have at most a linear cost.

One is solved from its row. Its cost moves onto the row's other variables, and the row keeps only its bounds.
Variables that the equality held in place are then free to follow their own rows, which local search needs.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.reading.rewriting.presolve import without_idle_sides, without_short_rows
from pyomo_diseconomy.reading.source.transcript import Source
from pyomo_diseconomy.reading.symbolic.bounds import implied_bounds
from pyomo_diseconomy.reading.symbolic.deadline import check_time
from pyomo_diseconomy.reading.symbolic.forms import netted
from pyomo_diseconomy.reading.symbolic.limits import LARGEST_COST
from pyomo_diseconomy.reading.symbolic.rows import Rows
from pyomo_diseconomy.reading.symbolic.substitutions import Substitution
from pyomo_diseconomy.reading.symbolic.symbols import Symbols
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, owners_of, sums_by

# Each round takes time linear in the rows. What is left after the last is still right, only not as small.
_ROUNDS = 12
# Numbers that may cancel are at most this many times the least one that matters, which keeps ten digits.
_MOST_CANCELLED = 1e6


class LinearPart(NamedTuple):
    """A problem's rows, the linear cost of each symbol, and its constant.

    `singletons` give the variables that were taken out of it. Each needs the values of those after it.
    """

    rows: Rows
    costs: Floats
    constant: float
    singletons: tuple[Substitution, ...] = ()


def without_singletons(
    source: Source, symbols: Symbols, part: LinearPart, least_cost: Callable[[], float]
) -> LinearPart:
    """Take out all that can go safely. `least_cost` gives the smallest cost that rounding must not hide."""
    for _ in range(_ROUNDS):
        check_time()
        rows = part.rows
        is_single = np.bincount(rows.matrix.indices, minlength=symbols.size) == 1
        is_single &= ~symbols.integer & ~symbols.declared
        if not len(pivots := _pivots(symbols, part, is_single)):
            break
        solved = _solved(rows, pivots)
        is_safe = _keeps_row(symbols, rows, pivots) & _stays_finite(solved, part.costs)
        if (at_risk := is_safe & (part.costs[solved.symbols] != 0) & _may_cancel(symbols, solved)).any():
            sizes = np.abs(part.costs[solved.symbols]) * _sizes(symbols, rows, solved, is_single)
            is_safe &= ~at_risk | (sizes <= _MOST_CANCELLED * least_cost())
        if not is_safe.any():
            break
        pivots = pivots[is_safe]
        part = _with_costs_moved(part, _solved(rows, pivots))
        part = part._replace(rows=without_short_rows(source, symbols, _as_bounds(symbols, rows, pivots)))
    return part


def _pivots(symbols: Symbols, part: LinearPart, is_single: Bools) -> Ints:
    """The entry of one singleton in each equality: that whose bounds say least, and then the cheapest."""
    rows = part.rows
    entries = np.flatnonzero(is_single[rows.matrix.indices] & (rows.lower == rows.upper)[rows.owners])
    members = rows.matrix.indices[entries]
    weights = np.abs(rows.matrix.data[entries])
    lower, upper = symbols.lower[members], symbols.upper[members]
    is_bounded = np.isfinite(lower) | np.isfinite(upper)
    order = np.lexsort((np.abs(part.costs[members]) / weights, weights * (lower - upper), is_bounded))
    _, first = np.unique(rows.owners[entries[order]], return_index=True)
    return entries[order[first]]


def _solved(rows: Rows, pivots: Ints) -> Substitution:
    """The variable of each of these entries, as its row gives it."""
    equalities = rows.owners[pivots]
    members = rows.matrix.indices[pivots].astype(np.int64)
    weights = rows.matrix.data[pivots]
    bodies = _without_entries(rows.matrix, pivots)[equalities]
    bodies.data = bodies.data / -weights[owners_of(bodies.indptr)]
    return Substitution(members, bodies, rows.lower[equalities] / weights)


def _without_entries(matrix: csr_array, entries: Ints) -> csr_array:
    rest = matrix.copy()
    rest.data[entries] = 0.0
    rest.eliminate_zeros()
    return rest


def _shifts(symbols: Symbols, rows: Rows, pivots: Ints) -> tuple[Floats, Bools]:
    """The least and the greatest that these entries add, and whether either is a number other than 0."""
    members = rows.matrix.indices[pivots]
    ends = np.sort(rows.matrix.data[pivots] * [symbols.lower[members], symbols.upper[members]], axis=0)
    return ends, (np.isfinite(ends) & (ends != 0)).any(axis=0)


def _keeps_row(symbols: Symbols, rows: Rows, pivots: Ints) -> Bools:
    """Whether each entry's bounds can move into its row's side without rounding another entry away."""
    equalities = rows.owners[pivots]
    sides = np.abs(rows.lower[equalities]) + rows.moved[equalities]
    return ~_shifts(symbols, rows, pivots)[1] | (sides <= _MOST_CANCELLED * rows.least_entries[equalities])


def _stays_finite(solved: Substitution, costs: Floats) -> Bools:
    sizes = np.abs(solved.constants) + abs(solved.bodies).sum(axis=1)
    return sizes * np.maximum(np.abs(costs[solved.symbols]), 1) <= LARGEST_COST


def _may_cancel(symbols: Symbols, solved: Substitution) -> Bools:
    """Whether each value is a sum with parts of both signs."""
    bodies = solved.bodies
    owners = owners_of(bodies.indptr)
    ends = bodies.data * [symbols.lower[bodies.indices], symbols.upper[bodies.indices]]
    rises = (solved.constants > 0) | (sums_by(owners, (ends > 0).any(axis=0), len(solved.symbols)) > 0)
    falls = (solved.constants < 0) | (sums_by(owners, (ends < 0).any(axis=0), len(solved.symbols)) > 0)
    return rises & falls


def _sizes(symbols: Symbols, rows: Rows, solved: Substitution, is_single: Bools) -> Floats:
    """How large the parts of each value can be. Another singleton only makes up what the others leave."""
    lower, upper = implied_bounds(symbols, rows)
    reach = np.where(is_single, np.abs(np.clip(0.0, lower, upper)), np.maximum(-lower, upper))
    return np.abs(solved.constants) + abs(solved.bodies) @ reach[: solved.bodies.shape[1]]


def _with_costs_moved(part: LinearPart, solved: Substitution) -> LinearPart:
    bodies = solved.bodies
    own = part.costs[solved.symbols]
    amounts = own[owners_of(bodies.indptr)] * bodies.data
    magnitudes = np.abs(part.costs) + sums_by(bodies.indices, np.abs(amounts), len(part.costs))
    costs = netted(part.costs + sums_by(bodies.indices, amounts, len(part.costs)), magnitudes)
    costs[solved.symbols] = 0.0
    constants = np.append(own * solved.constants, part.constant)
    constant = float(netted(constants.sum(), np.abs(constants).sum()))
    return LinearPart(part.rows, costs, constant, (*part.singletons, solved))


def _as_bounds(symbols: Symbols, rows: Rows, pivots: Ints) -> Rows:
    """The rows without these entries, saying only that their variables stay within bounds."""
    equalities = rows.owners[pivots]
    sides = rows.lower[equalities]
    (least, most), is_shifted = _shifts(symbols, rows, pivots)
    lower, upper, moved = rows.lower.copy(), rows.upper.copy(), rows.moved.copy()
    lower[equalities] = netted(sides - most, np.abs(sides))
    upper[equalities] = netted(sides - least, np.abs(sides))
    moved[equalities] += is_shifted * np.abs(sides)
    rows = replace(rows, matrix=_without_entries(rows.matrix, pivots), lower=lower, upper=upper, moved=moved)
    return without_idle_sides(symbols, rows, np.isin(np.arange(len(rows)), equalities))
