"""The bases of a matroid as a structure."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.structures.interface import Cut, ImplicitStructure, Unclaimed, Vertices
from pyomo_diseconomy.structures.matroids.cuts import add_matroid, broken_cuts
from pyomo_diseconomy.structures.matroids.independence import GraphicMatroid, Matroid, matroid_of
from pyomo_diseconomy.structures.matroids.rounding import BaseRounder
from pyomo_diseconomy.structures.rounder import Mixture
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints
from pyomo_diseconomy.support.program import Program

if TYPE_CHECKING:
    from pyomo_diseconomy.structures.moves.walk import WalkMaker


class MatroidStructure(ImplicitStructure):
    """Rows cannot show a matroid, so the user declares it, by `spanning_tree` or `matroid_base`."""

    noun = "spanning trees or matroid bases"
    roundings = frozenset({"paths", "swap", "pipage"})
    atoms_per_block = 256

    def __init__(self, matroid: Matroid) -> None:
        self.matroid = matroid
        self.variables = matroid.variables

    @classmethod
    def detect(cls, problem: Problem, unclaimed: Unclaimed) -> list["MatroidStructure"]:
        for base in problem.matroids:
            unclaimed.claim(base.variables)
        return [cls(matroid_of(base)) for base in problem.matroids]

    @property
    def rank(self) -> int:
        return self.matroid.rank

    def census(self) -> dict[str, int]:
        is_tree = isinstance(self.matroid, GraphicMatroid)
        return {"spanning tree": int(is_tree), "matroid base": int(not is_tree)}

    def cheapest(self, costs: Floats, lower: Floats, upper: Floats, threads: int = 1) -> Vertices:
        forced = lower[self.variables] == 1
        banned = upper[self.variables] == 0
        own_costs = np.select([forced, banned], [-np.inf, np.inf], costs[self.variables])
        base = self.matroid.cheapest_base(own_costs)
        if banned[base].any() or forced[base].sum() < forced.sum():
            raise InfeasibleError("no spanning tree or matroid base agrees with the fixed variables")
        return Vertices.of([self.variables[base]])

    def rounder(self, problem: Problem, x: Floats, mixture: Mixture) -> BaseRounder:
        return BaseRounder(self.matroid, problem, x, mixture)

    def guarantee_fault(self, problem: Problem) -> None:
        return None

    def walks(self) -> list["WalkMaker"]:
        from pyomo_diseconomy.structures.matroids.annealing import OracleWalk, TreeWalk

        matroid = self.matroid
        if isinstance(matroid, GraphicMatroid):
            return [lambda start: TreeWalk(start, matroid)]
        return [lambda start: OracleWalk(start, matroid)]

    def move_kernels(self) -> list[Any]:
        from pyomo_diseconomy.structures.matroids.annealing import anneal_tree, try_exchange

        return [anneal_tree if isinstance(self.matroid, GraphicMatroid) else try_exchange]

    def reduced_costs(
        self, costs: Floats, cheapest: Vertices, wanted: Bools, late: Callable[[], bool]
    ) -> Floats:
        """An element enters in place of the dearest of its circuit."""
        in_base = np.isin(self.variables, cheapest.chosen())
        base = np.flatnonzero(in_base)
        own_costs = costs[self.variables]
        added = np.zeros(len(self.variables))
        for element in np.flatnonzero(~in_base & wanted).tolist():
            if late():
                break
            dearest = own_costs[self.matroid.circuit(base, element)].max(initial=-np.inf)
            added[element] = max(own_costs[element] - dearest, 0)
        return added

    def contains(self, x: Floats) -> bool:
        return self.matroid.is_base(x)

    def add_rows(self, program: Program, place: Ints, costs: Floats) -> None:
        add_matroid(program, self.matroid, place, costs)

    def cuts(self, x: Floats) -> list[Cut]:
        return broken_cuts(self.matroid, x[self.variables] > 0.5)
