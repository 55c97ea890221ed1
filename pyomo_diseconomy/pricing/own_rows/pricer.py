"""The pricer for a term with rows of its own, and the listing of any term's cheap configurations."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.interface import Pricer, Workspace
from pyomo_diseconomy.pricing.knapsack.pricer import KnapsackPricer
from pyomo_diseconomy.pricing.own_rows.records import Stack
from pyomo_diseconomy.pricing.own_rows.subsets import LIST_ALL, search_subsets
from pyomo_diseconomy.pricing.requests import new_requests
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints


class OwnRowsParams(NamedTuple):
    """The steps that a search may take. Past them it gives up exactness, and proves what it can.

    Attributes
    ----------
    most_steps, late_steps
        For pricing one term, before and after the time is up.
    searches_per_call
        How many terms are priced between looks at the clock.
    steps_per_entry
        For a listing, by the room that it has.
    most_listing_steps, most_wide_listing_steps
        A listing cannot watch the clock, so it must end within a fraction of a second. A wide term's steps
        are slower.
    """

    most_steps: int = 100_000
    late_steps: int = 300
    searches_per_call: int = 10
    steps_per_entry: int = 200
    most_listing_steps: int = 30_000_000
    most_wide_listing_steps: int = 1_000_000


PARAMS = OwnRowsParams()


class OwnRowsPricer(Pricer):
    """A depth-first search, which starts from the bound of the knapsack without those rows."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._without_rows = KnapsackPricer(workspace)
        self._stack = Stack.sized(workspace.instance.most_items)

    @classmethod
    def fits(cls, instance: Instance) -> Bools:
        return instance.has_own_rows

    def answer(self, requests: np.ndarray, prices: Floats, tolerance: float, members: Ints) -> None:
        instance, knapsacks, own, late = self.workspace
        self._without_rows.answer(requests, prices, tolerance, members)
        for first in range(0, len(requests), PARAMS.searches_per_call):
            some = requests[first : first + PARAMS.searches_per_call]
            steps = PARAMS.late_steps if late() else PARAMS.most_steps
            search_subsets(
                instance.curves, knapsacks, own, prices, some, tolerance, steps, self._stack, members
            )


class TermLister:
    """The same search, which keeps every configuration under a cutoff. `steps` counts all that it took."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._stack = Stack.sized(workspace.instance.most_items)
        self.steps = 0

    def __call__(self, prices: Floats, term: int, cutoff: float, room: int) -> Ints | None:
        """Their items, each configuration closed by -1; None if they take more than `room` entries."""
        instance, knapsacks, own, _ = self._workspace
        width = instance.items.start[term + 1] - instance.items.start[term]
        found = np.empty(room + width + 2, np.int64)
        requests = new_requests(np.array([term]), cutoffs=cutoff)
        is_wide = knapsacks.terms["wide"][term]
        most = PARAMS.most_wide_listing_steps if is_wide else PARAMS.most_listing_steps
        steps = min(PARAMS.steps_per_entry * room, most)
        finished = search_subsets(
            instance.curves, knapsacks, own, prices, requests, LIST_ALL, steps, self._stack, found
        )
        self.steps += int(requests["steps"][0])
        return found[: requests["size"][0]] if finished else None
