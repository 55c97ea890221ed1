"""Groups as a structure."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.structures.groups.cheapest import cheapest_members
from pyomo_diseconomy.structures.groups.counting import Groups
from pyomo_diseconomy.structures.groups.recognition import find_groups, without_surplus
from pyomo_diseconomy.structures.groups.rounding import GroupRounder
from pyomo_diseconomy.structures.interface import Structure, Unclaimed, Vertices
from pyomo_diseconomy.structures.rounder import Mixture
from pyomo_diseconomy.structures.rows import droppable_variables
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, owners_of

if TYPE_CHECKING:
    from pyomo_diseconomy.structures.moves.walk import WalkMaker


class GroupStructure(Structure):
    """The groups. It also rounds and moves the `singles`: the binaries that are in no structure."""

    noun = "rows that pick more than one item"
    has_blocks = False

    def __init__(self, groups: Groups, singles: Ints) -> None:
        self.groups = groups
        self.variables = groups.variables
        self._singles = singles
        self.roundings = frozenset({"paths", "dependent", "swap", "pipage"})
        if (groups.most <= 1).all():
            self.roundings |= {"independent", "derandomized"}

    @classmethod
    def detect(cls, problem: Problem, unclaimed: Unclaimed) -> list["GroupStructure"]:
        groups = find_groups(problem, unclaimed.rows, unclaimed.variables)
        unclaimed.claim(groups.variables, groups.rows)
        groups = without_surplus(groups, droppable_variables(problem, unclaimed.rows))
        singles = np.flatnonzero(unclaimed.variables & problem.binary)
        return [cls(groups, singles)]

    def census(self) -> dict[str, int]:
        jobs = int((self.groups.most <= 1).sum())
        return {"choose-one row": jobs, "choose-k row": self.groups.number - jobs}

    def cheapest(self, costs: Floats, lower: Floats, upper: Floats, threads: int = 1) -> Vertices:
        """All groups together. No bound rests on it, as their rows take multipliers."""
        return Vertices.of([cheapest_members(self.groups, costs)])

    def rounder(self, problem: Problem, x: Floats, mixture: Mixture) -> GroupRounder:
        return GroupRounder(problem, self.groups, self._singles, x)

    def guarantee_fault(self, problem: Problem) -> None:
        return None

    def walks(self) -> list["WalkMaker"]:
        from pyomo_diseconomy.structures.groups.annealing import FlipWalk

        has_binaries = len(self.variables) or len(self._singles)
        return [lambda start: FlipWalk(start, self.groups, self._singles)] if has_binaries else []

    def move_kernels(self) -> list[Any]:
        from pyomo_diseconomy.structures.groups.annealing import anneal_flips

        return [anneal_flips] if len(self.variables) or len(self._singles) else []

    def units(self) -> Ints:
        return owners_of(self.groups.start)

    def rivals(self, unit: int, x: Floats, free: Bools, curvatures: Floats) -> Ints | None:
        members = self.groups.members(unit)
        return members[free[members]] if self.groups.most[unit] <= 1 else None
