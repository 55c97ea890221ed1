"""Swap rounding (Chekuri, Vondrák and Zenklusen) and pipage rounding, which both merge the LP's bases."""

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.structures.matroids.independence import Matroid
from pyomo_diseconomy.structures.matroids.merging import WeightedBases
from pyomo_diseconomy.structures.rounder import Mixture, PipageSteps, Rounder
from pyomo_diseconomy.support.arrays import Floats, Ints


class BaseRounder(Rounder):
    """Merges the mixture's bases into one."""

    def __init__(self, matroid: Matroid, problem: Problem, x: Floats, mixture: Mixture) -> None:
        self._variables = matroid.variables
        lower = problem.lower[matroid.variables]
        upper = problem.upper[matroid.variables]
        # A solver's noise can let in a base that disagrees with a fixed variable.
        agreeing = [
            (weight, base)
            for weight, base in mixture
            if weight > 0 and upper[base].all() and lower[base].sum() == lower.sum()
        ]
        if not agreeing:
            # Values differ by 1 at most, so forced elements come first and banned ones last.
            preference = x[matroid.variables] + 2 * (lower + upper)
            agreeing = [(1.0, matroid.cheapest_base(-preference))]
        self._bases = WeightedBases(matroid, agreeing)

    def draw(self, rng: np.random.Generator) -> Ints:
        """Each exchange is won in proportion to the two bases' weights, which keeps the marginals."""

        def at_random(_element: int, _partner: int, weight: float, other_weight: float) -> bool:
            return rng.random() * (weight + other_weight) < weight

        return self._bases.merge(at_random)

    def write_marginals(self, x: Floats) -> None:
        x[self._variables] = self._bases.marginals()

    def settle(self, steps: PipageSteps) -> None:
        x = steps.x

        def by_expected_cost(element: int, partner: int, weight: float, other_weight: float) -> bool:
            i, j = int(self._variables[element]), int(self._variables[partner])
            keeping = {i: x[i] + other_weight, j: x[j] - other_weight}
            replacing = {i: x[i] - weight, j: x[j] + weight}
            return steps.take_lower(keeping, replacing)

        base = self._bases.merge(by_expected_cost)
        x[self._variables] = 0
        x[base] = 1
