"""The pricer for a term with rows of its own, and the listing of any term's cheap configurations."""

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.interface import Pricer, Workspace
from pyomo_diseconomy.pricing.knapsack.pricer import KnapsackPricer
from pyomo_diseconomy.pricing.own_rows.multipliers import Stack
from pyomo_diseconomy.pricing.own_rows.subsets import search_subsets
from pyomo_diseconomy.pricing.requests import new_requests
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints

# Past these a search gives up exactness, and proves what it can.
MOST_STEPS = 100_000
LATE_STEPS = 300
SEARCHES_PER_CALL = 10
# A listing cannot watch the clock, so it ends within a fraction of a second. A wide term's steps are slower.
STEPS_PER_ENTRY = 200
MOST_LISTING_STEPS = 30_000_000
MOST_WIDE_LISTING_STEPS = 1_000_000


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
        for first in range(0, len(requests), SEARCHES_PER_CALL):
            some = requests[first : first + SEARCHES_PER_CALL]
            steps = LATE_STEPS if late() else MOST_STEPS
            search_subsets(
                instance.curves, knapsacks, own, prices, some, tolerance, steps, self._stack, members
            )


class ConfigurationLister:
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
        most = MOST_WIDE_LISTING_STEPS if knapsacks.terms["wide"][term] else MOST_LISTING_STEPS
        steps = min(STEPS_PER_ENTRY * room, most)
        finished = search_subsets(
            instance.curves, knapsacks, own, prices, requests, -1.0, steps, self._stack, found
        )
        self.steps += int(requests["steps"][0])
        return found[: requests["size"][0]] if finished else None
