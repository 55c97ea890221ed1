"""The pricer for a term that has no rows of its own, but for limits on its load."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.interface import Pricer, Workspace
from pyomo_diseconomy.pricing.knapsack.expanding_core import SCREEN, price_terms
from pyomo_diseconomy.pricing.knapsack.largest_first import OPEN_ITEM, price_largest_first
from pyomo_diseconomy.pricing.knapsack.states import Scratch
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints


class KnapsackParams(NamedTuple):
    """How many states each search is meant to list.

    Attributes
    ----------
    first_states
        Past these the expanding core is *crowded*, and the items are taken largest first.
    most_states
        Past these that search gives up exactness, and proves what it can.
    """

    first_states: int = 300
    most_states: int = 1_000


PARAMS = KnapsackParams()


class KnapsackPricer(Pricer):
    """An expanding core, and where its list gets crowded, the items taken largest first."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._scratch = Scratch.sized(workspace.instance.most_items, PARAMS.first_states)
        self._screens = np.zeros(workspace.instance.term_count, SCREEN)
        self._screens["margin"] = np.inf

    @classmethod
    def fits(cls, instance: Instance) -> Bools:
        return ~instance.has_own_rows

    def answer(self, requests: np.ndarray, prices: Floats, tolerance: float, members: Ints) -> None:
        instance, knapsacks, _, late = self.workspace
        curves = instance.curves
        price_terms(curves, knapsacks, prices, requests, self._screens, tolerance, self._scratch, members)
        for index in np.flatnonzero(requests["crowded"]).tolist():
            if late():
                break
            scratch, ranked = self._larger_scratch
            price_largest_first(
                curves, knapsacks, prices, requests[index], tolerance, scratch, ranked, members
            )

    @cached_property
    def _larger_scratch(self) -> tuple[Scratch, np.ndarray]:
        items = self.workspace.instance.most_items
        return Scratch.sized(items, PARAMS.most_states), np.zeros(items + 1, OPEN_ITEM)
