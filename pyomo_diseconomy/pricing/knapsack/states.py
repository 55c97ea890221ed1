"""The list of states that both knapsack searches keep, sorted by load.

A *state* is a set of items, held as its load, its price and its *trail*: the chain of items that were flipped
to reach it from the first set. Each stage merges the list with a copy of it in which one more item is
flipped, and drops the states that others dominate or that a bound rules out.
"""

from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.support.arrays import Floats, Ints
from pyomo_diseconomy.support.jit.decorators import inner

STATE = np.dtype([("load", float), ("price", float), ("trail", np.int64)])
NO_ITEM = -1
EMPTY_TRAIL = -1
# For each state that a search is meant to list: the room in a list, which a stage can double, and in trails.
LIST_ROOM = 4
TRAIL_ROOM = 100


class Scratch(NamedTuple):
    """Room for the search of any one term.

    Attributes
    ----------
    keys, order
        A heap of items.
    inside
        Which of the term's items the first set has.
    states
        Two lists. A stage reads one and writes the other.
    trails
        Rows of (earlier trail, item).
    """

    keys: Floats
    order: Ints
    inside: Ints
    states: Annotated[np.ndarray, STATE, 2]
    trails: Annotated[Ints, 2]

    @classmethod
    def sized(cls, items: int, states: int) -> "Scratch":
        return cls(
            keys=np.empty(items + 1),
            order=np.empty(items + 1, np.int64),
            inside=np.empty(items + 1, np.int64),
            states=np.empty((2, LIST_ROOM * (states + 1)), STATE),
            trails=np.empty((TRAIL_ROOM * states + 8, 2), np.int64),
        )


class Listed(NamedTuple):
    """The present list is `states[side, :length]`, and so many `trails` are in use."""

    side: int
    length: int
    trails: int


class Flip(NamedTuple):
    """What flipping the item adds to a state. The first stage has NO_ITEM: it only lists the first set."""

    item: int
    load: float
    price: float


@inner
def first_list(states: np.ndarray, load: float, price: float) -> Listed:
    state = states[0, 0]
    state.load = load
    state.price = price
    state.trail = EMPTY_TRAIL
    return Listed(0, 1, 0)


@inner
def flipped_is_next(states: np.ndarray, listed: Listed, flip: Flip, plain: int, flipped: int) -> bool:
    """Whether the merge takes the flipped copy next, after so many plain and flipped states."""
    side, length, _ = listed
    return plain == length or (
        flipped < length and states[side, flipped].load + flip.load < states[side, plain].load
    )


@inner
def append_state(
    states: np.ndarray, side: int, length: int, load: float, price: float, trail: int, same_load: float
) -> int:
    """Returns the new length. A last state within `same_load` is dominated, and gives up its place."""
    if length > 0 and load - states[side, length - 1].load <= same_load:
        length -= 1
    state = states[side, length]
    state.load = load
    state.price = price
    state.trail = trail
    return length + 1


@inner
def is_full(scratch: Scratch, listed: Listed) -> bool:
    """Whether another stage could run out of room."""
    return 2 * listed.length > scratch.states.shape[1] or listed.trails + listed.length > len(scratch.trails)


@inner
def follow_trail(scratch: Scratch, trail: int, first_item: int) -> None:
    """Turn `inside` from the first set into the one at the trail's end."""
    while trail != EMPTY_TRAIL:
        scratch.inside[scratch.trails[trail, 1] - first_item] ^= 1
        trail = scratch.trails[trail, 0]
