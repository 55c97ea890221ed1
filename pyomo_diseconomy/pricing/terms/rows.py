"""The terms' own rows, as kernels read them."""

from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.support.arrays import Floats, Ints
from pyomo_diseconomy.support.jit.decorators import outlined

# A row `activity <= limit`.
ROW = np.dtype(
    [
        ("limit", float),
        # Its entries are multiples of this, unless it is 0.
        ("step", float),
        ("activity", float),
        # The most that candidates can lower the activity, as a negative number.
        ("relief", float),
        # The best multiplier so far, the one being tried, and how far that moves next.
        ("multiplier", float),
        ("trial", float),
        ("stride", float),
        # How far the fractional optimum exceeds the limit at this trial, and did at the one before.
        ("excess", float),
        ("last_excess", float),
    ]
)
# How far above its root bound a term's best set has lately been, and how many searches to split by size.
HISTORY = np.dtype([("root_gap", float), ("splits", np.int64)])


class OwnRows(NamedTuple):
    """Term j has the `ROW` records `rows[row_start[j]:row_start[j + 1]]`. Entries go by item.

    An item is `optional` if leaving it out breaks none of them. `history` has a record for each term.
    """

    row_start: Ints
    rows: Annotated[np.ndarray, ROW]
    entry_start: Ints
    entry_row: Ints
    entry_value: Floats
    optional: Ints
    history: Annotated[np.ndarray, HISTORY]


@outlined
def shift_rows(own: OwnRows, item: int, amount: float) -> None:
    """Add that much of the item to its rows' activities."""
    for entry in range(own.entry_start[item], own.entry_start[item + 1]):
        own.rows[own.entry_row[entry]].activity += amount * own.entry_value[entry]
