"""Bounds on symbols: those that rows imply, and their rounding for integers."""

from typing import Any, NamedTuple

import numpy as np

from pyomo_diseconomy.reading.symbolic.deadline import check_time
from pyomo_diseconomy.reading.symbolic.rows import Rows
from pyomo_diseconomy.reading.symbolic.symbols import Symbols
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.linear_rows import SUMMING_NOISE, LinearRows

# Each round takes time linear in the rows. What is left after the last is still right, only not as tight.
_ROUNDS = 12
# A bound that misses a whole number by no more than this, plus this share of itself, still admits it.
ABSOLUTE_SLACK = 1e-9
RELATIVE_SLACK = 1e-13
# However large a bound is, its slack stays far below 1.
MOST_SLACK = 0.01


class Bounds(NamedTuple):
    """The least and the greatest value of each symbol."""

    lower: Floats
    upper: Floats


def whole_bounds(lower: Floats, upper: Floats, integer: Any) -> Bounds:
    """The bounds, with those of integers rounded inwards."""
    whole_lower = np.ceil(lower - _slack(lower)) + 0.0
    whole_upper = np.floor(upper + _slack(upper))
    return Bounds(np.where(integer, whole_lower, lower), np.where(integer, whole_upper, upper))


def _slack(bounds: Floats) -> Floats:
    return np.minimum(ABSOLUTE_SLACK + RELATIVE_SLACK * np.abs(bounds), MOST_SLACK)


def implied_bounds(symbols: Symbols, rows: Rows) -> Bounds:
    """Bounds that every feasible point obeys, found by passing bounds through the rows."""
    # The constants that were moved into a row's bounds have left their rounding there.
    margin = SUMMING_NOISE * rows.moved
    widened = LinearRows(rows.matrix, rows.lower - margin, rows.upper + margin)
    lower, upper = symbols.lower, symbols.upper
    for _ in range(_ROUNDS):
        check_time()
        new_lower, new_upper = whole_bounds(*widened.implied_bounds(lower, upper), symbols.integer)
        settled = np.array_equal(new_lower, lower) and np.array_equal(new_upper, upper)
        # Crossed bounds mean that nothing is feasible. The rows still say so, and more clearly.
        if settled or (symbols.used & (new_lower > new_upper)).any():
            break
        lower, upper = new_lower, new_upper
    return Bounds(lower.copy(), upper.copy())
