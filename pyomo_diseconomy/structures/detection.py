"""The list of structures, and the sorting of a problem's rows into them."""

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.structures.decomposition import Decomposition
from pyomo_diseconomy.structures.flows.divisible import DivisibleFlows, find_divisible_flows
from pyomo_diseconomy.structures.flows.structure import FlowStructure
from pyomo_diseconomy.structures.groups.structure import GroupStructure
from pyomo_diseconomy.structures.interface import Structure, Unclaimed
from pyomo_diseconomy.structures.matroids.structure import MatroidStructure
from pyomo_diseconomy.structures.rows import binding_sides, droppable_variables

__all__ = ["STRUCTURES", "DivisibleFlows", "detect", "find_divisible_flows"]

# An earlier one has the first claim. The groups come after them all, and take every binary that is left.
STRUCTURES: list[type[Structure]] = [MatroidStructure, FlowStructure]


def detect(problem: Problem) -> Decomposition:
    """The problem's structures. Each row that can bind and that none of them claims is a side row."""
    unclaimed = Unclaimed(
        np.logical_or(*binding_sides(problem)) & ~problem.is_implied, np.ones(problem.size, bool)
    )
    found = [structure for kind in STRUCTURES for structure in kind.detect(problem, unclaimed)]
    (rest,) = GroupStructure.detect(problem, unclaimed)
    for structure in found:
        if structure.needs_nonnegative_costs:
            is_safe = droppable_variables(problem, unclaimed.rows)[structure.variables].all()
            assert is_safe, f"Binaries were claimed for {structure.noun} whose costs can be negative."
    return Decomposition((*found, rest), rest.groups, np.flatnonzero(unclaimed.rows), unclaimed.variables)
