"""A fractional point, as the roundings are given it."""

from dataclasses import dataclass

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.structures.decomposition import Decomposition
from pyomo_diseconomy.structures.interface import Structure
from pyomo_diseconomy.structures.rounder import Mixture, Rounder
from pyomo_diseconomy.support.arrays import Floats

# A value this close to 0 or 1 is taken to be whole.
NOISE = 2e-6
# In `nearest_vertex` a binary costs this less its value. In a block that stays positive, as `cheapest` may
# need; elsewhere it is negative for the values that round up.
BLOCK_THRESHOLD = 1.001
THRESHOLD = 0.5


@dataclass(frozen=True, eq=False)
class Point:
    """A solution of the configuration LP, up to the tolerance of the solver that found it.

    `x` has a value for every variable. `mixtures` writes it as a mixture of vertices in each of
    `Decomposition.mixed`.
    """

    problem: Problem
    decomposition: Decomposition
    x: Floats
    mixtures: tuple[Mixture, ...] = ()

    def denoised(self) -> Floats:
        """A copy of x whose binaries are within their bounds, and whole where they nearly are."""
        values = np.clip(self.x, self.problem.lower, self.problem.upper)
        values = np.where(np.abs(values - values.round()) <= NOISE, np.abs(values.round()), values)
        return np.where(self.problem.binary, values, self.x)

    def without_binaries(self) -> Floats:
        """A copy of x with every binary at 0, for the rounders to fill in."""
        return np.where(self.problem.binary, 0.0, self.x)

    def nearest_vertex(self) -> Floats:
        """A 0/1 point of the structures that has much in common with x."""
        costs = np.where(self.decomposition.in_block, BLOCK_THRESHOLD, THRESHOLD) - np.clip(self.x, 0, 1)
        return self.decomposition.cheapest_point(self.problem, costs)

    def rounders(self) -> list[Rounder]:
        """One for each structure. Together they decide every binary."""
        x = self.denoised()
        given: dict[Structure, Mixture] = dict(zip(self.decomposition.implicit, self.mixtures, strict=False))
        return [each.rounder(self.problem, x, given.get(each, [])) for each in self.decomposition.structures]
