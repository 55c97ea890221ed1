"""The pricer for a term with rows of its own."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.interface import Pricer, Workspace
from pyomo_diseconomy.pricing.knapsack.pricer import KnapsackPricer
from pyomo_diseconomy.pricing.own_rows.records import Stack
from pyomo_diseconomy.pricing.own_rows.subsets import search_subsets
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints


class OwnRowsParams(NamedTuple):
    """The steps that a search may take. Past them it gives up exactness, and proves what it can.

    Attributes
    ----------
    most_steps, late_steps
        For pricing one term, before and after the time is up.
    searches_per_call
        How many terms are priced between looks at the clock.
    step_effort
        What a step takes.
    """

    most_steps: int = 100_000
    late_steps: int = 300
    searches_per_call: int = 10
    step_effort: float = 2e-8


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
        requests["effort"] = PARAMS.step_effort * requests["steps"]
