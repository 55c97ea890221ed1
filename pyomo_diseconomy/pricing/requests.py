"""What pricing is asked about one term, and what it answers, as records that kernels fill in."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.support.arrays import Floats, Ints

# An item that is fixed neither at 0 nor at 1.
FREE = -1
NONE_FORCED = -1
# The size of a set that was not found.
NO_SET = -1
# In a listing, this follows each set's items.
END_OF_SET = -1
REQUEST = np.dtype(
    [
        # Asked: the term, an item that must be in the set, and a value past which the bound may be crude.
        ("term", np.int64),
        ("forced", np.int64),
        ("cutoff", float),
        # Proven: no configuration has a lower value, which is its cost less its items' prices.
        ("bound", float),
        # The best configuration found: its count of items, or NO_SET; its value; and its cost.
        ("size", np.int64),
        ("value", float),
        ("cost", float),
        # Hints that may stay 0: the price of a unit of load in the fractional optimum, whether the search
        # ran out of room for its states, the steps that it took, and its effort beyond a plain knapsack's.
        ("rate", float),
        ("crowded", np.int64),
        ("steps", np.int64),
        ("effort", float),
    ]
)


def new_requests(
    terms: Ints, forced: Ints | int = NONE_FORCED, cutoffs: Floats | float = np.inf
) -> np.ndarray:
    """A request for each of these terms, with nothing proven yet."""
    requests = np.zeros(len(terms), REQUEST)
    requests["term"] = terms
    requests["forced"] = forced
    requests["cutoff"] = cutoffs
    requests["bound"] = -np.inf
    return requests


class KnownSets(NamedTuple):
    """Set k has the items `members[at[k]:at[k] + size[k]]`, and is held against the answer `request[k]`.

    A negative size stands for no set.
    """

    request: Ints
    at: Ints
    size: Ints
    members: Ints

    def items_of(self, k: int) -> Ints:
        return self.members[self.at[k] : self.at[k] + self.size[k]]


class Priced(NamedTuple):
    """An answered request per term.

    Term j's configuration is the first `answers["size"][j]` of `members` from the place of its first item.
    """

    answers: np.ndarray
    members: Ints

    def sets(self, start: Ints, chosen: Ints | slice = slice(None)) -> KnownSets:
        """The configurations of the chosen answers, the k-th to be held against the k-th of some answers."""
        terms = self.answers["term"][chosen]
        sizes = self.answers["size"][chosen].copy()
        return KnownSets(np.arange(len(terms)), start[terms], sizes, self.members)
