"""Rows that only bound or fix variables."""

from dataclasses import replace

import numpy as np

from pyomo_diseconomy.core.problem import ROW_TOLERANCE
from pyomo_diseconomy.reading.source.transcript import Source
from pyomo_diseconomy.reading.symbolic.bounds import MOST_SLACK, RELATIVE_SLACK
from pyomo_diseconomy.reading.symbolic.deadline import check_time
from pyomo_diseconomy.reading.symbolic.rows import Rows
from pyomo_diseconomy.reading.symbolic.symbols import Symbols
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints

# Each round takes time linear in the rows. What is left after the last is still right, only not as small.
_ROUNDS = 12
# A row whose variables are all fixed is excused no more than this, beyond rounding.
_MOST_EXCUSED = 1e-3


def presolved(source: Source, symbols: Symbols, rows: Rows) -> Rows:
    """The rows without fixed variables, less those that became bounds. Tightens the symbols' bounds."""
    for _ in range(_ROUNDS):
        check_time()
        rows = rows.without(symbols.fixed, symbols.lower)
        before = np.count_nonzero(symbols.fixed)
        rows = _without_zeroing_rows(symbols, without_short_rows(source, symbols, rows))
        if np.count_nonzero(symbols.fixed) == before:
            return rows
    return rows.without(symbols.fixed, symbols.lower).loosened(symbols.integer)


def without_short_rows(source: Source, symbols: Symbols, rows: Rows) -> Rows:
    """Check the rows with no variable, turn those with one into bounds, and drop those with no bound."""
    rows = rows.loosened(symbols.integer)
    sizes = np.diff(rows.matrix.indptr)
    noise = rows.noise + np.minimum(ROW_TOLERANCE * rows.moved, _MOST_EXCUSED)
    if (failed := (sizes == 0) & ((rows.lower > noise) | (rows.upper < -noise))).any():
        raise source.infeasible(rows.origin[failed.argmax()])
    single = np.flatnonzero(sizes == 1)
    single = single[~symbols.defined[rows.matrix.indices[rows.matrix.indptr[single]]]]
    _tighten_bounds(source, symbols, rows, single)
    keep = (sizes > 0) & (np.isfinite(rows.lower) | np.isfinite(rows.upper))
    keep[single] = False
    return rows.only(keep)


def _tighten_bounds(source: Source, symbols: Symbols, rows: Rows, single: Ints) -> None:
    """Put the rows `single`, which have one entry each, into the symbols' bounds."""
    entries = rows.matrix.indptr[single]
    bounded = rows.matrix.indices[entries]
    weights = rows.matrix.data[entries]
    integer = symbols.integer[bounded]
    noise = rows.noise[single] / np.abs(weights)
    lower, upper = np.sort([rows.lower[single] / weights, rows.upper[single] / weights], axis=0)
    lower = np.where(integer, _rounded_up(lower - noise), lower)
    upper = np.where(integer, -_rounded_up(-upper - noise) + 0.0, upper)
    if (impossible := (lower == np.inf) | (upper == -np.inf)).any():
        raise source.infeasible(rows.origin[single[impossible.argmax()]])

    old_lower = symbols.lower[bounded]
    np.maximum.at(symbols.lower, bounded, lower)
    np.minimum.at(symbols.upper, bounded, upper)

    excess = symbols.lower[bounded] - symbols.upper[bounded]
    symbol_noise = np.zeros(symbols.size)
    np.add.at(symbol_noise, bounded, noise)
    allowed = np.where(integer, 0.0, ROW_TOLERANCE * np.abs(symbols.upper[bounded]) + symbol_noise[bounded])
    if (crossed := excess > allowed).any():
        culprits = crossed & ((lower > symbols.upper[bounded]) | (upper < symbols.lower[bounded]))
        raise source.infeasible(rows.origin[single[culprits.argmax()]])
    # Bounds that only rounding has crossed meet within those that the variable had.
    meeting = np.maximum(symbols.upper[bounded], old_lower)
    symbols.lower[bounded[excess > 0]] = symbols.upper[bounded[excess > 0]] = meeting[excess > 0]


def _rounded_up(bounds: Floats) -> Floats:
    """The slack is relative: `1e12 * x >= 1` does not hold at 0."""
    return np.ceil(bounds - np.minimum(ROW_TOLERANCE * np.abs(bounds), MOST_SLACK)) + 0.0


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


def _slack(bounds: Floats) -> Floats:
    return np.minimum(RELATIVE_SLACK * np.abs(bounds), _MOST_EXCUSED)


def without_idle_bounds(symbols: Symbols, rows: Rows) -> Rows:
    """The rows, less what cannot bind of those that were made from the bounds of helpers."""
    return without_idle_sides(symbols, rows, rows.origin < 0)


def without_idle_sides(symbols: Symbols, rows: Rows, among: Bools) -> Rows:
    """The rows, less what cannot bind of those that `among` marks."""
    if not among.any():
        return rows
    least, most = map(rows.sums, rows.entry_extremes(symbols.lower, symbols.upper))
    idle_lower = among & (least >= rows.lower - _slack(rows.lower))
    idle_upper = among & (most <= rows.upper + _slack(rows.upper))
    lower = np.where(idle_lower, -np.inf, rows.lower)
    upper = np.where(idle_upper, np.inf, rows.upper)
    return replace(rows, lower=lower, upper=upper).only(~(idle_lower & idle_upper))
