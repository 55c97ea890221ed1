"""The bounds that rows imply."""

import numpy as np

from pyomo_diseconomy.reading.source.variables import whole_bounds
from pyomo_diseconomy.reading.symbolic.deadline import check_time
from pyomo_diseconomy.reading.symbolic.rows import Rows
from pyomo_diseconomy.reading.symbolic.symbols import Symbols
from pyomo_diseconomy.support.arrays import Bools, Floats

# Each round takes time linear in the rows. What is left after the last is still right, only not as tight.
_ROUNDS = 12


def implied_bounds(symbols: Symbols, rows: Rows) -> tuple[Floats, Floats]:
    """Bounds that every feasible point obeys, found by passing bounds through the rows."""
    lower, upper = symbols.lower, symbols.upper
    indices = rows.matrix.indices
    data = rows.matrix.data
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
    spare = upper - rows.sums(finite) + 1e-12 * (rows.sums(np.abs(finite)) + rows.moved + np.abs(upper))
    return np.where(rows.sums(endless)[rows.owners] > endless, np.inf, spare[rows.owners] + finite)
