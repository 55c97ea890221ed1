"""The pricer for a term that has no rows of its own, but for limits on its load."""

from functools import cached_property

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.interface import Pricer, Workspace
from pyomo_diseconomy.pricing.knapsack.largest_first import Fluid, price_largest_first
from pyomo_diseconomy.pricing.knapsack.states import NAP, Scratch, price_terms
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints

# The states that a knapsack may list before its items are taken largest first.
FIRST_STATES = 300
# Past these a search gives up exactness, and proves what it can.
MOST_STATES = 1_000


class KnapsackPricer(Pricer):
    """A list of undominated states, and where that gets crowded, the items taken largest first."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._scratch = Scratch.sized(workspace.instance.most_items, FIRST_STATES)
        self._naps = np.zeros(workspace.instance.term_count, NAP)
        self._naps["margin"] = np.inf

    @classmethod
    def fits(cls, instance: Instance) -> Bools:
        return ~instance.has_own_rows

    @cached_property
    def _fluid(self) -> Fluid:
        return Fluid.sized(len(self._scratch.keys), MOST_STATES)

    def answer(self, requests: np.ndarray, prices: Floats, tolerance: float, members: Ints) -> None:
        curves = self.workspace.instance.curves
        knapsacks = self.workspace.knapsacks
        price_terms(curves, knapsacks, prices, requests, self._naps, tolerance, self._scratch, members)
        for index in np.flatnonzero(requests["crowded"]).tolist():
            if self.workspace.late():
                break
            price_largest_first(curves, knapsacks, prices, requests[index], tolerance, self._fluid, members)
