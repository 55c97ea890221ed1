"""The records that a search under own rows works on."""

from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import Curves
from pyomo_diseconomy.pricing.terms.items import Knapsacks, Sums
from pyomo_diseconomy.pricing.terms.rows import OwnRows
from pyomo_diseconomy.support.arrays import Floats, Ints, Record

# An item that a search may flip, with what that adds to the load and to the price.
CANDIDATE = np.dtype(
    [
        ("item", np.int64),
        ("weight", float),
        ("price", float),
        # Its price less what the multipliers and the rate charge it, and the sum of those still to be had.
        ("profit", float),
        ("later_profits", float),
        # What it takes of the tabulated capacity.
        ("use", float),
    ]
)
# A set on the search's path. The candidates ranked below `next` have yet to be tried on it.
FRAME = np.dtype([("next", np.int64), ("load", float), ("price", float), ("profit", float)])
# The sets of `fewest` to `most` candidates.
SIZE_CLASS = np.dtype(
    [
        ("fewest", np.int64),
        ("most", np.int64),
        # The multipliers of the dearest row and of the limit on the size, and the bound that they give.
        ("row_multiplier", float),
        ("size_multiplier", float),
        ("root", float),
    ]
)
# The table of a capacity has up to so many cells, and serves terms with up to so many candidates.
CELLS = 1024
TABULATED_ITEMS = 400


class Stack(NamedTuple):
    """Room for the search of any one term.

    `keys` and `order` are a heap of candidates, and `inside` says which items the present set has.
    """

    keys: Floats
    order: Ints
    inside: Ints
    candidates: Annotated[np.ndarray, CANDIDATE]
    frames: Annotated[np.ndarray, FRAME]
    size_classes: Annotated[np.ndarray, SIZE_CLASS]
    table: Annotated[Floats, 2]

    @classmethod
    def sized(cls, items: int) -> "Stack":
        room = items + 2
        return cls(
            keys=np.zeros(room),
            order=np.zeros(room, np.int64),
            inside=np.zeros(room, np.int64),
            candidates=np.zeros(room, CANDIDATE),
            frames=np.zeros(room, FRAME),
            size_classes=np.zeros(2, SIZE_CLASS),
            table=np.zeros((min(items, TABULATED_ITEMS) + 1, CELLS)),
        )


class Task(NamedTuple):
    """What all steps of one search share. `start` sums the first set, in which no candidate is flipped."""

    curves: Curves
    knapsacks: Knapsacks
    own: OwnRows
    stack: Stack
    request: Record
    start: Sums
