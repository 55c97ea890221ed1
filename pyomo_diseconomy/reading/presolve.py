"""Rows that only bound or fix variables, and the bounds that other rows imply."""

from dataclasses import replace

import numpy as np

from pyomo_diseconomy.arrays import Bools, Floats
from pyomo_diseconomy.problem import ROW_TOLERANCE
from pyomo_diseconomy.reading.deadline import check_time
from pyomo_diseconomy.reading.rows import Rows
from pyomo_diseconomy.reading.source import Source
from pyomo_diseconomy.reading.symbols import Symbols
from pyomo_diseconomy.reading.variables import whole_bounds

# Each round takes time linear in the rows. What is left after the last is still right, only not as small.
_ROUNDS = 12


def presolved(source: Source, symbols: Symbols, rows: Rows) -> Rows:
    """The rows without fixed variables, less those that became bounds. Tightens the symbols' bounds."""
    for _ in range(_ROUNDS):
        check_time()
        rows = rows.without(symbols.fixed, symbols.lower)
        before = np.count_nonzero(symbols.fixed)
        rows = _without_zeroing_rows(symbols, without_short_rows(source, symbols, rows))
        if np.count_nonzero(symbols.fixed) == before:
            return rows
    return rows.without(symbols.fixed, symbols.lower)


def without_short_rows(source: Source, symbols: Symbols, rows: Rows) -> Rows:
    """Check the rows with no variable, turn those with one into bounds, and drop those with no bound."""
    sizes, noise = np.diff(rows.matrix.indptr), ROW_TOLERANCE * rows.moved
    if (failed := (sizes == 0) & ((rows.lower > noise) | (rows.upper < -noise))).any():
        raise source.infeasible(rows.origin[failed.argmax()])
    single = np.flatnonzero(sizes == 1)
    single = single[~symbols.defined[rows.matrix.indices[rows.matrix.indptr[single]]]]
    entries = rows.matrix.indptr[single]
    bounded, weights = rows.matrix.indices[entries], rows.matrix.data[entries]
    lower, upper = np.sort([rows.lower[single] / weights, rows.upper[single] / weights], axis=0)
    integer = symbols.integer[bounded]
    blur = np.where(integer, 1e-13 * rows.moved[single] / np.abs(weights), 0.0)
    lower, upper = whole_bounds(lower - blur, upper + blur, integer)
    np.maximum.at(symbols.lower, bounded, lower)
    np.minimum.at(symbols.upper, bounded, upper)
    excess = symbols.lower[bounded] - symbols.upper[bounded]
    allowed = np.where(integer, 0.0, ROW_TOLERANCE * np.abs(symbols.upper[bounded]))
    if (crossed := excess > allowed).any():
        cuts = crossed & ((lower > symbols.upper[bounded]) | (upper < symbols.lower[bounded]))
        raise source.infeasible(rows.origin[single[cuts.argmax()]])
    symbols.lower[bounded] = np.minimum(symbols.lower[bounded], symbols.upper[bounded])
    keep = (sizes > 0) & (np.isfinite(rows.lower) | np.isfinite(rows.upper))
    keep[single] = False
    return rows.only(keep)


def _without_zeroing_rows(symbols: Symbols, rows: Rows) -> Rows:
    """Fix at zero the variables of rows such as `x + y <= 0` over nonnegative variables."""
    if not ((rows.lower == 0) | (rows.upper == 0)).any():
        return rows
    least, most = rows.entry_extremes(symbols.lower, symbols.upper)
    zeroing = (rows.upper == 0) & (rows.sums(least != 0) == 0)
    zeroing |= (rows.lower == 0) & (rows.sums(most != 0) == 0)
    if zeroing.any():
        zeroing &= rows.count(symbols.defined) == 0
        zeroed = rows.matrix.indices[zeroing[rows.owners]]
        symbols.lower[zeroed] = symbols.upper[zeroed] = 0.0
    return rows.only(~zeroing)


def without_idle_bounds(symbols: Symbols, rows: Rows) -> Rows:
    """The rows, less what cannot bind of those that were made from the bounds of helpers."""
    if not (ours := rows.origin < 0).any():
        return rows
    least, most = map(rows.sums, rows.entry_extremes(symbols.lower, symbols.upper))
    idle_lower = ours & (least >= rows.lower - 1e-13 * np.abs(rows.lower))
    idle_upper = ours & (most <= rows.upper + 1e-13 * np.abs(rows.upper))
    lower, upper = np.where(idle_lower, -np.inf, rows.lower), np.where(idle_upper, np.inf, rows.upper)
    return replace(rows, lower=lower, upper=upper).only(~(idle_lower & idle_upper))


def implied_bounds(symbols: Symbols, rows: Rows) -> tuple[Floats, Floats]:
    """Bounds that every feasible point obeys, found by passing bounds through the rows."""
    lower, upper = symbols.lower, symbols.upper
    indices, data = rows.matrix.indices, rows.matrix.data
    for _ in range(_ROUNDS):
        check_time()
        least, most = rows.entry_extremes(lower, upper)
        ceiling = _room(rows, rows.upper, least) / data
        floor = -_room(rows, -rows.lower, -most) / data
        new_lower, new_upper = lower.copy(), upper.copy()
        np.maximum.at(new_lower, indices, np.where(data > 0, floor, ceiling))
        np.minimum.at(new_upper, indices, np.where(data > 0, ceiling, floor))
        new_lower, new_upper = whole_bounds(new_lower, new_upper, symbols.integer)
        # Crossed bounds mean that nothing is feasible. The rows still say so, and more clearly.
        settled = np.array_equal(new_lower, lower) and np.array_equal(new_upper, upper)
        if settled or (symbols.used & (new_lower > new_upper)).any():
            break
        lower, upper = new_lower, new_upper
    return lower.copy(), upper.copy()


def _room(rows: Rows, upper: Floats, least: Floats) -> Floats:
    """For each entry, the most that it can add to its row while the others add their least."""
    endless: Bools = np.isinf(least)
    finite = np.where(endless, 0.0, least)
    spare = upper - rows.sums(finite) + 1e-12 * (rows.sums(np.abs(finite)) + rows.moved)
    return np.where(rows.sums(endless)[rows.owners] > endless, np.inf, spare[rows.owners] + finite)
