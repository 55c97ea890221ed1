"""The built-in pricing, for all terms at once."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.arrays import Floats, Ints, owners_of, sums_by
from pyomo_diseconomy.kernels.knapsack import FREE, REQUEST, Scratch, price_terms
from pyomo_diseconomy.kernels.subsets import Stack, search_subsets
from pyomo_diseconomy.prepared.instance import Instance

# Past these a search gives up exactness, and proves what it can.
MOST_STATES = 1_000
MOST_STEPS = 100_000


class Priced(NamedTuple):
    """An answered request per term. Term j's column is the first `answers["size"][j]` of its span of `columns`."""

    answers: np.ndarray
    columns: Ints


class Pricer:
    """Holds scratch space and the multipliers of the terms' own rows, so each thread needs its own."""

    def __init__(self, instance: Instance) -> None:
        self.instance, own = instance, instance.enforced.own
        self.sacks = instance.sacks._replace(fixed=instance.sacks.fixed.copy())
        self.own = own._replace(rows=own.rows.copy(), reach=own.reach.copy())
        widest = int(np.diff(instance.items.start).max(initial=0))
        self._scratch, self._stack = Scratch.sized(widest, MOST_STATES), Stack.sized(widest)
        self._spare = np.empty(len(instance.items.term), np.int64)

    def __call__(self, prices: Floats, tolerance: float) -> Priced:
        """Price every term to within the tolerance."""
        requests = self._requests(np.arange(self.instance.term_count), -1)
        columns = np.empty_like(self._spare)
        self._answer(requests, prices, tolerance, columns, np.full(len(requests), np.inf))
        return Priced(requests, columns)

    def restrict(self, lower: Floats, upper: Floats) -> None:
        """Keep to these bounds on the columns from now on."""
        self.sacks.fixed[:] = np.where(lower == upper, lower, FREE)[self.instance.items.column]

    def forced_in(self, prices: Floats, items: Ints, tolerance: float, ceilings: Floats) -> Floats:
        """For each item, a lower bound on its term's pricing with that item in; above its ceiling a crude one."""
        requests = self._requests(self.instance.items.term[items], items)
        self._answer(requests, prices, tolerance, self._spare, ceilings)
        return requests["bound"]

    def list_columns(self, prices: Floats, term: int, ceiling: float, room: int) -> Ints | None:
        """All of a term's columns with a value under the ceiling, each closed by -1; None if they are too many."""
        found = np.empty(room + len(self._stack.keys), np.int64)
        requests = self._requests(np.array([term]), -1)
        written = self._search(requests, prices, np.array([ceiling]), -1.0, 200 * room, found)
        return None if written < 0 else found[:written]

    def tolls(self) -> tuple[Floats, Floats]:
        """What the multipliers of the terms' own rows charge each item, and credit each term for its limits."""
        own, rows = self.own, self.own.rows
        by_item = sums_by(
            owners_of(own.entry_start), own.entry_value * rows["multiplier"][own.entry_row], len(own.optional)
        )
        return by_item, sums_by(
            owners_of(own.row_start), rows["multiplier"] * rows["limit"], self.instance.term_count
        )

    @staticmethod
    def _requests(terms: Ints, forced: Ints | int) -> np.ndarray:
        requests = np.zeros(len(terms), REQUEST)
        requests["term"], requests["forced"], requests["bound"] = terms, forced, -np.inf
        return requests

    def _answer(
        self, requests: np.ndarray, prices: Floats, tolerance: float, columns: Ints, ceilings: Floats
    ) -> None:
        price_terms(self.instance.curves, self.sacks, prices, requests, tolerance, self._scratch, columns)
        if len(self.own.rows):
            self._search(requests, prices, ceilings, tolerance, MOST_STEPS, columns)

    def _search(
        self,
        requests: np.ndarray,
        prices: Floats,
        ceilings: Floats,
        tolerance: float,
        steps: int,
        found: Ints,
    ) -> int:
        arrays = self.instance.curves, self.sacks, self.own, prices
        return search_subsets(*arrays, requests, ceilings, tolerance, steps, self._stack, found)
